"""Rounds of interior-point steps. Newton rounds take over if the steps get stuck."""

import functools
import math
from typing import Any

import numpy as np

from .....checks import BadValue, Floats
from .....kernels.interior_point import records
from .....kernels.interior_point.iteration import iterate
from .....kernels.ldl import numeric, triangular
from .....kernels.runtime.structs import Instance
from .....linalg.sparse_ldl import WORK_BETWEEN_POLLS, Poll, SparseLDL
from .....readonly import lazy
from ...model.model import Model
from ...model.scaling import Scaling
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ..base import BY_DUAL_ROUNDS, Round, Stop, Subsolver, stored_vector
from ..primal import PrimalNewton
from .analysis import Analysis
from .program import Goal, Program

# A checkpoint's arrays. Their names are part of the file format.
ITERATE = "interior.point"
_STORED_VECTORS = ("point", "slack", "dual")
_STORED_NUMBERS = (
    *(f"{kind}_regularisation" for kind in ("primal", "free", "dual")),
    *("first_mu", "first_primal", "first_dual", "restarts", "inexact_solves"),
)


@functools.cache
def _settings() -> Instance:
    values = {name: getattr(SETTINGS, f"interior_{name}") for name in records.SETTINGS.places}
    return Instance(records.SETTINGS, **values)


def solve_work(entries: float, size: float) -> float:
    """Of a step without its factorisation, in flops of BLAS."""
    return SETTINGS.interior_entry_work * entries + SETTINGS.interior_item_work * size


