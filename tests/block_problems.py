"""Small problems whose agents have blocks."""

import contextlib
from unittest import mock

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast.benchmarks.agents import problems, synthetic
from mafp_fast.methods.multiplier.subsolvers.interior_point import settings as constants
from mafp_fast.methods.multiplier.subsolvers.interior_point.rounds import InteriorPoint

INTERIOR = mf.Multiplier("interior-point")

KINDS = {
    "fleet": problems.fleet(14, periods=12),
    "devices": problems.devices(20, periods=12, projections=False),
    "tiny": synthetic.tiny(60),
    "linear": synthetic.production(14, 16, 4, cost="linear"),
    "l1": synthetic.production(14, 16, 4, cost="l1"),
    "utility": synthetic.production(14, 16, 4, cost="utility"),
    "balls": synthetic.production(14, 16, 4, balls=True),
    "shared": synthetic.production(14, 16, 3, shared=2),
    "all different": synthetic.production(12, 16, 4, one_pattern=False),
    "one large": synthetic.production(9, 8, 3, largest=300),
    "own links": synthetic.production(24, 6, 30),
}


def settings(**changed):
    return mock.patch.dict(vars(constants.INTERIOR), changed)


def small_blocks(**changed):
    """Blocks at any size, and wherever the links allow them."""
    return settings(least_block_items=0, dense_links=np.inf, **changed)


@contextlib.contextmanager
def prepared_routes():
    """Lists the program and the factor of each solve that takes steps."""
    routes, prepare = [], InteriorPoint._prepare
    with mock.patch.object(InteriorPoint, "_prepare", lambda own: (routes.append(own._analysis.route), prepare(own))):
        yield routes


def _near(rng, size):
    return mf.SquaredDistance(2.0 * rng.standard_normal(size), 0.5)


def _set(size, make):
    return lambda rng: (size, _near(rng, size), None, make(rng))


def _cost(size, make):
    return lambda rng: (size, _near(rng, size), make(rng), None)


def _loss(make):
    return lambda rng: (3, make(rng, rng.standard_normal((8, 3))), mf.L1(0.1), mf.Box(-2.0, 2.0))


def _linear(size, make):
    return lambda rng: (size, mf.Linear(rng.standard_normal(size)), None, [make(rng), mf.Box(-2.0, 2.0)])


def _composed(rng, piece, rows, offset):
    return mf.Composed(piece, rng.standard_normal((rows, 3)), offset)


# Each draws an agent's size and its three pieces.
SETS = {
    "ball": _set(4, lambda rng: mf.Ball(0.1 * rng.standard_normal(4), 1.0)),
    "l1 ball": _set(4, lambda rng: mf.L1Ball(1.0)),
    "second-order": _set(4, lambda rng: mf.SecondOrderCone()),
    "long second-order": _set(40, lambda rng: mf.SecondOrderCone()),
    "exponential": _set(3, lambda rng: mf.ExponentialCone()),
    "power": _set(3, lambda rng: mf.PowerCone(rng.uniform(0.2, 0.8))),
    "semidefinite": _set(9, lambda rng: mf.PSDCone(3)),
}
COSTS = {
    "norm": _cost(4, lambda rng: mf.L2Norm(1.5)),
    "groups": _cost(5, lambda rng: mf.GroupL1([[0, 1], [2, 3, 4]], 1.5)),
    "log": _cost(3, lambda rng: mf.NegLog(rng.uniform(0.5, 2.0, 3))),
    "alpha 0.5": _cost(3, lambda rng: mf.AlphaFair(weight=1.0, alpha=0.5)),
    "alpha 2": _cost(3, lambda rng: mf.AlphaFair(weight=1.0, alpha=2.0)),
    "alpha 4": _cost(3, lambda rng: mf.AlphaFair(weight=0.1, alpha=4.0)),
    "entropy": _cost(3, lambda rng: mf.Entropy(rng.uniform(0.5, 2.0, 3))),
}
PIECES = {
    **SETS,
    **COSTS,
    "composed log": _cost(3, lambda rng: _composed(rng, mf.NegLog(1.0), 4, 2.0)),
    "composed norm": _cost(3, lambda rng: _composed(rng, mf.L2Norm(1.0), 4, 0.5)),
    "logistic": _loss(lambda rng, A: mf.Logistic(A, rng.choice([-1.0, 1.0], 8))),
    "poisson": _loss(lambda rng, A: mf.Poisson(A, rng.poisson(2.0, 8))),
    "linear, ball": _linear(4, lambda rng: mf.Ball(0.0, 1.0)),
    "linear, exponential": _linear(3, lambda rng: _composed(rng, mf.ExponentialCone(), 3, [-1.0, 1.0, 1.0])),
    "linear, semidefinite": _linear(4, lambda rng: mf.PSDCone(2)),
}


