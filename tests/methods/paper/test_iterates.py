"""The kernels' iterates against the numpy reference's."""

import catalogue
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast import reference

pytestmark = pytest.mark.filterwarnings("ignore::mafp_fast.ConditionWarning")
both_methods = pytest.mark.parametrize("method", [mf.Incremental, mf.Parallel])


def lively(theta=0.3):
    """Every sequence is large enough that a slip in its use shows."""
    law = mf.PowerLaw
    return mf.Schedule(alpha=law(0.2, 1, 0.5), theta=law(theta, 2, 1.1), step=law(0.2, 0, 0.3), beta=law(0.5, 1, 0.8))


def assert_same_iterates(problem, method, iterations=8, **options):
    options |= {"x0": np.random.default_rng(0).standard_normal(problem.dim), "tol": 0, "max_iter": iterations}
    compiled, plain = mf.solve(problem, method, **options), reference.solve(problem, method, **options)
    assert (compiled.status, compiled.iterations) == (plain.status, plain.iterations) == ("max_iter", iterations)
    assert_allclose(compiled.x, plain.x, rtol=0, atol=1e-10)
    for column in ("iteration", "objective", "violation", "step"):
        assert_allclose(compiled.history[column], plain.history[column], rtol=1e-9, atol=1e-10)


def simple_agents(rng, count, dim):
    """Agents that the fused loop takes, in each of its variants, between some that it does not."""
    smooth = [lambda: mf.SquaredDistance(rng.standard_normal(dim), 0.7), lambda: mf.SquaredDistance(0.5), lambda: None]
    smooth += [lambda: mf.Linear(rng.standard_normal(dim)), lambda: mf.Quadratic(0.5, rng.standard_normal(dim))]
    agents = []
    for _ in range(count):
        slab = rng.choice([mf.Halfspace, mf.Hyperplane])(rng.standard_normal(dim) if rng.random() < 0.8 else -2.0, 0.3)
        constraint = [slab, slab, [slab], None, mf.Ball(0.1, 2.0), [slab, mf.Box(-1, 1)]][rng.integers(6)]
        nonsmooth = [None, mf.L1(0.2), mf.L1(0.3), mf.L1(rng.random(dim))][rng.integers(4)]
        agents.append(mf.Agent(rng.choice(smooth)(), nonsmooth, constraint))
    return agents


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_each_piece(role, name):
    for size, method in ((1, mf.Parallel), (6, mf.Parallel), (35, mf.Incremental)):
        rng = np.random.default_rng([size, *name.encode()])
        make, few = catalogue.BY_ROLE[role][name], size // 2 + 1
        agents = [
            mf.Agent(mf.SquaredDistance(3 * rng.standard_normal(size))),
            mf.Agent(**{role: make(rng, catalogue.inner_point(rng, size))}),
            mf.Agent(**{role: make(rng, catalogue.inner_point(rng, few))}, support=rng.permutation(size)[:few]),
        ]
        assert_same_iterates(mf.Problem(agents), method(schedule=lively()), iterations=4)


@both_methods
@pytest.mark.parametrize("seed", range(12))
def test_mixed_problems_with_the_default_schedule(method, seed):
    assert_same_iterates(oracle.random_problem(seed), method())


@both_methods
@pytest.mark.parametrize("theta", [0.0, 0.3])
@pytest.mark.parametrize("dim", [1, 3, 33, 1100])
def test_fused_agents(method, dim, theta):
    rng = np.random.default_rng(dim)
    problem = mf.Problem(simple_agents(rng, 30, dim), dim)
    assert_same_iterates(problem, method(schedule=lively(theta), anchor=rng.standard_normal((30, dim))))


