"""The suites that `agents` stands for, one for each target."""

import functools
import math
import statistics
from collections.abc import Iterator
from typing import Any

from ..shared.contests import ACCURACY
from ..shared.processes import on_ranks
from ..shared.report import Options, Row, Table, kept
from ..shared.timing import repeats
from . import peers, ranks, solves
from .cases import Case, family
from .solves import Run, time_limit

_TIGHT = 1e-9
# The targets for a second core hold for solves of at least this long.
_LONG_SECONDS = 0.3
_DEVICES = 500
# Enough for a block on each of seven ranks, and too few to show in the memory.
_FEW_AGENTS = 20
# The cases of the tables that do not take the whole family. Quick mode takes the first alone.
_ON_TWO_CORES = ("fleet", "dispatch, linear", "flows, access", "20", "storm", "tiny agents", "different patterns")
_GROWING = ("fleet", "dispatch, linear", "flows, backbone", "20", "sgsc", "storm", "tiny agents")
_IN_MEMORY = ("fleet", "20", "tiny agents")
_ON_MANY_RANKS = ("fleet", "lands3", "both links")
_WITH_MESSAGES = ("fleet", "dispatch, linear", "flows, backbone", "20")


def _chosen(options: Options, names: tuple[str, ...]) -> list[Case]:
    cases = family(options.seed, options.data, options.quick)
    return [cases[name] for name in names[: 1 if options.quick else None] if name in cases]


