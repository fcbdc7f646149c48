"""What the suite runs under mpiexec. Each function gets the communicator, and cases as JSON has left them."""

import functools
import math
from typing import Any

import numpy as np

from ..shared.processes import peak_megabytes
from . import solves, traffic
from .cases import Case
from .instances import Instance
from .solves import Run


def _joint_run(comm: Any, instance: Instance, limit: float, turns: int, *, uneven: bool = False) -> tuple[Run, int]:
    """The best run, by the slowest rank's clock, and the most calls that any projection had."""
    share = instance.share(comm.rank, comm.size, uneven=uneven)
    whole = instance.share().whole() if comm.rank == 0 else None

    def run() -> Run:
        comm.Barrier()
        seconds, result = solves.build_and_solve(lambda: share.problem(comm), limit, comm=comm)
        times, statuses, own = zip(*comm.allgather((seconds, str(result.status), result.private.flat)), strict=True)
        status = statuses[0] if len(set(statuses)) == 1 else "the ranks disagree"
        if whole is None:
            return comm.bcast(None)
        return comm.bcast(solves.measured(whole, max(times), status, whole.point(result.x, np.concatenate(own))))

    best = solves.best_runs({"": run}, turns)[""]
    return best, max(comm.allgather(max((projection.calls for projection in share.projections), default=0)))


def _halves_seconds(comm: Any, case: Case, limit: float, turns: int) -> float | None:
    """Each rank solves its own problem with half the agents, at the same time."""
    share, best = case.scaled(0.5).instance().share(), math.inf
    for _ in range(turns):
        comm.Barrier()
        seconds, result = solves.build_and_solve(share.problem, limit)
        times, statuses = zip(*comm.allgather((seconds, str(result.status))), strict=True)
        if set(statuses) != {"optimal"}:
            return None
        best = min(best, max(times))
    return best


def jointly_and_in_halves(comm: Any, case: list[Any], limit: float, turns: int) -> dict[str, Any]:
    run, calls = _joint_run(comm, Case(*case).instance(), limit, turns)
    return {"run": run, "calls": calls, "halves": _halves_seconds(comm, Case(*case), limit, turns)}


def in_uneven_shares(comm: Any, cases: list[tuple[list[Any], bool]], limit: float) -> list[Run]:
    """Each case comes with whether its totals are to be made infeasible."""
    instances = (
        Case(*case).instance().with_infeasible_totals() if flag else Case(*case).instance() for case, flag in cases
    )
    return [_joint_run(comm, instance, limit, 1, uneven=True)[0] for instance in instances]


def memory(comm: Any, small: list[Any], case: list[Any], limit: float) -> list[dict[str, Any]]:
    """Each rank's peak after a small solve, which loads the kernels, and after the solve that is measured."""
    peaks = []
    for own in (small, case):
        share = Case(*own).instance().share(comm.rank, comm.size)
        status = solves.build_and_solve(functools.partial(share.problem, comm), limit, comm=comm)[1].status
        peaks.append(peak_megabytes())
    return comm.allgather({"idle": peaks[0], "peak": peaks[1], "status": str(status)})


def messages(comm: Any, cases: list[list[Any]], limit: float) -> list[dict[str, Any]]:
    records = []
    for case in cases:
        problem = Case(*case).instance().share(comm.rank, comm.size).problem(comm)
        recorded = traffic.Recorded(comm, [])
        result = solves.build_and_solve(lambda: problem, limit, comm=recorded)[1]  # noqa: B023 - called at once
        totals = {"solve's collectives": len(recorded.calls), "solve's bytes": sum(c.size for c in recorded.calls)}
        records.append({"status": str(result.status), "links": problem.dim} | totals | traffic.per_step(recorded.calls))
    return records
