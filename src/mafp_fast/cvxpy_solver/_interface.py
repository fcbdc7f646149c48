"""cvxpy's solver interface: options, statuses, warm starts and statistics."""

import time
from typing import Any, ClassVar, NamedTuple

from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from .. import __version__
from ..checks import BadType, Floats, InputError
from ..problem import Problem
from ..result import Duals, Iterate, Result, Status
from ..solving.driver import solve
from ._cone_program import ConeProgram

_NAME = "MAFP"
_OPTIONS = ("tol", "max_iter", "time_limit", "threads")
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.MAX_ITER: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
}
# A solve that fails keeps its point if that passes the optimality test at this tolerance, or this multiple of `tol`.
_INACCURATE_TOL, _INACCURATE_FACTOR = 1e-4, 100.0


class _Outcome(NamedTuple):
    """In cvxpy's terms. After `infeasible`, z is a Farkas certificate."""

    status: str
    value: float | None
    x: Floats | None
    z: Floats | None
    statistics: dict[str, Any]


class MAFP(ConicSolver):
    """Solves cvxpy's continuous problems, with any of its cones, by the multiplier method.

    `problem.solve(solver=MAFP(), ...)` takes `tol`, `max_iter`, `time_limit` and `threads`, as `mafp_fast.solve` does.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD, ExpCone, PowCone3D]
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True
    BOUNDED_VARIABLES = True

    # cvxpy keeps a compiled problem and its warm start only while the solver compares equal to the last one.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def name(self) -> str:
        return _NAME

    def import_solver(self) -> None:
        """The solver is this package."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: dict[str, Any]) -> str:
        return f"@misc{{mafp_fast,\n  title = {{mafp\\_fast}},\n  note = {{Version {__version__}}}\n}}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        # The gap is tested against the user's objective, which the constant may nearly cancel.
        data[settings.OFFSET] = float(inverse_data[settings.OFFSET])
        return data, inverse_data

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _Outcome:
        options, cache = _options(solver_opts), {} if solver_cache is None else solver_cache
        started = time.perf_counter()
        program = _cone_program(data)
        setup: dict[str, Any] = {settings.SETUP_TIME: time.perf_counter() - started}
        if program.impossible_rows is not None:
            if verbose:
                print("infeasible: a constraint fails whatever the variables are")
            statistics = setup | {settings.SOLVE_TIME: 0.0, settings.NUM_ITERS: 0}
            return _Outcome(settings.INFEASIBLE, None, None, program.impossible_rows, statistics)

        earlier = cache.get(_NAME) if warm_start else None
        if earlier is not None and len(earlier.x) == program.problem.dim:
            options["warm_start"] = earlier
        result = (_solve_verbosely if verbose else solve)(program.problem, progress=False, **options)
        status = _status(result, options.get("tol", 0.0))
        z = program.dual(result.certificate) if isinstance(result.certificate, Duals) else None
        if status in settings.SOLUTION_PRESENT:
            cache[_NAME], z = result, program.dual(result.duals)
        statistics = setup | {
            settings.SOLVE_TIME: result.time,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        return _Outcome(status, result.objective, result.x.copy(), z, statistics)

    def invert(self, solution: _Outcome, inverse_data: Any) -> Solution:
        duals = {}
        if solution.z is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(solution.z, utilities.extract_dual_value, constraints)
        if solution.status not in settings.SOLUTION_PRESENT:
            return failure_solution(solution.status, solution.statistics, duals)
        variables = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(solution.status, solution.value, variables, duals, solution.statistics)


def _options(given: dict[str, Any] | None) -> dict[str, Any]:
    options = {name: value for name, value in (given or {}).items() if name != "use_quad_obj"}  # that one is cvxpy's
    for name in options:
        if name not in _OPTIONS:
            raise BadType(f"{_NAME} has no option {name!r}; its options are {', '.join(_OPTIONS)}")
    return options


def _cone_program(data: dict[str, Any]) -> ConeProgram:
    try:
        return ConeProgram(
            P=data.get(settings.P),
            c=data[settings.C],
            constant=data[settings.OFFSET],
            A=data[settings.A],
            b=data[settings.B],
            cones=data[ConicSolver.DIMS],
            lower=data[settings.LOWER_BOUNDS],
            upper=data[settings.UPPER_BOUNDS],
        )
    except InputError as error:
        raise SolverError(f"Solver '{_NAME}' refused the problem's data: {error}") from error


def _solve_verbosely(problem: Problem, **options: Any) -> Result:
    def report(iterate: Iterate) -> None:
        objective, violation = problem.objective(iterate.x), problem.violation(iterate.x)
        print(f"{iterate.iteration:5d} {objective:16.8e} {violation:10.1e} {iterate.time:9.3f}", flush=True)

    print(f"mafp_fast {__version__}\nround        objective  violation   seconds", flush=True)
    result = solve(problem, callback=report, **options)
    print(result, flush=True)
    return result


def _status(result: Result, tol: float) -> str:
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt  # or a loop of solves would go on to the next
    is_near = result.optimality <= max(_INACCURATE_TOL, _INACCURATE_FACTOR * tol)
    if result.status in (Status.STALLED, Status.MAX_ITER, Status.TIME_LIMIT) and is_near:
        return settings.OPTIMAL_INACCURATE
    if result.status not in _STATUSES:
        # cvxpy raises this for its status `solver_error` too, but without the cause.
        raise SolverError(f"Solver '{_NAME}' failed with the status '{result.status}'. {result.message}")
    return _STATUSES[result.status]
