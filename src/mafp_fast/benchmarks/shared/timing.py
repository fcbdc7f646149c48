"""Clocks. Rivals take turns and keep their best time, so that a busy spell on the machine favours none of them."""

import functools
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

K = TypeVar("K")
T = TypeVar("T")

# Runs a method for a given number of iterations.
Runner = Callable[[int], Any]


def timed(task: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    outcome = task()
    return time.perf_counter() - began, outcome


def repeats(quick: bool) -> int:
    return 1 if quick else 3


def best_seconds(tasks: Mapping[K, Callable[[], Any]], turns: int) -> dict[K, float]:
    best = dict.fromkeys(tasks, math.inf)
    for _ in range(turns):
        for name, task in tasks.items():
            best[name] = min(best[name], timed(task)[0])
    return best


def seconds_per_iteration(runners: Mapping[str, Runner], quick: bool) -> dict[str, float]:
    """The difference between a long run and a run of one iteration, which leaves set-up out for all alike."""
    lengths = {name: _long_enough(runner, 0.01 if quick else 0.1) for name, runner in runners.items()}
    tasks = {
        (name, length): functools.partial(runner, length)
        for name, runner in runners.items()
        for length in (1, lengths[name])
    }
    best = best_seconds(tasks, repeats(quick) ** 2)
    # Under heavy noise the short run can be the slower. The long one alone then gives an upper bound.
    spans = {name: best[name, n] - best[name, 1] for name, n in lengths.items()}
    return {name: spans[name] / (n - 1) if spans[name] > 0 else best[name, n] / n for name, n in lengths.items()}


def _long_enough(runner: Runner, seconds: float) -> int:
    """A number of iterations that takes at least `seconds`, and outweighs set-up."""
    set_up = min(timed(lambda: runner(1))[0] for _ in range(2))  # the first may compile
    wanted, length = max(seconds, 2 * set_up), 4
    while (spent := timed(functools.partial(runner, length))[0] - set_up) < wanted:
        length = int(length * min(16.0, max(1.5, 1.2 * wanted / max(spent, 1e-9))))
    return length
