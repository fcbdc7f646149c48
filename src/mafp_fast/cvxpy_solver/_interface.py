"""cvxpy's solver interface."""

import math
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from .. import __version__
from ..checks import BadType
from ._cone_data import NO_TERMS, ConeData, Cones, ParametricData, Terms, stacked
from ._solves import NAME, Outcome, Solves

_OPTIONS = ("tol", "max_iter", "time_limit", "threads")
# The attribute of cvxpy's compiled program that holds its `_Compiled`, so that they live equally long.
_COMPILED = "_mafp_compiled"
_EXPONENTS = "exponents"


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
        return NAME

    def import_solver(self) -> None:
        """The solver is this package."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: dict[str, Any]) -> str:
        return f"@misc{{mafp_fast,\n  title = {{mafp\\_fast}},\n  note = {{Version {__version__}}}\n}}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """cvxpy's own way to put in the parameters takes as long as a small solve."""
        problem, data, inverse_data = self._prepare_data_and_inv_data(problem)
        if not hasattr(problem, _COMPILED):
            setattr(problem, _COMPILED, _Compiled(problem))
        own = getattr(problem, _COMPILED).data()
        inverse_data[settings.OFFSET] = own.constant
        data |= {settings.C: own.c, settings.A: own.A, settings.B: own.b, _EXPONENTS: own.exponents}
        data |= {settings.P: own.P, settings.LOWER_BOUNDS: own.lower, settings.UPPER_BOUNDS: own.upper}
        # The gap is tested against the user's objective, which the constant may nearly cancel.
        return data | {settings.OFFSET: own.constant}, inverse_data

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Outcome:
        options, cache = _options(solver_opts) | {"progress": False}, {} if solver_cache is None else solver_cache
        if not isinstance(cache.get(NAME), Solves):
            cache[NAME] = Solves()
        return cache[NAME].solve(_cone_data(data), options, warm_start=warm_start, verbose=verbose)

    def invert(self, solution: Outcome, inverse_data: Any) -> Solution:
        duals = {}
        if solution.z is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(solution.z, utilities.extract_dual_value, constraints)
        if solution.status not in settings.SOLUTION_PRESENT:
            return failure_solution(solution.status, solution.statistics, duals)
        variables = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(solution.status, solution.result.objective, variables, duals, solution.statistics)


class _Compiled:
    """From cvxpy's `ParamConeProg`."""

    def __init__(self, program: Any) -> None:
        size, cones = program.x.size, _cones(program.cone_dims)
        self._parameters = sorted(program.parameters, key=lambda own: program.param_id_to_col[own.id])
        self._exponents = [cone.alpha for cone in program.constr_map[PowCone3D]]
        self._bounds = [
            (tensor, np.full(size, default) if fixed is None else fixed)
            for tensor, fixed, default in (
                (program.lb_tensor, program.lower_bounds, -math.inf),
                (program.ub_tensor, program.upper_bounds, math.inf),
            )
        ]
        self._data = ParametricData(
            size,
            program.total_param_size,
            cones,
            cost=Terms.of_tensor(program.q, 1),
            quadratic=NO_TERMS if program.P is None else Terms.of_tensor(program.P, size),
            slacks=Terms.of_tensor(program.A, int(cones.sizes().sum())),
        )

    def data(self) -> ConeData:
        parameters = stacked([*(own.value for own in self._parameters), 1.0])
        lower, upper = (fixed if tensor is None else tensor @ parameters for tensor, fixed in self._bounds)
        return self._data.at(parameters, stacked([own.value for own in self._exponents]), lower, upper)


def _cones(dims: Any) -> Cones:
    return Cones(dims.zero, dims.nonneg, dims.soc, dims.psd, dims.exp, len(dims.p3d))


def _options(given: dict[str, Any] | None) -> dict[str, Any]:
    options = {name: value for name, value in (given or {}).items() if name != "use_quad_obj"}  # that one is cvxpy's
    for name in options:
        if name not in _OPTIONS:
            raise BadType(f"{NAME} has no option {name!r}; its options are {', '.join(_OPTIONS)}")
    return options


def _cone_data(data: dict[str, Any]) -> ConeData:
    """The caller may have changed what `apply` gave."""
    c, dims = np.asarray(data[settings.C], dtype=float), data[ConicSolver.DIMS]
    lower, upper = data[settings.LOWER_BOUNDS], data[settings.UPPER_BOUNDS]
    return ConeData(
        P=_canonical(sp.csr_array((len(c), len(c))) if data.get(settings.P) is None else data[settings.P]),
        c=c,
        constant=float(data[settings.OFFSET]),
        A=_canonical(data[settings.A]),
        b=np.asarray(data[settings.B], dtype=float),
        cones=_cones(dims),
        exponents=data[_EXPONENTS],
        lower=np.full(len(c), -math.inf) if lower is None else lower,
        upper=np.full(len(c), math.inf) if upper is None else upper,
    )


def _canonical(matrix: Any) -> Any:
    if not (isinstance(matrix, sp.csr_array) and matrix.has_canonical_format and matrix.dtype == float):
        matrix = sp.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
    return matrix
