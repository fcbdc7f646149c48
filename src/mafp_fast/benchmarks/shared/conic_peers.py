"""The peers, called directly and at their defaults apart from tolerance and limits.

Clarabel also runs with QDLDL, which on some problems is three times as fast as the factorisation that it picks.

Each function puts the matrices in the peer's own format, outside the clock. It returns what is timed: the peer's
set-up and solve, for a tolerance and a limit in seconds. It returns None if the peer cannot state the problem.
"""

import contextlib
import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks import Floats
from ...extras import require
from .contests import Conic

Solver = Callable[[float, float], Floats]

_NO_ITERATION_LIMIT = 10**9


def _sparse(conic: Conic) -> tuple[Any, Any]:
    """P's upper triangle, and A."""
    P = sp.csc_matrix((len(conic.q),) * 2 if conic.P is None else sp.triu(conic.P))
    return P, sp.csc_matrix(conic.A)


def _has_cones(conic: Conic) -> bool:
    return conic.linear < len(conic.b)


def clarabel(conic: Conic, factorization: str = "auto") -> Solver:
    peer, (P, A) = require("clarabel", "peers"), _sparse(conic)
    cones = [peer.NonnegativeConeT(conic.linear)]
    cones += [peer.SecondOrderConeT(conic.second_order)] if conic.second_order else []
    cones += [peer.ExponentialConeT()] * conic.exponential

    def solve(tol: float, seconds: float) -> Floats:
        settings = peer.DefaultSettings()
        settings.verbose, settings.time_limit = False, seconds
        settings.direct_solve_method = factorization
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        return np.array(peer.DefaultSolver(P, conic.q, A, conic.b, cones, settings).solve().x)

    return solve


def scs(conic: Conic) -> Solver:
    peer, (P, A) = require("scs", "peers"), _sparse(conic)
    data = {"A": A, "b": conic.b, "c": conic.q} | ({"P": P} if P.nnz else {})
    cones = {"l": conic.linear, "q": [conic.second_order] if conic.second_order else [], "ep": conic.exponential}
    cones["s"] = [conic.semidefinite] if conic.semidefinite else []

    def solve(tol: float, seconds: float) -> Floats:
        limits = {"time_limit_secs": seconds, "max_iters": _NO_ITERATION_LIMIT}
        return peer.SCS(data, cones, eps_abs=tol, eps_rel=tol, verbose=False, **limits).solve()["x"]

    return solve


def osqp(conic: Conic) -> Solver | None:
    if _has_cones(conic):
        return None
    peer, (P, A), lower = require("osqp", "peers"), _sparse(conic), np.full(conic.linear, -np.inf)

    def solve(tol: float, seconds: float) -> Floats:
        solver, limits = peer.OSQP(), {"time_limit": seconds, "max_iter": _NO_ITERATION_LIMIT}
        with contextlib.redirect_stdout(io.StringIO()):  # it has notices that `verbose` does not silence
            solver.setup(P, conic.q, A, lower, conic.b, eps_abs=tol, eps_rel=tol, verbose=False, **limits)
            return np.array(solver.solve(raise_error=False).x, dtype=float)

    return solve


def piqp(conic: Conic) -> Solver | None:
    """Its dense solver, which suits the dense problems here. It has no time limit, and needs none."""
    if _has_cones(conic):
        return None
    peer, P, A = require("piqp", "peers"), np.asfortranarray(conic.P), np.asfortranarray(conic.A)

    def solve(tol: float, _seconds: float) -> Floats:
        solver = peer.DenseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tol)
        solver.setup(P, conic.q, G=A, h_u=conic.b)
        solver.solve()
        return np.array(solver.result.x)

    return solve


PEERS: dict[str, Callable[[Conic], Solver | None]] = {
    "Clarabel": clarabel,
    "Clarabel, QDLDL": functools.partial(clarabel, factorization="qdldl"),
    "SCS": scs,
    "OSQP": osqp,
    "PIQP": piqp,
}
