"""One ball as the term mu norm(x - center)^2 / 2, with mu found between rounds.

It solves 1 / norm(x(mu) - center) = 1 / radius, which is nearly linear in mu, by secants within a bracket.
"""

import math

import numpy as np

from .....checks import Floats
from .....kernels.multiplier import cones
from ...terms.base import Term
from ...terms.cones import ConeTerm
from .settings import DUAL_ASCENT


def is_one_ball(term: Term) -> bool:
    if not isinstance(term, ConeTerm) or term.name != ConeTerm.name or len(term.sizes) != 1:
        return False
    return bool(term.kinds[0] == cones.BALL and term.is_constraint[0] and term.radii[0] > 0.0)


class BallMultiplier:
    """`curvature` is a typical one of the objective."""

    def __init__(self, term: ConeTerm, curvature: float) -> None:
        self._term, self._curvature, self.value = term, curvature, 0.0
        self._low, self._high, self._last = 0.0, math.inf, (math.nan, math.nan)

    def _offsets(self, x: Floats) -> Floats:
        return x[self._term.columns] - self._term.centers

    def coefficients(self, dim: int) -> tuple[Floats, Floats]:
        """The term's quadratic and linear ones."""
        quadratic, linear = np.zeros((2, dim))
        quadratic[self._term.columns], linear[self._term.columns] = self.value, -self.value * self._term.centers
        return quadratic, linear

    def multipliers(self, x: Floats) -> Floats:
        return self.value * self._offsets(x)

    def error(self, x: Floats) -> float:
        """The radius over the distance, less 1. It is 0 for a slack ball with no multiplier."""
        error = float(self._term.radii[0] / np.linalg.norm(self._offsets(x)) - 1.0)
        return error if self.value else min(error, 0.0)

    def update(self, error: float, noise: float) -> None:
        """An error within `noise` of 0 does not narrow the bracket."""
        value, (earlier, earlier_error) = self.value, self._last
        if abs(error) > noise:
            self._low, self._high = (value, self._high) if error < 0.0 else (self._low, value)
        slope = (error - earlier_error) / (value - earlier) if value != earlier else math.nan
        if not slope > 0.0:  # that of a plain ridge, whose x falls as 1 / (curvature + mu)
            slope = (1.0 + error) / (self._curvature + value)
        self._last, ceiling = (value, error), DUAL_ASCENT.ball_growth * (self._curvature + value) / (1.0 + error)
        self.value = min(value - error / slope, ceiling) if error else value
        if not self._low <= self.value <= self._high:
            self.value = 0.5 * (self._low + min(self._high, ceiling))
