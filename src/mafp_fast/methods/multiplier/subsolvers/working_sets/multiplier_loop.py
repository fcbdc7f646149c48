"""The method of multipliers on a working set. Constraints and hinges enter by their envelopes; the penalty is exact.

With C a typical diagonal of the Hessian, a constraint a gets rho = s / (a'C^-1 a). Its residual then falls by about
1 / s an update, while coordinate descent hardly feels it. The stiffness s grows where that fall does not come.
"""

import math
from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.linalg import products
from .....linalg.column_matrix import ColumnMatrix
from .....linalg.segments import run_sums
from ...model.model import Model
from ...termination.certificates import MultiplierStep
from ...terms.base import Multipliers
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..shared.proximal_newton.penalty import Penalty
from ..shared.proximal_newton.settings import PROXIMAL
from ..shared.proximal_newton.steps import Accuracy, ProximalNewton
from ..shared.terms.base import Envelope, TermState
from ..shared.terms.cones import ConeEnvelope
from ..shared.terms.slabs import SecantSlabEnvelope
from ..shared.terms.smooth import LossState, QuadraticState
from .restriction import Restriction
from .settings import WORKING_SETS


def first_stiffness(model: Model) -> dict[str, Floats]:
    """By term, for each row, and for each cone that is not a group's norm."""
    stiffness, slabs, cones = {}, model.find(SlabTerm), model.find(ConeTerm)
    if slabs is not None:
        stiffness[slabs.name] = np.select(
            [slabs.is_cost_row, slabs.lower == slabs.upper],
            [WORKING_SETS.first_cost_stiffness, WORKING_SETS.first_equality_stiffness],
            WORKING_SETS.first_stiffness,
        )
    if cones is not None:
        stiffness[cones.name] = np.full(np.count_nonzero(~cones.is_norm), WORKING_SETS.first_stiffness)
    return stiffness


class RestrictedLagrangian:
    """A `SmoothFunction`. `stiffness` is listed by term, and is changed in place."""

    def __init__(
        self,
        model: Model,
        restriction: Restriction,
        x: Floats,
        y: dict[str, Floats],
        stiffness: dict[str, Floats],
        curvatures: Floats,
    ) -> None:
        self._comm, self._stiffness, self.x = model.comm, stiffness, x
        self._linear = model.coordinates.linear[restriction.columns]
        self._quadratic = model.coordinates.quadratic[restriction.columns]
        self.lacks_columns = len(x) < model.dim
        self._states: list[TermState] = []
        self._envelopes: list[tuple[Envelope, Any]] = []  # with their terms
        for term in restriction.terms:
            if isinstance(term, LossTerm | QuadraticTerm):
                self._states.append(LossState(term) if isinstance(term, LossTerm) else QuadraticState(term))
            else:
                self._add_envelope(term, y[term.name], model)
        self.lasting = {term.name for term in restriction.terms if isinstance(term, LossTerm | SlabTerm)}
        self.has_envelopes, is_curved = self._comm.largest(
            bool(self._envelopes), not all(map(_is_quadratic, restriction.terms))
        )
        self.is_quadratic = not is_curved
        self._centre, self._curvatures = x, curvatures
        self._violation, self.seems_infeasible = math.inf, False  # at the last update; and whether that left it
        self._hinges = [term for term in restriction.terms if isinstance(term, SlabTerm) and term.has_costs]
        self._weight, self._regularisation = WORKING_SETS.hinge_regularisation, np.zeros(len(x))
        for state in self._states:
            state.recentre(x)

    def weaken_regularisation(self) -> None:
        self._weight /= WORKING_SETS.stiffness_growth

    def _regularise(self) -> None:
        """Hinges are flat almost everywhere, so they get a proximal term, which weakens as they stiffen."""
        own = (self._stiffness[term.name][term.is_cost_row].max() for term in self._hinges)
        (stiffness,) = self._comm.largest(max(own, default=0.0))
        self._regularisation = self._curvatures * (self._weight / stiffness if stiffness else 0.0)

    def proximal_gradient(self) -> Floats:
        return self._regularisation * (self.x - self._centre)

    def _add_envelope(self, term: Any, y: Floats, model: Model) -> None:
        if isinstance(term, ConeTerm):
            envelope: Envelope = ConeEnvelope(term, np.ones(len(term.sizes)), model.pool)
        else:
            envelope = SecantSlabEnvelope(term, np.ones(term.rows.count))
        envelope.y[:] = y
        self._states.append(envelope)
        self._envelopes.append((envelope, term))

    def set_penalties(self, is_free: np.ndarray) -> None:
        """Only the free coordinates give way to a constraint. Where it reads none of them, all count."""
        inverses = 1.0 / self._curvatures
        for envelope, term in self._envelopes:
            units = np.zeros(len(envelope.penalties))
            if isinstance(term, SlabTerm):  # a cost's row starts to bend at the size of its limits
                units[term.is_cost_row] = term.weights[term.is_cost_row] / term.limit_size
            for counted in (inverses * is_free, inverses):
                if not units.all():
                    squares = _constraint_squares(term, counted)
                    np.divide(1.0, squares, out=units, where=(units == 0.0) & (squares > 0.0))
            units[units == 0.0] = 1.0 / inverses.mean()
            envelope.penalties[:] = units * self._stiffness[term.name]
        self._regularise()

    def gradient(self) -> Floats:
        gradient = np.zeros(len(self.x))
        for state in self._states:
            state.add_gradient(gradient)
        return self._comm.sum(gradient) + self._linear + self._quadratic * self.x + self.proximal_gradient()

    def hessian(self) -> tuple[Floats, dict[tuple[str, int], Any]]:
        diagonal = np.zeros(len(self.x))
        parts = {(state.name, k): part for state in self._states for k, part in enumerate(state.hessian(diagonal))}
        return self._comm.sum(diagonal) + self._quadratic + self._regularisation, parts

    def set_direction(self, direction: Floats) -> None:
        self._second = float(((self._quadratic + self._regularisation) * direction) @ direction)
        for state in self._states:
            state.set_direction(direction)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = second = 0.0
        for state in self._states:
            own_growth, own_second = state.line_derivatives(length)
            growth, second = growth + own_growth, second + own_second
        if not self._comm.rank:
            growth, second = growth + length * self._second, second + self._second
        growth, second = self._comm.total(growth, second)
        return growth, second

    def move(self, length: float, x: Floats) -> None:
        self.x = x
        for state in self._states:
            state.move(length)

    def squared_step(self) -> float:
        """Of the multipliers, if they were updated now."""
        in_x = 0.0 if self._comm.rank else float(self.proximal_gradient() @ (self.x - self._centre))
        return self._comm.total(sum(envelope.squared_step() for envelope, _ in self._envelopes) + in_x)[0]

    def proximal_error(self, strictness: Floats) -> float:
        return self._comm.agreed(float((np.abs(self.proximal_gradient()) * strictness).max()))[0]

    def update_multipliers(self, allowed: float, allowed_gap: float) -> tuple[float, dict[str, MultiplierStep]]:
        """Returns the factor by which the primal residuals must still fall, and the multipliers' steps."""
        largest, violation, gap, steps, self._centre = 0.0, 0.0, 0.0, {}, self.x
        for envelope, term in self._envelopes:
            steps[envelope.name] = envelope.update_multipliers()
            largest = max(largest, float(envelope.residuals.max(initial=0.0)))
            is_constraint = ~term.is_cost_row if isinstance(term, SlabTerm) else True
            violation = max(violation, float(envelope.residuals.max(initial=0.0, where=is_constraint)))
            gap += float(envelope.residuals @ envelope.block_norms(envelope.y))
            envelope.recentre(self.x)
        largest, violation = self._comm.largest(largest, violation)
        self.seems_infeasible = violation > max(WORKING_SETS.standing_violation * self._violation, allowed)
        self._violation = violation
        return max(largest / allowed, self._comm.total(gap)[0] / allowed_gap), steps

    def stiffen(self) -> None:
        for own in self._stiffness.values():
            np.minimum(WORKING_SETS.stiffness_growth * own, WORKING_SETS.stiffness_limit, out=own)

    def multipliers(self) -> dict[str, Multipliers]:
        return {state.name: state.multipliers() for state in self._states}


