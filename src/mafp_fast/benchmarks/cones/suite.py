"""The suites that `cones` stands for, one for each set of problems."""

import math
import statistics
from collections.abc import Iterable, Iterator

import cvxpy as cp

from ..shared.contests import ACCURACY
from ..shared.report import Options, Row, Table, kept
from ..shared.timing import repeats
from . import libraries, models, solves
from .libraries import Answer
from .solves import SOLVED, WRONG, Compiled, Run

_LIMIT_SECONDS, _QUICK_LIMIT_SECONDS = 30.0, 2.0
# A solve that takes longer is not repeated, since noise is small beside it.
_LONG_SECONDS = 2.0
# In the libraries, the mean is over the problems on which Clarabel takes at least this long.
_LEAST_SECONDS = 0.005
_MEAN_SPEED, _WORST_SPEED = 1.5, 0.5
# The target is 10 of 12.
_SDPLIB_UNSOLVED_SHARE = 1 / 6
# Quick mode takes this many of a library's smallest files.
_QUICK_FILES = 2


def _best_runs(solvers: list[Compiled], quick: bool) -> list[Run]:
    """They take turns. There are at least two, since the first may load kernels."""
    best = [solver.solve() for solver in solvers]
    for turn in range(repeats(quick)):
        for index, solver in enumerate(solvers):
            if turn == 0 or best[index].seconds < _LONG_SECONDS:
                best[index] = min(best[index], solver.solve(), key=lambda run: run.seconds)
    return best


def against_clarabel(name: str, problem: cp.Problem, stored: Answer | None, quick: bool) -> Row:
    limit = _QUICK_LIMIT_SECONDS if quick else _LIMIT_SECONDS
    solvers = [solves.compile_for_us(problem, limit), solves.compile_for_clarabel(problem, limit)]
    answer, (ours, theirs) = solves.reference(problem, stored, solvers), _best_runs(solvers, quick)
    details = {
        "variables": len(solvers[1].data["c"]),
        "Clarabel": theirs.outcome(answer),
        "its error": theirs.error(answer),
        "its s": theirs.seconds,
        "outcome": ours.outcome(answer),
        "our error": ours.error(answer),
        "our s": ours.seconds,
    }
    is_raced = ours.outcome(answer) == SOLVED and theirs.status not in (cp.SOLVER_ERROR, cp.USER_LIMIT)
    return Row(name, theirs.seconds / ours.seconds if is_raced else None, details)


def summary(rows: list[Row], most_unsolved: int, least_seconds: float, worst: float | None) -> list[Row]:
    def count(column: str, outcome: str) -> int:
        return sum(row.details[column] == outcome for row in rows)

    def is_farther(row: Row) -> bool:
        ours, theirs = (math.inf if row.details[k] is None else row.details[k] for k in ("our error", "its error"))
        return row.details["outcome"] != SOLVED and ours > max(theirs, ACCURACY)

    speeds = [row.figure for row in rows if row.figure is not None and row.details["its s"] >= least_seconds]
    mean, among, timed = statistics.geometric_mean(speeds) if speeds else None, {"of": len(rows)}, {"of": len(speeds)}
    solved, wrong = ({"Clarabel": count("Clarabel", outcome)} | among for outcome in (SOLVED, WRONG))
    return [
        Row("solved or proved", count("outcome", SOLVED), solved, at_least=len(rows) - most_unsolved),
        Row("wrong claims", count("outcome", WRONG), wrong, at_most=0),
        Row("not solved, and farther from the optimum than Clarabel", sum(map(is_farther, rows)), among),
        Row("speed: geometric mean", mean, timed, at_least=_MEAN_SPEED),
        Row("speed: worst", min(speeds, default=None), timed, at_least=worst),
    ]


def _tables(
    title: str, measured: Iterable[Row], most_unsolved: int, least_seconds: float = 0.0, worst: float | None = None
) -> Iterator[Table]:
    method = (
        "Both solvers get the problem from cvxpy, whose compiling is not timed. One thread, default settings, best "
        f"time in turns, with a limit of {_LIMIT_SECONDS:g} s. A problem is solved if the solver says so and numpy "
        f"verifies {ACCURACY:g} in relative objective and feasibility. The optimum is the published one, or else the "
        "best of both solvers' tight solves. Speed is Clarabel's time over ours."
    )
    rows = list[Row]()
    yield Table(f"{title}, against Clarabel", "speed", method, kept(measured, rows))
    method = "Speeds are over the problems that we solve and Clarabel finishes, whether or not its answer is verified"
    method += f", in {1e3 * least_seconds:g} ms or more." if least_seconds else "."
    yield Table(f"{title}, over the set", "figure", method, summary(rows, most_unsolved, least_seconds, worst))


def _library(options: Options, folder: str) -> tuple[Iterator[Row], int]:
    """The rows, which are measured as they are drawn, and their number."""
    assert options.data is not None
    instances = libraries.instances(options.data / folder)
    if options.quick:
        instances = sorted(instances, key=lambda each: each.path.stat().st_size)[:_QUICK_FILES]
    return (against_clarabel(each.name, each.problem(), each.answer, options.quick) for each in instances), len(
        instances
    )


def cones_cblib_suite(options: Options) -> Iterator[Table]:
    return _tables("CBLIB", _library(options, "cblib")[0], 1, _LEAST_SECONDS)


def cones_sdplib_suite(options: Options) -> Iterator[Table]:
    rows, count = _library(options, "sdplib")
    return _tables("SDPLIB", rows, round(_SDPLIB_UNSOLVED_SHARE * count), _LEAST_SECONDS)


def cones_models_suite(options: Options) -> Iterator[Table]:
    seed, quick = options.seed, options.quick
    rows = (against_clarabel(name, models.model(name, seed, quick), None, quick) for name in models.MODELS)
    return _tables(f"Models of seed {seed}", rows, 0, worst=_WORST_SPEED)
