"""The suite `cvxpy-models`."""

import functools
import gc
import math
import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...cvxpy_solver import MAFP, solve_jointly
from ..shared.contests import ACCURACY
from ..shared.processes import on_ranks
from ..shared.report import Options, Row, Table, kept
from ..shared.timing import repeats, timed
from . import agents, parametric

_AGENTS, _QUICK_AGENTS = 200, 4
_SIZES, _QUICK_SIZES = (100, 1_000, 10_000), (100,)
_SOLVES, _QUICK_SOLVES = 8, 2
_JOINT_SPEED, _RANKS_SPEED, _REPEATED_SPEED = 1.5, 1.5, 1.0


class Run(NamedTuple):
    """`cost` is minimised, and `violation` is relative to the size of the constraint's terms."""

    seconds: float
    status: str
    cost: float
    violation: float

    def is_verified(self, optimum: float, its_status: str) -> bool:
        """Against Clarabel's cost, which ours may beat if Clarabel calls it inaccurate."""
        error = (self.cost - optimum) / max(1.0, abs(optimum))
        error = abs(error) if its_status == cp.OPTIMAL else error
        return self.status == cp.OPTIMAL and error <= ACCURACY and self.violation <= ACCURACY


def _quietly_timed(task: Callable[[], Any]) -> float:
    with warnings.catch_warnings(action="ignore"):  # advice on how the model is written
        return timed(task)[0]


def _measured(seconds: float, problem: cp.Problem, status: str) -> Run:
    """cvxpy evaluates the model at the variables' values."""
    if status not in cp.settings.SOLUTION_PRESENT:
        return Run(seconds, status, math.nan, math.inf)
    misses = [
        np.max(own.violation()) / max(1.0, *(np.max(np.abs(arg.value)) for arg in own.args))
        for own in problem.constraints
    ]
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    return Run(seconds, status, sign * float(problem.objective.value), float(max(misses, default=0.0)))


def jointly(name: str, count: int, seed: int) -> Run:
    model = agents.model(name, count, seed)
    gc.collect()
    seconds = _quietly_timed(lambda: solve_jointly(*model, threads=1))
    with warnings.catch_warnings(action="ignore"):
        return _measured(seconds, model.summed(), model.problems[0].status)


def summed_by_clarabel(name: str, count: int, seed: int) -> Run:
    with warnings.catch_warnings(action="ignore"):
        problem = agents.model(name, count, seed).summed()
    gc.collect()
    seconds = _quietly_timed(lambda: problem.solve(cp.CLARABEL, max_threads=1))
    return _measured(seconds, problem, problem.status)


def on_each_rank(comm: Any, name: str, count: int, seed: int, turns: int) -> tuple[float, str, float]:
    """The best time by the slowest rank's clock, the status and the objective. The first turn loads the kernels."""
    best = math.inf
    for _ in range(turns + 1):
        model = agents.model(name, count, seed, comm.rank, comm.size)
        gc.collect()
        comm.Barrier()
        seconds, result = timed(functools.partial(solve_jointly, *model, comm=comm))
        best = min(best, max(comm.allgather(seconds)))
    return best, str(result.status), result.objective


def joint_row(name: str, count: int, seed: int, turns: int) -> Row:
    jointly(name, count, seed)  # this loads the kernels
    runs = [(jointly(name, count, seed), summed_by_clarabel(name, count, seed)) for _ in range(turns)]
    ours, theirs = map(min, zip(*runs, strict=True))
    details = {"Clarabel": theirs.status, "its s": theirs.seconds, "optimum": theirs.cost}
    details |= {"verified": (is_verified := ours.is_verified(theirs.cost, theirs.status)), "our s": ours.seconds}
    return Row(name, theirs.seconds / ours.seconds if is_verified else None, details)


