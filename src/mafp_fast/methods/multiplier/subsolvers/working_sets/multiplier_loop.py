"""The method of multipliers on a working set. Constraints and hinges enter by their envelopes; the penalty is exact.

With C a typical diagonal of the Hessian, a constraint a gets rho = s / (a'C^-1 a). Its residual then falls by about
1 / s an update, while coordinate descent hardly feels it. The stiffness s grows where that fall does not come.
"""

import math
from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....kernels.linalg import products
from .....linalg.column_matrix import ColumnMatrix
from .....linalg.hessians import Part
from .....linalg.segments import run_sums
from .....parallel.space import Space
from ...model.model import Model
from ...termination.certificates import MultiplierStep
from ...terms.base import Multipliers
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..shared.lagrangian import Lagrangian
from ..shared.proximal_newton.penalty import Penalty
from ..shared.proximal_newton.settings import PROXIMAL
from ..shared.proximal_newton.steps import Accuracy, ProximalNewton
from ..shared.terms.base import Envelope, TermState
from ..shared.terms.cones import ConeEnvelope
from ..shared.terms.slabs import SlabEnvelope
from ..shared.terms.smooth import LossState, QuadraticState
from .restriction import Restriction
from .settings import WORKING_SETS


def first_stiffness(model: Model) -> dict[str, Floats]:
    """By term, for each row, and for each cone that is not a group's norm."""
    stiffness, slabs, cones = {}, model.find(SlabTerm), model.find(ConeTerm)
    if slabs is not None:
        stiffness[slabs.name] = np.where(slabs.is_cost_row, WORKING_SETS.hinge_stiffness, WORKING_SETS.stiffness)
    if cones is not None:
        stiffness[cones.name] = np.full(np.count_nonzero(~cones.is_norm), WORKING_SETS.stiffness)
    return stiffness


class _CoordinateCosts(TermState):
    """The linear and quadratic costs of these columns. Rank 0 alone adds them to a sum."""

    def __init__(self, model: Model, columns: Indices) -> None:
        own, share = model.coordinates, 0.0 if model.comm.rank else 1.0
        self.name, self._linear, self._quadratic = own.name, share * own.linear[columns], share * own.quadratic[columns]

    def recentre(self, x: Floats) -> None:
        self._gradient = self._linear + self._quadratic * x

    def add_gradient(self, out: Floats) -> None:
        out += self._gradient

    def hessian(self, diagonal: Floats) -> list[Part]:
        diagonal += self._quadratic
        return []

    def set_direction(self, direction: Floats) -> None:
        self._image = self._quadratic * direction
        self._second = float(self._image @ direction)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return length * self._second, self._second

    def move(self, length: float) -> None:
        self._gradient += length * self._image

    def multipliers(self) -> Multipliers:
        return Multipliers(self._gradient)


