"""The subsolver: what it takes, what it expects to cost, and its rounds."""

import math
from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.linalg import products
from .....kernels.multiplier.magnitudes import largest_magnitude
from .....linalg.arguments import Selection
from .....linalg.conjugate_gradients import conjugate_gradients, scaling_by
from ...model.model import Model
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.black_box import ProxTerm
from ...terms.slabs import SlabTerm
from ..base import BY_DUAL_ROUNDS, Round, Stop, Subsolver, stored_by_dual_rounds, stored_vector
from ..shared.line_search import step_length
from ..shared.recovery import ProxRecovery, SeparableRecovery
from ..shared.settings import SHARED
from ..task import SPREAD, Start, Task
from .rows import DualRows, is_huber
from .settings import DUAL_NEWTON

_STORED_MULTIPLIERS = f"{SlabTerm.name}.multipliers"


def _has_the_form(model: Model) -> bool:
    if _single_prox(model) is not None:
        return True
    coordinates, slabs = model.coordinates, model.find(SlabTerm)
    with_rows = [term for term in model.terms if term is slabs or (coordinates.has_utility and is_huber(term))]
    others, rows = model.comm.total(
        len(model.terms) - len(with_rows), sum(term.rows.count for term in with_rows if term.rows is not None)
    )
    if others or not rows or not np.all((coordinates.utility > 0.0) | (coordinates.quadratic > 0.0)):
        return False
    if model.comm.largest(any(term is not slabs for term in with_rows))[0]:
        return _has_capacities(model)
    return coordinates.has_utility or model.dim >= max(rows, DUAL_NEWTON.least_quadratic_dim)


def _has_capacities(model: Model) -> bool:
    """Whether the rows have no negative entry, and limit every variable from above.

    Otherwise only a loss holds x back, and its multipliers lag so far behind that the rounds diverge.
    """
    slabs, limited, is_mixed = model.find(SlabTerm), np.zeros(model.dim), False
    if slabs is not None:
        is_mixed = any((b if isinstance(b, np.ndarray) else b.data).min(initial=0.0) < 0.0 for b in slabs.rows.blocks)
        slabs.rows.fold_columns(products.LARGEST, 1.0 * (np.isfinite(slabs.upper) & ~slabs.is_cost_row), limited)
    return bool(model.comm.max(limited).all()) and not model.comm.largest(is_mixed)[0]


def _single_prox(model: Model) -> ProxTerm | None:
    """The term that `ProxRecovery` needs, if the model is of its form and has few rows and bounds."""
    own, slabs = model.coordinates, model.find(SlabTerm)
    others = [term for term in model.terms if term is not slabs]
    if model.comm.size > 1 or len(others) != 1 or not isinstance(term := others[0], ProxTerm):
        return None
    is_whole = isinstance(term.argument, Selection) and term.argument.is_identity and not np.any(term.offset)
    if term.exact_prox is None or not is_whole or own.has_utility or own.l1.any():
        return None
    rows = len(own.bounded) + (slabs.rows.count if slabs else 0)
    is_uniform = 0.0 < own.quadratic.min() == own.quadratic.max()
    return term if is_uniform and rows <= DUAL_NEWTON.prox_row_share * model.dim else None


