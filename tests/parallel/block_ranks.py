"""Scenarios for the interior point on ranks: `mpiexec -n 3 python block_ranks.py DIR SCENARIO...`.

Shares are uneven, the last rank rounds differently, and of three or more ranks, rank 1 has no agents.
"""

# ruff: noqa: E402
import other_rounding
from mpi4py import MPI

comm = MPI.COMM_WORLD
if comm.rank == comm.size - 1:
    other_rounding.install()

import contextlib
import sys
from pathlib import Path

import numpy as np
import pytest
from block_problems import (
    INTERIOR,
    KINDS,
    PIECES,
    coupled,
    prepared_routes,
    random_coupled,
    settings,
    unbounded,
    with_supports,
)

import mafp_fast as mf
from mafp_fast.benchmarks.agents import synthetic
from mafp_fast.benchmarks.agents.groups import share_of
from mafp_fast.benchmarks.agents.traffic import Recorded


def own_part(problem):
    own = share_of(len(problem), comm.rank, comm.size, uneven=True)
    return mf.Problem(list(problem)[own.start : own.stop], problem.dim, comm=comm)


@contextlib.contextmanager
def disturbed():
    other_rounding.enabled = comm.rank == comm.size - 1
    try:
        yield
    finally:
        other_rounding.enabled = False


def solve(problem, method=INTERIOR, **options):
    with disturbed():
        result = mf.solve(own_part(problem), method, comm=comm, **options)
    assert len(set(comm.allgather((result.x.tobytes(), result.prices.tobytes(), result.status)))) == 1
    return result


def in_one_process(problem):
    return comm.bcast(None if comm.rank else mf.solve(problem, INTERIOR, threads=1))


def check(problem, **options):
    result, alone = solve(problem, **options), in_one_process(problem)
    assert (result.status, result.subsolver) == (alone.status, alone.subsolver), result.message
    if result.status == "optimal":
        assert result.objective == pytest.approx(alone.objective, rel=2e-6, abs=2e-6)
        private = [own for theirs in comm.allgather(list(result.private)) for own in theirs]
        assert problem.violation(result.x, private) <= 1e-5
        np.testing.assert_allclose(result.prices, alone.prices, atol=5e-3)
    return result


def check_both_forms(problem, **options):
    for stated in (problem, with_supports(problem)):
        result = check(stated, **options)
        assert (result.status, result.subsolver) == ("optimal", "interior-point")


def kinds():
    for instance in KINDS.values():
        check_both_forms(instance.share().problem())
    assert solve(KINDS["fleet"].share().problem(), mf.Multiplier()).subsolver == "interior-point"


def cones_and_smooth_terms():
    for name in PIECES:
        check_both_forms(coupled([name], 6))


def mixtures(seeds=range(8)):
    for problem in map(random_coupled, seeds):
        check(problem)
        check(with_supports(problem))


def dense_rows():
    """A product of two dense matrices is stored with zeros for the other agents' variables."""
    rng = np.random.default_rng(0)
    rows = mf.Composed(mf.Polyhedron(rng.standard_normal((8, 6)), 1.0), rng.standard_normal((6, 7)), 0.0)
    added = mf.Contribution(rng.random((2, 7)))
    composed = mf.Agent(mf.SquaredDistance(1.0), None, rows, private=7, contribution=added)
    check_both_forms(mf.Problem([*coupled(["ball"], 3), composed], 2))


def utilities_stay_on_their_ranks():
    """With supports, only the totals and their rows are links. Two agents may also value one variable."""
    problem = with_supports(synthetic.production(8, 30, 5, cost="utility").share().problem())
    with prepared_routes() as routes:
        check(problem)
    record = routes[0].program.first
    assert record["stop_link"] - record["first_link"] <= 2 * 5
    check(mf.Problem([mf.Agent(nonsmooth=mf.NegLog(2.0), support=[problem.dim - 1]), *problem], problem.dim))


def two_threads_on_each_rank():
    for name in ("fleet", "balls", "utility"):
        with prepared_routes() as routes:
            check_both_forms(KINDS[name].share().problem(), threads=2)
        assert routes[0].program.team.threads == 2


def a_few_of_each():
    check_both_forms(KINDS["shared"].share().problem())
    check_both_forms(coupled(["ball", "log", "exponential", "logistic"], 6))
    assert solve(KINDS["devices"].with_infeasible_totals().share().problem()).status == "infeasible"


