"""The subsolver: what it takes, what it expects to cost, and its rounds."""

import math
from typing import Any

import numpy as np

from .....checks import Floats
from .....linalg.column_matrix import ColumnMatrix
from .....linalg.hessians import Part, RowsPart
from ...model.model import Model
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ..base import Round, Stop, Subsolver, stored_vector
from ..shared.proximal_newton.penalty import Penalty
from ..shared.proximal_newton.settings import PROXIMAL
from ..shared.proximal_newton.steps import Accuracy, ProximalNewton
from ..shared.recovery import SeparableRecovery
from ..shared.settings import SHARED
from ..task import Start, Task
from ..working_sets.suitability import has_columns, is_linear_model
from .ball_multiplier import BallMultiplier, is_one_ball
from .settings import DUAL_ASCENT

_STORED_MULTIPLIERS = f"{SlabTerm.name}.multipliers"


def _has_weak_ridge(model: Model, slabs: SlabTerm) -> bool:
    """On tall data, for which Newton steps in the columns then win."""
    # A multiplier crosses its range in about this many updates.
    updates = np.mean(slabs.weights * slabs.norms**2, where=slabs.is_cost_row) * np.mean(
        1.0 / model.coordinates.quadratic
    )
    few, dim = DUAL_ASCENT.narrow_updates
    most = (DUAL_ASCENT.updates if model.dim > dim else few) * slabs.limit_size
    return model.dim <= min(slabs.rows.count, SHARED.dense_limit) and bool(updates > most)


class NegatedDual:
    """The `SmoothFunction` h*(-A'y) + linear.y."""

    def __init__(self, model: Model, transpose: ColumnMatrix, linear: Floats, y: Floats) -> None:
        self._transpose, self._linear = transpose, linear
        self.recovery = SeparableRecovery(model)
        self.recovery.start(np.zeros(model.dim), 1.0, transpose.multiply(y))

    def gradient(self) -> Floats:
        gradient = self._linear.copy()
        if self.recovery.x.any():
            self._transpose.add_transposed(-self.recovery.x, gradient)
        return gradient

    def hessian(self) -> tuple[Floats, list[Part]]:
        part = RowsPart(self._transpose, self.recovery.inverse_hessian().diagonal.copy())  # type: ignore[arg-type]
        return np.zeros(len(self._linear)), [part]

    def set_direction(self, direction: Floats) -> None:
        self.recovery.set_direction(self._transpose.multiply(direction))

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return self.recovery.line_derivatives(length)

    def move(self, length: float) -> None:
        self.recovery.line_derivatives(length)
        self.recovery.move(length)


class DualAscent(Subsolver):
    name = "dual-ascent"
    least_passes = DUAL_ASCENT.passes
    passes_each_poll = 0.0

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        model, slabs, own = task.model, task.model.find(SlabTerm), task.model.coordinates
        # Across ranks, each update would cost a message.
        fits = model.comm.size == 1 and slabs is not None and not own.has_utility and np.all(own.quadratic > 0.0)
        if fits and all(term is slabs or is_one_ball(term) for term in model.terms):
            return None
        return "it needs hinges or rows beside a separable, strongly convex cost, in one process"

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model, slabs = task.model, task.model.find(SlabTerm)
        assert slabs is not None
        is_suited = has_columns(slabs) and is_linear_model(model) and not _has_weak_ridge(model, slabs)
        return cls.least_passes * task.size.pass_seconds if is_suited else math.inf

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, tol, poll, self._x = task.model, task.tol, task.poll, start.x
        slabs = model.find(SlabTerm)
        assert slabs is not None
        self._transpose = ColumnMatrix.transpose_of(slabs.rows, model.pool)
        has_lower, has_upper = np.isfinite(slabs.lower), np.isfinite(slabs.upper)
        upper = np.where(has_upper, slabs.upper, np.where(has_lower, slabs.lower, 0.0))
        lower = np.where(has_lower, slabs.lower, upper)
        bounds = np.where(has_lower, -slabs.weights, 0.0), np.where(has_upper, slabs.weights, 0.0)
        self._linear, self._penalty = 0.5 * (lower + upper), Penalty(*bounds, 0.5 * (upper - lower))
        self._curvatures = slabs.norms**2 * np.mean(1.0 / model.coordinates.quadratic)
        self._y, self._aim = (
            np.zeros(slabs.rows.count),
            PROXIMAL.tolerance_share * max(tol, SHARED.least_residual_target),
        )
        is_quadratic = not (model.coordinates.has_l1 or len(model.coordinates.bounded))
        self._newton = ProximalNewton(model, poll, 1, is_quadratic=is_quadratic)
        self._passed, self._limit_size = False, min(slabs.limit_size, 1.0)
        ball = model.find(ConeTerm)
        self._ball = None if ball is None else BallMultiplier(ball, float(model.coordinates.quadratic.mean()))

    @property
    def patience(self) -> float:
        return DUAL_ASCENT.patience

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
            self._passed = self._newton.minimise(function, self._y, self._penalty, accuracy, lambda: 0.0)
        finally:
            self._x, self._y = function.recovery.x.copy(), self._newton.x

    def _maximise_within(self, ball: BallMultiplier) -> None:
        aim = error = 1.0
        for count in range(PROXIMAL.multiplier_updates):
            if count:
                ball.update(error, aim)
            self._maximise(aim := max(min(aim, DUAL_ASCENT.ball_accuracy * abs(error)), self._aim))
            if abs(error := ball.error(self._x)) <= self._aim and aim == self._aim:
                return

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        return rounds_without_progress >= PROXIMAL.idle_rounds

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(last.x)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        if self._passed:
            fall = min(PROXIMAL.tolerance_share * self._tol / (residuals.optimality or 1.0), PROXIMAL.tolerance_share)
            self._aim = max(fall * self._aim, SETTINGS.rounding)

    def snapshot(self) -> dict[str, Any]:
        return {_STORED_MULTIPLIERS: self._y.copy()}

    def restore(self, arrays: dict[str, Any]) -> None:
        if (y := stored_vector(arrays, _STORED_MULTIPLIERS, len(self._y))) is not None:
            self._y = np.clip(y, self._penalty.lower, self._penalty.upper)
