"""Scenarios for real MPI ranks: `mpiexec -n 3 python on_ranks.py NAME [ARGUMENT ...]`. test_mpi.py launches them."""

import contextlib
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from oracle import random_problem
from planted import planted

import mafp_fast as mf
from mafp_fast import applications
from mafp_fast.benchmarks import utilities
from mafp_fast.benchmarks.learning.problems import CONSTRAINTS, MODELS, Case, Instance
from mafp_fast.benchmarks.operators import problems as operator_problems

comm = MPI.COMM_WORLD
LAST = comm.rank == comm.size - 1
METHODS = ("incremental", "parallel", "multiplier")


def shares(count):
    """Uneven slices of the agents; of several ranks, each is also left empty in turn."""
    yield slice(*(count * np.array([comm.rank, comm.rank + 1]) ** 2 // comm.size**2))
    for empty in range(comm.size if comm.size > 1 else 0):
        place = comm.rank - (comm.rank > empty)
        ends = count * np.array([place, place + (comm.rank != empty)]) // (comm.size - 1)
        yield slice(*ends)


def own(problem, share):
    return mf.Problem(list(problem)[share], problem.dim, maximize=problem.maximize)


def assert_same_everywhere(result):
    everyone = comm.allgather((result.x.tobytes(), result.status, result.iterations, result.objective))
    assert len(set(everyone)) == 1


def paper_methods():
    for seed in range(6):
        problem, rng = random_problem(seed, agents=7), np.random.default_rng(seed)
        x0, anchors = rng.uniform(0.2, 1.0, problem.dim), rng.standard_normal((7, problem.dim))
        balls = [mf.Ball(0.0, radius) for radius in rng.uniform(2.0, 4.0, 7)]
        variants = [
            lambda _: {},
            lambda _: {"schedule": mf.Schedule(alpha=mf.PowerLaw(0.1, 1, 0.5), theta=0)},
            lambda s, a=anchors, b=balls: {"anchor": a[s], "bound_w": b[s], "bound_y": mf.Box(-3, 3), "previous": 0.5},
        ]
        options = variants[seed % 3]
        for method in (mf.Incremental, mf.Parallel):
            alone = mf.solve(problem, method(**options(slice(None))), x0=x0, tol=0, max_iter=40)
            for share in shares(7):
                settings = {"x0": x0, "tol": 0, "max_iter": 40, "threads": 1 + seed % 2, "comm": comm}
                result = mf.solve(own(problem, share), method(**options(share)), **settings)
                assert_same_everywhere(result)
                np.testing.assert_allclose(result.x, alone.x, rtol=0, atol=1e-10)
                np.testing.assert_allclose(result.history["objective"], alone.history["objective"], rtol=1e-9)
                assert result.violation == pytest.approx(alone.violation, abs=1e-9)
    exact = mf.Problem([mf.Agent(mf.SquaredDistance([1.0, 2.0]), None, mf.Box(0.0, 0.0))] * 3)
    for share in shares(3):
        assert mf.solve(own(exact, share), "parallel", comm=comm).status == "optimal"


def _multiplier_cases():
    rng = np.random.default_rng(0)
    yield from (random_problem(seed, agents=6, strongly_convex=True) for seed in range(12))
    yield applications.bandwidth(*applications.network("sndlib/abilene"))
    wide = rng.standard_normal((6, 1500))
    yield mf.Problem([mf.Agent(mf.SquaredDistance(a), mf.L1(0.1), mf.Ball(0.0, 3.0)) for a in wide])
    shards = [rng.standard_normal((rows, 20)) for rows in (30, 40, 5000)]
    yield mf.Problem(
        [mf.Agent(mf.Logistic(A, np.sign(A[:, 0] + rng.standard_normal(len(A)))), mf.L1(2)) for A in shards]
    )
    weights = [rng.integers(0, 3, len(A)) * (len(A) != 40) for A in shards]  # one shard has no weight at all
    yield mf.Problem([mf.Agent(mf.Huber(A, A[:, 0] ** 3, weight=w)) for A, w in zip(shards, weights, strict=True)])
    counts = [rng.poisson(np.exp(0.5 * A[:, 0] + 1.0)) for A in shards]
    yield mf.Problem([mf.Agent(mf.Poisson(*own), mf.L1(2)) for own in zip(shards, counts, weights, strict=True)])
    hidden = [None, mf.Operator(mf.Ball(0.0, 1.0)), mf.Halfspace([1, 1, 0], 0.1)]
    yield mf.Problem([mf.Agent(mf.SquaredDistance([2.0, 1.0, 3.0]), None, constraint) for constraint in hidden])


def multiplier():
    for problem in _multiplier_cases():
        alone = mf.solve(problem, tol=1e-8)
        for share in shares(len(problem)):
            result = mf.solve(own(problem, share), tol=1e-8, comm=comm)
            assert_same_everywhere(result)
            assert result.status == alone.status == "optimal"
            assert result.objective == pytest.approx(alone.objective, rel=1e-7)
            np.testing.assert_allclose(result.x, alone.x, rtol=1e-5, atol=1e-5)
            again = mf.solve(own(problem, share), tol=1e-8, comm=comm, warm_start=result)
            assert again.status == "optimal"
    for share in shares(3):
        _duals_and_proofs(share)


def conditioning():
    """Planted answers in other units and bases, and a message that names the rank."""
    for seed in range(25):
        case = planted(seed)
        for share in shares(len(case.problem)):
            part = mf.Problem(list(case.problem)[share], case.problem.dim, constant=case.problem.constant / comm.size)
            result = mf.solve(part, comm=comm)
            assert_same_everywhere(result)
            assert result.status == "optimal"
            assert case.error(result.x) <= 1e-5
    balls = [mf.Ball([-1.0, 0.0]), mf.Ball([1.0, 0.0])] if LAST else None
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear([0.0, 1.0]), None, balls)), max_iter=3, x0=5.0, comm=comm)
    assert len(set(comm.allgather(result.message))) == 1
    assert f"Ball on rank {comm.size - 1}" in result.message


