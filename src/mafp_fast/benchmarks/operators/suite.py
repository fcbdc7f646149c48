"""The suite `operators`: constraints that are plain Python functions, from 10 to 100,000 variables."""

import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import mafp_fast as mf

from ..shared.report import Options, Row, Table, progress
from ..shared.timing import repeats, timed
from . import problems

ACCURACY, MOST_CALLS, TIME_LIMIT = 1e-4, 2000, 60.0
# Each with its sizes, and for those the seconds that a rough numpy prototype took with no certificate.
_NEAREST_POINTS: dict[str, tuple[Callable[[int], problems.Instance], dict[int, float]]] = {
    "ten balls": (problems.ten_balls, {1_000: 0.009, 10_000: 0.033}),
    "clip and a hyperplane": (problems.clip_and_hyperplane, {1_000: 0.011, 100_000: 0.45}),
    "correlation matrix by eigh, order": (problems.correlation_by_eigh, {30: 0.047, 60: 0.24, 200: 2.2}),
    "three sets in one function": (problems.three_in_one, {100: 0.02, 1_000: 0.03, 10_000: 0.07}),
}


class Outcome(NamedTuple):
    is_optimal: bool
    error: float  # in x, relative
    calls: int  # of the function called most
    seconds: float

    @property
    def is_solved(self) -> bool:
        return self.is_optimal and self.error <= ACCURACY


def attempt(instance: problems.Instance) -> Outcome:
    seconds, result = timed(lambda: mf.solve(instance.problem, time_limit=TIME_LIMIT))
    error = float(np.linalg.norm(result.x - instance.x) / np.linalg.norm(instance.x))
    return Outcome(result.status == "optimal", error, max(f.calls for f in instance.functions), seconds)


def family_outcomes(size: int, quick: bool) -> list[Outcome]:
    outcomes = []
    for case in list(problems.family(size))[:: 7 if quick else 1]:
        outcomes.append(attempt(problems.instance(case)))
        if not outcomes[-1].is_solved or outcomes[-1].calls > MOST_CALLS:
            progress(f"    {case}: {outcomes[-1]}")
    return outcomes


def _family_rows(quick: bool) -> Iterator[Row]:
    for size in problems.SIZES[: 1 if quick else None]:
        outcomes = family_outcomes(size, quick)
        calls = [outcome.calls for outcome in outcomes]
        details = {
            "optimal but far": sum(outcome.is_optimal and not outcome.is_solved for outcome in outcomes),
            "median calls": statistics.median(calls),
            f"over {MOST_CALLS:,} calls": sum(count > MOST_CALLS for count in calls),
            "most calls": max(calls),
            "most seconds": max(outcome.seconds for outcome in outcomes),
        }
        yield Row(f"{size:,} variables", statistics.mean(o.is_solved for o in outcomes), details, at_least=1.0)


def _nearest_point_rows(quick: bool) -> Iterator[Row]:
    for name, (build, targets) in _NEAREST_POINTS.items():
        for size, target in list(targets.items())[: 1 if quick else None]:
            best = min((attempt(build(size)) for _ in range(repeats(quick))), key=lambda outcome: outcome.seconds)
            details = {"calls": best.calls, "error in x": best.error}
            yield Row(f"{name} {size:,}", best.seconds if best.is_solved else None, details, at_most=target)


def operators_suite(options: Options) -> Iterator[Table]:
    method = "The best time of a solve that ends optimal within 1e-4 of the planted x. Each set is an Operator."
    yield Table("Nearest points", "seconds", method, _nearest_point_rows(options.quick))
    method = (
        "Six kinds of operator, on curved or polyhedral sets, under three kinds of cost: 36 problems a size, with "
        f"1 to 50 operators. Solved means optimal within 1e-4 of the planted x, in {TIME_LIMIT:g} s."
    )
    yield Table("The operator family", "share solved", method, _family_rows(options.quick))
