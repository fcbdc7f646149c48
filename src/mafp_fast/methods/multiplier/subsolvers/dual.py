"""Rounds that work on the rows' multipliers, for a separable and strictly convex objective h.

For multipliers y, the x that minimises the Lagrangian is a formula in each coordinate (primal recovery):

    x(y) = argmin  h(x) + y'Ax + sigma (x - c)^2 / 2.

So a round has one unknown for each row, however many variables there are. It maximises the dual function less
(y - y_old)^2 / (2 rho), by a projected Newton method with conjugate gradients. Up to sign, the gradient and Hessian are

    limit - A x(y) + (y - y_old) / rho    and    A diag(1 / h''(x(y))) A' + 1 / rho.

Both sigma and 1 / rho are the local curvature over one proximal step, which grows each round.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.linalg import products
from ....kernels.multiplier import primal_recovery
from ....kernels.multiplier.primal_recovery import DIRECTION, INVERSE_CURVATURE, LINEAR, QUADRATIC, X_AT_START, X
from ....linalg.conjugate_gradients import conjugate_gradients, scaling_by
from ....linalg.row_matrix import RowMatrix
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..termination.certificates import MultiplierStep
from ..termination.kkt import Residuals
from ..terms.base import Multipliers
from ..terms.slabs import SlabTerm
from .base import BY_DUAL_ROUNDS, Round, Stop, Subsolver, stored_vector
from .line_search import step_length
from .primal import PrimalNewton

_STORED_MULTIPLIERS = f"{SlabTerm.name}.multipliers"


def suits_dual_newton(model: Model) -> bool:
    coordinates, slabs = model.coordinates, model.find(SlabTerm)
    others, rows = model.comm.total(sum(term is not slabs for term in model.terms), slabs.rows.count if slabs else 0)
    if others or not rows or not np.all((coordinates.utility > 0.0) | (coordinates.quadratic > 0.0)):
        return False
    return coordinates.has_utility or model.dim >= max(rows, SETTINGS.dual_least_quadratic_dim)


class DualNewton(Subsolver):
    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scaling, self._tol, self._poll = model, scaling, tol, poll
        self._coordinates, self._comm = model.coordinates, model.comm
        # A rank with no rows still takes part in every sum.
        self._slabs = model.find(SlabTerm) or SlabTerm(RowMatrix([], model.dim, model.pool), *np.zeros((3, 0)))
        self._rows = self._slabs.rows
        self._table = np.zeros((len(primal_recovery.TABLE_ROWS), model.dim))
        self._x, self._y = self._interior_start(x), np.zeros(self._rows.count)
        has_utility = self._coordinates.has_utility
        self._proximal_step = SETTINGS.dual_first_utility_step if has_utility else SETTINGS.dual_first_step
        self._failures = self._steps_taken = 0

    @property
    def polish_target(self) -> float:
        return self._tol

    def _interior_start(self, x: Floats) -> Floats:
        """A utility needs a positive start. An equal share of each variable's most crowded row is a good one."""
        coordinates, slabs = self._coordinates, self._slabs
        if np.any(outside := (coordinates.utility > 0.0) & (x <= 0.0)):
            crowding = np.zeros(len(x))
            room = np.where(slabs.upper > 0.0, slabs.upper, np.inf)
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

    def _recover_primal(self, length: float) -> tuple[float, float]:
        return primal_recovery.recover_primal(self._coordinates.data, self._table, length, self._coordinates.all_logs)

    def solve_round(self, last: Residuals | None) -> Round:
        coordinates, table, centre = self._coordinates, self._table, self._x
        curvature = coordinates.utility_curvature(centre) if coordinates.has_utility else 0.0
        regularisation = curvature / self._proximal_step
        self._row_curvatures = self._rows.fold_rows(products.SQUARES, 1.0 / (coordinates.quadratic + curvature))
        self._row_curvatures[self._row_curvatures == 0.0] = 1.0
        self._penalties, self._y_old = self._proximal_step / self._row_curvatures, self._y
        table[QUADRATIC], table[DIRECTION] = coordinates.quadratic + regularisation, 0.0
        table[LINEAR] = coordinates.linear - regularisation * centre + self._transposed(self._y)
        self._recover_primal(0.0)
        try:
            self._maximise()
        except Stop:
            self._steps_taken = SETTINGS.dual_newton_steps
        self._x, name = table[X].copy(), SlabTerm.name
        step = MultiplierStep(self._y - self._y_old, self._scaling.rows.get(name, np.zeros(0)))
        return Round(self._x, {name: Multipliers(self._y)}, self._x - centre, {name: step})

    def _maximise(self) -> None:
        first = math.inf
        accuracy = max(SETTINGS.dual_inner_accuracy / self._proximal_step**0.5, SETTINGS.dual_best_inner_accuracy)
        for self._steps_taken in range(SETTINGS.dual_newton_steps):
            gradient, low, high = self._projected_gradient()
            size = math.sqrt(self._dot(gradient, gradient / self._row_curvatures))
            first = size if self._steps_taken == 0 else first
            if not size > accuracy * first:
                return
            self._poll()
            if not self._search(gradient, self._newton_direction(gradient, low, high), low, high):
                return

    def _projected_gradient(self) -> tuple[Floats, Floats, Floats]:
        """With the interval on which each multiplier can move while the dual function stays smooth."""
        slabs, y = self._slabs, self._y
        values = self._rows.multiply(self._table[X]) - (y - self._y_old) / self._penalties
        upward = (y > 0.0) | ((y == 0.0) & (values > slabs.upper))
        downward = (y < 0.0) | ((y == 0.0) & (values < slabs.lower))
        equality = slabs.lower == slabs.upper
        low, high = np.where(downward | equality, -slabs.weights, 0.0), np.where(upward | equality, slabs.weights, 0.0)
        gradient = np.where(upward, slabs.upper, slabs.lower) - values
        # Prices can span 30 orders of magnitude, and the rounding in the dearest rows would hide the others.
        gradient[np.abs(gradient) <= SETTINGS.rounding * np.abs(values)] = 0.0
        fixed = ((y <= low) & (gradient >= 0.0)) | ((y >= high) & (gradient <= 0.0)) | (low == high)
        return np.where(fixed, 0.0, gradient), np.where(fixed, y, low), np.where(fixed, y, high)

    def _newton_direction(self, gradient: Floats, low: Floats, high: Floats) -> Floats:
        inverse_curvature, inverse_penalties = self._table[INVERSE_CURVATURE], 1.0 / self._penalties
        diagonal = self._rows.fold_rows(products.SQUARES, inverse_curvature) + inverse_penalties
        # A multiplier that a step on the diagonal would take to its limit goes there, and stays out of the system.
        by_diagonal = self._y - gradient / diagonal
        free = (by_diagonal > low) & (by_diagonal < high)

        def across_ranks(v: Floats) -> Floats:
            return self._rows.multiply(inverse_curvature * self._transposed(v))

        coupling = self._rows.outer_product(inverse_curvature) if self._comm.size == 1 else across_ranks
        direction, converged = conjugate_gradients(
            lambda v: coupling(v) + inverse_penalties * v,
            scaling_by(free / diagonal),
            -gradient,
            SETTINGS.dual_forcing_term,
            SETTINGS.dual_iterations,
            self._poll,
            self._dot,
        )
        self._failures += not converged
        return np.where(free, direction, by_diagonal - self._y)

    def _search(self, gradient: Floats, direction: Floats, low: Floats, high: Floats) -> bool:
        """Move y along the projected direction. Returns whether it moved."""
        y, table = self._y, self._table
        for _ in range(SETTINGS.dual_backtracks):
            change = np.clip(y + direction, low, high) - y
            if (slope := self._dot(gradient, change)) < 0.0:
                break
            direction *= SETTINGS.dual_backtracking
        else:
            return False
        table[DIRECTION], table[X_AT_START] = self._transposed(change), table[X]
        proximal_second = self._dot(change, 1.0 / self._penalties * change)
        last_tried = math.nan

        def derivatives(length: float) -> tuple[float, float]:
            nonlocal last_tried
            last_tried, (growth, second) = length, self._recover_primal(length)
            return growth + length * proximal_second, second + proximal_second

        length = step_length(derivatives, slope, SETTINGS.loose_line_accuracy, longest=1.0)
        if length != last_tried:
            self._recover_primal(length)
        table[LINEAR] += length * table[DIRECTION]
        self._y = np.clip(y + length * change, low, high)
        return length > 0.0

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        self._failures += self._steps_taken + 1 >= SETTINGS.dual_newton_steps and rounds_without_progress > 0
        if self._failures >= SETTINGS.dual_failures or rounds_without_progress > SETTINGS.dual_patience:
            return self._hand_over(residuals)
        growth = next((factor for steps, factor in SETTINGS.dual_step_growth if self._steps_taken <= steps), 1.0)
        self._proximal_step = min(growth * self._proximal_step, SETTINGS.dual_step_limit)
        return self

    def _hand_over(self, residuals: Residuals) -> Subsolver:
        """The systems are too ill-conditioned for conjugate gradients, so primal rounds go on from here."""
        coordinates, x = self._coordinates, self._x
        primal = PrimalNewton(self._model, self._scaling, x, self._tol, self._poll)
        subgradient = residuals.on_bounds + coordinates.l1 * np.sign(x) - coordinates.marginals(x)
        primal.set_multipliers({coordinates.name: subgradient, SlabTerm.name: self._y})
        return primal

    def snapshot(self) -> dict[str, Any]:
        return {_STORED_MULTIPLIERS: self._y.copy(), BY_DUAL_ROUNDS: np.array(True)}

    def restore(self, arrays: dict[str, Any]) -> None:
        y = stored_vector(arrays, _STORED_MULTIPLIERS, self._rows.count) if self._rows.count else self._y
        if y is not None:
            self._y = y.copy()
        if not self._comm.largest(y is None)[0]:
            self._proximal_step = SETTINGS.dual_warm_step