def learning():
    """Working sets with shards on their ranks, by a shared Gram matrix and by gradient steps."""
    for seed, (loss, penalty) in enumerate(sorted(set(MODELS))):
        shape = ((60, 400, 0), (400, 30, 0), (300, 900, 10))[seed % 3]
        instance = Instance(Case(seed, loss, penalty, *shape, share=0.05, shards=4))
        free = mf.solve(mf.Problem(instance.agents())).x
        problem = mf.Problem(instance.agents(instance.constraint(CONSTRAINTS[seed % 5], free) if seed % 2 else None))
        alone = mf.solve(problem)
        for share in list(shares(len(problem)))[: 2 + seed % 2]:
            result = mf.solve(own(problem, share), comm=comm, time_limit=60)
            assert_same_everywhere(result)
            assert result.status == "optimal", (seed, result.message)
            assert result.objective == pytest.approx(alone.objective, rel=3e-6)
    loaded = utilities.with_load_cost(applications.network("sndlib/abilene"), 2.0)
    for share in shares(len(loaded)):
        assert mf.solve(own(loaded, share), comm=comm).objective == pytest.approx(mf.solve(loaded).objective, rel=1e-5)


def operators():
    """Operators of each kind and structured pieces, spread over the ranks."""
    cases = [case._replace(operators=3) for case in list(operator_problems.family(150))[::5]]
    instances = [*map(operator_problems.instance, cases), operator_problems.correlation_by_eigh(8)]
    answers = [(instance.problem, instance.x) for instance in instances]
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(2499, 2500), format="csr")
    signal = np.random.default_rng(0).standard_normal(2500)
    halves = [mf.Agent(nonsmooth=mf.Composed(mf.L1(0.5), steps[start::2])) for start in (0, 1)]
    answers.append(
        (mf.Problem([mf.Agent(mf.SquaredDistance(signal, 0.5)), *halves]), mf.TotalVariation(0.5).prox(signal))
    )
    for seed in range(4):
        problem = random_problem(seed, structured=True, strongly_convex=True)
        answers.append((problem, mf.solve(problem, tol=1e-8).x))
    for problem, x in answers:
        for share in list(shares(len(problem)))[:2]:
            result = mf.solve(own(problem, share), comm=comm)
            assert_same_everywhere(result)
            assert result.status == "optimal", result.message
            assert np.linalg.norm(result.x - x) <= 1e-4 * np.linalg.norm(x)
    apart = mf.Operator(operator_problems.ball(np.full(50, 3.0 * comm.rank), 1.0))
    assert (
        mf.solve(mf.Problem(mf.Agent(mf.SquaredDistance(np.ones(50)), None, apart)), comm=comm).status == "infeasible"
    )


def _duals_and_proofs(share):
    def solved(*agents):
        return mf.solve(own(mf.Problem(agents, 2), share), comm=comm)

    cost, bound = mf.Agent(mf.SquaredDistance([2.0, 3.0])), mf.Agent(constraint=mf.Box(upper=1.0))
    flat = np.concatenate(comm.allgather(solved(cost, bound, bound).duals.flat))
    np.testing.assert_allclose(flat, [2, 4, 0, 0], atol=1e-6)  # a shared bound's price goes to its first holder
    left, right = (mf.Agent(constraint=mf.Halfspace([sign, 0], -1.0)) for sign in (1, -1))
    result = solved(cost, left, right)
    assert result.status == "infeasible"
    np.testing.assert_allclose(np.concatenate(comm.allgather(result.certificate.flat)), 0.5, rtol=1e-4)
    assert solved(cost, bound, mf.Agent(constraint=mf.Box(2.0))).status == "infeasible"
    assert solved(mf.Agent(mf.Linear([1.0, 0.0])), left, bound).status == "unbounded"