def _ratio(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator and denominator else None


def _summary(label: str, figures: list[float | None], mean: float | None, worst: float | None) -> list[Row]:
    """A failure leaves both without a figure, so the mean of the others is shown beside it."""
    known = [figure for figure in figures if figure is not None]
    is_complete, known_mean = len(known) == len(figures), statistics.geometric_mean(known) if known else None
    details = {} if is_complete else {"failures": len(figures) - len(known), "without them": known_mean}
    return [
        Row(f"{label}: geometric mean", known_mean if is_complete else None, details, at_least=mean),
        Row(f"{label}: worst", min(known, default=None) if is_complete else None, at_least=worst),
    ]


def against_peers(case: Case, quick: bool) -> Row:
    instance, limit = case.instance(), time_limit(quick)
    share = instance.share()
    whole = share.whole()
    rivals = peers.peers_of(whole)
    tight = [solves.run(share.problem, whole, limit, tol=_TIGHT), rivals["Clarabel"](_TIGHT, limit)]
    optimum = peers.least_feasible(tight)
    entry = None if math.isnan(optimum) else peers.fastest(rivals, optimum, limit)
    tasks: dict[str, Any] = {
        "own": functools.partial(solves.run, share.problem, whole, limit),
        "supports": functools.partial(solves.run, share.problem_with_supports, whole, limit),
    }
    if entry is not None:
        tasks["peer"] = functools.partial(rivals[entry.peer], entry.tol, limit)
    runs = solves.best_runs(tasks, repeats(quick))
    theirs = None if entry is None else min(entry.seconds, runs["peer"].verified_seconds(optimum) or math.inf)
    details = {
        "variables": len(whole.slope),
        "fastest peer": "none verified" if entry is None else entry.peer,
        "its tol": None if entry is None else entry.tol or "default",
        "its s": theirs,
        "our s": runs["own"].seconds,
        "outcome": runs["own"].outcome(optimum),
        "outcome with supports": runs["supports"].outcome(optimum),
        "speed with supports": _ratio(theirs, runs["supports"].verified_seconds(optimum)),
    }
    return Row(instance.name, _ratio(theirs, runs["own"].verified_seconds(optimum)), details, at_least=1)


def agents_peers_suite(options: Options) -> Iterator[Table]:
    cases, rows = family(options.seed, options.data, options.quick), list[Row]()
    method = (
        f"Seed {options.seed}; dispatch and scenarios need --data. Every solver has one thread. Ours runs at its "
        "defaults, must end optimal, and includes building the problem. A peer gets ready matrices, and runs at its "
        f"loosest power of ten for which numpy verifies {ACCURACY:g} in relative objective and violation. The optimum "
        "is the lesser of our tight solve's and Clarabel's. Best time, in turns, with a limit of "
        f"{time_limit(options.quick):g} s. Only Clarabel can state utilities and balls."
    )
    measured = (against_peers(case, options.quick) for case in cases.values())
    yield Table("One thread, against the fastest peer", "speed", method, kept(measured, rows))
    raced, summary = [row.details | {"speed": row.figure} for row in rows if row.details["its s"]], []
    for label, suffix in (("own variables", ""), ("supports", " with supports")):
        summary += _summary(label, [row[f"speed{suffix}"] for row in raced], 3, 1)
        unsolved = sum(row.details[f"outcome{suffix}"] != "optimal" for row in rows)
        summary.append(Row(f"{label}: not solved", unsolved, at_most=0))
    yield Table("One thread, over the family", "figure", "The speeds leave out cases that no peer verified.", summary)


def _in_one_process(case: Case, quick: bool, threads: tuple[int, ...] = (1,)) -> list[Run]:
    share = case.instance().share()
    run = functools.partial(solves.run, share.problem, share.whole(), time_limit(quick))
    tasks: dict[str, Any] = {str(count): functools.partial(run, threads=count) for count in threads}
    return list(solves.best_runs(tasks, repeats(quick)).values())


def _on_two_ranks(case: Case, one: Run, quick: bool) -> tuple[float | None, dict[str, Any]]:
    """The speed-up over one process, and further columns."""
    measured = on_ranks(2, ranks.jointly_and_in_halves, case, time_limit(quick), repeats(quick))
    two, alone = Run(*measured["run"]), one.verified_seconds()
    details = {"one thread s": alone, "two ranks s": two.seconds, "outcome on ranks": two.outcome(one.objective)}
    details |= {"machine's bound": _ratio(alone, measured["halves"])}
    details |= {"calls on ranks": measured["calls"]} if measured["calls"] else {}
    return _ratio(alone, two.verified_seconds(one.objective)), details


def on_two_cores(case: Case, quick: bool) -> Row:
    one, two = _in_one_process(case, quick, (1, 2))
    while not quick and one.verified_seconds() and one.seconds < _LONG_SECONDS:
        case = case.scaled(1.5 * _LONG_SECONDS / one.seconds)
        one, two = _in_one_process(case, quick, (1, 2))
    speed_up, details = _on_two_ranks(case, one, quick)
    details["two threads"] = _ratio(one.verified_seconds(), two.verified_seconds(one.objective))
    return Row(case.instance().name, speed_up, details, at_least=1.2)


def agents_cores_suite(options: Options) -> Iterator[Table]:
    method = (
        f"Speed-ups over one thread, building included. Agents are added until that takes {_LONG_SECONDS:g} s. The "
        "machine's bound is the speed-up of two processes that each solve a separate problem with half the agents."
    )
    rows: list[Row] = []
    measured = (on_two_cores(case, options.quick) for case in _chosen(options, _ON_TWO_CORES))
    yield Table("Two cores", "two ranks", method, kept(measured, rows))
    summary = _summary("two ranks", [row.figure for row in rows], 1.5, 1.2)
    summary += _summary("two threads", [row.details["two threads"] for row in rows], 1.5, 1.2)
    summary += _summary("machine's bound", [row.details["machine's bound"] for row in rows], None, None)
    yield Table("Two cores, over these cases", "speed-up", "From the table above.", summary)


def growth(case: Case, quick: bool) -> Row:
    fewer = case.scaled(1 if quick else 0.3)
    (small,), (large,) = (_in_one_process(own, quick) for own in (fewer, fewer.scaled(10)))
    details = {"seconds": small.seconds, "at ten times": large.seconds, "outcome": large.outcome()}
    return Row(fewer.instance().name, _ratio(large.verified_seconds(), small.verified_seconds()), details, at_most=15)


def agents_growth_suite(options: Options) -> Iterator[Table]:
    rows = (growth(case, options.quick) for case in _chosen(options, _GROWING))
    yield Table("Ten times the agents", "times as long", "One thread, building included.", rows)


def _memory(case: Case, quick: bool) -> Row:
    small, large = case._replace(agents=_FEW_AGENTS), case.scaled(3)
    (one,), two = (on_ranks(count, ranks.memory, small, large, time_limit(quick)) for count in (1, 2))
    alone, shared = one["peak"] - one["idle"], max(rank["peak"] - rank["idle"] for rank in two)
    is_solved = {rank["status"] for rank in (one, *two)} == {"optimal"}
    details = {"solved": is_solved, "idle MB": one["idle"], "one process MB": alone, "a rank MB": shared}
    details["share with the idle part"] = max(rank["peak"] for rank in two) / one["peak"]
    return Row(large.instance().name, _ratio(shared, alone) if is_solved else None, details, at_most=0.6)


def agents_memory_suite(options: Options) -> Iterator[Table]:
    method = (
        "Peak resident memory of the larger of two ranks, over that of one process, with the agents' data. Each is "
        f"counted above its idle peak, which it has after a solve with {_FEW_AGENTS} agents."
    )
    yield Table("Memory", "share", method, (_memory(case, options.quick) for case in _chosen(options, _IN_MEMORY)))


def projection_calls(case: Case, quick: bool) -> tuple[Run, int]:
    """The solve is checked against that with the same sets built in."""
    share, limit = case.instance().share(), 4 * time_limit(quick)
    whole = share.whole()
    built_in = case._replace(options=case.options | {"projections": False}).instance().share()
    optimum = solves.run(built_in.problem, whole, limit, tol=_TIGHT).objective
    run = solves.best_runs({"": lambda: solves.run(share.problem, whole, limit)}, min(2, repeats(quick)))[""]
    return run._replace(status=run.outcome(optimum)), max(projection.calls for projection in share.projections)


def devices_case(seed: int, quick: bool, count: int = _DEVICES) -> Case:
    return Case("devices", [], count // 50 if quick else count, {"seed": seed} | ({"periods": 8} if quick else {}))


def agents_projections_suite(options: Options) -> Iterator[Table]:
    rows = []
    for count in (_DEVICES,) if options.quick else (_DEVICES // 5, _DEVICES):
        case = devices_case(options.seed, options.quick, count)
        run, calls = projection_calls(case, options.quick)
        details = {"seconds": run.seconds, "outcome": run.status, "calls": calls}
        rows.append(Row(case.instance().name, calls if run.status == "optimal" else None, details, at_most=400))
    method = "The most calls that any one projection gets, from building the problem to the result."
    yield Table("Python projections", "calls to optimal", method, rows)
    row = Row(case.instance().name, *_on_two_ranks(case, run, options.quick), at_least=1.5)
    yield Table("Python projections on two ranks", "speed-up", "Over one process, building included.", [row])


def _agreement_rows(options: Options) -> Iterator[Row]:
    # Small cases, because ranks that outnumber the cores wait long for each other.
    small = [case._replace(agents=_FEW_AGENTS) for case in _chosen(options, _ON_MANY_RANKS)]
    cases = [*((case, False) for case in small), (small[0], True)]
    counts, limit = (1, 3) if options.quick else (1, 2, 3, 7), time_limit(options.quick)
    by_count = [on_ranks(count, ranks.in_uneven_shares, cases, limit) for count in counts]
    for (case, is_infeasible), *measured in zip(cases, *by_count, strict=True):
        runs = [Run(*run) for run in measured]
        outcomes = [run.outcome(runs[0].objective) for run in runs]
        wrong = sum(outcome != ("infeasible" if is_infeasible else "optimal") for outcome in outcomes)
        details = {f"on {count}": outcome for count, outcome in zip(counts, outcomes, strict=True)}
        yield Row(case.instance().name + ", infeasible totals" * is_infeasible, wrong, details, at_most=0)


def agents_ranks_suite(options: Options) -> Iterator[Table]:
    method = (
        "Shares are uneven, and of three or more ranks one has no agents. An optimal answer must be feasible, and have "
        f"the objective of one rank, to {ACCURACY:g}."
    )
    yield Table("The same answer on any number of ranks", "failures", method, _agreement_rows(options))


def agents_messages_suite(options: Options) -> Iterator[Table]:
    cases = [case.scaled(factor) for case in _chosen(options, _WITH_MESSAGES) for factor in (0.5, 1)]
    records = on_ranks(2, ranks.messages, cases, time_limit(options.quick))
    rows = [Row(case.instance().name, own.pop("bytes", None), own) for case, own in zip(cases, records, strict=True)]
    method = (
        "Rank 0's calls of MPI on two ranks, and the bytes in their buffers: over the solve, and the median from one "
        "factorisation to the next."
    )
    yield Table("One interior-point step under MPI", "bytes", method, rows)
