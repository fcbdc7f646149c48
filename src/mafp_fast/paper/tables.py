"""Tables 1 and 2: measuring them, and setting them out."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..result import Status
from ..solving.driver import solve
from .movement import movement
from .parameters import TABLE_1, TABLE_2, TOLERANCES, Entry
from .trials import Instance, instance1, instance2


class Row(NamedTuple):
    """Means over the instances. `change` is D(n) in Table 1 and E(n) in Table 2; `long_distance` ignores the rule."""

    method: str
    tol: float
    printed_iterations: str | None
    printed_change: float | None
    iterations: float
    change: float | None
    seconds: float
    distance: float
    long_distance: float | None
    unfinished: int  # instances that ended without meeting the stopping rule


def table1(seeds: Sequence[int], long_run: int) -> list[Row]:
    instances = [instance1(seed) for seed in seeds]
    return [row for entry in TABLE_1 for row in _rows(entry, instances, long_run, with_sent_points=True)]


def table2(seeds: Sequence[int], long_run: int) -> list[Row]:
    return [
        row
        for entry in TABLE_2
        for row in _rows(entry, [instance2(seed, entry.setting) for seed in seeds], long_run, with_sent_points=False)
    ]


def _rows(entry: Entry, instances: list[Instance], long_run: int, with_sent_points: bool) -> Iterator[Row]:
    long_distance = None
    if entry.kind is not None:
        ends = [instance.solve(entry.kind, entry.schedule, tol=0, max_iter=long_run).x for instance in instances]
        long_distance = _mean([instance.distance(x) for instance, x in zip(instances, ends, strict=True)])
    for index, tol in enumerate(TOLERANCES):
        trials = [_trial(entry, instance, tol, with_sent_points) for instance in instances]
        iterations, change, seconds, distance, unfinished = zip(*trials, strict=True)
        printed_n, printed_change = entry.printed[index] if entry.printed else (None, None)
        means = _mean(iterations), _mean(change), _mean(seconds), _mean(distance)
        yield Row(entry.label, tol, printed_n, printed_change, *means, long_distance, sum(unfinished))


def _trial(entry: Entry, instance: Instance, tol: float, with_sent_points: bool) -> tuple[Any, ...]:
    change = None
    if entry.kind is None:
        result = solve(instance.problem, x0=instance.start, tol=tol, progress=False)
    else:
        result = instance.solve(entry.kind, entry.schedule, tol=tol)
        if not with_sent_points:
            change = result.history["step"][-1]
        elif entry.schedule is not None:
            path = instance.path(entry.kind, entry.schedule, result.iterations)
            change = movement(instance, entry.kind, entry.schedule, path)[-1]
    unfinished = result.status not in (Status.STALLED, Status.OPTIMAL)
    return result.iterations, change, result.time, instance.distance(result.x), unfinished


def _mean(values: Sequence[Any]) -> Any:
    return None if values[0] is None else float(np.mean(values))


def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([Row._fields, *rows])
    return text.getvalue()


def as_markdown(rows: list[Row], change: str, long_run: int) -> str:
    head = ["method", "TOL", "n printed", "n", f"{change} printed", change, "ms", "distance", f"at n = {long_run:,}"]
    body = [
        [
            row.method + (f" ({row.unfinished} did not stop)" if row.unfinished else ""),
            f"{row.tol:.0e}",
            row.printed_iterations or "",
            f"{row.iterations:.1f}",
            _cell(row.printed_change, ".2f"),
            _cell(row.change, ".1e"),
            f"{1e3 * row.seconds:.2f}",
            f"{row.distance:.2e}",
            _cell(row.long_distance, ".2e"),
        ]
        for row in sorted(rows, key=lambda row: -row.tol)
    ]
    first, *widths = (max(map(len, column)) for column in zip(head, *body, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    lines = ([label.ljust(first), *map(str.rjust, cells, widths)] for label, *cells in [head, rule, *body])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
