"""The penalties of operators that are no projections.

Such an operator leaves x off by about a / rho, whatever its multiplier. So rho grows from round to round, and the next
round starts from x extrapolated in 1 / rho.
"""

import math

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS
from ..termination.kkt import Residuals


class Continuation:
    def __init__(self, tol: float) -> None:
        self._tol = max(tol, SETTINGS.least_residual_target)
        self._growth = 1.0  # of the penalties, before the round just solved
        self._earlier_x: Floats | None = None
        self._polish_rounds = 0

    def _bias(self, x: Floats) -> Floats | None:
        """An estimate of a / rho."""
        return None if self._earlier_x is None else (self._earlier_x - x) / (self._growth - 1.0)

    def _shortfall(self, x: Floats, residuals: Residuals) -> float:
        """The growth that the penalties still need. At a narrow corner x is off by far more than T moves it."""
        in_test = residuals.operator_error / self._tol
        if (bias := self._bias(x)) is None or self._polish_rounds >= SETTINGS.operator_polish_rounds:
            return in_test
        return max(
            in_test, float(np.linalg.norm(bias) / (SETTINGS.operator_bias * self._tol * np.linalg.norm(x) or math.inf))
        )

    def is_finished(self, x: Floats, residuals: Residuals) -> bool:
        return residuals.operator_error > self._tol or self._shortfall(x, residuals) <= 1.0

    def advance(self, x: Floats, residuals: Residuals, *, is_solved: bool) -> tuple[dict[str, float], Floats]:
        """The growth of each operator's penalty, by its term's name, and the next round's start."""
        shortfall, bias = self._shortfall(x, residuals), self._bias(x)
        self._earlier_x = None
        lags = residuals.feasibility > max(SETTINGS.operator_lead * residuals.operator_error, self._tol)
        if shortfall <= 1.0 or lags or not is_solved or not residuals.operator_error:
            return {}, x
        self._polish_rounds += residuals.operator_error <= self._tol
        needed = shortfall / SETTINGS.operator_target
        self._earlier_x, self._growth = x, min(needed, SETTINGS.operator_penalty_growth)
        names = [name for name, error in residuals.operator_errors.items() if error * needed > residuals.operator_error]
        return dict.fromkeys(names, self._growth), x if bias is None else x - (1.0 - 1.0 / self._growth) * bias
