"""The suites on public linear and quadratic programs, each beside the peer that a user would pick for the set."""

import functools
import math
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mafp_fast as mf

from ...checks import Floats
from ..shared import datasets, program_peers
from ..shared.datasets import QuadraticProgram
from ..shared.report import Options, Row, Table
from ..shared.timing import repeats, timed
from .answers import ACCURACY, NO_SOLUTION, data_folder, wrong_claims

_SMALL_VARIABLES = 1_000
# A longer run is timed once.
_REPEATED_BELOW = 0.5
_PROFILE_FACTORS = (1, 2, 4, 10, 100)


class Collection(NamedTuple):
    """`speeds` maps the least time of the peer, in seconds, to the target for our speed on those problems."""

    folder: str
    read: Callable[[Path, str], QuadraticProgram]
    peer: str
    prepare: Callable[[QuadraticProgram], program_peers.ProgramSolver]
    seconds: float
    speeds: dict[float, float | None]


MAROS_MESZAROS = Collection(
    "maros_meszaros", datasets.maros_meszaros_program, "PIQP", program_peers.piqp, 30.0, {0.0: None, 0.005: 1, 1.0: 3}
)
NETLIB = Collection("netlib", datasets.netlib_program, "HiGHS", program_peers.highs, 10.0, {0.0: 1})


def maros_meszaros_suite(options: Options) -> Iterator[Table]:
    return _tables(options, MAROS_MESZAROS, lambda _: True, may_fail=2)


def maros_meszaros_large_suite(options: Options) -> Iterator[Table]:
    return _tables(options, MAROS_MESZAROS, lambda known: known.variables > _SMALL_VARIABLES, may_fail=2)


def netlib_suite(options: Options) -> Iterator[Table]:
    return _tables(options, NETLIB, lambda known: known.optimum < math.inf, may_fail=2)


def netlib_infeasible_suite(options: Options) -> Iterator[Table]:
    return _tables(options, NETLIB._replace(speeds={0.0: None}), lambda known: known.optimum == math.inf, may_fail=1)


def _tables(
    options: Options, collection: Collection, is_wanted: Callable[[datasets.Published], bool], may_fail: int
) -> Iterator[Table]:
    folder = data_folder(options, collection.folder)
    optima = {name: known for name, known in datasets.optima(folder).items() if is_wanted(known)}
    if options.quick:
        optima = {name: optima[name] for name in sorted(optima, key=optima.__getitem__)[:3]}
        collection = collection._replace(seconds=1.0)
    rows: list[Row] = []

    def attempts() -> Iterator[Row]:
        for name, known in optima.items():
            rows.append(_race(name, collection.read(folder, name), known.optimum, collection, repeats(options.quick)))
            yield rows[-1]

    method = (
        f"Default settings, one thread and {collection.seconds:g} s each; PIQP has no limit. Our time includes "
        f"building, and that of {collection.peer} its set-up. The error is relative to max(1, abs(optimum)), and a "
        f"row's violation to max(1, the size of its terms). In numpy, both must be within {ACCURACY:g}. We must also "
        "say optimal; and on an infeasible problem, each solver must say so."
    )
    yield Table("Each problem", "seconds", method, attempts())
    failed = [row.details["status"] for row in rows if not row.details["solved"]]
    counts = [
        Row(f"solved, of {len(rows)}", len(rows) - len(failed), at_least=len(rows) - may_fail),
        Row(f"solved by {collection.peer}", sum(row.details["peer solved"] for row in rows)),
        *wrong_claims(failed.count("optimal"), sum(status in NO_SOLUTION for status in failed)),
    ]
    yield Table("Counts", "problems", "A wrong claim contradicts the published answer.", counts)
    method = "The geometric mean, over the problems that the peer solves. Where we fail, our time is the limit."
    yield Table(f"Against {collection.peer}", "speed", method, _speeds(rows, collection))
    method = "The share of the problems that a solver solves within a factor of the faster one's time (Dolan and Moré)."
    yield Table("Performance profile", "our share", method, profile(rows))


def _race(name: str, program: QuadraticProgram, optimum: float, collection: Collection, turns: int) -> Row:
    def ours() -> Any:
        building, problem = timed(program.problem)
        try:
            return mf.solve(problem, time_limit=max(collection.seconds - building, 0.0), threads=1, progress=False)
        except ValueError as refusal:
            return refusal

    def errors(x: Floats) -> tuple[float, float]:
        return abs(program.objective(x) - optimum) / max(1.0, abs(optimum)), program.violation(x)

    tasks: list[Callable[[], Any]] = [ours, functools.partial(collection.prepare(program), None, collection.seconds)]
    runs = [timed(task) for task in tasks]
    seconds, (result, answer) = [run[0] for run in runs], [run[1] for run in runs]
    for _ in range(turns - 1):
        seconds = [min(s, timed(task)[0]) if s < _REPEATED_BELOW else s for s, task in zip(seconds, tasks, strict=True)]
    details: dict[str, Any] = {"variables": len(program.q)}
    if isinstance(result, ValueError):
        details |= {"status": f"refused: {result}", "solved": False}
    elif optimum == math.inf:
        details |= {"subsolver": result.subsolver, "status": result.status, "solved": result.status == "infeasible"}
    else:
        error, violation = errors(result.x)
        details |= {"subsolver": result.subsolver, "status": result.status, "error": error, "violation": violation}
        details["solved"] = result.status == "optimal" and error <= ACCURACY and violation <= ACCURACY
    is_right = answer.is_infeasible if optimum == math.inf else all(error <= ACCURACY for error in errors(answer.x))
    return Row(name, seconds[0], details | {"peer solved": is_right, "peer s": seconds[1]})


def _speeds(rows: list[Row], collection: Collection) -> Iterator[Row]:
    for least, target in collection.speeds.items():
        speeds = [
            row.details["peer s"] / (row.figure if row.details["solved"] else collection.seconds)
            for row in rows
            if row.details["peer solved"] and row.details["peer s"] >= least
        ]
        if speeds:
            details = {"problems": len(speeds), "least": min(speeds), "most": max(speeds)}
            case = f"where it takes {least:g} s or more" if least else "all"
            yield Row(case, statistics.geometric_mean(speeds), details, at_least=target)


def profile(rows: list[Row]) -> Iterator[Row]:
    ours = [row.figure if row.details["solved"] and row.figure else math.inf for row in rows]
    theirs = [row.details["peer s"] if row.details["peer solved"] else math.inf for row in rows]

    def share(own: list[float], other: list[float], factor: int) -> float:
        return statistics.fmean(a < math.inf and a <= factor * b for a, b in zip(own, other, strict=True))

    for factor in _PROFILE_FACTORS if rows else ():
        yield Row(f"within {factor}x", share(ours, theirs, factor), {"the peer's share": share(theirs, ours, factor)})
