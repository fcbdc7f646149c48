"""The suite `mpi`: two ranks against one, with one thread each."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import mafp_fast as mf

from ..extras import require
from .learning.problems import Instance, long_cases
from .shared.processes import on_ranks
from .shared.report import Options, Row, Table
from .shared.timing import repeats, timed
from .shared.workloads import compute_bound_agents, relative_difference, schedule, solved

_AGREEMENT = {"parallel": 1e-10, "multiplier": 1e-4}
_PARALLEL_ITERATIONS = 1_000
_FIT_SECONDS = 20.0


def _on_each_rank(comm: Any, quick: bool) -> dict[str, Any]:
    measured: dict[str, Any] = {}
    for method in _AGREEMENT:
        agents = compute_bound_agents(method, quick)
        share = agents[len(agents) * comm.rank // comm.size : len(agents) * (comm.rank + 1) // comm.size]
        problem = mf.Problem(share, comm=comm)
        solve = functools.partial(solved, problem, comm=comm, threads=1)
        if method == "parallel":
            limits: dict[str, Any] = {"tol": 0, "max_iter": 10 if quick else _PARALLEL_ITERATIONS, "history": False}
            parallel = mf.Parallel(schedule=schedule(len(agents)))
            solve = functools.partial(mf.solve, problem, parallel, comm=comm, threads=1, progress=False, **limits)
        x = solve().x  # which loads the kernels too
        comm.Barrier()
        measured[method] = {"seconds": min(timed(solve)[0] for _ in range(2 * repeats(quick))), "x": x.tolist()}
    return measured


def _fit_on_each_rank(comm: Any, quick: bool) -> dict[str, Any]:
    measured: dict[str, Any] = {}
    for case in long_cases(quick):
        *shards, penalty = Instance(case).agents()
        problem = mf.Problem([*shards[comm.rank :: comm.size], *[penalty] * (comm.rank == 0)], case.columns, comm=comm)
        solve = functools.partial(mf.solve, problem, comm=comm, threads=1, time_limit=_FIT_SECONDS, progress=False)
        solve(time_limit=0.3)  # loads the kernels
        result = solve()
        measured[str(case)] = {"seconds": result.time, "status": result.status, "objective": result.objective}
    return measured


def _rows(quick: bool) -> Iterator[Row]:
    turns = [(on_ranks(1, _on_each_rank, quick), on_ranks(2, _on_each_rank, quick)) for _ in range(repeats(quick))]
    for method, agreement in _AGREEMENT.items():
        one, two = (min(run[method]["seconds"] for run in runs) for runs in zip(*turns, strict=True))
        difference = relative_difference(*(np.array(run[method]["x"]) for run in turns[0]))
        details = {"one rank s": one, "two ranks s": two, "difference": difference}
        yield Row(method, one / two if difference <= agreement else None, details, at_least=1.6)


def _fit_rows(quick: bool) -> Iterator[Row]:
    alone, shared = (on_ranks(ranks, _fit_on_each_rank, quick) for ranks in (1, 2))
    for name in map(str, long_cases(quick)):
        one, two = alone[name], shared[name]
        agrees = one["status"] == two["status"] == "optimal" and abs(two["objective"] / one["objective"] - 1) <= 2e-6
        details = {"one rank s": one["seconds"], "two ranks s": two["seconds"], "status": two["status"]}
        yield Row(name, one["seconds"] / two["seconds"] if agrees else None, details, at_least=1.6)


def mpi_suite(options: Options) -> Iterator[Table]:
    require("mpi4py", "mpi")
    method = (
        f"16 dense logistic shards: {_PARALLEL_ITERATIONS:,} iterations of the parallel method, and a whole solve by "
        "the multiplier method. One rank and two are launched in turns, and must reach the same point."
    )
    yield Table("Two ranks, compute-bound", "speed-up", method, _rows(options.quick))
    yield Table("Two ranks, long fits", "speed-up", "One solve each, without building.", _fit_rows(options.quick))
