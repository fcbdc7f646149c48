"""The exponential and power cones among a term's groups.

The three entries of one can differ by many orders of magnitude, as in (30, 1, exp(30)). A point far from meeting the
inequality is then near the cone, relative to its norm. So the tests here go entry by entry.
"""

import numpy as np

from ....checks import Floats, Indices
from ....kernels.multiplier.nonsymmetric_cones import decompose
from ..settings import SETTINGS
from .sums import KKTSums, RecessionSums, unit


class NonsymmetricCones:
    """`firsts` are their first entries in the term's vectors. An exponential cone's alpha is 0."""

    def __init__(self, firsts: Indices, alphas: Floats) -> None:
        self.entries, self._alphas = firsts[:, None] + np.arange(3), alphas

    def projections(self, vector: Floats) -> tuple[Floats, Floats]:
        """On the cones and on their polar cones, with a row for each."""
        points, polar = vector[self.entries], np.empty(self.entries.shape)
        decompose(self._alphas, points, polar)
        return points, polar

    def violations(self, z: Floats, sizes: Floats, y: Floats, sums: KKTSums) -> tuple[Floats, Floats]:
        """For each cone: the most that projecting z changes an entry, in its own units; and the worth of the changes.

        `sizes` are the sums of the magnitudes of z's terms. The worth, at the prices y, belongs in the duality gap.
        """
        sizes = sizes[self.entries]
        changes = np.maximum(np.abs(self.projections(z)[1]) - SETTINGS.value_rounding * sizes, 0.0)
        units = np.maximum(np.minimum(np.maximum(sizes, sums.length), 1.0), unit(np.abs(z[self.entries])))
        return (changes / units).max(axis=1), (changes * np.abs(y[self.entries])).sum(axis=1)

    def add_recession(self, direction: Floats, sizes: Floats, sums: RecessionSums) -> None:
        rays, slack = direction[self.entries], SETTINGS.least_recession_excess * sizes[self.entries]
        sums.blocked |= not self._contain(rays, slack)
        sums.grazes_cone |= not self._contain(rays, -slack)

    def _contain(self, points: Floats, slack: Floats) -> bool:
        """Whether each cone holds its point, once the entries have moved inwards by their slack."""
        (x, y, z), (dx, dy, dz), alphas = points.T, slack.T, self._alphas
        with np.errstate(all="ignore"):
            on_face = (np.abs(y) <= dy) & (x <= dx) & (z >= -dz)
            in_exponential = on_face | ((y > 0.0) & (z + dz > 0.0) & (y * np.exp((x - dx) / y) <= z + dz))
            in_power = (x + dx) ** alphas * (y + dy) ** (1.0 - alphas) >= np.abs(z) - dz  # NaN if a base is negative
        return bool(np.where(alphas > 0.0, in_power, in_exponential).all())
