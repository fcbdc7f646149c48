"""Everything that acts on each coordinate alone, summed over all agents."""

from typing import Any

import numpy as np

from ...checks import Floats
from ...kernels.multiplier import envelopes
from ...kernels.multiplier.envelopes import (
    AIM,
    ALPHA,
    CENTRE,
    CURVATURE,
    LOWER,
    NEAREST,
    OFFSET,
    PENALTY,
    SLOPE,
    UPPER,
    UTILITY,
    WEIGHT,
)
from .curvature import Part
from .ledgers import Audit, Recession
from .terms import SplitTerm


class CoordinateTerm(SplitTerm):
    """constant + linear * x + quadratic * x^2 / 2 + l1 * abs(x) - utility, between bounds.

    Every rank holds the same one. It also carries the proximal term, damping * (x - centre)^2 / 2.
    """

    name = "coordinates"

    def __init__(self, dim: int) -> None:
        self._start(NEAREST + 1, dim, dim)
        self.lower, self.upper, self.l1 = self.table[LOWER], self.table[UPPER], self.table[WEIGHT]
        self.utility, self.alpha, self.penalties = self.table[UTILITY], self.table[ALPHA], self.table[PENALTY]
        self.lower[:], self.upper[:] = -np.inf, np.inf
        self.constant = 0.0
        self.linear, self.quadratic, self.damping = np.zeros((3, dim))
        self.bound_multipliers = np.zeros(dim)

    def seal(self) -> None:
        """Call once the sums are complete."""
        self._has_l1 = bool(self.l1.any())
        self.has_utility, self.all_logs = False, True
        self._useful: Any = slice(0)
        if not self.utility.any():
            return
        self.utility[(self.upper == 0.0) & (self.alpha < 1.0)] = 0.0  # worth nothing there, but infinitely steep
        self.has_utility = bool(self.utility.any())
        self.all_logs = bool(np.all(self.alpha == 1.0, where=self.utility > 0.0))
        self._useful = slice(None) if self.utility.all() else np.flatnonzero(self.utility)

    @property
    def point(self) -> Floats:
        return self.table[CENTRE] + self.table[OFFSET]

    @property
    def nearest(self) -> Floats:
        """The prox at the last gradient: within the bounds, and exactly 0 where the l1 term holds x there."""
        return self.table[NEAREST].copy()

    def marginals(self, x: Floats) -> Floats:
        """The utilities' derivatives."""
        result, useful = np.zeros(len(x)), self._useful
        # At a small alpha the best x can be too small for a float, and 0 then stands for it.
        powers = x[useful] if self.all_logs else np.maximum(x[useful], 1e-300) ** self.alpha[useful]
        result[useful] = self.utility[useful] / powers
        return result

    def utility_curvature(self, x: Floats) -> Floats:
        return np.divide(self.alpha * self.marginals(x), x, out=np.zeros(len(x)), where=self.utility > 0.0)

    def set_metric(self, columns: Floats) -> None:
        self.metric = columns

    def centre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = x, 0.0
        self._gradient_at_centre = self.linear + self.quadratic * x
        self._stiffness = self.quadratic + self.damping

    def add_gradient(self, out: Floats) -> None:
        envelopes.coordinate_envelope(self.table, 0.0, True)
        out += self._gradient_at_centre + self._stiffness * self.table[OFFSET] + self.table[SLOPE]

    def curvature(self, diagonal: Floats) -> list[Part]:
        diagonal += self._stiffness + self.table[CURVATURE]
        return []

    def aim(self, direction: Floats) -> None:
        self.table[AIM] = direction
        self._second = float((self._stiffness * direction) @ direction)

    def bend(self, length: float) -> tuple[float, float]:
        growth, second = envelopes.coordinate_envelope(self.table, length, False)
        return growth + length * self._second, second + self._second

    def audit(self, x: Floats, audit: Audit, kinks: Floats | None = None) -> None:
        """Comes last, and takes the subgradient at `kinks` (by default x) that best cancels the other terms."""
        z, curved = x if kinks is None else kinks, self.quadratic * x
        audit.gradient += self.linear + curved
        audit.sizes += np.abs(self.linear) + np.abs(curved) + self.l1
        audit.objective += self.constant + float((self.linear + 0.5 * curved) @ x)
        if self.has_utility:
            marginals = self.marginals(x)
            audit.gradient -= marginals
            audit.sizes += marginals
            audit.objective += self._utility_cost(x[self._useful], marginals[self._useful])
        if self._has_l1:
            audit.gradient += np.where(z == 0.0, np.clip(-audit.gradient, -self.l1, self.l1), self.l1 * np.sign(z))
            audit.objective += float(self.l1 @ np.abs(x))
        pressed = np.where(audit.gradient < 0.0, z == self.upper, z == self.lower)
        self.bound_multipliers = np.where(pressed, -audit.gradient, 0.0)
        audit.gradient += self.bound_multipliers
        if kinks is not None:
            apart = np.where(pressed | ((z == 0.0) & (self.l1 > 0.0)) | (self.l1 * x * z < 0.0), np.abs(x - z), 0.0)
            residuals = np.maximum(apart, np.abs(x - np.clip(x, self.lower, self.upper)))
            audit.add_residuals(residuals, np.abs(x), np.abs(self.bound_multipliers) + 2 * self.l1)

    def _utility_cost(self, x: Floats, marginals: Floats) -> float:
        weights, alpha = self.utility[self._useful], self.alpha[self._useful]
        if self.all_logs:
            return -float(weights @ np.log(x))
        return -float(np.where(alpha == 1.0, weights * np.log(x), marginals * x / (1.0 - alpha)).sum())

    def unblocked(self, direction: Floats) -> Floats:
        """The direction, less the coordinates along which it could not go on for ever."""
        free = np.isinf(np.where(direction > 0.0, self.upper, self.lower)) & (self.quadratic == 0.0)
        return np.where(free, direction, 0.0)

    def recede(self, direction: Floats, recession: Recession) -> None:
        recession.add_slope(self.linear * direction)
        recession.add_slope(self.l1 * np.abs(direction))

    def gains_without_limit(self, direction: Floats) -> bool:
        """A logarithm has a final slope of 0, and is unbounded all the same."""
        return bool(np.any((direction > 0.0) & (self.utility > 0.0) & (self.alpha <= 1.0)))