def proofs():
    short = [coupled([name], 6, limit=-3.0) for name in ("ball", "log")]
    for problem in (KINDS["devices"].with_infeasible_totals().share().problem(), *short):
        result = solve(problem)
        assert result.status == solve(with_supports(problem)).status == "infeasible"
        assert result.prices.max() <= 0.0 > result.prices.min()
    for constraint in (mf.Box(0.0), mf.SecondOrderCone()):
        problem = unbounded(constraint)
        result, flat = solve(problem), with_supports(problem)
        assert result.status == solve(flat).status == "unbounded"
        direction = np.concatenate([result.certificate[:1], *comm.allgather(result.certificate[1:])])
        assert flat.violation(direction / np.abs(direction).max()) <= 1e-7


def checkpoints():
    fleet, balls = (KINDS[name].share().problem() for name in ("fleet", "balls"))
    for number, problem in enumerate((fleet, with_supports(fleet), balls, with_supports(balls))):
        path = Path(sys.argv[1], f"state{number}")
        with settings(round_steps=(2, 2)), prepared_routes() as routes:
            unbroken = solve(problem)
            assert solve(problem, max_iter=2, checkpoint=path).status == "max_iter"
            resumed = solve(problem, checkpoint=path)
        assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(unbroken.objective, rel=1e-6))
        assert routes[2].program.first["iterations"] <= routes[0].program.first["iterations"] - 2


def warm_starts_and_updates():
    problem = coupled(["ball", "log"], 8)
    cold = solve(problem)
    warm = solve(problem, mf.Multiplier(), warm_start=cold)
    assert (warm.status, warm.objective) == ("optimal", pytest.approx(cold.objective, rel=2e-6))

    # The second update fixes a variable on one rank, so that presolve leaves another pattern there alone.
    box, last = mf.Box(np.zeros(2), np.ones(2)), comm.rank == comm.size - 1
    extra = mf.Agent(mf.Linear(-1.0), None, box, private=2, contribution=mf.Contribution())
    solver = mf.Solver(own_part(mf.Problem([*problem, extra], 2)), INTERIOR, comm=comm)
    for upper in ([1.0, 1.0], [0.5, 0.7], [0.0, 0.7], [0.5, 0.5]):
        if last:
            solver.update(box, upper=upper)
        with disturbed():
            result = solver.solve()
        twin = mf.Agent(extra.smooth, None, mf.Box(0.0, upper), private=2, contribution=extra.contribution)
        alone = in_one_process(mf.Problem([*problem, twin], 2))
        assert (result.status, result.objective) == ("optimal", pytest.approx(alone.objective, rel=2e-6))


def time_limit():
    for name in ("fleet", "balls"):
        limit = 1e-9 if comm.rank == comm.size - 1 else None
        assert solve(KINDS[name].share().problem(), time_limit=limit).status == "time_limit"


def refusals():
    problem = coupled(["ball"], 6)
    for wrong in ({"contribution": mf.Contribution()}, {"private": 3, "contribution": mf.Contribution(np.eye(2))}):
        agents = [*own_part(problem), *[mf.Agent(mf.Linear(1.0), **wrong)] * (comm.rank == comm.size - 1)]
        with pytest.raises(ValueError, match=r"agent \d+"):
            mf.Problem(agents, 2, comm=comm)
    own = mf.Agent(constraint=mf.Projection(mf.Ball(0.0, 1.0)), private=2, contribution=mf.Contribution())
    with pytest.raises(ValueError, match="known only by its calls"):
        solve(mf.Problem([*problem, own], 2))


def _longest_message(instance):
    calls = []
    recorded = Recorded(comm, calls)
    problem = instance.share(comm.rank, comm.size).problem(recorded)
    assert mf.solve(problem, INTERIOR, comm=recorded).status == "optimal"
    return max(call.size for call in calls)


def message_lengths():
    """The longest is the pickled pattern of the Schur complement, on 20 totals and their 20 rows."""
    for options in ({}, {"balls": True}, {"cost": "utility"}):
        few, many = (_longest_message(synthetic.production(count, 40, 20, **options)) for count in (8, 80))
        assert few == many <= 8 * 40 * 41 // 2


if __name__ == "__main__":
    for name in sys.argv[2:]:
        globals()[name]()
    print("passed", flush=True)