@both_methods
@pytest.mark.parametrize("anchor_rows", [(), (8,)])
@pytest.mark.parametrize("bounded", [(), ("bound_y",), ("bound_w",), ("bound_y", "bound_w")])
def test_anchors_and_bounds(method, anchor_rows, bounded):
    rng = np.random.default_rng(len(bounded))
    problem = mf.Problem([*oracle.random_problem(5, dim=7, agents=5), *simple_agents(rng, 3, 7)])
    one_each = [make(rng, catalogue.inner_point(rng, 7)) for make in list(catalogue.SETS.values())[1:]]
    for bound in (mf.Ball(0.1, 0.5), one_each):
        options = {"anchor": rng.standard_normal((*anchor_rows, 7)), "previous": rng.standard_normal(7)}
        assert_same_iterates(problem, method(schedule=lively(), **options, **dict.fromkeys(bounded, bound)), threads=2)


@pytest.mark.parametrize(
    ("method", "lacking"),
    [
        (mf.CGIncremental, "nonsmooth"),
        (mf.CGParallel, "nonsmooth"),
        (mf.ProxHalpern, "smooth"),
        (mf.ProxMann, "smooth"),
    ],
)
def test_baselines(method, lacking):
    for seed in range(3):
        problem = oracle.random_problem(seed, agents=5, without=[lacking])
        assert_same_iterates(problem, method.name)
        assert_same_iterates(problem, method(schedule=lively(theta=0), bound_w=mf.Ball(0, 1.5)))
    for solve in (mf.solve, reference.solve):
        with pytest.raises(ValueError, match=f"takes no {lacking} costs"):
            solve(mf.Problem(mf.Agent(mf.Linear(1.0), mf.L1()), 2), method.name)


@pytest.mark.parametrize("method", [mf.Incremental, mf.ProxMann, mf.Parallel])
def test_small_supports_without_inertia(method):
    """Here the incremental loop leaves unseen coordinates to be caught up later."""
    rng = np.random.default_rng(4)
    point, agents = catalogue.inner_point(rng, 3), [mf.Agent(constraint=mf.Ball(0, 4.0)), mf.Agent(support=[])]
    for _ in range(12):
        agent = oracle.random_agent(rng, point, supports=False, without=["smooth"] * (method is mf.ProxMann))
        agents.append(mf.Agent(agent.smooth, agent.nonsmooth, agent.constraint, rng.permutation(40)[:3]))
    anchor = None if method is mf.ProxMann else rng.standard_normal(40)
    assert_same_iterates(mf.Problem(agents[::-1], 40), method(schedule=lively(theta=0), anchor=anchor))


def stacked_agents():
    rng = np.random.default_rng(6)
    A, B, b = rng.standard_normal((5, 8)), rng.random((5, 8)), rng.random(5) + 0.1
    S, labels = sp.csr_array(A * (B < 0.4) * (np.arange(5) > 0)[:, None]), rng.choice([-1, 1], 5)
    support = np.array([rng.permutation(8)[:3] for _ in range(5)])
    on_support = sp.csr_array((B[:, :3].ravel(), support.ravel(), 3 * np.arange(6)), shape=(5, 8))
    return [
        mf.Agents(mf.SquaredDistance.stack(A), mf.L1(0.1), mf.Halfspace.stack(B, b)),
        mf.Agents(mf.SquaredDistance.stack(b, B), mf.L1.stack(b), [mf.Hyperplane.stack(A, 0.5), mf.Ball.stack(A, b)]),
        mf.Agents(mf.Quadratic.stack(B, A), mf.ElasticNet.stack(B, b), mf.Box.stack(-B, b)),
        mf.Agents(mf.LeastSquares.stack(A / 3, b), mf.L2Norm.stack(B), mf.Simplex.stack(b)),
        mf.Agents(mf.Logistic.stack(S, labels), mf.Linear.stack(S), mf.Halfspace.stack(sp.csr_array(B * (A > 0)), b)),
        mf.Agents(mf.Huber.stack(S, b, 0.2), mf.NegLog.stack(b), mf.L1Ball.stack(b), support=S),
        mf.Agents(mf.Linear.stack(A[:, :3]), mf.AlphaFair.stack(b, B[:, :3]), mf.SecondOrderCone(), support=support),
        mf.Agents(None, mf.Indicator(mf.Ball.stack(A, b)), mf.Prox(mf.DeadZone.stack(B))),
        mf.Agents(mf.LeastSquares(A[:, :3], b), mf.NegLog(0.3), mf.Polyhedron(A[:, :3], b), support=support),
        mf.Agents(None, mf.Quadratic.stack(b), mf.LinearConstraints(A[:, :3], -b, b), support=support),
        mf.Agents(mf.Linear.stack(on_support), support=support),
    ]


