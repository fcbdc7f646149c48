"""The suite `learning`: penalised linear models, against the specialists that users have for them."""

import functools
import math
import statistics
import tracemalloc
from collections.abc import Iterator
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import mafp_fast as mf

from ..shared.contests import ACCURACY
from ..shared.report import Options, Row, Table, progress
from ..shared.timing import best_seconds, repeats, timed
from ..shared.workloads import solved
from . import peers, problems
from .problems import CONSTRAINTS, MODELS, Case, Instance

FIRST_SEED, COUNT = 6000, 3 * len(MODELS)  # no constant was tuned on these seeds
POISSON_COUNT = 24
_QUICK_SHRINK = 300
_CAP, _PEER_CAP = 20.0, 3.0
_TIGHT, _TOLERANCES = 1e-8, (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# A longer run is timed once.
_REPEATED_BELOW = 0.5
# The worst case leaves out what a peer solves faster than this.
_TRIVIAL_SECONDS = 0.005


class Standing(NamedTuple):
    """Our seconds at the default `tol` and at the loosest that verifies; None if not solved."""

    default: float | None
    loosest: float | None
    is_wrong: bool
    result: mf.Result
    peer: str | None = None
    peer_seconds: float | None = None

    @property
    def speed(self) -> float | None:
        return self.peer_seconds / self.loosest if self.peer_seconds and self.loosest else None


def fit(instance: Instance, constraint: Any = None, **options: Any) -> mf.Result:
    """From the arrays to the answer."""
    problem = mf.Problem(instance.agents(constraint))
    options.setdefault("time_limit", _CAP)
    return mf.solve(problem, threads=1, progress=False, **options)


def _best_fit(instance: Instance, turns: int, constraint: Any = None, **options: Any) -> tuple[float, mf.Result]:
    task = functools.partial(fit, instance, constraint, **options)
    seconds, result = timed(task)
    again = best_seconds({0: task}, turns)[0] if seconds < _REPEATED_BELOW else math.inf
    return min(seconds, again), result


def stand(instance: Instance, turns: int, *, with_peers: bool = True) -> Standing:
    """The optimum is the least objective that anyone reaches, our own solve at a tight `tol` included."""
    default, result = _best_fit(instance, turns)
    if result.status != mf.Status.OPTIMAL:
        return Standing(None, None, False, result)
    claimed = instance.objective(result.x)
    optimum = min(claimed, instance.objective(fit(instance, tol=_TIGHT, warm_start=result, time_limit=default + 1).x))

    def verifies(objective: float) -> bool:
        return objective - optimum <= ACCURACY * abs(optimum)

    runs: dict[str, peers.Run] = {}
    names = list(peers.specialists(instance)) if with_peers else []
    cap = max(_PEER_CAP, 2.0 * default)
    for name in list(names):
        try:
            run = peers.loosest_run(name, instance, verifies, cap)
        except ChildProcessError:  # counting it as slow would flatter us
            progress(f"  {name} failed, and is left out")
            names.remove(name)
            continue
        if run is not None:
            runs[name], cap, optimum = run, min(cap, 2.0 * run.seconds), min(optimum, run.objective)
    loosest = default
    for tol in _TOLERANCES if names else ():
        if verifies(instance.objective(fit(instance, tol=tol).x)):
            loosest = min(loosest, _best_fit(instance, turns, tol=tol)[0])
            break
    peer = min(runs, key=lambda name: runs[name].seconds, default="none within the cap" if names else None)
    seconds = runs[peer].seconds if peer in runs else cap if names else None
    return Standing(default, loosest, not verifies(claimed), result, peer, seconds)


def _row(name: str, standing: Standing) -> Row:
    details = {
        "status": "wrongly optimal" if standing.is_wrong else str(standing.result.status),
        "default tol s": standing.default,
        "our s": standing.loosest,
        "peer": standing.peer,
        "peer s": standing.peer_seconds,
    }
    return Row(name, standing.speed, details)


def _constrained_row(instance: Instance, free: Standing, turns: int) -> Row:
    kind = CONSTRAINTS[(instance.case.seed + instance.case.seed // len(MODELS)) % len(CONSTRAINTS)]
    seconds, result = _best_fit(instance, turns, instance.constraint(kind, free.result.x))
    details = {"constraint": kind, "status": str(result.status), "free s": free.default, "constrained s": seconds}
    is_solved = result.status == mf.Status.OPTIMAL
    return Row(str(instance.case), seconds / free.default if is_solved and free.default else None, details)


def _summary(standings: list[Standing], constrained: list[Row]) -> Iterator[Row]:
    count = len(standings)
    yield Row(f"solved, of {count}", sum(own.default is not None for own in standings), at_least=count)
    yield Row("wrongly optimal", sum(own.is_wrong for own in standings), at_most=0)
    speeds = [(own.speed, own.peer_seconds or 0.0) for own in standings if own.speed]
    yield Row(f"speed, geometric mean of {len(speeds)}", _mean([speed for speed, _ in speeds]), at_least=1.5)
    worst = min((speed for speed, seconds in speeds if seconds >= _TRIVIAL_SECONDS), default=None)
    yield Row("speed, worst case", worst, at_least=0.5)
    ratios = [row.figure for row in constrained if row.figure]
    yield Row(f"solved with a constraint, of {len(constrained)}", len(ratios), at_least=len(constrained))
    yield Row("time with a constraint, geometric mean", _mean(ratios), at_most=3)
    yield Row("time with a constraint, worst case", max(ratios, default=None), at_most=3)


def _mean(values: list[float]) -> float | None:
    return statistics.geometric_mean(values) if values else None


def _poisson_rows(quick: bool) -> Iterator[Row]:
    speeds: dict[bool, list[float]] = {True: [], False: []}
    cases = problems.poisson_family(FIRST_SEED, *(3, _QUICK_SHRINK) if quick else (POISSON_COUNT,))
    for case in cases:
        standing = stand(Instance(case), repeats(quick))
        speeds[case.penalty == "l1"] += [standing.speed] if standing.speed else []
        yield _row(str(case), standing)
    for has_l1, own in speeds.items():
        yield Row(f"{'with' if has_l1 else 'without'} l1, geometric mean of {len(own)}", _mean(own), at_least=1)


def _clarabel_rows(quick: bool) -> Iterator[Row]:
    instance = Instance(Case(0, "squares", "l1", *(30, 100) if quick else (300, 5_000)))
    free = fit(instance).x
    for kind in CONSTRAINTS:
        constraint = instance.constraint(kind, free)
        ours, result = _best_fit(instance, repeats(quick), constraint)
        theirs, x = peers.clarabel_lasso(instance, constraint)
        agrees = abs(instance.objective(x) - result.objective) <= 2.0 * ACCURACY * result.objective
        speed = theirs / ours if agrees and result.status == mf.Status.OPTIMAL else None
        yield Row(kind, speed, {"our s": ours, "Clarabel s": theirs}, at_least=30)


def _large_rows(quick: bool) -> Iterator[Row]:
    for case in problems.large_cases(quick):
        instance = Instance(case)
        data = sum(part.nbytes for part in (instance.A.data, instance.A.indices, instance.A.indptr, instance.b))
        tracemalloc.start()
        try:
            result = fit(instance, time_limit=None)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        details = {"status": str(result.status), "solve s": result.time, "data MB": data / 1e6, "peak MB": peak / 1e6}
        yield Row(str(case), peak / data if result.status == mf.Status.OPTIMAL else None, details, at_most=4)


def _thread_rows(quick: bool) -> Iterator[Row]:
    for case in problems.long_cases(quick):
        problem = mf.Problem(Instance(case).agents())
        seconds = best_seconds({count: functools.partial(solved, problem, threads=count) for count in (1, 2)}, 2)
        details = {"one thread s": seconds[1], "two threads s": seconds[2]}
        yield Row(str(case), seconds[1] / seconds[2], details, at_least=1.6)


def learning_suite(options: Options) -> Iterator[Table]:
    quick, turns = options.quick, repeats(options.quick)
    cases = problems.family(FIRST_SEED, 2 if quick else COUNT, _QUICK_SHRINK if quick else 1)
    standings: list[Standing] = []
    constrained: list[Row] = []

    def family_rows() -> Iterator[Row]:
        for instance in map(Instance, cases):
            standings.append(standing := stand(instance, turns))
            if standing.default is not None:
                constrained.append(_constrained_row(instance, standing, turns))
            yield _row(str(instance.case), standing)

    peers.import_all()  # so that the limit on threads reaches their libraries
    with threadpool_limits(1):
        method = (
            f"One thread each. Each solver runs at its loosest power of ten for which numpy verifies {ACCURACY:g} in "
            "relative objective. Our time includes building the pieces and the problem. A peer gets the data in its "
            f"own layout, and is cut off after {_PEER_CAP:g} s or twice our time, which then counts as its time. We "
            f"are cut off after {_CAP:g} s. No specialist states a hinge with l1, or some losses with groups."
        )
        yield Table("The family", "speed", method, family_rows())
        yield Table("With a constraint", "time over free", "Both at the default tol.", constrained)
        yield Table("Summary", "figure", "Over the rows above.", _summary(standings, constrained))
        named = problems.named(options.data, quick)
        yield Table("Named instances", "speed", "As above.", (_row(name, stand(own, turns)) for name, own in named))
        yield Table("Poisson fits", "speed", "As above.", _poisson_rows(quick))
        method = "A dense lasso of 300 x 5,000 with each constraint. Clarabel's time is its own, without cvxpy's."
        yield Table("Against Clarabel", "speed", method, _clarabel_rows(quick))
    method = "The peak that tracemalloc sees while building and solving, our copy of the data included."
    yield Table("A million columns", "peak over data", method, _large_rows(quick))
    yield Table("Two threads", "speed-up", "Solves without building.", _thread_rows(quick))
