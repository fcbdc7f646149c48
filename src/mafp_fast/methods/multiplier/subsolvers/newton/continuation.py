"""The penalties of operators that are no projections.

Such an operator leaves x off by about a / rho, whatever its multiplier. So rho grows from round to round, and the next
round starts from x extrapolated in 1 / rho.
"""

import math

from .....checks import Floats
from .....parallel.space import Space
from ...termination.kkt import Residuals
from ..shared.settings import SHARED
from .settings import NEWTON


class Continuation:
    def __init__(self, tol: float, space: Space) -> None:
        self._space = space
        self._tol = max(tol, SHARED.least_residual_target)
        self._growth = 1.0  # of the penalties, before the round just solved
        self._earlier_x: Floats | None = None
        self._earlier_objective, self._objective_error = 0.0, math.inf
        self._polish_rounds = 0

    def with_objective_error(self, residuals: Residuals) -> Residuals:
        """Calls can miss a slow direction, but the objective goes on rising with rho until x has followed it."""
        if self._earlier_x is not None:
            rise = abs(residuals.objective - self._earlier_objective)
            self._objective_error = rise / ((self._growth - 1.0) * residuals.objective_size)
        is_projection = residuals.operator_error <= NEWTON.negligible_operator_error * self._tol
        if is_projection and (self._objective_error == math.inf or not residuals.operator_error):
            return residuals
        error = min(self._objective_error, max(NEWTON.operator_penalty_growth * self._tol, residuals.operator_error))
        return residuals._replace(operator_error=max(residuals.operator_error, error))

    def _bias(self, x: Floats) -> Floats | None:
        """An estimate of a / rho."""
        return None if self._earlier_x is None else (self._earlier_x - x) / (self._growth - 1.0)

    def _shortfall(self, x: Floats, residuals: Residuals) -> float:
        """The growth that the penalties still need. At a narrow corner x is off by far more than T moves it."""
        in_test = residuals.operator_error / self._tol
        if (bias := self._bias(x)) is None or self._polish_rounds >= NEWTON.operator_polish_rounds:
            return in_test
        allowed = NEWTON.operator_bias * self._tol * self._space.norm(x)
        return max(in_test, self._space.norm(bias) / (allowed or math.inf))

    def is_finished(self, x: Floats, residuals: Residuals) -> bool:
        return residuals.operator_error > self._tol or self._shortfall(x, residuals) <= 1.0

    def pause(self) -> None:
        """The next round's penalties will not be a multiple of the last's."""
        self._earlier_x = None

    def advance(self, x: Floats, residuals: Residuals, room: float) -> tuple[dict[str, float], Floats]:
        """The growth of each operator's penalty, by its term's name, and the next round's start.

        `room` is the most that they may grow.
        """
        shortfall, bias = self._shortfall(x, residuals), self._bias(x)
        self.pause()
        if shortfall <= 1.0 or room < NEWTON.operator_penalty_growth:
            return {}, x
        self._polish_rounds += residuals.operator_error <= self._tol
        needed = shortfall / NEWTON.operator_target
        self._earlier_x, self._growth = x, min(needed, NEWTON.operator_penalty_growth)
        self._earlier_objective = residuals.objective
        (largest,) = self._space.comm.largest(max(residuals.operator_errors.values(), default=0.0))
        names = [name for name, error in residuals.operator_errors.items() if error * needed > largest]
        return dict.fromkeys(names, self._growth), x if bias is None else x - (1.0 - 1.0 / self._growth) * bias
