"""The peers of the suite `structured`, each on the statement of the problem that it solved fastest.

As in `peer_solvers.py`, a peer's matrices are made outside the clock.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks import Floats
from ...extras import require
from ..shared.conic_peers import Solver, clarabel, scs
from ..shared.contests import Conic
from .problems import Completion, Correlation, Image, Signal

_MOST_ITERATIONS = 4000
_CHECK_EVERY = 5  # iterations; a check costs about as much as one
_SQUARED_NORM = 8.0  # of an image's differences, from above
# Primal steps for PrimalDual: constant ones, and the accelerated method's c / (k + 1) for some c.
_CONSTANT_STEPS = (0.1, 0.05, 0.025, 0.2)
_FALLING_STEPS = (8.0, 4.0, 2.0, 16.0)


def _scs_on_free_entries(given: Floats, fixed: Any, slopes: Floats, *, with_squares: bool) -> Solver:
    """Minimise <slopes, X>, and `with_squares` norm(X)^2 / 2, over the semidefinite X that are `given` where `fixed`.

    The variables are the free entries of SCS's scaled triangle, so there are no equations. It returns the whole of X.
    """
    rows, columns = np.triu_indices(len(given))
    scales, free = np.where(rows == columns, 1.0, math.sqrt(2.0)), ~fixed[rows, columns]
    A, b = -sp.eye_array(len(rows), format="csc")[:, free], np.where(free, 0.0, scales * given[rows, columns])
    P = sp.eye_array(A.shape[1]) if with_squares else None
    solver = scs(Conic(P, (scales * slopes[rows, columns])[free], A, b, 0, semidefinite=len(given)))

    def solve(tol: float, seconds: float) -> Floats:
        X = np.empty(given.shape)
        X[rows, columns] = X[columns, rows] = (b - A @ solver(tol, seconds)) / scales
        return X

    return solve


def scs_correlation(problem: Correlation) -> Solver:
    identity = np.eye(len(problem.estimate))
    solver = _scs_on_free_entries(identity, identity > 0, -problem.estimate, with_squares=True)
    return lambda tol, seconds: solver(tol, seconds).ravel()


def scs_completion(problem: Completion) -> Solver:
    """The nuclear norm of X is the least half trace of a semidefinite [[U, X], [X', V]]. The dual form is slower."""
    rows, order = len(problem.matrix), sum(problem.matrix.shape)
    given, fixed = np.zeros((order, order)), np.zeros((order, order), dtype=bool)
    given[:rows, rows:], fixed[:rows, rows:] = problem.matrix, problem.observed
    solver = _scs_on_free_entries(given, fixed, 0.5 * np.eye(order), with_squares=False)
    return lambda tol, seconds: solver(tol, seconds)[:rows, rows:].ravel()


def condat(problem: Signal) -> Solver:
    peer = require("condat_tv", None)
    return lambda _tol, _seconds: peer.tv_denoise(problem.noisy, problem.weight)


def clarabel_image(problem: Image) -> Solver:
    """The bounds are left out and the answer is clipped, which is exact here and saves Clarabel their rows."""
    D, pixels = problem.differences(), problem.noisy.size
    identity = sp.eye_array(D.shape[0])
    P = sp.block_diag([sp.eye_array(pixels), sp.csr_array(identity.shape)])
    q = np.concatenate([-problem.noisy.ravel(), np.full(D.shape[0], problem.weight)])
    A = sp.block_array([[D, -identity], [-D, -identity]])
    solver = clarabel(Conic(P, q, A, np.zeros(A.shape[0]), A.shape[0]), "qdldl")
    return lambda tol, seconds: np.clip(solver(tol, seconds)[:pixels], 0.0, 1.0)


def pyproximal_image(problem: Image, verifies: Callable[[Floats], bool]) -> tuple[str, Solver]:
    """PrimalDual, with the steps and the number of iterations that verify soonest, and a description of those.

    The search is not timed. The answer is clipped, as Clarabel's is. AdaptivePrimalDual, ADMML2 and FISTA on the dual
    are slower.
    """
    peer, method = require("pyproximal", "peers"), require("pyproximal.optimization.primaldual", "peers").PrimalDual
    y, D = problem.noisy.ravel(), require("pylops", "peers").MatrixMult(problem.differences())

    def run(steps: Floats, callback: Any = None) -> Floats:
        costs, dual_steps = (peer.L2(b=y), peer.L1(problem.weight)), 1.0 / (_SQUARED_NORM * steps)
        x = method(*costs, D, y.copy(), steps, dual_steps, niter=len(steps), callback=callback)
        return np.clip(x, 0.0, 1.0)

    counts = np.arange(1.0, _MOST_ITERATIONS + 1)
    schedules = {f"step {c:g} / k": c / counts for c in _FALLING_STEPS}
    schedules |= {f"step {c:g}": np.full(len(counts), c) for c in _CONSTANT_STEPS}
    best, least = next(iter(schedules)), _MOST_ITERATIONS
    for name, steps in schedules.items():
        needed = _iterations_needed(functools.partial(run, steps[:least]), lambda x: verifies(np.clip(x, 0.0, 1.0)))
        if needed is not None and needed < least:
            best, least = name, needed
    return f"{best}, {least} iterations", lambda _tol, _seconds: run(schedules[best][:least])


class _Verified(Exception):
    pass


def _iterations_needed(run: Callable[[Any], Floats], verifies: Callable[[Floats], bool]) -> int | None:
    count = 0

    def callback(x: Floats) -> None:
        nonlocal count
        count += 1
        if count % _CHECK_EVERY == 0 and verifies(x):
            raise _Verified

    with contextlib.suppress(_Verified):
        run(callback)
        return None
    return count