def _is_quadratic(term: Any) -> bool:
    if isinstance(term, SlabTerm):
        return bool(np.all((term.lower == term.upper) & ~term.is_cost_row))
    return isinstance(term, QuadraticTerm) or (isinstance(term, LossTerm) and term.is_squares)


def _constraint_squares(term: Any, inverses: Floats) -> Floats:
    """a'C^-1 a for each row; for a cone, the mean of C^-1 over the entries that count."""
    if isinstance(term, ConeTerm):
        seen = term.argument.multiply(inverses)
        return run_sums(seen, term.indptr) / np.maximum(run_sums(np.sign(seen), term.indptr), 1.0)
    rows = term.rows
    return rows.row_squares(inverses) if isinstance(rows, ColumnMatrix) else rows.fold_rows(products.SQUARES, inverses)


def solve_restricted(
    function: RestrictedLagrangian,
    newton: ProximalNewton,
    penalty: Penalty,
    accuracy: Accuracy,
    goal: float,
    allowed: tuple[float, float],
) -> tuple[bool, dict[str, MultiplierStep]]:
    """Until both residuals have squares of `goal`, or pass the final test. Returns if they pass, and the last step."""
    if not function.has_envelopes:
        newton.minimise(function, penalty, accuracy, lambda: goal)
        return newton.error <= 1.0, {}
    earlier, steps = math.inf, dict[str, MultiplierStep]()
    share, fall = WORKING_SETS.restricted_accuracy, WORKING_SETS.restricted_fall
    for _ in range(PROXIMAL.restricted_rounds):
        function.set_penalties(penalty.is_free(function.x, slice(None)))
        is_solved = newton.minimise(
            function, penalty, accuracy, lambda: max(goal, share * share * function.squared_step())
        )
        step, bias = function.squared_step(), function.proximal_error(accuracy.strictness)
        shortfall, steps = function.update_multipliers(*allowed)
        if max(shortfall, bias) <= 1.0 and (newton.error <= 1.0 or not is_solved):
            return newton.error <= 1.0, steps
        if max(step, newton.residual) <= goal or not math.isfinite(step):
            break
        if is_solved and shortfall > 1.0 and step > fall * fall * earlier:
            function.stiffen()
        if is_solved and bias > shortfall:
            function.weaken_regularisation()
        if is_solved and function.seems_infeasible and function.lacks_columns:
            break  # further updates would only blow the multipliers up
        earlier = step
    return False, steps