@both_methods
@pytest.mark.parametrize("index", range(len(stacked_agents())))
def test_stacks_are_their_agents(method, index):
    problem = mf.Problem([mf.Agent(mf.SquaredDistance(1.0)), stacked_agents()[index], mf.Agent(mf.Linear(0.1))], 8)
    assert_same_iterates(problem, method(schedule=lively()))
    singly = mf.Problem(list(problem), 8)
    assert_allclose(*(mf.solve(form, method(), tol=0, max_iter=5).x for form in (problem, singly)), atol=1e-12)


@pytest.mark.parametrize("threads", [1, 2, 3, 20])
def test_threads_give_the_references_iterates_and_repeat_their_bits(threads):
    problem = mf.Problem([*oracle.random_problem(2, dim=9), *simple_agents(np.random.default_rng(0), 9, 9)])
    method = mf.Parallel(schedule=lively())
    assert_same_iterates(problem, method, threads=threads)
    # History changes where the driver cuts the run into chunks.
    runs = [mf.solve(problem, method, tol=0, max_iter=30, threads=threads, history=every).x for every in (False, 7)]
    assert_array_equal(*runs)


def test_one_step_by_hand():
    """The reference and the kernels could share a misreading; this follows the paper's formulas directly."""
    agents = [mf.Agent(mf.SquaredDistance(4.0, 0.5), mf.L1(1.0), mf.Halfspace(1.0, 2.0)), mf.Agent(mf.Linear(2.0))]
    options = {"schedule": mf.Schedule(alpha=0.25, theta=0.5, step=0.5, beta=0.5), "anchor": -4.0, "previous": 0.0}
    # Agent 0: z = 3, d = 1 + 2, y = 4.5 - 0.5, T(y) = 2, w = 0.5. Agent 1: d = -2 - 1, and z = 0.75 or 3.
    expected = {mf.Incremental: -1 + 0.75 * (0.75 - 1.5), mf.Parallel: (0.5 - 1 + 0.75 * (3 - 1.5)) / 2}
    for method, x in expected.items():
        for solve in (mf.solve, reference.solve):
            assert solve(mf.Problem(agents, 1), method(**options), x0=2.0, max_iter=1).x[0] == pytest.approx(x)


def test_a_list_of_constraints_is_averaged_and_applied_from_the_last():
    agent = mf.Agent(constraint=[mf.Box(0.0, 1.0), mf.Box(2.0, 3.0)])
    method = mf.Incremental(schedule=mf.Schedule(alpha=0))
    assert mf.solve(mf.Problem(agent, 1), method, x0=9.0, max_iter=1).x[0] == (9.0 + 1.0) / 2


def test_the_reference_calls_no_kernel(monkeypatch):
    problem = oracle.random_problem(1, without=["smooth"])
    monkeypatch.setattr(
        "mafp_fast.kernels.runtime.compiler.Entry.__call__", lambda *_: pytest.fail("a kernel was called")
    )
    assert reference.solve(problem, "parallel", max_iter=3, tol=0).iterations == 3


def test_the_reference_refuses_the_multiplier_method():
    with pytest.raises(ValueError, match="paper's methods"):
        reference.solve(oracle.random_problem(0), "multiplier")
