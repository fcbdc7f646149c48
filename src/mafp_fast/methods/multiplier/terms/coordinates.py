"""Everything that acts on each coordinate alone, summed over all agents of all ranks:

    constant + sum of linear x + quadratic x^2 / 2 + l1 abs(x) - utility x^(1 - alpha) / (1 - alpha),

for x between bounds. At alpha = 1 the utility is a logarithm.
"""

from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.multiplier import coordinates
from ..settings import SETTINGS
from .sums import KKTSums, RecessionSums

# At a small alpha the best x can be too small for a float, and 0 then stands for it.
_TINY = 1e-300


class CoordinateTerm:
    """The builder adds to its vectors, and then calls `finish`."""

    name = "coordinates"

    def __init__(self, dim: int) -> None:
        self.data = np.zeros((len(coordinates.DATA_ROWS), dim))
        self.lower, self.upper = self.data[coordinates.LOWER], self.data[coordinates.UPPER]
        self.l1, self.utility = self.data[coordinates.L1_WEIGHT], self.data[coordinates.UTILITY_WEIGHT]
        self.alpha = self.data[coordinates.ALPHA]
        self.lower[:], self.upper[:] = -np.inf, np.inf
        self.implied_upper = np.full(dim, np.inf)  # by other constraints; only the duality gap reads it
        self.constant = 0.0
        self.linear, self.quadratic = np.zeros((2, dim))

    def finish(self) -> None:
        self._has_linear, self._has_quadratic, self._has_l1 = self.linear.any(), self.quadratic.any(), self.l1.any()
        self.has_utility, self.all_logs = False, True
        self._with_utility: Any = slice(0)
        if not self.utility.any():
            return
        self.utility[(self.upper == 0.0) & (self.alpha < 1.0)] = 0.0  # worth nothing there, but infinitely steep
        self.has_utility = bool(self.utility.any())
        self.all_logs = bool(np.all(self.alpha == 1.0, where=self.utility > 0.0))
        self._with_utility = slice(None) if self.utility.all() else np.flatnonzero(self.utility)

    def marginals(self, x: Floats) -> Floats:
        """The utilities' derivatives."""
        result, own = np.zeros(len(x)), self._with_utility
        result[own] = self.utility[own] / (x[own] if self.all_logs else np.maximum(x[own], _TINY) ** self.alpha[own])
        return result

    def utility_curvature(self, x: Floats) -> Floats:
        return np.divide(self.alpha * self.marginals(x), x, out=np.zeros(len(x)), where=self.utility > 0.0)

    def add_kkt(self, x: Floats, sums: KKTSums) -> None:
        """Add the objective, and the gradient of its smooth part. x is within the bounds."""
        sums.objective += self.constant
        if self._has_linear:
            sums.gradient += self.linear
            sums.sizes += (sizes := np.abs(self.linear))
            sums.objective += float(self.linear @ x)
            sums.objective_rounding += SETTINGS.value_rounding * float(sizes @ np.abs(x))
        if self._has_quadratic:
            sums.gradient += (curved := self.quadratic * x)
            sums.sizes += np.abs(curved)
            sums.objective += 0.5 * float(curved @ x)
        if self.has_utility:
            marginals = self.marginals(x)
            sums.gradient -= marginals
            sums.sizes += marginals
            sums.objective += self._utility_cost(x[self._with_utility], marginals[self._with_utility])
        if self._has_l1:
            sums.sizes += self.l1
            sums.objective += float(self.l1 @ np.abs(x))

    def _utility_cost(self, x: Floats, marginals: Floats) -> float:
        weights, alpha = self.utility[self._with_utility], self.alpha[self._with_utility]
        if self.all_logs:
            return -float(weights @ np.log(x))
        return -float(np.where(alpha == 1.0, weights * np.log(x), marginals * x / (1.0 - alpha)).sum())

    def unblocked(self, direction: Floats) -> Floats:
        """The direction, with 0 where a bound or curvature would end the descent."""
        free = np.isinf(np.where(direction > 0.0, self.upper, self.lower)) & (self.quadratic == 0.0)
        return np.where(free, direction, 0.0)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.add_slope(self.linear * direction)
        sums.add_slope(self.l1 * np.abs(direction))

    def gains_without_limit(self, direction: Floats) -> bool:
        """A utility's slope tends to 0, yet for alpha <= 1 it is unbounded."""
        return bool(np.any((direction > 0.0) & (self.utility > 0.0) & (self.alpha <= 1.0)))
