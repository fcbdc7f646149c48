"""Solves of one cone program with changing numbers, and their outcomes in cvxpy's terms."""

import hashlib
import math
import time
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.error import SolverError

from .. import __version__
from ..checks import Floats, Indices, InputError
from ..parallel.communicator import communicator_of
from ..problem import Problem, _rebuild
from ..result import Duals, Iterate, Result, Status
from ..solving.solver import Solver
from ._cone_data import ConeData
from ._cone_program import NO_BLOCKS, ConeProgram

NAME = "MAFP"
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITER: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.INTERRUPTED: settings.USER_LIMIT,  # by a callback
}
# A solve that fails keeps its point if that passes the optimality test at this tolerance, or this multiple of `tol`.
_INACCURATE_TOL, _INACCURATE_FACTOR = 1e-4, 100.0
_IMPOSSIBLE = "a constraint fails whatever the variables are"


class Outcome(NamedTuple):
    """`x` has all the program's columns. After `infeasible`, z is a Farkas certificate."""

    status: str
    x: Floats
    z: Floats | None
    result: Result
    setup_time: float

    @property
    def statistics(self) -> dict[str, Any]:
        return {
            settings.SETUP_TIME: self.setup_time,
            settings.SOLVE_TIME: self.result.time,
            settings.NUM_ITERS: self.result.iterations,
            settings.EXTRA_STATS: self.result,
        }


class _SetUp(NamedTuple):
    program: ConeProgram
    problem: Problem
    solver: Solver | None = None
    options: dict[str, Any] | None = None  # that solver's


class _CallbackStop:
    """Tells a stop that a callback asked for from Ctrl-C."""

    was_asked = False

    def watching(self, callback: Any) -> Any:
        def watched(iterate: Iterate) -> bool:
            answer = callback(iterate)
            self.was_asked = isinstance(answer, bool | np.bool_) and bool(answer)
            return self.was_asked

        return watched if callable(callback) else callback


class Solves:
    """It keeps the last answer, and the agents and their `Solver` for as long as these serve."""

    def __init__(self, last: Result | None = None) -> None:
        self._last = last
        self._set_up: _SetUp | None = None

    def __reduce__(self) -> Any:
        """A cvxpy problem is copied with its solver's cache."""
        return Solves, (self._last,)

    def solve(
        self,
        data: ConeData,
        options: dict[str, Any],
        *,
        warm_start: bool,
        verbose: bool,
        blocks: Indices = NO_BLOCKS,
        comm: Any = None,
    ) -> Outcome:
        """All ranks call it together."""
        started, ranks = time.perf_counter(), communicator_of(comm)
        with ranks.sharing_failure():
            program, problem, solver, solver_options = self._filled(data, blocks, ranks.size > 1)
            start = self._last if warm_start and _fits(self._last, program, blocks) else None
            is_impossible, options = program.impossible_rows is not None, options | {"comm": comm}
            is_new = solver is None or start is None or verbose or options != solver_options
            if ranks.size > 1:
                digest = None if start is None else hashlib.sha256(start.x.tobytes()).digest()
                impossible, new, digests = zip(*ranks.gather((is_impossible, is_new, digest)), strict=True)
                start = start if len(set(digests)) == 1 else None
                is_impossible, is_new = any(impossible), any(new) or start is None
        verbose = verbose and ranks.rank == 0
        if is_impossible:
            return _impossible(program, data, verbose, time.perf_counter() - started)
        if verbose:
            print(f"mafp_fast {__version__}", flush=True)
            options = {"progress": True} | options if len(blocks) or ranks.size > 1 else _reporting(problem, options)
        may_keep = options.get("callback") is None  # it may hold what its owner wants freed
        stop = _CallbackStop()
        if is_new or solver is None:
            watched = options if may_keep else options | {"callback": stop.watching(options.get("callback"))}
            solver = Solver(problem, **watched, warm_start=start)
        solver._replace(problem)
        setup_time, result = time.perf_counter() - started, solver.solve()
        if verbose:
            print(result, flush=True)
        if result.status == Status.INTERRUPTED and not ranks.largest(stop.was_asked)[0]:
            raise KeyboardInterrupt  # or a loop of solves would go on to the next
        status = _status(result, options.get("tol", 0.0))
        self._set_up = _SetUp(program, problem, solver, options) if may_keep else _SetUp(program, problem)
        z = program.dual(result.certificate) if isinstance(result.certificate, Duals) else None
        if status in settings.SOLUTION_PRESENT:
            self._last, z = result, program.dual(result.duals)
        return Outcome(status, np.concatenate([result.x, result.private.flat]), z, result, setup_time)

    def _filled(self, data: ConeData, blocks: Indices, is_one_of_several: bool) -> _SetUp:
        # An exception may leave the agents half changed, so they are kept again only after a solve.
        kept, self._set_up = self._set_up, None
        if kept and not (kept.problem._is_one_of_several == is_one_of_several and kept.program.serves(data, blocks)):
            kept = None
        try:
            program = ConeProgram(data, blocks) if kept is None else kept.program
            has_changed = program.fill(data)
            if kept is not None and not has_changed and data.constant == kept.problem.constant:
                return kept
            if not math.isfinite(data.constant):
                raise SolverError(f"Solver '{NAME}' refused the problem's data: the objective's constant is not finite")
            problem = _rebuild(program.agents, program.dim, data.constant, False, is_one_of_several)
        except InputError as error:
            raise SolverError(f"Solver '{NAME}' refused the problem's data: {error}") from error
        return _SetUp(program, problem) if kept is None else kept._replace(problem=problem)


def _fits(last: Result | None, program: ConeProgram, blocks: Indices) -> bool:
    if last is None or len(last.x) != program.dim:
        return False
    return len(last.private.flat) == len(blocks) == 0 or np.array_equal((own := last.private.sizes())[own > 0], blocks)


def _impossible(program: ConeProgram, data: ConeData, verbose: bool, setup_time: float) -> Outcome:
    if verbose:
        print(f"infeasible: {_IMPOSSIBLE}", flush=True)
    result = Result(np.zeros(program.dim), Status.INFEASIBLE, math.inf, math.inf, method="multiplier")
    result.message = f"The problem is infeasible: {_IMPOSSIBLE}."
    z = np.zeros(len(data.b)) if program.impossible_rows is None else program.impossible_rows
    return Outcome(settings.INFEASIBLE, np.zeros(len(data.c)), z, result, setup_time)


def _reporting(problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """With a callback that prints each round."""

    def report(iterate: Iterate) -> None:
        objective, violation = problem.objective(iterate.x), problem.violation(iterate.x)
        print(f"{iterate.iteration:5d} {objective:16.8e} {violation:10.1e} {iterate.time:9.3f}", flush=True)

    if options.get("callback") is not None:
        return options
    print("round        objective  violation   seconds", flush=True)
    return options | {"callback": report}


def _status(result: Result, tol: float) -> str:
    is_near = min(result.optimality, result._nearby_error) <= max(_INACCURATE_TOL, _INACCURATE_FACTOR * tol)
    if result.status in (Status.STALLED, Status.MAX_ITER, Status.TIME_LIMIT) and is_near:
        return settings.OPTIMAL_INACCURATE
    if result.status not in _STATUSES:
        # cvxpy raises this for its status `solver_error` too, but without the cause.
        raise SolverError(f"Solver '{NAME}' failed with the status '{result.status}'. {result.message}")
    return _STATUSES[result.status]
