"""PIQP, HiGHS and Clarabel on the whole problem, each at its loosest tolerance that verifies."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..shared import program_peers
from ..shared.contests import ACCURACY
from ..shared.program_peers import Answer, ProgramSolver
from ..shared.timing import timed
from .solves import Run, measured
from .whole import Whole

# Runs a peer for a tolerance, or with None its defaults, and a limit in seconds.
Peer = Callable[[float | None, float], Run]

# The search for a tolerance starts in the middle, where most peers verify, and goes one way.
_FIRST, _LOOSER, _TIGHTER = 1e-5, (1e-4, 1e-3, 1e-2, 1e-1), (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
# A peer is stopped at this multiple of the best time so far. A looser tolerance would not make up the difference.
_PATIENCE = 2.0
# PIQP with its cost scaled is tried where its default fails, as it does on some problems with many scenarios.
_SCALED_PIQP, _HIGHS = "PIQP, scaled cost", "HiGHS"


class Entry(NamedTuple):
    """A peer's fastest run that verified."""

    seconds: float
    peer: str
    tol: float | None


def peers_of(whole: Whole) -> dict[str, Peer]:
    """Those that can state the problem."""
    program, parts = whole.program(), whole.parts()
    solvers: dict[str, ProgramSolver]
    if whole.has_cones:
        solvers = {"Clarabel": _clarabel_with_cones(whole)}
    else:
        solvers = {"PIQP": program_peers.piqp(program), "Clarabel": program_peers.clarabel(program)}
        if not program.P.nnz:
            solvers["HiGHS, interior point"] = program_peers.highs(program, "ipm")
        solvers |= {_SCALED_PIQP: program_peers.piqp(program, scales_cost=True), _HIGHS: program_peers.highs(program)}

    def run(solver: ProgramSolver, tol: float | None, limit: float) -> Run:
        seconds, answer = timed(lambda: solver(tol, limit))
        return measured(whole, seconds, "optimal", parts @ answer.x)

    return {name: functools.partial(run, solver) for name, solver in solvers.items()}


def fastest(peers: dict[str, Peer], optimum: float, limit: float) -> Entry | None:
    entries: list[Entry] = []

    def patience() -> float:
        return min([limit, *(_PATIENCE * entry.seconds for entry in entries)])

    def attempt(name: str, tol: float | None) -> Run:
        run = peers[name](tol, patience())
        if run.is_right(optimum):
            entries.append(Entry(run.seconds, name, tol))
        return run

    def go_on(name: str, first: Run) -> None:
        run, is_loosening = first, first.is_right(optimum)
        for tol in _LOOSER if is_loosening else _TIGHTER:
            if run.seconds >= patience() or run.is_right(optimum) != is_loosening:
                break
            run = attempt(name, tol)

    # The quickest go on first, so that the others can be stopped early.
    firsts = {name: attempt(name, _FIRST) for name in peers if name not in (_SCALED_PIQP, _HIGHS)}
    for name in sorted(firsts, key=lambda name: firsts[name].seconds):
        go_on(name, firsts[name])
    if _SCALED_PIQP in peers and firsts["PIQP"].seconds < patience() and all(own.peer != "PIQP" for own in entries):
        go_on(_SCALED_PIQP, attempt(_SCALED_PIQP, _FIRST))
    if _HIGHS in peers:  # last, since on a quadratic cost it uses all the time that it gets
        go_on(_HIGHS, attempt(_HIGHS, _FIRST))
        attempt(_HIGHS, None)  # a loose tolerance can slow the simplex method
    return min(entries, key=lambda entry: entry.seconds, default=None)


def least_feasible(runs: list[Run]) -> float:
    """The optimum, from tight solves, whoever found it. It is NaN if none is feasible."""
    return min((run.objective for run in runs if run.violation <= ACCURACY / 100), default=math.nan)


def _clarabel_with_cones(whole: Whole) -> ProgramSolver:
    """Each utility gets a variable t <= log(v), in an exponential cone. Each ball is a second-order cone."""
    program, valued = whole.program(), np.flatnonzero(whole.utility)
    size, logs = len(program.q), len(valued)
    parts = sp.hstack([whole.parts(), sp.csr_array((len(whole.slope), logs))], format="csr")
    # The cones keep v positive, so a lower bound of 0 would only add rows.
    lower, bounds = program.lower.copy(), len(program.lower) - size + valued
    lower[bounds[lower[bounds] <= 0]] = -np.inf
    extended = program._replace(
        P=sp.block_diag([program.P, sp.csr_array((logs, logs))], format="csr"),
        q=np.concatenate([program.q, -whole.utility[valued]]),
        A=sp.hstack([program.A, sp.csr_array((len(lower), logs))], format="csr"),
        lower=lower,
    )
    triples = sp.vstack([-sp.eye_array(logs, size + logs, k=size), sp.csr_array((logs, size + logs)), -parts[valued]])
    rows: list[Any] = [sp.csr_array(triples)[np.arange(3 * logs).reshape(3, logs).T.ravel()]]
    offsets = [np.tile([0.0, 1.0, 0.0], logs)]
    for inside, radius in whole.balls:
        rows += [sp.csr_array((1, size + logs)), -parts[inside]]
        offsets += [np.array([radius]), np.zeros(len(inside))]
    sizes = [1 + len(inside) for inside, _ in whole.balls]
    cones = program_peers.Cones(sp.vstack(rows), np.concatenate(offsets), logs, sizes)
    solver = program_peers.clarabel(extended, cones)
    return lambda tol, seconds: Answer(solver(tol, seconds).x[:size])
