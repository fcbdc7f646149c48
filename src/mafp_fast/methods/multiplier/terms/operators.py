"""Constraints that are known only by a projection, or by an operator.

For a firmly nonexpansive T and any p, every fixed point u lies in the halfspace

    (u - T(p)).(p - T(p)) <= 0.

So y = rho (p - T(p)) is an exact multiplier, at z = T(p), of a constraint that relaxes the true one. A point that is
optimal for that relaxation, and that T leaves in place, is optimal. If T is a projection, z is a fixed point at any
rho. Otherwise z is off by about y / rho, and rho must grow until that passes the test.
"""

import math

import numpy as np

from ....checks import Floats
from ....linalg.jacobians import ProxPoint
from ..settings import SETTINGS
from .base import Multipliers
from .black_box import ProxTerm
from .fixed_point_distance import distance_bound
from .sums import FarkasSums, KKTSums, OperatorMove


class ProjectionTerm(ProxTerm):
    """The indicator of a set. Its `piece` is the exact projection."""

    def _differenced(self, v: Floats, step: float) -> ProxPoint:
        return self._differences.prox(self._piece, v, is_set=True)

    def nearest(self, v: Floats, step: float) -> Floats:
        return self._piece(v)

    def rise(self, start: Floats, end: Floats) -> float:
        return 0.0

    def _costs(self, values: Floats, at: Floats) -> tuple[float, float]:
        return math.inf, 0.0  # only `at` is known to be in the set

    def curvature(self, multipliers: Multipliers) -> float:
        """That which a ball round the origin would give the Lagrangian."""
        return float(np.linalg.norm(multipliers.y) / (np.linalg.norm(multipliers.at) or math.inf))

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """A constraint has no slope of its own."""

    def farkas_candidate(self, step: Floats) -> Floats:
        return step

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        """The candidate is a normal at `at`, or 0."""
        y, at = candidate.y, candidate.at - self.offset
        sums.support += float(y @ at) + y.any() * candidate.slack
        sums.support_size += float(np.abs(y) @ np.abs(at))
        self.argument.add_transposed(y, sums.normal)
        self.argument.add_magnitudes(y, sums.sizes)
        self.argument.add_uniform(y.any() * candidate.rounding, sums.errors)


class OperatorTerm(ProjectionTerm):
    """The fixed points of an operator, which may or may not be a projection."""

    _is_prox = False

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        super().add_kkt(x, multipliers, sums)
        y, at = multipliers[self.name][:2]
        if y.any() and np.isfinite(at).all():  # otherwise T left p in place
            move = self._piece(at) - at
            size = max(float(np.linalg.norm(at)), sums.length)
            distance = distance_bound(self._piece, at, move, SETTINGS.near_fixed_points * sums.tol * size)
            sums.violation = max(sums.violation, distance)
            sums.operator_moves[self.name] = OperatorMove(distance / size, distance * float(np.linalg.norm(y)))
