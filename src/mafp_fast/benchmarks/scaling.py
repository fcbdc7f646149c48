"""The suite `scaling`: whether time and memory grow faster than the data."""

import functools
import tracemalloc
from collections.abc import Iterator
from typing import Any

import mafp_fast as mf

from .. import applications
from .shared.contests import TOPOLOGY
from .shared.processes import in_new_process, peak_megabytes
from .shared.report import Options, Row, Table
from .shared.timing import best_seconds, repeats, seconds_per_iteration, timed
from .shared.workloads import METHODS, iterations_of, sparse_distances

_GROWTH = 10
_MULTIPLIER_ROUNDS = 3


def run_sparse(problem: mf.Problem, method: str, iterations: int = _MULTIPLIER_ROUNDS) -> mf.Result:
    if method == "multiplier":
        return mf.solve(problem, max_iter=iterations, time_limit=15.0, progress=False)
    return iterations_of(problem, method, inertia=method == "parallel")(iterations)


def _passes(result: mf.Result) -> int:
    return max(int(result.history["passes"][-1]), 1)


def _sparse_megabytes(method: str, agents: int) -> float:
    """Kernels allocate nothing, so tracing sees every array, without the noise of the resident size."""
    tracemalloc.start()
    try:
        run_sparse(sparse_distances(agents).build(), method)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _growth(case: str, unit: str, small: float, large: float) -> Row:
    return Row(f"{case}, {unit}", large / small if small > 0 else None, {"1x": small, "10x": large}, at_most=_GROWTH)


def _sparse_rows(sizes: tuple[int, int], quick: bool) -> Iterator[Row]:
    problems = {str(agents): sparse_distances(agents).build() for agents in sizes}
    for method in METHODS:
        runners = {name: functools.partial(run_sparse, problem, method) for name, problem in problems.items()}
        if method == "multiplier":
            turns = [[runner() for runner in runners.values()] for _ in range(1 if quick else 2)]
            seconds = [min(result.time / _passes(result) for result in results) for results in zip(*turns, strict=True)]
        else:
            seconds = list(seconds_per_iteration(runners, quick).values())
        yield _growth(method, "ms a pass", 1e3 * seconds[0], 1e3 * seconds[1])
        yield _growth(method, "peak MB", *(_sparse_megabytes(method, agents) for agents in sizes))


def _solve_bandwidth(flows: int) -> dict[str, Any]:
    mf.solve(applications.bandwidth([[1.0]], 1.0))  # loads the kernels outside the clock
    routes, capacities = applications.network(TOPOLOGY, flows)
    building, problem = timed(lambda: applications.bandwidth(routes, capacities))
    result = mf.solve(problem, time_limit=120.0, progress=False)
    return {
        "status": str(result.status),
        "nonzeros": routes.nnz,
        "building s": building,
        "solving s": result.time,
        "passes": _passes(result),
        "ns a pass and nonzero": 1e9 * result.time / _passes(result) / routes.nnz,
        "peak MB": peak_megabytes(),
    }


def _bandwidth_rows(sizes: tuple[int, int], quick: bool) -> Iterator[Row]:
    turns = [[in_new_process(_solve_bandwidth, flows) for flows in sizes] for _ in range(1 if quick else 2)]
    small, large = (min(runs, key=lambda run: run["solving s"]) for runs in zip(*turns, strict=True))
    for flows, run, limit in ((sizes[0], small, None), (sizes[1], large, 2_000)):
        peak = run.pop("peak MB")
        yield Row(f"{flows:,} flows, peak MB", peak if run["status"] == "optimal" else None, run, at_most=limit)
    cost = "ns a pass and nonzero"
    yield Row("time a pass and nonzero, large over small", large[cost] / small[cost], at_most=1)


def scaling_suite(options: Options) -> Iterator[Table]:
    sizes = (1_000, 10_000) if options.quick else (100_000, 1_000_000)
    seconds = best_seconds({agents: sparse_distances(agents).build for agents in sizes}, repeats(options.quick))
    rows = [Row(f"{agents:,} agents", seconds[agents], at_most=10 if agents == sizes[1] else None) for agents in sizes]
    yield Table("Building", "seconds", "Stacks, `Agents` and `Problem` from arrays. Each agent sees 5 variables.", rows)
    method = (
        f"{sizes[0]:,} and {sizes[1]:,} of those agents, over a tenth as many variables; incremental has theta = 0. "
        f"The multiplier method's first {_MULTIPLIER_ROUNDS} rounds are divided by their passes. Memory is the peak "
        "that tracemalloc sees, data and building included. The target leaves no room for noise or for caches."
    )
    yield Table("Sparse agents", "growth", method, _sparse_rows(sizes, options.quick))
    method = f"A default solve on {TOPOLOGY} in a new process. The peak is the whole process's, routing included."
    yield Table("Bandwidth", "figure", method, _bandwidth_rows(sizes, options.quick))
