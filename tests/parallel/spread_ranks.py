"""Newton rounds on ranks whose agents have variables of their own. test_own_variables_on_ranks.py launches this."""

import sys
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import aslinearoperator
from tuning import tuned

import mafp_fast as mf
from mafp_fast.parallel import communicator

comm = MPI.COMM_WORLD
NEWTON = mf.Multiplier(subsolver="newton")


def own_part(problem, turn=0):
    """Uneven. Of three ranks, the one that `turn` names has no agents."""
    ends = [0, (len(problem) + 1) // 3, len(problem)]
    if comm.size == 3:
        ends.insert(turn % 3, ends[turn % 3])
    return mf.Problem(list(problem)[ends[comm.rank] : ends[comm.rank + 1]], problem.dim, comm=comm)


def solved(problem, turn=0, method=NEWTON, **options):
    result = mf.solve(own_part(problem, turn), method, comm=comm, **options)
    outcome = result.x.tobytes(), result.prices.tobytes(), result.status, result.iterations, result.objective
    assert len(set(comm.allgather(outcome))) == 1
    return result


def joined(own):
    return np.concatenate(comm.allgather(own.flat))


def by_clarabel(problem, prices=None):
    """The least cost. With `prices`, totals need not balance, and each unit beyond the contributions has its price."""
    x = cp.Variable(problem.dim) if problem.dim else None
    cost, constraints, sums, is_total = cp.Constant(0.0), [], 0.0, np.zeros(problem.dim, dtype=bool)
    for agent in problem:
        support = np.arange(0 if agent.private else problem.dim) if agent.support is None else np.ravel(agent.support)
        own = cp.Variable(agent.private) if agent.private else None
        seen = cp.hstack([*([x[support]] if len(support) else []), *([] if own is None else [own])])
        for term in filter(None, (agent.smooth, agent.nonsmooth)):
            expression, domain = oracle.term_model(term, seen)
            cost, constraints = cost + expression, constraints + domain
        for piece in agent.constraints:
            constraints += oracle.set_model(piece, seen)
        if (added := agent.contribution) is not None:
            to = np.arange(problem.dim) if added.to is None else added.to
            sums, is_total[to] = sums + np.eye(problem.dim)[:, to] @ (own if added.A is None else added.A @ own), True
    if is_total.any() and prices is None:
        constraints.append((x - sums)[is_total] == 0)
    elif is_total.any():
        cost += prices @ (x - sums)
    status, value = oracle.minimise(cost, constraints)
    assert status == "optimal"
    return value


def check(problem, turn=0, stated=None, accuracy=1e-5):
    """Against one process and Clarabel. `stated` is the same problem in built-in pieces. Its answer is unique."""
    result, stated = solved(problem, turn), stated or problem
    assert (result.status, result.subsolver) == ("optimal", "newton"), result.message
    private = joined(result.private)
    if comm.rank == 0:
        alone = mf.solve(stated, tol=1e-8)
        np.testing.assert_allclose(result.x, alone.x, atol=200 * accuracy)
        np.testing.assert_allclose(private, alone.private.flat, atol=200 * accuracy)
    if comm.rank == comm.size - 1:
        least = pytest.approx(by_clarabel(stated), rel=accuracy, abs=accuracy)
        assert result.objective == least
        assert by_clarabel(stated, result.prices) == least  # the prices are those at which nothing else does better
    return result


def random_problem(seed):
    """Any pieces, on own variables, on shared ones, and on totals. It is feasible and strongly convex."""
    rng = np.random.default_rng(seed)
    totals, free = int(rng.integers(1, 4)), int(rng.integers(0, 3))
    point, agents = np.r_[np.zeros(totals), rng.uniform(0.2, 1.0, free)], []
    for _ in range(rng.integers(3, 6)):
        own = oracle.feasible_point(rng, int(rng.integers(2, 7)))
        support = totals + rng.permutation(free)[: rng.integers(free + 1)]
        to = rng.permutation(totals)[: rng.integers(1, totals + 1)]
        point[to] += (A := rng.uniform(0.1, 1.0, (len(to), len(own)))) @ own
        seen = np.r_[point[support], own]
        drawn = oracle.random_agent(rng, seen, supports=False, without=["smooth"], structured=seed % 2 == 1)
        smooth = mf.SquaredDistance(rng.standard_normal(len(seen)), rng.uniform(0.1, 1.0))
        if rng.random() < 0.5:
            smooth = mf.LeastSquares(np.r_[np.eye(len(seen)), [seen]], rng.standard_normal(len(seen) + 1))
        parts = smooth, drawn.nonsmooth, drawn.constraint, support
        agents.append(mf.Agent(*parts, private=len(own), contribution=mf.Contribution(A, to)))
    agents.append(mf.Agent(mf.SquaredDistance(rng.standard_normal(len(point)), 0.3)))
    agents += [oracle.random_agent(rng, point, structured=seed % 2 == 1) for _ in range(2)]
    return mf.Problem([agents[k] for k in rng.permutation(len(agents))], len(point))


def built_in_pieces(count=10):
    for seed in range(count):
        check(random_problem(seed), seed)


def fleet(cars=5, hours=6, limit=1.8, cost=0.05):
    """Each car must get its energy, and the grid has a cost and a limit on the load."""
    rng = np.random.default_rng(0)
    agents = [
        mf.Agent(
            mf.SquaredDistance(rng.random(hours), cost),
            None,
            [mf.Box(0.0, rng.uniform(0.5, 1.0)), mf.Hyperplane(np.ones(hours), hours * rng.uniform(0.2, 0.4))],
            private=hours,
            contribution=mf.Contribution(),
        )
        for _ in range(cars)
    ]
    grid = mf.Agent(mf.SquaredDistance(-3.0 * rng.random(hours)), None, mf.Box(upper=limit))
    return mf.Problem([*agents, grid], hours)


def duals_and_prices():
    problem = fleet()
    alone, result = mf.solve(problem, tol=1e-9), check(problem)
    assert alone.duals[5][0].max() > 0.1  # the limit binds
    np.testing.assert_allclose(result.prices, alone.prices, atol=1e-4)
    np.testing.assert_allclose(joined(result.duals), alone.duals.flat, atol=1e-4)


def _users_own(agent, wrap):
    smooth, nonsmooth = agent.smooth, agent.nonsmooth
    pieces = mf.Smooth(smooth, smooth.grad, 10.0), mf.Nonsmooth(nonsmooth, nonsmooth.prox), wrap(agent.constraint)
    return mf.Agent(*pieces, agent.support, private=agent.private, contribution=agent.contribution)


def users_pieces():
    """On own variables and on totals. The longest projection is too long for its Jacobian to be found by columns."""
    rng = np.random.default_rng(1)
    agents = [
        mf.Agent(
            mf.SquaredDistance(rng.standard_normal(size), 0.5),
            mf.L1(0.1),
            own,
            private=size,
            contribution=mf.Contribution(rng.random((3, size)) / size),
        )
        for size, own in ((4, mf.Ball(0.2, 0.5)), (5, mf.Simplex()), (40, mf.Ball(0.1, 2.0)), (49, mf.PSDCone(7)))
    ]
    stated = mf.Problem([mf.Agent(mf.SquaredDistance([2.0, -1.0, 1.0]), mf.L2Norm(0.1), mf.Ball(0.2, 0.1)), *agents], 3)

    def averaged(projection):
        return mf.Operator(lambda x: 0.5 * (x + projection(x)))

    for turn, wrap in enumerate((mf.Projection, averaged)):
        check(mf.Problem([_users_own(agent, wrap) for agent in stated], 3), turn, stated)
    first, second = mf.Ball(0.2, 0.5), mf.Halfspace(np.arange(4.0), 0.3)
    in_turn = mf.Operator(lambda x: 0.5 * (x + first(second(x))))  # its Jacobian is not symmetric
    own = {"private": 4, "contribution": agents[0].contribution}
    pair = [[mf.Agent(agents[0].smooth, None, sets, **own), *list(stated)[:3]] for sets in (in_turn, [first, second])]
    check(mf.Problem(pair[0], 3), 2, mf.Problem(pair[1], 3))


def other_forms():
    rng = np.random.default_rng(2)
    centres = rng.standard_normal((3, 4))
    apart = [mf.Agent(mf.SquaredDistance(centre), None, mf.Simplex(), private=4) for centre in centres]
    check(mf.Problem(apart, 0), 1)  # nothing is shared, and one of three ranks holds no variable
    rows = rng.standard_normal((3, 8, 6))
    scenarios = [mf.Agent(mf.LeastSquares(A, A[:, 0]), None, mf.Box(-0.5, 0.5), [0, 1], private=4) for A in rows]
    check(mf.Problem(scenarios, 2))
    by_products = [
        mf.Agent(mf.LeastSquares(aslinearoperator(A), A[:, 0]), None, mf.Box(-0.5, 0.5), [0, 1], private=4)
        for A in rows
    ]
    check(mf.Problem(by_products, 2), 2, mf.Problem(scenarios, 2))
    generators = [
        mf.Agent(mf.Linear(c), None, mf.Box(0.0, 1.0), private=3, contribution=mf.Contribution())
        for c in rng.uniform(1.0, 2.0, (4, 3))
    ]
    demand = np.array([0.5, 1.7, 3.2])
    check(mf.Problem([*generators, mf.Agent(constraint=mf.Box(demand, demand))], 3), 1)
    sources = [mf.Agent(None, mf.NegLog(w), private=1, contribution=mf.Contribution([[1.0]] * 2)) for w in (1, 2, 3)]
    check(mf.Problem([*sources, mf.Agent(constraint=mf.Box(upper=[1.0, 2.0]))], 2))


def without_factors():
    """As if x were too long for a Schur complement, or a rank's own part too dense for a factor."""
    for turn, settings in enumerate(({"dense_limit": 0}, {"sparse_flop_limit": 0.0})):
        with tuned(settings):
            check(fleet(), turn)


def proofs():
    problem = fleet(limit=1.0)
    result = solved(problem, 1)
    assert result.status == "infeasible"
    # At the certificate's prices, the cars' cheapest plans cost more than any load within the limit is worth.
    prices, duals = -result.prices, [own for theirs in comm.allgather(list(result.certificate)) for own in theirs]
    least = sum(
        oracle.solve_with_clarabel(mf.Problem(mf.Agent(mf.Linear(prices), None, car.constraint), 6))[2]
        for car in list(problem)[:-1]
    )
    assert prices.min() >= 0.0
    assert least > 1.0 * prices.sum()
    np.testing.assert_allclose(duals[-1][0], prices, atol=1e-6)
    balls = [mf.Agent(constraint=mf.Projection(mf.Ball(1.0, 0.5)), private=2, contribution=mf.Contribution())] * 3
    assert solved(mf.Problem([*balls, mf.Agent(constraint=mf.Box(upper=1.0))], 2)).status == "infeasible"
    crossed = mf.Agent(constraint=[mf.Box(upper=0.0), mf.Box(1e-4)], private=2)
    assert solved(mf.Problem([*fleet(), crossed], 6), 2).status == "infeasible"

    own = {"private": 1, "contribution": mf.Contribution()}
    seller, buyer = mf.Agent(mf.Linear(1.0), None, mf.Box(0.0), **own), mf.Agent(mf.Linear(2.0), **own)
    result = solved(mf.Problem([seller, mf.Agent(constraint=mf.Box(0.0, 1.0)), buyer], 1))
    assert result.status == "unbounded"
    direction = np.concatenate([result.certificate[:1], *comm.allgather(result.certificate[1:])])
    np.testing.assert_allclose(direction, [0.0, 1.0, -1.0], atol=1e-9)


def warm_starts_and_checkpoints(folder):
    problem = fleet()
    cold = solved(problem)
    warm = solved(problem, warm_start=cold)
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations

    own = own_part(problem)
    solver = mf.Solver(own, NEWTON, comm=comm)
    solver.solve()
    if comm.rank == comm.size - 1:
        solver.update(list(own)[-1].constraint, upper=1.9)
    assert solver.solve().objective == pytest.approx(mf.solve(fleet(limit=1.9)).objective, rel=1e-5)

    path, seen = Path(folder, "state"), []
    assert solved(problem, checkpoint=path, max_iter=2).status == "max_iter"
    resumed = solved(problem, checkpoint=path, callback=lambda at: seen.append(at.iteration))
    assert (resumed.status, seen[0]) == ("optimal", 3)
    np.testing.assert_allclose(resumed.private.flat, cold.private.flat, atol=1e-4)


def _longest_message(problem):
    """In numbers, over a solve. Every collective states its length in the roll call; objects are listed."""
    ranks = communicator._Ranks
    with (
        mock.patch.object(communicator, "_request", side_effect=communicator._request) as requests,
        mock.patch.object(ranks, "collect_in_step", autospec=True, side_effect=ranks.collect_in_step) as collected,
        mock.patch.object(ranks, "gather", autospec=True, side_effect=ranks.gather) as gathered,
    ):
        assert solved(problem).status == "optimal"
    assert gathered.call_count == 1  # the options, which all must share
    assert max(call.args[1].size for call in collected.call_args_list) == (2 * problem.dim) ** 2
    return max(call.args[1] for call in requests.call_args_list if len(call.args) > 1)


def messages_do_not_grow_with_the_agents():
    def balls(count, size):
        added = mf.Contribution(sp.eye_array(3, size))
        ball = mf.Agent(mf.Linear(-1.0), None, mf.Projection(mf.Ball(0.0, 1.0)), private=size, contribution=added)
        bound = mf.Agent(mf.SquaredDistance(1.0), None, mf.Box(0.0, 0.5), private=400 * count, contribution=None)
        return mf.Problem([bound, *[ball] * count, mf.Agent(mf.SquaredDistance(0.0)), bound], 3)

    assert _longest_message(balls(2, 3)) == _longest_message(balls(6, 5))


def other_subsolvers():
    problem = fleet()
    for name in ("dual-newton", "primal-dual", "working-sets", "active-set", "dual-ascent"):
        with pytest.raises(ValueError, match="one process"):
            solved(problem, method=mf.Multiplier(subsolver=name))
    chosen = solved(problem, 1, mf.Multiplier())
    assert chosen.status == "optimal"
    assert chosen.objective == pytest.approx(mf.solve(problem).objective, rel=1e-5)


def trouble_on_one_rank():
    calls = iter(range(30))

    def failing(x):
        next(calls)
        return np.clip(x, 0.0, 0.5)

    def with_last(projection):
        return mf.Problem([*fleet(), mf.Agent(None, None, projection, private=6, contribution=mf.Contribution())], 6)

    with pytest.raises(StopIteration):
        solved(with_last(mf.Projection(failing)))
    own = with_last(mf.Projection(lambda x: x * np.nan))
    assert mf.solve(own_part(own), NEWTON, comm=comm).status == "numerical_error"
    assert solved(fleet(), tol=0, max_iter=10**9, time_limit=0.05 if comm.rank else None).status == "time_limit"


if __name__ == "__main__":
    for name in sys.argv[2:]:
        globals()[name]()
    warm_starts_and_checkpoints(sys.argv[1])
    print("passed", flush=True)