class DualNewton(Subsolver):
    name = "dual-newton"
    least_passes = DUAL_NEWTON.passes

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        if task.model.space.is_spread:
            return SPREAD
        needs = "it needs utilities or a large separable, strictly convex cost, under rows and bounds"
        return None if _has_the_form(task.model) else needs

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model = task.model
        if stored_by_dual_rounds(task, start) is False:  # it has handed this problem over before
            return math.inf
        has_supports, agents = model.comm.total(model.assembly.has_supports, model.assembly.count)
        has_agents_rows = has_supports and task.size.rows > agents and not model.coordinates.has_utility
        has_blocks = model.space.total_dim > model.space.shared or has_agents_rows
        return (
            DUAL_NEWTON.block_passes if has_blocks and start.snapshot is None else cls.least_passes
        ) * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, scaling, x = task.model, task.scaling, start.x
        self._coordinates, self._comm, term = model.coordinates, model.comm, _single_prox(model)
        own = model.coordinates
        self._recovery = SeparableRecovery(model) if term is None else ProxRecovery(own, term)
        self._dual_rows = DualRows(model, np.arange(0) if term is None else own.bounded)
        self._slabs, self._own_curvatures = self._dual_rows.slabs, self._dual_rows.curvatures
        self._rows, has_utility = self._slabs.rows, self._coordinates.has_utility
        self._x, self._y = self._interior_start(x) if term is None else x, np.zeros(self._rows.count)
        self._proximal_step = DUAL_NEWTON.first_utility_step if has_utility else DUAL_NEWTON.first_step
        if term is not None:
            self._proximal_step = DUAL_NEWTON.first_prox_step
        self._failures = self._steps_taken = 0
        self._first_size = max(largest_magnitude(self._x), scaling.length)
        self._is_model_good = False  # whether the last Newton step cut the gradient as its linear system promised

    @property
    def patience(self) -> float:
        # It takes utilities in closed form, whatever the range of the prices.
        return math.inf if self._coordinates.has_utility else DUAL_NEWTON.patience

    @property
    def polish_target(self) -> float:
        return self._tol

    def _interior_start(self, x: Floats) -> Floats:
        """A utility needs a positive start. An equal share of each variable's most crowded row is a good one."""
        coordinates, slabs = self._coordinates, self._slabs
        if np.any(outside := (coordinates.utility > 0.0) & (x <= 0.0)):
            crowding = np.zeros(len(x))
            room = np.where((slabs.upper > 0.0) & (self._own_curvatures == 0.0), slabs.upper, np.inf)
            counts = self._rows.fold_rows(products.MAGNITUDES, np.ones(len(x))) ** 2 / slabs.norms**2
            self._rows.fold_columns(products.LARGEST, counts / room, crowding)
            x = np.where(outside, np.where(self._comm.max(crowding) > 0.0, 1.0 / crowding, self._scaling.length), x)
        return np.clip(x, coordinates.lower, coordinates.upper)

    def _transposed(self, y: Floats) -> Floats:
        """A'y over all ranks."""
        out = np.zeros(len(self._x))
        self._rows.add_transposed(y, out)
        return self._comm.sum(out)

    def _dot(self, first: Floats, second: Floats) -> float:
        return self._comm.total(float(first @ second))[0]

    def solve_round(self, last: Residuals | None) -> Round:
        centre = self._x
        curvature = self._recovery.start(centre, self._proximal_step, self._transposed(self._y))
        self._row_curvatures = self._rows.fold_rows(products.SQUARES, 1.0 / curvature)
        self._row_curvatures[self._row_curvatures == 0.0] = 1.0
        self._penalties, self._y_old = self._proximal_step / self._row_curvatures, self._y
        try:
            self._maximise(self._accuracy(last))
        except Stop:
            self._steps_taken = DUAL_NEWTON.newton_steps
        # A utility's price grows by only a factor a step, so its rounds can run out of steps and still be on course.
        self._failures += self._steps_taken + 1 >= DUAL_NEWTON.newton_steps and not self._coordinates.has_utility
        self._x, name = self._dual_rows.within_bounds(self._recovery.x.copy(), self._y), SlabTerm.name
        self._dual_rows.count_passes()
        step = (self._y - self._y_old)[self._dual_rows.stated]
        multipliers = self._dual_rows.by_term(self._x, self._y) | self._recovery.multipliers()
        steps = {name: MultiplierStep(step, self._scaling.rows.get(name, np.zeros(0)))}
        return Round(self._x, multipliers, self._x - centre, steps)

    def _accuracy(self, last: Residuals | None) -> float:
        """The factor by which a round cuts the dual function's gradient."""
        accuracy = max(DUAL_NEWTON.inner_accuracy / math.sqrt(self._proximal_step), DUAL_NEWTON.best_inner_accuracy)
        if last is None or not self._tol:
            return accuracy
        enough = DUAL_NEWTON.last_round_share * self._tol / max(last.optimality, last.absolute_feasibility, self._tol)
        return max(accuracy, enough)

    def _maximise(self, accuracy: float) -> None:
        goal = size = forcing = math.inf
        for self._steps_taken in range(DUAL_NEWTON.newton_steps):
            gradient, low, high = self._projected_gradient()
            earlier, size = size, math.sqrt(self._dot(gradient, gradient / self._row_curvatures))
            if self._steps_taken == 0:
                goal = accuracy * size
            else:
                self._is_model_good = size <= DUAL_NEWTON.good_model * forcing * earlier
            if not size > goal:
                return
            self._poll()
            forcing = DUAL_NEWTON.forcing_term
            if self._is_model_good:
                forcing = min(forcing, DUAL_NEWTON.forcing_margin * goal / size)
            if not self._search(gradient, self._newton_direction(gradient, low, high, forcing), low, high):
                return

    def _projected_gradient(self) -> tuple[Floats, Floats, Floats]:
        """With the interval on which each multiplier can move while the dual function stays smooth."""
        slabs, y = self._slabs, self._y
        values = self._rows.multiply(self._recovery.x) - (y - self._y_old) / self._penalties
        values -= self._own_curvatures * y
        upward = (y > 0.0) | ((y == 0.0) & (values > slabs.upper))
        downward = (y < 0.0) | ((y == 0.0) & (values < slabs.lower))
        equality = slabs.lower == slabs.upper
        low, high = np.where(downward | equality, -slabs.weights, 0.0), np.where(upward | equality, slabs.weights, 0.0)
        gradient = np.where(upward, slabs.upper, slabs.lower) - values
        # Prices can span 30 orders of magnitude, and the rounding in the dearest rows would hide the others.
        gradient[np.abs(gradient) <= SETTINGS.rounding * np.abs(values)] = 0.0
        fixed = ((y <= low) & (gradient >= 0.0)) | ((y >= high) & (gradient <= 0.0)) | (low == high)
        return np.where(fixed, 0.0, gradient), np.where(fixed, y, low), np.where(fixed, y, high)

    def _newton_direction(self, gradient: Floats, low: Floats, high: Floats, forcing: float) -> Floats:
        inverse, inverse_penalties = self._recovery.inverse_hessian(), 1.0 / self._penalties + self._own_curvatures
        diagonal = self._rows.fold_rows(products.SQUARES, inverse.diagonal) + inverse_penalties
        # A multiplier that a step on the diagonal would take to its limit goes there, and stays out of the system.
        by_diagonal = self._y - gradient / diagonal
        free = (by_diagonal > low) & (by_diagonal < high)

        def in_two_passes(v: Floats) -> Floats:
            return self._rows.multiply(inverse.multiply(self._transposed(v)))

        is_plain = self._comm.size == 1 and inverse.product is None
        coupling = self._rows.outer_product(inverse.diagonal) if is_plain else in_two_passes
        direction, converged = conjugate_gradients(
            lambda v: coupling(v) + inverse_penalties * v,
            scaling_by(free / diagonal),
            -gradient,
            forcing,
            DUAL_NEWTON.iterations,
            self._poll,
            self._dot,
        )
        self._failures += not converged
        return np.where(free, direction, by_diagonal - self._y)

    def _search(self, gradient: Floats, direction: Floats, low: Floats, high: Floats) -> bool:
        """Move y along the projected direction. Returns whether it moved."""
        y, recovery = self._y, self._recovery
        for _ in range(DUAL_NEWTON.backtracks):
            change = np.clip(y + direction, low, high) - y
            if (slope := self._dot(gradient, change)) < 0.0:
                break
            direction *= DUAL_NEWTON.backtracking
        else:
            return False
        recovery.set_direction(transposed := self._transposed(change))
        # Where the dearest rows' rounding swamps the slope, a search would only shorten the cheaper rows' steps.
        is_swamped = -slope <= SETTINGS.multiplier_noise * self._model.space.dot(np.abs(transposed), np.abs(recovery.x))
        proximal_second = self._dot(change, (1.0 / self._penalties + self._own_curvatures) * change)
        last_tried = math.nan

        def derivatives(length: float) -> tuple[float, float]:
            nonlocal last_tried
            last_tried, (growth, second) = length, recovery.line_derivatives(length)
            return growth + length * proximal_second, second + proximal_second

        length = 1.0 if is_swamped else step_length(derivatives, slope, SHARED.loose_line_accuracy, longest=1.0)
        if length != last_tried:
            recovery.line_derivatives(length)
        recovery.move(length)
        self._y = np.clip(y + length * change, low, high)
        return length > 0.0

    def _has_run_away(self, residuals: Residuals) -> bool:
        """A utility's curvature, and so the proximal term, falls as x grows.

        A multiplier that had to push x up from a small start is then far too large, and each round throws x farther.
        """
        return self._coordinates.has_utility and residuals.violation > DUAL_NEWTON.runaway * self._first_size

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        is_stuck = self._failures >= DUAL_NEWTON.failures or rounds_without_progress > DUAL_NEWTON.idle_rounds
        return is_stuck or self._has_run_away(residuals)

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(self._start.x) if self._has_run_away(residuals) else super().start_for_successor(last, residuals)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        growth = next((factor for steps, factor in DUAL_NEWTON.step_growth if self._steps_taken <= steps), 1.0)
        self._proximal_step = min(growth * self._proximal_step, DUAL_NEWTON.step_limit)

    def snapshot(self) -> dict[str, Any]:
        return {_STORED_MULTIPLIERS: self._y.copy(), BY_DUAL_ROUNDS: np.array(True)}

    def restore(self, arrays: dict[str, Any]) -> None:
        y = stored_vector(arrays, _STORED_MULTIPLIERS, self._rows.count) if self._rows.count else self._y
        if y is not None:
            self._y = y.copy()
        if not self._comm.largest(y is None)[0]:
            self._proximal_step = DUAL_NEWTON.warm_step
