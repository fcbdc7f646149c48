"""Rounds on the rows' multipliers, for hinges and other rows beside a strongly convex, separable cost h.

    minimise over y    h*(-A'y) + sum_r max(lower_r y_r, upper_r y_r),    abs(y_r) <= weight_r.

This dual is a smooth function plus a `Penalty`. Coordinate descent on it reads one row of A at a time, so nothing is
copied, and it soon skips the rows that are far from their margins. x is the minimiser of the Lagrangian.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .....checks import Floats
from .....linalg.column_matrix import ColumnMatrix
from .....linalg.hessians import RowsPart
from ...model.model import Model
from ...model.scaling import Scaling
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ..base import Round, Stop, Subsolver, stored_vector
from ..general_choice import general_subsolver
from ..recovery import SeparableRecovery
from .ball_multiplier import BallMultiplier, is_one_ball
from .penalty import Penalty
from .proximal_newton import Accuracy, ProximalNewton

_STORED_MULTIPLIERS = f"{SlabTerm.name}.multipliers"


def can_take_dual_ascent(model: Model) -> bool:
    """Not across ranks, where each update would cost a message."""
    slabs, own = model.find(SlabTerm), model.coordinates
    if model.comm.size > 1 or slabs is None or own.has_utility or not np.all(own.quadratic > 0.0):
        return False
    return all(term is slabs or is_one_ball(term) for term in model.terms)


def suits_dual_ascent(model: Model) -> bool:
    """Not for tall data with a weak ridge."""
    slabs, quadratic = model.find(SlabTerm), model.coordinates.quadratic
    if slabs is None or not can_take_dual_ascent(model):
        return False
    # A multiplier crosses its range in about this many updates.
    updates = np.mean(slabs.weights * slabs.norms**2, where=slabs.is_cost_row) * np.mean(1.0 / quadratic)
    is_tall = model.dim <= min(slabs.rows.count, SETTINGS.dense_limit)
    few, dim = SETTINGS.narrow_dual_ascent_updates
    return not is_tall or bool(updates <= (SETTINGS.dual_ascent_updates if model.dim > dim else few) * slabs.limit_size)


class NegatedDual:
    """The `SmoothFunction` h*(-A'y) + linear.y. Its `x` is y."""

    def __init__(self, model: Model, transpose: ColumnMatrix, linear: Floats, y: Floats) -> None:
        self._transpose, self._linear, self.x = transpose, linear, y
        own = model.coordinates
        self.lasting, self.is_quadratic = {SlabTerm.name}, not (own.has_l1 or len(own.bounded))
        self.recovery = SeparableRecovery(model)
        self.recovery.start(np.zeros(model.dim), 1.0, transpose.multiply(y))

    def gradient(self) -> Floats:
        gradient = self._linear.copy()
        if self.recovery.x.any():
            self._transpose.add_transposed(-self.recovery.x, gradient)
        return gradient

    def hessian(self) -> tuple[Floats, dict[tuple[str, int], Any]]:
        part = RowsPart(self._transpose, self.recovery.inverse_hessian().diagonal.copy())  # type: ignore[arg-type]
        return np.zeros(len(self.x)), {(SlabTerm.name, 0): part}

    def set_direction(self, direction: Floats) -> None:
        self.recovery.set_direction(self._transpose.multiply(direction))

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return self.recovery.line_derivatives(length)

    def move(self, length: float, x: Floats) -> None:
        self.x = x
        self.recovery.line_derivatives(length)
        self.recovery.move(length)


class DualAscent(Subsolver):
    name = "dual-ascent"

    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scaling, self._x, self._tol, self._poll = model, scaling, x, tol, poll
        slabs = model.find(SlabTerm)
        assert slabs is not None
        self._transpose = ColumnMatrix.transpose_of(slabs.rows, model.pool)
        has_lower, has_upper = np.isfinite(slabs.lower), np.isfinite(slabs.upper)
        upper = np.where(has_upper, slabs.upper, np.where(has_lower, slabs.lower, 0.0))
        lower = np.where(has_lower, slabs.lower, upper)
        bounds = np.where(has_lower, -slabs.weights, 0.0), np.where(has_upper, slabs.weights, 0.0)
        self._linear, self._penalty = 0.5 * (lower + upper), Penalty(*bounds, 0.5 * (upper - lower))
        self._curvatures = slabs.norms**2 * np.mean(1.0 / model.coordinates.quadratic)
        self._y, self._aim = np.zeros(slabs.rows.count), SETTINGS.gap_share * max(tol, SETTINGS.least_residual_target)
        self._newton = ProximalNewton(model, poll, is_piecewise_quadratic=True)
        self._passed, self._limit_size = False, min(slabs.limit_size, 1.0)
        ball = model.find(ConeTerm)
        self._ball = None if ball is None else BallMultiplier(ball, float(model.coordinates.quadratic.mean()))

    @property
    def polish_target(self) -> float:
        return self._tol

    @property
    def step_seconds(self) -> float:
        return self._newton.seconds

    def solve_round(self, last: Residuals | None) -> Round:
        x, y, name = self._x, self._y, SlabTerm.name
        try:
            if self._ball is None:
                self._maximise(self._aim)
            else:
                self._maximise_within(self._ball)
        except Stop:
            self._passed = False
        multipliers = {name: Multipliers(self._y)}
        if self._ball is not None:
            multipliers[ConeTerm.name] = Multipliers(self._ball.multipliers(self._x))
        return Round(self._x, multipliers, self._x - x, {name: MultiplierStep(self._y - y, self._scaling.rows[name])})

    def _maximise(self, aim: float) -> None:
        """Until no row's residual exceeds `aim`, in units of the limits."""
        function = NegatedDual(self._model, self._transpose, self._linear, self._y)
        if self._ball is not None:
            function.recovery.add_quadratic(*self._ball.coefficients(self._model.dim))
        accuracy = Accuracy(self._curvatures, np.full(len(self._y), 1.0 / (aim * self._limit_size)))
        try:
            self._passed = self._newton.minimise(function, self._penalty, accuracy, lambda: 0.0)
        finally:
            self._x, self._y = function.recovery.x.copy(), function.x

    def _maximise_within(self, ball: BallMultiplier) -> None:
        aim = error = 1.0
        for count in range(SETTINGS.restricted_rounds):
            if count:
                ball.update(error, aim)
            self._maximise(aim := max(min(aim, SETTINGS.ball_accuracy * abs(error)), self._aim))
            if abs(error := ball.error(self._x)) <= self._aim and aim == self._aim:
                return

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if rounds_without_progress >= SETTINGS.working_set_patience or self._newton.budget.is_spent:
            return general_subsolver(self._model, self._scaling, self._x, self._tol, self._poll, None)
        if self._passed:
            fall = min(SETTINGS.gap_share * self._tol / (residuals.optimality or 1.0), SETTINGS.gap_share)
            self._aim = max(fall * self._aim, SETTINGS.rounding)
        return self

    def snapshot(self) -> dict[str, Any]:
        return {_STORED_MULTIPLIERS: self._y.copy()}

    def restore(self, arrays: dict[str, Any]) -> None:
        if (y := stored_vector(arrays, _STORED_MULTIPLIERS, len(self._y))) is not None:
            self._y = np.clip(y, self._penalty.lower, self._penalty.upper)
