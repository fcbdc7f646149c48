"""Rounds of interior-point steps. Newton rounds take over if the steps get stuck."""

import functools
import math
from typing import Any

import numpy as np

from .....checks import BadValue, Floats
from .....kernels.interior_point import records
from .....kernels.interior_point.iteration import iterate
from .....kernels.runtime.structs import Instance
from .....linalg.sparse_ldl import WORK_BETWEEN_POLLS
from .....readonly import lazy
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.base import Multipliers, Term
from ...terms.cones import ConeTerm
from ...terms.smooth import QuadraticTerm
from ..base import BY_DUAL_ROUNDS, Round, Stop, Subsolver
from ..shared.settings import SHARED
from ..task import Start, Task, argument_of, has_stored
from .analysis import Analysis
from .checkpoints import ITERATE, restore_iterate, stored_iterate
from .estimate import expected_seconds, solve_work
from .program import Program
from .settings import INTERIOR
from .statement import Goal, Statement, obstacle


@functools.cache
def _settings() -> Instance:
    values = vars(INTERIOR) | {"large_objective": SETTINGS.large_size_share}
    return Instance(records.SETTINGS, **{name: values[name] for name in records.SETTINGS.places})


class InteriorPoint(Subsolver):
    """Nothing is computed until the first round, or the estimate, where a time limit can be heard."""

    name = "interior-point"
    _goal = Goal.OPTIMUM

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        return obstacle(task.model)

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        if has_stored(task, start, ITERATE):  # it had taken over before the checkpoint
            return 0.0
        return expected_seconds(task, limit, functools.partial(cls._analysis_of, task))

    @classmethod
    def _analysis_of(cls, task: Task) -> Analysis:
        if cls._goal not in task.found:
            kept = task.model.kept if cls._goal is Goal.OPTIMUM else None
            statement = Statement(task.model, task.scaling, cls._goal)
            task.found[cls._goal] = Analysis(statement, {} if kept is None else kept)
        return task.found[cls._goal]

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        self._x = start.x
        self._multipliers: dict[str, Multipliers] = {}
        self._stored: dict[str, Any] = {}  # a checkpoint's arrays
        self._outcome, self._is_prepared = records.RUNNING, False

    @lazy
    def _analysis(self) -> Analysis:
        return self._analysis_of(self._task)

    @property
    def _program(self) -> Program:
        return self._analysis.route.program

    def is_affordable(self, flop_limit: float) -> bool:
        """Whether a factorisation fits this limit, and the memory."""
        return self._analysis.fits(flop_limit, self._poll)

    @property
    def polish_target(self) -> float:
        """Inside cones, more steps would only bring the point nearer to the boundary."""
        return self._tol * (1.0 if self._program.statement.has_cones else SHARED.polish_share)

    def _prepare(self) -> None:
        program, factor, scaling = self._program, self._analysis.route.factor, self._scaling
        calls = factor.attach([part.record["values"] for part in program.parts], program.team)
        for part, own in zip(program.parts, calls, strict=True):
            part.record.set(**own)
        others = solve_work(program.entries, program.size) + INTERIOR.factor_entry_work * factor.entries
        work = (factor.work + others) / self._model.comm.size
        has_cones = program.statement.has_cones
        numbers = self._model.comm.agreed(scaling.scaled_length, scaling.penalty, scaling.objective)
        program.set(
            settings=_settings().address,
            iteration_work=int(work),
            has_corrector=not has_cones and factor.work >= others,
            tol=max(self._tol, SHARED.least_residual_target),
            length=numbers[0],
            penalty=numbers[1],
            objective_floor=SETTINGS.size_floor * min(1.0, numbers[2]),
            polish_error=INTERIOR.polish_error,
            merit=math.inf,
            residual_share=1.0,
            reach=2.0,
            least_error=math.inf,
            primal_regularisation=INTERIOR.regularisation,
            dual_regularisation=INTERIOR.regularisation,
            free_regularisation=INTERIOR.free_regularisation,
        )
        if has_cones:
            weights = "primal_regularisation", "dual_regularisation", "free_regularisation"
            program.set(**dict.fromkeys(weights, INTERIOR.cone_regularisation), best_error=math.inf)
            program.set(polish_error=INTERIOR.balance_error * self._tol, distance=1.0, tau=1.0, tried_tau=1.0)
        if self._stored:
            restore_iterate(program, self._stored)
        fewest, most = INTERIOR.round_steps
        self._round_steps = int(min(max(INTERIOR.round_work / work, fewest), most))
        self._is_prepared = True

    def _iterate(self) -> int:
        if not self._is_prepared and not self.is_affordable(math.inf):
            raise BadValue(f'the subsolver "{self.name}" needs a factorisation that does not fit in memory')
        if not (program := self._program).size:  # presolve has found the answer
            return records.STUCK if self._has_point else records.POLISHED
        if not self._is_prepared:
            self._prepare()
        program.set(last_iteration=program.first["iterations"] + self._round_steps)
        addresses, run = [part.record.address for part in program.parts], self._analysis.route.factor.run
        iterate.load()  # or the other workers would spin while it compiles
        while (outcome := run(lambda thread: iterate(addresses[thread], WORK_BETWEEN_POLLS))) == records.PAUSED:
            self._poll()
        return outcome

    @property
    def _has_point(self) -> bool:
        return self._x is not self._start.x

    def solve_round(self, last: Residuals | None) -> Round:
        conflict = None if self._has_point else self._program.conflict()
        try:
            self._outcome = self._iterate() if conflict is None else records.DIVERGING
        except Stop:
            self._outcome = records.PAUSED
        earlier, program = self._x, self._program
        name = "polished" if self._outcome == records.POLISHED else "point"
        is_stuck_in_cones = self._outcome == records.STUCK and program.statement.has_cones
        if is_stuck_in_cones and (program.first["best_error"] <= INTERIOR.hand_over_error or not program.is_finite()):
            name = "best"
            program.set(error=program.first["best_error"])
        elif not program.is_finite():
            for part in program.parts:
                part.record["point"][:] = 0.0
            program.set(error=math.inf)
            self._outcome = records.STUCK
        point = program.stated_point(name)
        is_balanced = name == "polished" and program.statement.has_cones
        self._x = (program.stated_point("point") if is_balanced else point)[: self._model.dim]
        self._multipliers = program.statement.multipliers(self._x, point)
        # Diverging iterates are their own direction.
        changes = program.statement.by_term(point if conflict is None else conflict)
        changed = [term for term in self._model.split if term.name in changes]
        steps = {term.name: MultiplierStep(changes[term.name], self._entry_scales(term)) for term in changed}
        return Round(self._x, self._multipliers, self._x - earlier, steps, is_diverging=self._is_diverging)

    def _entry_scales(self, term: Term) -> Floats:
        scales = self._scaling.rows[term.name]
        return term.by_entry(scales) if isinstance(term, ConeTerm) else scales

    @property
    def _is_near(self) -> bool:
        return self._program.first["error"] <= INTERIOR.hand_over_error

    @property
    def _is_diverging(self) -> bool:
        return self._outcome == records.DIVERGING or (self._outcome == records.STUCK and not self._is_near)

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        return self._outcome == records.STUCK

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(self._x, self.snapshot()) if self._is_near else Start(self._start.x)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        if residuals.optimality <= self._tol:
            self._round_steps = INTERIOR.polish_steps

    def snapshot(self) -> dict[str, Any]:
        """As Newton rounds write one, since they take the warm starts."""
        if not self._has_point:
            return {}
        penalty, name = INTERIOR.warm_penalty * self._scaling.penalty, self._model.coordinates.name
        arrays = {
            BY_DUAL_ROUNDS: np.array(False),
            f"{name}.multipliers": self._coordinate_multipliers(),
            f"{name}.penalties": penalty * self._scaling.columns**2,
        }
        for name, rows in self._scaling.rows.items():
            arrays |= {f"{name}.multipliers": self._multipliers[name].y.copy(), f"{name}.penalties": penalty * rows**2}
        return arrays

    def _coordinate_multipliers(self) -> Floats:
        """Of the bounds and l1 terms together: what cancels the other terms' gradient."""
        model, gradient = self._model, np.zeros(self._model.dim)
        for term in model.terms:
            if isinstance(term, QuadraticTerm):
                gradient += self._multipliers[term.name].y
            else:
                argument_of(term).add_transposed(self._multipliers[term.name].y, gradient)
        return -(model.space.sum(gradient) + model.coordinates.linear + model.coordinates.quadratic * self._x)

    def checkpoint(self) -> dict[str, Any]:
        if not self._is_prepared:
            return self._stored
        if self._program.first["phase"] == records.STARTING:
            return {}
        return self.snapshot() | stored_iterate(self._program)

    def restore(self, arrays: dict[str, Any]) -> None:
        """Only a checkpoint's iterate. An answer lies on the boundary, where these steps cannot start."""
        if not self._model.comm.largest(ITERATE not in arrays)[0]:
            self._stored = arrays
