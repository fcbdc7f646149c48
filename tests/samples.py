"""The objects behind the files in data/, which are never rewritten. The release at dffb9a6 wrote version 1."""

import dataclasses
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast.files.fingerprints import fingerprint
from mafp_fast.result import Duals, OwnVariables, history_table

DATA = Path(__file__).parent / "data"
A = np.array([[1.0, 0.0, 2.0], [0.0, -1.0, 0.5]])
V = np.array([0.5, 1.0, 2.0])


def every_piece():
    """The problem in data/problem-v1.npz, and behind data/checkpoint-pieces-v1.npz."""
    S, y = sp.csr_array(A), [1, -1]
    agents = [
        mf.Agent(mf.Quadratic(A.T @ A, V), mf.L1(V), mf.Halfspace(V, 4)),
        mf.Agent(mf.Quadratic(S.T @ S), mf.L2Norm(0.5), [mf.Hyperplane(1, 1)]),
        mf.Agent(mf.Quadratic(V, 1), mf.ElasticNet(0.25, V), [mf.Ball(V, 5), [mf.Box(-np.inf, V), mf.Simplex()]]),
        mf.Agent(mf.Linear(V), mf.GroupL1([[2, 0], [1]], [1, 2]), [mf.L1Ball(3), mf.SecondOrderCone()]),
        mf.Agent(mf.SquaredDistance(V, 2), mf.Hinge(S, y, 0.5), mf.Affine([[1, 1, 1]], 1)),
        mf.Agent(mf.LeastSquares(A, [1, 2]), mf.DeadZone(0.125), mf.Polyhedron(S, [4, np.inf])),
        mf.Agent(mf.Logistic(S, y), mf.Indicator(mf.Box(0, 9)), mf.LinearConstraints(S, [-np.inf, -3], 7)),
        mf.Agent(mf.Huber(A, 1, 0.5), mf.NegLog(V), mf.Prox(mf.Indicator(mf.Ball(0, 8)))),
        mf.Agent(nonsmooth=mf.AlphaFair(2, [1, 3]), support=np.array([2, 0])),
        mf.Agent(constraint=mf.Compromise(mf.Box(-9, 9), [mf.Ball(0, 4), mf.Halfspace(V, 6)], [1, 2])),
        mf.Agent(constraint=[], support=range(2)),
        mf.Agents(mf.SquaredDistance.stack(A, [1, 2]), mf.L1(0.25), [mf.Ball.stack(0, [5, 6]), mf.Box(-9, 9)]),
        mf.Agents(mf.Logistic.stack(S, y), constraint=mf.Halfspace.stack(S, 9)),
        mf.Agents(mf.Huber.stack(S, 1), mf.Indicator(mf.Box.stack(-9, [8, 9])), support=S),
        mf.Agents(
            mf.Quadratic.stack([1, 2]),
            constraint=mf.Prox(mf.DeadZone.stack([5, 6])),
            support=np.array([[2, 1], [0, 1]]),
        ),
    ]
    return mf.Problem(agents, constant=-1.5, maximize=True)


def every_field():
    """The result in data/result-v1.npz."""
    duals = Duals(np.array([1.0, 2.0, 3.0]), np.array([0, 1, 3]), np.array([True, False]), np.array([0, 0, 2]))
    history = history_table([(1, 0.25, 3.0, 1.0, np.nan, np.inf, 4), (7, 0.5, 2.0, 0.125, 0.5, 0.75, 30)])
    warm = {"terms": A, "rounds.done": np.array(7)}
    return mf.Result(V, mf.Status.INFEASIBLE, 0.1, 0.125, np.inf, 7, 0.5, duals, history, duals, "multiplier", warm)


def two_agents():
    """The problem behind data/checkpoint-v1.npz, which holds 20 iterations of the incremental method."""
    first = mf.Agent(mf.SquaredDistance(V), mf.L1(0.25), mf.Halfspace(1, 2))
    return mf.Problem([first, mf.Agent(mf.SquaredDistance(2 * V), constraint=mf.Box(0, 1))])


def fitting():
    """The problem behind data/checkpoint-primal-v1.npz, after two rounds, and data/result-v1.pickle."""
    sets = [mf.Ball(0.0, 1.0), mf.Halfspace(V, 0.5), mf.Box(-0.5, 2.0)]
    return mf.Problem([mf.Agent(mf.LeastSquares(A, [3, 2]), mf.L1(0.25), sets), mf.Agent(mf.SquaredDistance(V))])


def sharing():
    """The problem behind data/checkpoint-dual-v1.npz, after two rounds."""
    return mf.Problem(mf.Agent(nonsmooth=mf.NegLog(V), constraint=mf.Polyhedron(np.abs(A), [3, 2])))


def untidy_supports():
    """The problem behind data/checkpoint-supports-v1.npz. Its sparse supports are unsorted, or of other classes."""
    unsorted = sp.csr_array(([1.0, 2.0, 3.0], [2, 0, 1], [0, 2, 3]), shape=(2, 3))
    supports = unsorted, sp.csr_matrix(A), sp.coo_array(A), [[0, 1], [2, 1]]
    return mf.Problem([mf.Agents(mf.SquaredDistance.stack([1.0, 2.0]), support=support) for support in supports], 3)


def own_variables():
    """The problem in data/problem-v2.npz, whose answer is in data/result-v2.npz."""
    adds = mf.Contribution(sp.csr_array(A), [2, 1])
    stacked = mf.Contribution(to=[[1], [2]])
    agents = [
        mf.Agent(mf.SquaredDistance(V), private=3, contribution=adds),
        mf.Agent(mf.SquaredDistance(1.0), mf.L1(0.25), support=[0], private=3, contribution=adds),
        mf.Agents(mf.SquaredDistance.stack([1.0, 2.0]), private=1, contribution=stacked),
        mf.Agent(mf.SquaredDistance(V), private=3),
        mf.Agent(constraint=mf.Box(upper=2.0)),
    ]
    return mf.Problem(agents, 3)


def options():
    """What data/options-v1.pickle holds."""
    schedule = mf.Schedule(step=mf.PowerLaw(0.05, 1.0, 0.49))
    own = mf.Problem(mf.Agent(mf.SquaredDistance(-V), constraint=mf.Operator(np.zeros_like)))
    return own, [mf.Multiplier(), mf.Incremental(schedule=schedule, bound_w=mf.Ball()), mf.Parallel(anchor=V)]


def digest(problem):
    return fingerprint(problem.agents, problem.dim, problem.constant, problem.maximize)


def _contents(value):
    """The prices that a solve leaves on its duals are compared as `Result.prices`."""
    return vars(value) | {"_prices": None} if isinstance(value, Duals | OwnVariables) else value


def assert_same_result(loaded, result):
    for field in dataclasses.fields(mf.Result):
        ours, theirs = getattr(loaded, field.name), getattr(result, field.name)
        np.testing.assert_equal(_contents(ours), _contents(theirs))
    assert isinstance(loaded.status, mf.Status)
