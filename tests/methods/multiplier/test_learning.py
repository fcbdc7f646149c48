"""Working sets and dual ascent, against Clarabel, scikit-learn and planted answers."""

import gc
import weakref

import numpy as np
import oracle
import planted
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.svm import LinearSVC

import mafp_fast as mf
from mafp_fast import applications
from mafp_fast.benchmarks.learning.problems import CONSTRAINTS, MODELS, Case, Instance
from mafp_fast.methods.multiplier.subsolvers.shared.proximal_newton.settings import PROXIMAL
from mafp_fast.methods.multiplier.subsolvers.shared.settings import SHARED
from mafp_fast.methods.multiplier.subsolvers.working_sets.settings import WORKING_SETS

_SHAPES = ((40, 150, 0), (60, 200, 20), (150, 20, 0), (250, 30, 7))


def instance_of(seed):
    loss, penalty = sorted(set(MODELS))[seed % len(set(MODELS))]
    shape, shards = _SHAPES[seed // 3 % len(_SHAPES)], 1 + seed % 3
    return Instance(Case(seed, loss, penalty, *shape, seed % 2 == 1, seed % 5 == 0, 0.3 / 3 ** (seed % 4), shards))


def assert_agrees_with_clarabel(problem, result):
    status, _, objective = oracle.solve_with_clarabel(problem, tol=1e-9)
    assert (result.status, status) == ("optimal", "optimal")
    assert result.objective == pytest.approx(objective, rel=3e-6)
    assert result.violation <= 1e-6


@pytest.mark.parametrize("seed", range(26))
def test_each_model_with_and_without_a_constraint(seed):
    instance = instance_of(seed)
    free = mf.solve(problem := mf.Problem(instance.agents()), threads=1 + seed % 2)
    assert free.objective == pytest.approx(instance.objective(free.x))
    assert_agrees_with_clarabel(problem, free)
    problem = mf.Problem(instance.agents(instance.constraint(CONSTRAINTS[seed % len(CONSTRAINTS)], free.x)))
    assert_agrees_with_clarabel(problem, result := mf.solve(problem))
    assert mf.solve(problem, warm_start=result).objective == pytest.approx(result.objective, rel=3e-6)


@pytest.mark.parametrize("seed", range(6))
def test_groups_between_bounds(seed):
    case = Case(seed, ("squares", "logistic")[seed % 2], "groups", *_SHAPES[seed % 4], is_correlated=True, share=0.02)
    instance = Instance(case)
    size = np.abs(mf.solve(mf.Problem(instance.agents())).x).max()
    result = mf.solve(problem := mf.Problem(instance.agents(mf.Box(-0.1 * size * (seed > 1), 0.2 * size))))
    assert result.subsolver == "working-sets"
    assert_agrees_with_clarabel(problem, result)


def test_a_wide_lasso_takes_few_passes_and_has_exact_zeros():
    instance = Instance(Case(0, "squares", "l1", 100, 4_000, is_correlated=True, share=0.05, shards=4))
    result = mf.solve(mf.Problem(instance.agents()))
    expected = Lasso(instance.l1 / 100, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(instance.A, instance.b)
    assert (result.status, result.subsolver) == ("optimal", "working-sets")
    assert result.history["passes"][-1] < 20
    assert_allclose(result.x, expected.coef_, atol=1e-5)
    assert np.array_equal(result.x != 0, expected.coef_ != 0)


def test_a_support_vector_machine_is_liblinears():
    instance = Instance(Case(1, "hinge", "l2", 300, 600, 20, shards=3))
    result = mf.solve(mf.Problem(instance.agents()))
    svm = LinearSVC(C=1 / instance.l2, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**6)
    assert (result.status, result.subsolver) == ("optimal", "dual-ascent")
    assert_allclose(result.x, svm.fit(instance.A, instance.b).coef_[0], atol=1e-4)


@pytest.mark.parametrize(
    "constraint", [mf.Hyperplane(1.0, 0.5), mf.L1Ball(0.4), mf.Ball(0.0, 0.2), mf.Box(-0.05, 0.1)], ids=repr
)
def test_the_duals_make_the_lagrangian_stationary(constraint):
    instance = Instance(Case(2, "squares", "l1", 50, 400))
    result = mf.solve(mf.Problem(instance.agents(constraint)), tol=1e-9)
    x, (y,) = result.x.round(9), result.duals[-1]
    normals = {mf.Hyperplane: 1.0, mf.L1Ball: np.sign(x), mf.Ball: x / np.linalg.norm(x), mf.Box: 1.0}
    gradient = instance.A.T @ (instance.A @ x - instance.b) + y * normals[type(constraint)] + instance.l1 * np.sign(x)
    assert result.subsolver == "working-sets" and np.any(y)
    assert_allclose(gradient[x != 0], 0.0, atol=1e-6)
    assert np.abs(gradient[x == 0]).max() <= instance.l1 + 1e-6 + (y if isinstance(constraint, mf.L1Ball) else 0.0)


@pytest.mark.parametrize(("loss", "penalty"), [("squares", "l1"), ("logistic", "groups"), ("hinge", "elastic net")])
def test_a_column_that_only_a_constraint_needs_is_found(loss, penalty):
    instance = Instance(Case(3, loss, penalty, 50, 2_000, share=0.5))
    unused = int(np.argmin(np.abs(instance.A.T @ instance.b)))
    problem = mf.Problem(instance.agents(mf.Halfspace(-np.eye(1, 2_000, unused), -1.0)))
    result = mf.solve(problem)
    assert result.status == "optimal"
    assert result.history["passes"][-1] < 200
    assert result.x[unused] == pytest.approx(1.0)


def test_conflicts_and_rays_are_proved():
    instance = Instance(Case(4, "squares", "l1", 30, 300))
    assert mf.solve(mf.Problem(instance.agents([mf.Box(0.0), mf.Halfspace(1.0, -1.0)]))).status == "infeasible"
    svm = Instance(Case(4, "hinge", "l2", 30, 300))
    assert mf.solve(mf.Problem(svm.agents([mf.Ball(0.0, 0.1), mf.Halfspace(1.0, -9.0)]))).status == "infeasible"
    ray = mf.solve(mf.Problem([*instance.agents(), mf.Agent(mf.Linear(np.full(300, 3 * instance.l1)))]))
    assert ray.status == "unbounded"
    assert np.abs(instance.A @ ray.certificate).max() < 1e-9


@pytest.mark.parametrize("sparse", [False, True])
def test_unix_times_beside_an_intercept(sparse):
    rng = np.random.default_rng(0)
    centred = np.c_[np.ones(400), rng.uniform(-1, 1, 400), rng.standard_normal((400, 20))]
    b, l1 = centred[:, :4].sum(axis=1) + rng.standard_normal(400), np.r_[0.0, 0.0, np.full(20, 30.0)]
    A = centred.copy()
    A[:, 1] = 1.7e9 + 1e3 * A[:, 1]
    result = mf.solve(applications.regression([(sp.csr_array(A) if sparse else A, b)], l1=l1), time_limit=60)
    _, _, objective = oracle.solve_with_clarabel(applications.regression([(centred, b)], l1=l1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-6))


@pytest.mark.parametrize("seed", range(1000, 1040))
def test_planted_answers_when_small_problems_take_this_route_too(seed, monkeypatch):
    monkeypatch.setitem(vars(WORKING_SETS), "least_entries", 0)
    assert planted.outcome(seed) == "solved"


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_a_stopped_solve_claims_nothing_and_resumes(loss, tmp_path):
    instance = Instance(Case(5, loss, "elastic net", 100, 1_000, share=0.01))
    problem = mf.Problem(instance.agents(mf.Hyperplane(1.0, 0.0)))
    assert mf.solve(problem, time_limit=1e-4, checkpoint=tmp_path / "state").status == "time_limit"
    resumed = mf.solve(problem, checkpoint=tmp_path / "state")
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(mf.solve(problem).objective, rel=2e-6))


@pytest.mark.parametrize(("loss", "penalty"), [("squares", "groups"), ("logistic", "l1"), ("hinge", "l2")])
def test_no_cycle_keeps_the_data_after_a_solve(loss, penalty):
    agents = Instance(Case(6, loss, penalty, 60, 300)).agents()
    mf.solve(mf.Problem(agents))  # compiling may leave cycles of its own
    gc.collect()
    gc.disable()
    try:
        data = weakref.ref(agents[0].nonsmooth._rows if loss == "hinge" else agents[0].smooth.A)
        mf.solve(mf.Problem(agents))
        del agents
        assert data() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(("loss", "penalty"), [("squares", "l1"), ("logistic", "groups"), ("huber", "elastic net")])
def test_threads_that_share_a_sweep_by_rows_take_the_same_steps(loss, penalty, monkeypatch):
    monkeypatch.setitem(vars(PROXIMAL), "sweep_thread_rows", 20)
    monkeypatch.setitem(vars(PROXIMAL), "sweep_thread_entries", 0)
    monkeypatch.setitem(vars(SHARED), "dense_limit", 0)
    instance = Instance(Case(7, loss, penalty, 101, 1_000, shards=2))
    problem = mf.Problem(instance.agents(mf.LinearConstraints(sp.eye_array(3, 1_000), lower=0.1)))
    alone, shared = (mf.solve(problem, threads=threads) for threads in (1, 3))
    assert (shared.status, shared.iterations) == ("optimal", alone.iterations)
    assert_allclose(shared.x, alone.x, atol=1e-6)


def test_total_variation_is_not_taken_for_a_support_vector_machine():
    steps = sp.vstack([sp.eye_array(2_950, 3_000, k=k) - sp.eye_array(2_950, 3_000) for k in (1, 50)])
    signal = np.random.default_rng(0).standard_normal(3_000)
    problem = mf.Problem(mf.Agent(mf.SquaredDistance(signal), mf.Composed(mf.L1(0.5), steps)))
    assert mf.solve(problem, max_iter=1).subsolver == "primal-dual"


@pytest.mark.parametrize("constraint", [None, mf.Box(-1e6, 1e6), [mf.Box(-1e6, 1e6), mf.Ball(radius=1e6)]], ids=str)
def test_a_chain_of_rows_goes_to_a_sparse_factor(constraint):
    """Second differences, along which coordinate descent crawls. The constraints are idle."""
    n = 3000
    A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    x = np.sin(np.linspace(0.0, 3.0, n))
    rows = sp.vstack([A, 1e-3 * sp.eye_array(n)], format="csr")
    result = mf.solve(mf.Problem(mf.Agent(mf.LeastSquares(rows, rows @ x), constraint=constraint)))
    assert result.status == "optimal" and result.subsolver in ("newton", "interior-point")
    assert np.abs(result.x - x).max() < 1e-4
