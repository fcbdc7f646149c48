"""The peers on sparse linear and quadratic programs, called directly, with their matrices converted off the clock.

Each function returns what is timed: the peer's set-up and solve, for a tolerance and a limit in seconds. A tolerance of
None leaves the peer's defaults.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...checks import Floats
from ...extras import require
from .datasets import QuadraticProgram


class Answer(NamedTuple):
    x: Floats
    is_infeasible: bool = False


ProgramSolver = Callable[[float | None, float], Answer]


def _rows(program: QuadraticProgram) -> tuple[Any, Floats, Floats]:
    """Without the identity that holds the bounds."""
    count = len(program.lower) - len(program.q)
    return program.A[:count], program.lower[:count], program.upper[:count]


def _bounds(program: QuadraticProgram) -> tuple[Floats, Floats]:
    return program.lower[-len(program.q) :], program.upper[-len(program.q) :]


def piqp(program: QuadraticProgram, *, scales_cost: bool = False) -> ProgramSolver:
    """Its sparse solver. It has no time limit."""
    peer, (A, lower, upper), (x_l, x_u) = require("piqp", "peers"), _rows(program), _bounds(program)
    equal = lower == upper
    other = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    P, E, G = sp.csc_matrix(sp.triu(program.P)), sp.csc_matrix(A[equal]), sp.csc_matrix(A[other])
    b, h_l, h_u = lower[equal], lower[other], upper[other]

    def solve(tol: float | None, _seconds: float) -> Answer:
        solver = peer.SparseSolver()
        solver.settings.preconditioner_scale_cost = scales_cost
        for name in () if tol is None else ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tol)
        solver.setup(P, program.q, E, b, G, h_l, h_u, x_l, x_u)
        status = solver.solve()
        return Answer(np.array(solver.result.x), status == peer.PIQP_PRIMAL_INFEASIBLE)

    return solve


def highs(program: QuadraticProgram, method: str = "choose") -> ProgramSolver:
    peer, (A, lower, upper) = require("highspy", "peers"), _rows(program)
    model, A, P = peer.HighsModel(), sp.csc_matrix(A), sp.csc_matrix(sp.tril(program.P))
    lp, matrix = model.lp_, model.lp_.a_matrix_
    lp.num_row_, lp.num_col_ = matrix.num_row_, matrix.num_col_ = A.shape
    lp.col_cost_, lp.row_lower_, lp.row_upper_ = program.q, lower, upper
    lp.col_lower_, lp.col_upper_ = _bounds(program)
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    if P.count_nonzero():
        hessian = model.hessian_
        hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = P.shape[0], P.indptr, P.indices, P.data

    def solve(tol: float | None, seconds: float) -> Answer:
        solver, options = peer.Highs(), {"output_flag": False, "time_limit": seconds, "solver": method}
        if tol is not None:
            names = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
            options |= dict.fromkeys(names, tol) | {"run_crossover": "off"}
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.passModel(model)
        solver.run()
        x = np.array(solver.getSolution().col_value)
        is_infeasible = solver.getModelStatus() == peer.HighsModelStatus.kInfeasible
        return Answer(x if len(x) == len(program.q) else np.full(len(program.q), np.nan), is_infeasible)

    return solve


class Cones(NamedTuple):
    """b - Ax lies in `exponential` triples, and then in second-order cones of the sizes `second_order`."""

    A: Any
    b: Floats
    exponential: int
    second_order: list[int]


def clarabel(program: QuadraticProgram, further: Cones | None = None) -> ProgramSolver:
    """With QDLDL, the faster of its factorisations on these."""
    peer, A, lower, upper = require("clarabel", "peers"), program.A, program.lower, program.upper
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    P, A = sp.csc_matrix(sp.triu(program.P)), sp.csc_matrix(sp.vstack([A[equal], A[above], -A[below]]))
    b = np.concatenate([upper[equal], upper[above], -lower[below]])
    cones = [peer.ZeroConeT(int(equal.sum())), peer.NonnegativeConeT(int(above.sum() + below.sum()))]
    if further is not None:
        A, b = sp.csc_matrix(sp.vstack([A, further.A])), np.concatenate([b, further.b])
        cones += [peer.ExponentialConeT()] * further.exponential + list(
            map(peer.SecondOrderConeT, further.second_order)
        )

    def solve(tol: float | None, seconds: float) -> Answer:
        settings = peer.DefaultSettings()
        settings.verbose, settings.time_limit, settings.direct_solve_method = False, seconds, "qdldl"
        if tol is not None:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        solution = peer.DefaultSolver(P, program.q, A, b, cones, settings).solve()
        return Answer(np.array(solution.x), solution.status == peer.SolverStatus.PrimalInfeasible)

    return solve
