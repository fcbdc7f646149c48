"""The rows that have multipliers in dual rounds: the slabs, then any bounds, then any squared or Huber losses.

The conjugate of a Huber loss with target b is b y + y^2 / 2 for abs(y) <= delta. So its row is an equation whose
violation costs delta a unit, with 1 added to the dual function's curvature.
"""

import math

import numpy as np

from .....checks import Floats, Indices
from .....linalg.arguments import selection
from .....linalg.row_matrix import RowMatrix
from ...model.model import Model
from ...terms.base import Multipliers, Term
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm


def is_huber(term: Term) -> bool:
    return isinstance(term, LossTerm) and term.is_piecewise_quadratic and term.rows.has_entries


class DualRows:
    """`slabs` has them all, and `curvatures` is 1 for the losses. `bounded` are the variables that get rows."""

    def __init__(self, model: Model, bounded: Indices) -> None:
        # A rank with no rows still takes part in every sum.
        slabs = model.find(SlabTerm) or SlabTerm(RowMatrix([], model.dim, model.pool), *np.zeros((3, 0)))
        own, self._bounded, count = model.coordinates, bounded, slabs.rows.count
        self.stated, self._bounds = slice(count), slice(count, count + len(bounded))
        self._losses = next((term for term in model.terms if isinstance(term, LossTerm)), None)
        self._parts = [term.rows for term in (slabs, self._losses) if term is not None]
        blocks, vectors = list(slabs.rows.blocks), [(slabs.lower, slabs.upper, slabs.weights)]
        if len(bounded):
            blocks.append(selection(bounded, model.dim))
            vectors.append((own.lower[bounded], own.upper[bounded], np.full(len(bounded), math.inf)))
        if self._losses is not None:
            blocks += self._losses.rows.blocks
            vectors.append((self._losses.targets, self._losses.targets, self._losses.deltas))
        if len(vectors) > 1:
            lower, upper, weights = map(np.concatenate, zip(*vectors, strict=True))
            slabs = SlabTerm(RowMatrix(blocks, model.dim, model.pool), lower, upper, weights)
        self.slabs, self.curvatures = slabs, (np.arange(slabs.rows.count) >= self._bounds.stop).astype(float)

    def count_passes(self) -> None:
        """Credit the passes over the joined rows to the model's own matrices."""
        if self.slabs.rows not in self._parts:
            for rows in self._parts:
                rows.passes += self.slabs.rows.passes
            self.slabs.rows.passes = 0

    def within_bounds(self, x: Floats, multipliers: Floats) -> Floats:
        """Where bounds are rows, x meets them only in the limit. One with a multiplier must be met exactly."""
        y, lower, upper = (vector[self._bounds] for vector in (multipliers, self.slabs.lower, self.slabs.upper))
        x[self._bounded] = np.clip(x[self._bounded], np.where(y > 0.0, upper, lower), np.where(y < 0.0, lower, upper))
        return x

    def by_term(self, x: Floats, multipliers: Floats) -> dict[str, Multipliers]:
        by_term = {SlabTerm.name: Multipliers(multipliers[self.stated])}
        if (losses := self._losses) is not None:
            y, residuals = multipliers[self._bounds.stop :], losses.evaluate(x).arguments
            is_beyond = (np.abs(y) == losses.deltas) & (residuals * np.sign(y) > losses.deltas)
            by_term[losses.name] = Multipliers(y, np.where(is_beyond, residuals, y))
        return by_term