def _ranks_row(alone: Row, count: int, seed: int, turns: int) -> Row:
    seconds, status, value = on_ranks(2, on_each_rank, alone.case, count, seed, turns)
    is_verified = Run(seconds, status, value, 0.0).is_verified(alone.details["optimum"], alone.details["Clarabel"])
    details = {"one process s": alone.details["our s"], "same objective": is_verified, "two ranks s": seconds}
    return Row(alone.case, alone.details["our s"] / seconds if is_verified else None, details)


def repeated_row(name: str, size: int, seed: int, solves: int) -> Row:
    """Each solver has its own copy of the model. The first two solves compile it and load the kernels."""
    models = [parametric.model(name, size, seed) for _ in range(2)]
    options: list[dict[str, Any]] = [{"solver": MAFP(), "threads": 1}, {"solver": cp.CLARABEL, "max_threads": 1}]
    runs: list[list[Run]] = [[], []]
    for value in models[0].values(solves + 2, seed):
        for (problem, parameter), own_options, own_runs in zip(models, options, runs, strict=True):
            parameter.value = value
            seconds = _quietly_timed(functools.partial(problem.solve, **own_options))
            own_runs.append(_measured(seconds, problem, problem.status))
    ours, theirs = (statistics.fmean(run.seconds for run in own[2:]) for own in runs)
    is_verified = all(own.is_verified(other.cost, other.status) for own, other in zip(*runs, strict=True))
    details = {"Clarabel ms": 1e3 * theirs, "verified": is_verified, "our ms": 1e3 * ours}
    return Row(f"{name}, {size:,}", theirs / ours if is_verified else None, details)


def _summary(title: str, rows: list[Row], target: float) -> list[Row]:
    """A case that is not verified leaves no figure."""
    speeds = [row.figure for row in rows if row.figure is not None]
    is_whole = len(speeds) == len(rows)
    return [
        Row(f"{title}: geometric mean", statistics.geometric_mean(speeds) if is_whole else None, at_least=target),
        Row(f"{title}: worst", min(speeds) if is_whole else None),
    ]


def cvxpy_models_suite(options: Options) -> Iterator[Table]:
    seed, turns, alone, on_two = options.seed, repeats(options.quick), list[Row](), list[Row]()
    count, sizes, solves = (_QUICK_AGENTS, _QUICK_SIZES, _QUICK_SOLVES) if options.quick else (_AGENTS, _SIZES, _SOLVES)
    names = list(agents.KINDS)
    method = (
        "From new cvxpy problems to their variables' values, so cvxpy's compiling counts. Clarabel gets their sum, "
        "which is not timed. One thread, default settings, best time in turns. cvxpy evaluates our answer, which must "
        f"be feasible and have Clarabel's objective to {ACCURACY:g}. Speed is Clarabel's time over ours."
    )
    rows = (joint_row(name, count, seed, turns) for name in names)
    yield Table(f"{count} agents by solve_jointly, against Clarabel", "speed", method, kept(rows, alone))
    method = "Each rank has every second agent. The time is the slower rank's, and speed is one process's time over it."
    rows = (_ranks_row(row, count, seed, turns) for row in alone[: 1 if options.quick else None])
    yield Table("The same on two ranks", "speed", method, kept(rows, on_two))
    summary = _summary("agents", alone, _JOINT_SPEED) + _summary("two ranks", on_two, _RANKS_SPEED)
    method = (
        f"The mean time of problem.solve over {solves} values of a parameter, each entry of which is drawn anew with a "
        f"deviation of {parametric.CHANGE:.0%}. Both solvers have solved the model before, and keep what cvxpy lets "
        "them. Every answer is verified as above."
    )
    for title, kinds in (("quadratic programs", parametric.QUADRATIC), ("cone programs", parametric.CONIC)):
        rows, repeated = (repeated_row(name, n, seed, solves) for name in kinds for n in sizes), list[Row]()
        yield Table(f"MAFP after a parameter changes: {title}", "speed", method, kept(rows, repeated))
        summary += _summary(title, repeated, _REPEATED_SPEED)
    yield Table("Over the sets", "speed", "The means have targets.", summary)