class MultiplierLoop:
    """`y` and `stiffness` are listed by term. The stiffness is changed in place."""

    def __init__(
        self,
        model: Model,
        restriction: Restriction,
        called: TermState | None,
        y: dict[str, Floats],
        stiffness: dict[str, Floats],
        accuracy: Accuracy,
    ) -> None:
        self._comm, self._stiffness, self._accuracy, size = model.comm, stiffness, accuracy, len(restriction.columns)
        self._states = [_state_of(term, y, model) for term in restriction.terms]
        pairs = zip(self._states, restriction.terms, strict=True)
        self._envelopes: list[tuple[Envelope, Any]] = [(own, term) for own, term in pairs if isinstance(own, Envelope)]
        states = self._states if called is None else [*self._states, called]
        costs = _CoordinateCosts(model, restriction.columns)
        self._lagrangian = Lagrangian(costs, states, Space(model.comm, size, size), None)
        self._lacks_columns, self._violation = size < model.dim, math.inf
        self.needs_columns = False  # whether the working set seems unable to meet the constraints
        self.steps: dict[str, MultiplierStep] = {}

    def solve(
        self, newton: ProximalNewton, x: Floats, penalty: Penalty, goal: float, allowed: tuple[float, float]
    ) -> bool:
        """Until both residuals have squares of `goal`, or pass the final test. Returns whether they pass.

        `allowed` are the largest primal residual that passes, and its largest share of the duality gap.
        """
        function, accuracy = self._lagrangian, self._accuracy
        function.recentre(x)
        if not self._comm.largest(len(self._envelopes))[0]:
            newton.minimise(function, x, penalty, accuracy, lambda: goal)
            return newton.error <= 1.0
        earlier, share, units = math.inf, WORKING_SETS.update_accuracy**2, self._penalty_units()
        for _ in range(PROXIMAL.multiplier_updates):
            for envelope, _ in self._envelopes:
                envelope.penalties[:] = units[envelope.name] * self._stiffness[envelope.name]
            is_solved = newton.minimise(function, x, penalty, accuracy, lambda: max(goal, share * self._squared_step()))
            x, step = newton.x, self._squared_step()
            shortfall = self._update_multipliers(x, *allowed)
            if shortfall <= 1.0 and (newton.error <= 1.0 or not is_solved):
                return newton.error <= 1.0
            if max(step, newton.residual) <= goal or not math.isfinite(step):
                break
            if is_solved and shortfall > 1.0 and step > WORKING_SETS.wanted_fall**2 * earlier:
                for own in self._stiffness.values():
                    np.minimum(WORKING_SETS.stiffness_growth * own, WORKING_SETS.stiffness_limit, out=own)
            if is_solved and self.needs_columns:
                break  # further updates would only blow the multipliers up
            earlier = step
        return False

    def _penalty_units(self) -> dict[str, Floats]:
        """By term, the penalties at a stiffness of 1."""
        inverses, units = 1.0 / self._accuracy.curvatures, {}
        for _, term in self._envelopes:
            squares = _constraint_squares(term, inverses)
            units[term.name] = 1.0 / np.where(squares > 0.0, squares, inverses.mean())
            if isinstance(term, SlabTerm):  # a hinge starts to bend at the size of its limits
                units[term.name][term.is_cost_row] = term.weights[term.is_cost_row] / term.limit_size
        return units

    def _squared_step(self) -> float:
        """Of the multipliers, if they were updated now."""
        return self._comm.total(sum(envelope.squared_step() for envelope, _ in self._envelopes))[0]

    def _update_multipliers(self, x: Floats, allowed: float, allowed_gap: float) -> float:
        """Returns the factor by which the primal residuals must still fall."""
        largest = violation = gap = 0.0
        for envelope, term in self._envelopes:
            self.steps[envelope.name] = envelope.update_multipliers()
            largest = max(largest, float(envelope.residuals.max(initial=0.0)))
            is_constraint = ~term.is_cost_row if isinstance(term, SlabTerm) else True
            violation = max(violation, float(envelope.residuals.max(initial=0.0, where=is_constraint)))
            gap += float(envelope.residuals @ envelope.block_norms(envelope.y))
            envelope.recentre(x)
        largest, violation = self._comm.largest(largest, violation)
        is_standing = violation > max(WORKING_SETS.standing_violation * self._violation, allowed)
        self._violation, self.needs_columns = violation, is_standing and self._lacks_columns
        return max(largest / allowed, self._comm.total(gap)[0] / allowed_gap)

    def multipliers(self) -> dict[str, Multipliers]:
        return {state.name: state.multipliers() for state in self._states}


def _state_of(term: Any, y: dict[str, Floats], model: Model) -> TermState:
    if isinstance(term, LossTerm | QuadraticTerm):
        return LossState(term) if isinstance(term, LossTerm) else QuadraticState(term)
    if isinstance(term, ConeTerm):
        envelope: Envelope = ConeEnvelope(term, np.ones(len(term.sizes)), model.pool)
    else:
        envelope = SlabEnvelope(term, np.ones(term.rows.count))
    envelope.y[:] = y[term.name]
    return envelope


def _constraint_squares(term: Any, inverses: Floats) -> Floats:
    """a'C^-1 a for each row; for a cone, the mean of C^-1 over the entries that count."""
    if isinstance(term, ConeTerm):
        seen = term.argument.multiply(inverses)
        return run_sums(seen, term.indptr) / np.maximum(run_sums(np.sign(seen), term.indptr), 1.0)
    rows = term.rows
    return rows.row_squares(inverses) if isinstance(rows, ColumnMatrix) else rows.fold_rows(products.SQUARES, inverses)
