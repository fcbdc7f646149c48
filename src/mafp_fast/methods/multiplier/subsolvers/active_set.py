"""One round that solves a small quadratic or linear program exactly, by dense active-set steps.

If its point does not pass, as on an infeasible or unbounded problem, a general subsolver takes over.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.dual_active_set import PAUSED, PROGRAM, SOLVED, solve_program
from ....kernels.runtime.structs import Instance
from ....linalg.spectra import dense
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..termination.kkt import Residuals
from ..terms.base import Multipliers
from ..terms.slabs import SlabTerm
from ..terms.smooth import QuadraticTerm
from .base import Round, Stop, Subsolver
from .general_choice import general_subsolver


def _work(model: Model) -> int:
    slabs = model.find(SlabTerm)
    return model.dim**2 * (model.dim + (slabs.rows.count if slabs else 0))


def can_take_active_set(model: Model) -> bool:
    """It needs matrices, rows that are all constraints, and no l1 terms."""
    own, slabs, quadratic = model.coordinates, model.find(SlabTerm), model.find(QuadraticTerm)
    if model.comm.size > 1 or own.has_utility or own.has_l1 or _work(model) > SETTINGS.most_active_set_work:
        return False
    return all(term is quadratic or (term is slabs and not slabs.has_costs) for term in model.terms)


def suits_active_set(model: Model) -> bool:
    quadratic = model.find(QuadraticTerm)
    limit = SETTINGS.sparse_active_set_work
    if quadratic is not None and isinstance(quadratic.matrix, np.ndarray):
        limit = SETTINGS.dense_active_set_work if model.kept is None else SETTINGS.kept_active_set_work
    return _work(model) <= limit and can_take_active_set(model)


class _Program:
    """The kernel's record. It serves any model with the same matrices and the same diagonal of the Hessian."""

    def __init__(self, model: Model, scaling: Scaling, x: Floats) -> None:
        n, slabs, quadratic = model.dim, model.find(SlabTerm), model.find(QuadraticTerm)
        self._matrices, self._diagonal = [term.rows for term in model.terms], model.coordinates.quadratic
        m = slabs.rows.count if slabs else 0
        self.record = record = Instance(
            PROGRAM,
            n=n,
            m=m,
            rounding=SETTINGS.value_rounding,
            dependence=SETTINGS.active_set_dependence,
            weights=np.concatenate([scaling.columns, *scaling.rows.values()]),
            shifts=SETTINGS.active_set_regularisation * scaling.penalty * scaling.columns**2,
        )
        record.allocate({"J R": n * n, "lower upper y sides": n + m, "linear x centre d r z active": n})
        self.linear, self.lower, self.upper = record["linear"], record["lower"], record["upper"]
        self.x, self.y = record["x"], record["y"]
        self.x[:] = x
        P = np.zeros((n, n)) if quadratic is None else dense(quadratic.matrix)
        record.set(P=P + np.diag(self._diagonal) if np.count_nonzero(self._diagonal) else P)
        if slabs is not None:
            blocks = slabs.rows.blocks
            record.set(A=dense(blocks[0]) if len(blocks) == 1 else np.concatenate([dense(block) for block in blocks]))

    def solve(self, poll: Callable[[], None]) -> bool:
        n, record = len(self.x), self.record
        record.set(steps_left=SETTINGS.active_set_steps * n, centres_left=SETTINGS.active_set_centres, moved=np.inf)
        between_polls = max(SETTINGS.entries_between_polls // (4 * n * len(self.y)), 1)
        try:
            while (outcome := solve_program(record.address, between_polls)) == PAUSED:
                poll()
        except Stop:
            return False
        return outcome == SOLVED

    def serves(self, model: Model) -> bool:
        diagonal = model.coordinates.quadratic
        return self._matrices == [term.rows for term in model.terms] and (
            diagonal is self._diagonal or np.array_equal(diagonal, self._diagonal)
        )


class ActiveSet(Subsolver):
    name = "active-set"

    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scaling, self._x, self._tol, self._poll = model, scaling, x, tol, poll
        self._snapshot: dict[str, Any] | None = None

    @property
    def polish_target(self) -> float:
        return self._tol

    def solve_round(self, last: Residuals | None) -> Round:
        model, n, own, slabs = self._model, self._model.dim, self._model.coordinates, self._model.find(SlabTerm)
        program = None if model.kept is None else model.kept.pop(self.name, None)
        if program is None or not program.serves(model):
            program = _Program(model, self._scaling, self._x)
        program.linear[:], program.lower[:n], program.upper[:n] = own.linear, own.lower, own.upper
        if slabs is not None:
            program.lower[n:], program.upper[n:] = slabs.lower, slabs.upper
        if not program.solve(self._poll):
            x, y = np.clip(self._x, own.lower, own.upper), np.zeros(len(program.y) - n)
        else:
            x, y = program.x.copy(), program.y[n:].copy()
            if model.kept is not None:
                model.kept[self.name] = program
        # The quadratic's multiplier is given by its point alone.
        return Round(x, {SlabTerm.name: Multipliers(y), QuadraticTerm.name: Multipliers(x, x)}, x - self._x, {})

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._model.kept is not None:
            self._model.kept.pop(self.name, None)
        return general_subsolver(self._model, self._scaling, self._x, self._tol, self._poll, self._snapshot)

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, arrays: dict[str, Any]) -> None:
        """A cold start costs little, so the arrays are only passed on."""
        self._snapshot = arrays
