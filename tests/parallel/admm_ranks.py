"""Scenarios for ADMM on three ranks, of which the last rounds differently: `mpiexec -n 3 python admm_ranks.py DIR`."""

# ruff: noqa: E402
import other_rounding

other_rounding.install()

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from owners import OWN, PERIODS, owners

import mafp_fast as mf

comm = MPI.COMM_WORLD


def solve(agents, empty, **options):
    """The rank `empty` has no agents, and the first of the others has two."""
    ends = np.insert([0, 2, len(agents)], empty, [0, 2, len(agents)][empty])
    problem = mf.Problem(agents[ends[comm.rank] : ends[comm.rank + 1]], PERIODS, comm=comm)
    other_rounding.enabled = comm.rank == 2
    try:
        result = mf.solve(problem, comm=comm, **options)
    finally:
        other_rounding.enabled = False
    assert len(set(comm.allgather((result.x.tobytes(), result.prices.tobytes(), result.status)))) == 1
    return result


def most_calls(projections):
    return comm.allreduce(max(projection.calls for projection in projections), MPI.MAX)


def check(agents, twins, empty):
    result, reference = solve(agents, empty), mf.solve(mf.Problem(twins, PERIODS), tol=1e-8)
    assert (result.status, result.subsolver) == ("optimal", "admm"), result.message
    assert result.objective == pytest.approx(reference.objective, rel=1e-6)
    np.testing.assert_allclose(result.prices, reference.prices, atol=1e-4)


def answers():
    for empty, (kind, cost) in enumerate([("box", "prox"), ("ball", "linear"), ("ball", "gradient")]):
        agents, twins, projections = owners(7, kind, cost)
        check(agents, twins, empty)
        assert most_calls(projections) <= 200


def pieces_on_the_totals_and_rows_on_both():
    (agents, twins, _), ball = owners(5, "ball", "linear"), mf.Ball(6.0, 1.5)
    rows = mf.Halfspace(-np.ones(PERIODS + 1), -9.0)
    built_in = mf.Agent(mf.Quadratic(np.eye(PERIODS + 1) + 0.1), constraint=rows, support=[0], **OWN)
    own, twin = mf.Agent(constraint=mf.Projection(ball)), mf.Agent(constraint=ball)
    check([*agents[:-1], built_in, own], [*twins[:-1], built_in, twin], 1)


def infeasible_totals():
    result = solve(owners(7, limit=0.95)[0], 0)
    assert (result.status, result.subsolver) == ("infeasible", "admm")


def warm_starts_and_checkpoints():
    (agents, _, projections), path = owners(7), Path(sys.argv[1]) / "state"
    first, cold = solve(agents, 1), most_calls(projections)
    assert solve(agents, 1, warm_start=first).status == "optimal"
    assert most_calls(projections) - cold <= cold / 3
    assert solve(agents, 1, max_iter=1, tol=1e-9, checkpoint=path).status == "max_iter"
    assert solve(agents, 1, tol=1e-9, checkpoint=path).objective == pytest.approx(first.objective, rel=1e-6)


def _with_trouble(trouble):
    """It comes at the fifth call of a projection that only the last rank holds."""
    agents, _, (*_, last) = owners(7)
    project = last.function
    last.function = lambda v: (last.calls == 5 and trouble(), project(v))[1]
    return agents


def trouble_on_one_rank():
    with pytest.raises(ZeroDivisionError):
        solve(_with_trouble(lambda: 1 / 0), 0)
    assert solve(_with_trouble(lambda: os.kill(os.getpid(), signal.SIGINT)), 0).status == "interrupted"


if __name__ == "__main__":
    answers()
    pieces_on_the_totals_and_rows_on_both()
    infeasible_totals()
    warm_starts_and_checkpoints()
    trouble_on_one_rank()
    print("passed", flush=True)