def _simple(extra=None):
    center = np.arange(3.0) + comm.rank
    return mf.Problem([mf.Agent(mf.SquaredDistance(center), mf.L1(0.1), [mf.Ball(0.0, 1.0), extra])])


def _failing_after(calls):
    def operator(x):
        nonlocal calls
        calls -= 1
        if calls < 0:
            raise ZeroDivisionError("from the user's function")
        return x

    return mf.Operator(operator)


def _raise(_):
    raise KeyError("from the callback")


def failures(folder):
    """Each ends on every rank, and leaves the communicator fit for the next."""
    with pytest.raises(ValueError, match="radius"):
        mf.Problem([mf.Agent(constraint=mf.Ball(0.0, -1.0 if LAST else 1.0))], 2, comm=comm)
    forever = {"tol": 0, "max_iter": 10**12, "comm": comm}
    for method in METHODS:
        with pytest.raises(ValueError, match="x0"):
            mf.solve(_simple(), method, x0=np.nan if LAST else 0.0, comm=comm)
        with pytest.raises(ValueError, match="tol must be the same"):
            mf.solve(_simple(), method, tol=1e-3 if LAST else 1e-4, comm=comm)
        with pytest.raises(FileNotFoundError):
            mf.solve(_simple(), method, checkpoint=Path(folder, "absent" if LAST else "", method), comm=comm)
        for calls in (0, 1, 7):
            with pytest.raises(ZeroDivisionError, match="user's function"):
                mf.solve(_simple(_failing_after(calls) if LAST else None), method, **forever)
        with pytest.raises(KeyError, match="callback"):
            mf.solve(_simple(), method, callback=_raise if LAST else None, **forever)
        stops = {
            "interrupted": {"callback": lambda state: state.iteration >= 3},
            "time_limit": {"time_limit": 0.1},
        }
        for status, option in stops.items():
            result = mf.solve(_simple(), method, **(option if LAST else {}), **forever)
            assert result.status == status
            assert_same_everywhere(result)
        ctrl_c = (lambda _: signal.raise_signal(signal.SIGINT)) if LAST else None
        assert mf.solve(_simple(), method, callback=ctrl_c, **forever).status == "interrupted"
        result = mf.solve(_simple(mf.Operator(lambda x: x * np.nan) if LAST else None), method, comm=comm)
        assert result.status == "numerical_error"
    with pytest.raises(ValueError, match="no agents"):
        mf.solve(mf.Problem([], 2), comm=comm)


def checkpointed(path, method):
    """If there is no checkpoint yet, the last rank dies without warning in the third iteration."""
    problem = own(random_problem(3, agents=6, strongly_convex=True), next(shares(6)))
    settings = {"tol": 1e-9} if method == "multiplier" else {"tol": 0, "max_iter": 30}
    seen, fresh = [], not Path(path).exists()

    def watch(state):
        seen.append(state.iteration)
        if fresh and LAST and state.iteration == 3:
            os.kill(os.getpid(), signal.SIGKILL)

    chosen = mf.Multiplier("newton") if method == "multiplier" else method  # the interior point takes one round
    result = mf.solve(problem, chosen, comm=comm, checkpoint=path, checkpoint_every=0, callback=watch, **settings)
    unbroken = mf.solve(problem, chosen, comm=comm, **settings)
    assert seen[0] == 3
    assert result.status == unbroken.status
    np.testing.assert_allclose(result.x, unbroken.x, rtol=0, atol=1e-7 if method == "multiplier" else 0)


def one_rank_compiles():
    """A day of compiling on one rank, for which the others wait, is on no rank's clock."""
    from mafp_fast.kernels.runtime import pauses

    skipped, real = [0.0], time.perf_counter
    time.perf_counter = lambda: real() + skipped[0]

    def gradient(x):
        with pauses.compiling() if comm.rank == 0 else contextlib.nullcontext():
            skipped[0] += 86_400
        return x - 1.0

    problem = mf.Problem(mf.Agent(mf.Smooth(lambda x: (x - 1.0) @ (x - 1.0) / 2, gradient, 1.0)), 2, comm=comm)
    result = mf.solve(problem, "parallel", comm=comm, tol=0, max_iter=3, time_limit=3600)
    assert (result.status, result.iterations) == ("max_iter", 3)
    assert 0 < result.time < 3600


def cold_cache():
    """All ranks compile one small kernel into an empty cache at the same moment."""
    from mafp_fast.kernels.multiplier.residuals import largest_ratios

    comm.Barrier()
    assert largest_ratios(np.array([2.0]), *np.ones((4, 1)), 1.0, 0.0, 0.0)[0] == 2.0
    print("hits", int(not largest_ratios.was_compiled))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
    print("passed", flush=True)
