"""The suite `hardware`: how near the kernels come to what the machine can do."""

import functools
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

import mafp_fast as mf

from ...checks import Floats
from ..shared.report import Options, Row, Table
from ..shared.timing import Runner, best_seconds, repeats, seconds_per_iteration
from ..shared.workloads import compute_bound_agents, distances, iterations_of, logistic_agents, solved
from .assembly import HOT_LOOPS, vector_rows

# For each agent and variable, 8 bytes each: read the centre and the normal; read and write the direction; and in the
# incremental method, read and write the point last received.
_NECESSARY_BYTES = {"incremental": 48, "parallel": 32}
_TIMING_NOISE = 0.05


@numba.njit
def _stream_updating_two(a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    for j in range(len(a)):
        a[j] += c[j]
        b[j] += d[j]


@numba.njit
def _stream_updating_one(a: Floats, b: Floats, c: Floats) -> None:
    for j in range(len(a)):
        a[j] += b[j] * c[j]


def _stream(method: str, length: int) -> Runner:
    """A loop that reads and writes as many arrays of this length as the method must."""
    loop, count = (_stream_updating_two, 4) if method == "incremental" else (_stream_updating_one, 3)
    arrays = [row[:length] for row in np.ones((count, length + 136))]  # staggered, so as not to share cache sets
    return lambda iterations: [loop(*arrays) for _ in range(iterations)]


def _bandwidth_rows(quick: bool) -> Iterator[Row]:
    for agents, dim in [(20, 1_000)] if quick else [(16_000, 1_000), (160, 100_000)]:
        problem = distances(agents, dim).build()
        for method, size in _NECESSARY_BYTES.items():
            runners = {"method": iterations_of(problem, method, threads=1), "stream": _stream(method, agents * dim)}
            seconds, moved = seconds_per_iteration(runners, quick), size * agents * dim
            rates = {f"{name} GB/s": moved / spent / 1e9 for name, spent in seconds.items()}
            share = 100 * seconds["stream"] / seconds["method"]
            yield Row(f"{method}, {agents:,} x {dim:,}", share, {"MB an iteration": moved / 1e6, **rates}, at_least=70)


def _threads_row(case: str, problem: mf.Problem, method: str, threads: int | None, target: float, quick: bool) -> Row:
    counts = {"one thread": 1, "two threads" if threads else "default": threads}
    if method == "multiplier":
        if (status := mf.solve(problem, time_limit=30.0, progress=False).status) != mf.Status.OPTIMAL:
            return Row(f"{method}, {case}", None, {"status": str(status)}, at_least=target)
        solves = {name: functools.partial(solved, problem, threads=count) for name, count in counts.items()}
        seconds = best_seconds(solves, (2 if threads else 5) * repeats(quick))
    else:
        runners = {name: iterations_of(problem, method, threads=count) for name, count in counts.items()}
        seconds = seconds_per_iteration(runners, quick)
    one, many = seconds.values()
    details: dict[str, Any] = {f"{name} ms": 1e3 * spent for name, spent in seconds.items()}
    return Row(f"{method}, {case}", one / many, details, at_least=target)


def _two_thread_rows(quick: bool) -> Iterator[Row]:
    for method in ("parallel", "multiplier"):
        agents = compute_bound_agents(method, quick)
        case = "{} logistic shards of {:,} x {}".format(len(agents), *agents[0].smooth.A.shape)
        yield _threads_row(case, mf.Problem(agents), method, 2, 1.7, quick)


def _small_problem_rows(quick: bool) -> Iterator[Row]:
    shapes = [(4, 5)] if quick else [(4, 5), (16, 100), (64, 100), (128, 100), (256, 100), (32, 1_000)]
    problems = {f"{agents} x {dim:,}": distances(agents, dim).build() for agents, dim in shapes}
    problems |= {f"16 shards of {n} x 20": mf.Problem(logistic_agents(n, 20)) for n in ([] if quick else [20, 200])}
    for method in ("parallel", "multiplier"):
        for case, problem in problems.items():
            yield _threads_row(case, problem, method, None, 1 - _TIMING_NOISE, quick)


def hardware_suite(options: Options) -> Iterator[Table]:
    method = (
        "One thread. For each agent and variable the incremental method must move {incremental} bytes (centre and "
        "normal read; direction and last point read and written), and the parallel method {parallel} (no last point). "
        "The stream is a compiled loop with the same reads and writes, timed in turns with the method."
    ).format(**_NECESSARY_BYTES)
    yield Table("Memory bandwidth", "% of the stream", method, _bandwidth_rows(options.quick))
    method = "Time per iteration of the parallel method, and per solve of the multiplier method."
    yield Table("Two threads, compute-bound", "speed-up", method, _two_thread_rows(options.quick))
    method += f" The default often is one thread, so the target allows {_TIMING_NOISE:.0%} for noise."
    yield Table("Default threads, small problems", "speed-up", method, _small_problem_rows(options.quick))
    rows = (row for entry in list(HOT_LOOPS)[: 1 if options.quick else None] for row in vector_rows(entry))
    method = "Arithmetic on packed doubles in the body of each innermost loop, counted in a fresh copy's assembly."
    yield Table("Vector instructions", "packed instructions", method, rows)
