"""Times solvers on one problem, each at the loosest tolerance whose answer verifies."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import mafp_fast as mf

from ...checks import Floats
from .conic_peers import Solver, clarabel
from .contests import ACCURACY, Contest
from .report import Row, progress
from .timing import timed

OURS, OUR_DEFAULTS = "mafp_fast", "mafp_fast, default tol"

_TOLERANCES = tuple(10.0**-digits for digits in range(1, 11))
_TIGHT = 1e-9


class _Ours:
    """A `Solver` that starts from arrays, and keeps the parts of its best time at each tolerance."""

    def __init__(self, contest: Contest, threads: int | None = None) -> None:
        self._contest, self._threads = contest, threads
        self.parts: dict[float, tuple[float, float]] = {}

    def __call__(self, tol: float, seconds: float) -> Floats:
        building, problem = timed(self._contest.build)
        solving, result = timed(
            lambda: mf.solve(problem, tol=tol, time_limit=seconds, threads=self._threads, progress=False)
        )
        self.parts[tol] = min((building, solving), self.parts.get(tol, (math.inf, 0.0)), key=sum)
        return result.x


@dataclass
class Attempt:
    """A solver's run at the loosest tolerance that verified, or else its last run."""

    tol: float
    seconds: float
    x: Floats
    verified: bool


def loosest_verified(
    contest: Contest, solver: Solver, optimum: float, cap: float, tolerances: tuple[float, ...] = _TOLERANCES
) -> Attempt:
    for tol in tolerances:
        seconds, v = timed(functools.partial(solver, tol, cap))
        attempt = Attempt(tol, seconds, v[: contest.dim], contest.verifies(v[: contest.dim], optimum))
        if attempt.verified or seconds >= cap:  # a tighter tolerance would only take longer
            break
    return attempt


def tight_objectives(contest: Contest, cap: float) -> dict[str, float]:
    """The objectives of tight solutions that are feasible. The least serves as the optimum, whoever found it."""
    if contest.answer is not None:
        return {"planted": contest.objective(contest.answer)}
    points = {
        OURS: _Ours(contest)(_TIGHT, cap),
        "Clarabel": clarabel(contest.conic, "qdldl")(_TIGHT, cap)[: contest.dim],
    }
    with np.errstate(all="ignore"):
        values = {name: contest.objective(x) for name, x in points.items() if contest.violation(x) <= ACCURACY / 100}
    return {name: value for name, value in values.items() if math.isfinite(value)}


def race(
    contest: Contest,
    optimum: float,
    cap: float,
    turns: int,
    peers: Mapping[str, Solver | None],
    *,
    threads: int | None = None,
    repeated_below: float = math.inf,
) -> list[Row]:
    """A row for each solver. Its figure is its best time, or None if it failed or does not apply.

    `threads` is for our solves. A run of `repeated_below` seconds or more is timed once.
    """
    ours = _Ours(contest, threads)
    solvers = {OURS: ours, OUR_DEFAULTS: ours} | {name: solver for name, solver in peers.items() if solver}
    attempts = {}
    for name, solver in solvers.items():
        progress(f"  finding the tolerance of {name}")
        attempts[name] = loosest_verified(
            contest, solver, optimum, cap, (1e-6,) if name == OUR_DEFAULTS else _TOLERANCES
        )
    for _ in range(turns):
        for name, attempt in attempts.items():
            if attempt.verified and attempt.seconds < repeated_below:
                seconds, v = timed(functools.partial(solvers[name], attempt.tol, cap))
                if contest.verifies(v[: contest.dim], optimum):
                    attempt.seconds = min(attempt.seconds, seconds)
    rows = []
    for name, attempt in attempts.items():
        outcome = "verified" if attempt.verified else "out of time" if attempt.seconds >= cap else "failed"
        error, violation = contest.errors(attempt.x, optimum)
        details = {"outcome": outcome, "tol": attempt.tol, "error": error, "violation": violation}
        if solvers[name] is ours:
            details["building s"], details["solving s"] = ours.parts[attempt.tol]
        rows.append(Row(name, attempt.seconds if attempt.verified else None, details))
    return rows + [Row(name, None, {"outcome": "does not apply"}) for name in peers if name not in solvers]


def standing(name: str, rows: list[Row], cap: float, at_least: float | None = None) -> Row:
    """Our speed over the fastest peer. A peer that ran out of time needs more than the cap, which gives a bound."""
    ours, defaults, *peers = rows
    times = {row.case: row.figure for row in peers if row.figure is not None}
    times |= {f"{row.case}, at least": cap for row in peers if row.details["outcome"] == "out of time"}
    fastest = min(times, key=times.__getitem__, default="none verified")

    def speed(row: Row) -> float | None:
        return times[fastest] / row.figure if times and row.figure else None

    details = {"our s": ours.figure, "fastest peer": fastest, "its s": times.get(fastest)}
    return Row(name, speed(ours), details | {"speed at our default tol": speed(defaults)}, at_least)
