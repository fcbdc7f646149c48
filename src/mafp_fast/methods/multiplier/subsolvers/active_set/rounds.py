"""The subsolver: what it takes, what it expects to cost, and its rounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.dual_active_set import PAUSED, PROGRAM, SOLVED, solve_program
from .....kernels.runtime.structs import Instance
from .....linalg.spectra import dense
from ...model.model import Model
from ...model.scaling import Scaling
from ...settings import SETTINGS
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ...terms.slabs import SlabTerm
from ...terms.smooth import QuadraticTerm
from ..base import Round, Stop, Subsolver
from ..shared.settings import SHARED
from ..task import Start, Task
from .settings import ACTIVE_SET


def _work(model: Model) -> int:
    slabs = model.find(SlabTerm)
    return model.dim**2 * (model.dim + (slabs.rows.count if slabs else 0))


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
            dependence=ACTIVE_SET.dependence,
            weights=np.concatenate([scaling.columns, *scaling.rows.values()]),
            shifts=ACTIVE_SET.regularisation * scaling.penalty * scaling.columns**2,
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
        record.set(steps_left=ACTIVE_SET.steps * n, centres_left=ACTIVE_SET.centres, moved=np.inf)
        between_polls = max(SHARED.entries_between_polls // (4 * n * len(self.y)), 1)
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

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        model = task.model
        own, slabs, quadratic = model.coordinates, model.find(SlabTerm), model.find(QuadraticTerm)
        fits = model.comm.size == 1 and not (own.has_utility or own.has_l1) and _work(model) <= ACTIVE_SET.most_work
        if fits and all(term is quadratic or (term is slabs and not slabs.has_costs) for term in model.terms):
            return None
        return "it needs a quadratic or linear program of at most about 1,000 variables, in one process"

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model, quadratic = task.model, task.model.find(QuadraticTerm)
        if quadratic is None or not isinstance(quadratic.matrix, np.ndarray):
            return ACTIVE_SET.linear_work_seconds * _work(model)
        return ACTIVE_SET.work_seconds * _work(model) / (1.0 if model.kept is None else ACTIVE_SET.kept_solves)

    @property
    def polish_target(self) -> float:
        return self._tol

    def solve_round(self, last: Residuals | None) -> Round:
        model, n, own, slabs = self._model, self._model.dim, self._model.coordinates, self._model.find(SlabTerm)
        program = None if model.kept is None else model.kept.pop(self.name, None)
        if program is None or not program.serves(model):
            program = _Program(model, self._scaling, self._start.x)
        program.linear[:], program.lower[:n], program.upper[:n] = own.linear, own.lower, own.upper
        if slabs is not None:
            program.lower[n:], program.upper[n:] = slabs.lower, slabs.upper
        if not program.solve(self._poll):
            x, y = np.clip(self._start.x, own.lower, own.upper), np.zeros(len(program.y) - n)
        else:
            x, y = program.x.copy(), program.y[n:].copy()
            if model.kept is not None:
                model.kept[self.name] = program
        # The quadratic's multiplier is given by its point alone.
        return Round(x, {SlabTerm.name: Multipliers(y), QuadraticTerm.name: Multipliers(x, x)}, x - self._start.x, {})

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        if self._model.kept is not None:
            self._model.kept.pop(self.name, None)
        return True  # its one round has not ended the solve

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return self._start

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, arrays: dict[str, Any]) -> None:
        """A cold start costs little."""