class InteriorPoint(Subsolver):
    """Nothing is computed until the first round, or `is_affordable`, where a time limit can be heard."""

    name = "interior-point"
    _goal = Goal.OPTIMUM

    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Poll) -> None:
        self._model, self._scaling, self._tol, self._poll = model, scaling, tol, poll
        self._start = self._x = x.copy()
        self._multipliers: dict[str, Multipliers] = {}
        self._outcome, self._is_prepared = records.RUNNING, False

    @lazy
    def _program(self) -> Program:
        return Program(self._model, self._scaling, self._goal)

    @lazy
    def _analysis(self) -> Analysis:
        """A `Solver` keeps a finished one for as long as presolve leaves the same pattern."""
        record, pool = self._program.record, self._model.pool
        kept = self._model.kept if self._model.kept is not None and self._goal is Goal.OPTIMUM else {}
        earlier = kept.get(self.name)
        if earlier is None or earlier.factor is None or not earlier.serves(record):
            kept[self.name] = Analysis(record, pool)
        else:
            earlier.factor.pool = pool
        return kept[self.name]

    @property
    def _factor(self) -> SparseLDL:
        assert self._analysis.factor is not None
        return self._analysis.factor

    @property
    def _solve_work(self) -> float:
        own = solve_work(self._program.entries, self._program.size)
        return own + SETTINGS.interior_factor_entry_work * self._factor.entries

    def is_affordable(self, flop_limit: float) -> bool:
        """Whether a factorisation fits this limit, and the memory."""
        return not self._program.size or self._analysis.fits(flop_limit, self._poll)

    @property
    def polish_target(self) -> float:
        return SETTINGS.polish_share * self._tol

    def _prepare(self) -> None:
        if not self.is_affordable(math.inf):
            raise BadValue(f'the subsolver "{self.name}" needs a factorisation that does not fit in memory')
        record, factor, scaling = self._program.record, self._factor, self._scaling
        factor.attach(record["values"], record["signs"])
        work = factor.work + self._solve_work
        record.set(
            settings=_settings().address,
            factor=factor.record.address,
            factorise=numeric.factorise.address,
            solve=triangular.solve.address,
            iteration_work=int(work),
            correctors=sum(factor.work >= ratio * self._solve_work for ratio in SETTINGS.interior_correctors),
            tol=max(self._tol, SETTINGS.least_residual_target),
            length=scaling.scaled_length,
            penalty=scaling.penalty,
            objective_floor=SETTINGS.size_floor * min(1.0, scaling.objective),
            polish_error=SETTINGS.interior_polish_error,
            merit=math.inf,
            least_error=math.inf,
        )
        if record["phase"] == records.STARTING:
            first = SETTINGS.interior_regularisation
            record.set(primal_regularisation=first, dual_regularisation=first)
            record.set(free_regularisation=SETTINGS.interior_free_regularisation)
        fewest, most = SETTINGS.interior_round_steps
        self._round_steps = int(min(max(SETTINGS.interior_round_work / work, fewest), most))
        self._is_prepared = True

    def _iterate(self) -> int:
        if not self._program.size:  # presolve has found the answer
            return records.STUCK if self._multipliers else records.POLISHED
        if not self._is_prepared:
            self._prepare()
        record = self._program.record
        record.set(last_iteration=record["iterations"] + self._round_steps)
        some_steps = functools.partial(iterate, record.address, WORK_BETWEEN_POLLS)
        iterate.load()  # or the other threads would spin while it compiles
        while (outcome := self._factor.with_helpers(some_steps)) == records.PAUSED:
            self._poll()
        return outcome

    def solve_round(self, last: Residuals | None) -> Round:
        conflict = None if self._multipliers else self._program.conflict()
        try:
            self._outcome = self._iterate() if conflict is None else records.DIVERGING
        except Stop:
            self._outcome = records.PAUSED
        earlier, program = self._x, self._program
        if not np.isfinite(program.record["point"]).all():
            program.record["point"][:], self._outcome = 0.0, records.STUCK
            program.record.set(error=math.inf)
        self._x, self._multipliers = program.stated_point("polished" if self._outcome == records.POLISHED else "point")
        # Diverging iterates are their own direction.
        changes = conflict or {name: own.y for name, own in self._multipliers.items()}
        steps = {name: MultiplierStep(changes[name], rows) for name, rows in self._scaling.rows.items()}
        return Round(self._x, self._multipliers, self._x - earlier, steps, is_diverging=self._is_diverging)

    @property
    def _is_near(self) -> bool:
        return self._program.record["error"] <= SETTINGS.interior_hand_over_error

    @property
    def _is_diverging(self) -> bool:
        return self._outcome == records.DIVERGING or (self._outcome == records.STUCK and not self._is_near)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._outcome != records.STUCK:
            return self
        newton = PrimalNewton(
            self._model, self._scaling, self._x if self._is_near else self._start, self._tol, self._poll
        )
        if self._is_near:
            newton.restore(self.snapshot())
        return newton

    def snapshot(self) -> dict[str, Any]:
        """As Newton rounds write one, since they take the warm starts."""
        if self._x is self._start:
            return {}
        penalty, name = SETTINGS.interior_warm_penalty * self._scaling.penalty, self._model.coordinates.name
        arrays = {
            BY_DUAL_ROUNDS: np.array(False),
            f"{name}.multipliers": self._program.coordinate_multipliers,
            f"{name}.penalties": penalty * self._scaling.columns**2,
        }
        for name, rows in self._scaling.rows.items():
            arrays |= {f"{name}.multipliers": self._multipliers[name].y.copy(), f"{name}.penalties": penalty * rows**2}
        return arrays

    def checkpoint(self) -> dict[str, Any]:
        record = self._program.record
        if record["phase"] == records.STARTING:
            return {}
        arrays = {f"interior.{name}": record[name].copy() for name in _STORED_VECTORS}
        return self.snapshot() | arrays | {"interior.numbers": np.array([record[name] for name in _STORED_NUMBERS])}

    def restore(self, arrays: dict[str, Any]) -> None:
        """Only a checkpoint's iterate. An answer lies on the boundary, where these steps cannot start."""
        if ITERATE not in arrays:
            return
        record = self._program.record
        vectors = [stored_vector(arrays, f"interior.{name}", len(record[name])) for name in _STORED_VECTORS]
        numbers = stored_vector(arrays, "interior.numbers", len(_STORED_NUMBERS))
        if numbers is None or any(vector is None for vector in vectors):
            return
        for name, vector in zip(_STORED_VECTORS, vectors, strict=True):
            record[name][:] = vector
        record.set(phase=records.RESUMING, **dict(zip(_STORED_NUMBERS, numbers, strict=True)))