def coupled(names, count=8, seed=0, limit=0.6):
    """The agents take these `PIECES` in turn, and draw on two totals. The last agent has their cost and limit."""
    rng, agents = np.random.default_rng(seed), []
    for name in np.resize(names, count):
        size, *pieces = PIECES[name](rng)
        added = mf.Contribution(rng.uniform(0.5, 1.5, (2, size)) / size)
        agents.append(mf.Agent(*pieces, private=size, contribution=added))
    centre = mf.Agent(mf.SquaredDistance([count, -count], 0.5 / count), None, mf.Box(upper=limit * count))
    return mf.Problem([*agents, centre], 2)


def with_supports(problem):
    """The same problem over x and then all own variables. A last agent holds the rows that add up the totals."""
    dim, agents, columns = problem.dim, [], [-np.eye(problem.dim)]
    is_total = np.zeros(dim, bool)
    for agent in problem:
        private = agent.private or 0
        seen = np.arange(0 if private else problem.dim) if agent.support is None else np.ravel(agent.support)
        agents.append(mf.Agent(agent.smooth, agent.nonsmooth, agent.constraint, np.r_[seen, dim : dim + private]))
        columns.append(np.zeros((problem.dim, private)))
        if (added := agent.contribution) is not None:
            to = slice(None) if added.to is None else added.to
            columns[-1][to] = np.eye(private) if added.A is None else sp.csr_array(added.A).toarray()
            is_total[to] = True
        dim += private
    if is_total.any():
        agents.append(mf.Agent(constraint=mf.LinearConstraints(sp.csr_array(np.hstack(columns)[is_total]), 0.0, 0.0)))
    return mf.Problem(agents, dim)


def random_coupled(seed):
    """A feasible, bounded mix of `PIECES`, perhaps with a cone on the totals and an agent that reads them."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 9))
    agents = list(coupled(rng.choice(list(PIECES), rng.integers(1, 5)), count, seed, rng.uniform(0.3, 1.0)))
    if rng.random() < 0.5:
        agents.append(mf.Agent(None, mf.L2Norm(0.2), mf.Ball(0.0, rng.uniform(0.3, 1.0) * count)))
    if rng.random() < 0.5:
        agents.append(mf.Agent(mf.Linear([0.3, 0.0, 0.0]), None, mf.Ball(0.0, 0.9 * count), [1], private=2))
    if rng.random() < 0.3:
        agents.append(mf.Agent(None, mf.NegLog(0.5), None, [0]))
    return mf.Problem([agents[k] for k in rng.permutation(len(agents))], 2)


def unbounded(constraint):
    """A seller's (t, a, b) may grow along (1, 0, 0), and a buyer pays more for t than it costs."""
    added = mf.Contribution([[1.0, 0.0, 0.0]])
    sellers = [mf.Agent(mf.Linear([c, 0.1, 0.0]), None, constraint, private=3, contribution=added) for c in range(1, 7)]
    buyer = mf.Agent(mf.Linear(1.5), private=1, contribution=mf.Contribution())
    return mf.Problem([*sellers, buyer, mf.Agent(constraint=mf.Box(0.0, 1.0))], 1)
