"""`Poisson` and `Entropy`, against closed forms, scikit-learn and Clarabel."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax, wrightomega
from sklearn.linear_model import PoissonRegressor

import mafp_fast as mf

# Newton rounds take the first, and working sets the second.
BOTH_SIZES = pytest.mark.parametrize("shape", [(30, 4), (200, 12)])


def counts(rows, columns, level=0.5):
    """The first column is an intercept."""
    rng = np.random.default_rng([rows, columns])
    A = np.c_[np.ones(rows), rng.standard_normal((rows, columns - 1)) / np.sqrt(columns)]
    return A, rng.poisson(np.exp(A @ np.r_[level, rng.standard_normal(columns - 1)])).astype(float)


def solved(*agents, **options):
    result = mf.solve(mf.Problem(list(agents)), **options)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6, 1e12])
@pytest.mark.parametrize("rows", [3, 400])
def test_each_group_gets_the_logarithm_of_its_mean_count(rows, size):
    y, weights = size * np.random.default_rng(0).uniform(0.5, 2.0, (2, 3, rows))
    result = solved(mf.Agent(mf.Poisson(np.repeat(np.eye(3), rows, axis=0), y.ravel(), weights.ravel() / size)))
    assert_allclose(result.x, np.log(np.average(y, axis=1, weights=weights)), atol=1e-5)


@BOTH_SIZES
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_ridge_fit_is_scikit_learns(shape, form):
    (A, y), weights = counts(*shape), np.arange(shape[0]) % 3
    theirs = PoissonRegressor(alpha=2.0 / weights.sum(), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    result = solved(mf.Agent(mf.Poisson(form(A), y, weights), mf.ElasticNet(0.0, 2.0)))
    assert_allclose(result.x, theirs.fit(A, y, sample_weight=weights).coef_, atol=1e-5)


@pytest.mark.parametrize("shape", [(30, 4), (200, 12), (40, 120)])
@pytest.mark.parametrize("kind", ["l1", "groups", "bounds", "ball"])
def test_penalised_fits_are_clarabels(shape, kind):
    A, y = counts(*shape, level=2.0)  # the objective is negative
    penalty = mf.GroupL1(np.arange(shape[1]).reshape(-1, 4), 8.0) if kind == "groups" else mf.L1(5.0)
    agent = mf.Agent(mf.Poisson(A, y), penalty, {"bounds": mf.Box(-0.1, 1.5), "ball": mf.Ball(0.0, 1.5)}.get(kind))
    assert solved(agent).objective == pytest.approx(oracle.solve_with_clarabel(mf.Problem(agent))[2], rel=1e-6)


@BOTH_SIZES
@pytest.mark.parametrize("subsolver", [None, "newton", "working-sets"])
def test_any_start_will_do(shape, subsolver):
    agent, method = mf.Agent(mf.Poisson(*counts(*shape)), mf.L1(0.5)), mf.Multiplier(subsolver=subsolver)
    expected = solved(agent)
    for start in (-1e3, 5.0, 100.0, 1e4):
        assert_allclose(solved(agent, method=method, x0=start).x, expected.x, atol=1e-4)


@BOTH_SIZES
def test_the_nearest_point_within_the_bounds_may_overflow(shape):
    A, y = counts(*shape)
    twice = np.c_[A, np.ones(len(A))]  # a second intercept, which the first must cancel
    result = solved(mf.Agent(mf.Poisson(twice, y), constraint=mf.Box(np.r_[np.full(shape[1], -np.inf), 1000.0])))
    assert result.objective == pytest.approx(solved(mf.Agent(mf.Poisson(A, y))).objective, rel=1e-6)


@BOTH_SIZES
def test_only_zero_counts_let_a_mean_fall_for_free(shape):
    (A, y), last = counts(*shape), np.eye(shape[1] + 1)[-1]
    result = mf.solve(mf.Problem(mf.Agent(mf.Poisson(np.c_[A, y == 0], y), mf.Linear(0.5 * last))))
    assert result.status == "unbounded"
    assert_allclose(result.certificate, -last, atol=1e-9)
    with_a_count = (y == 0) | (np.arange(len(y)) == np.argmax(y))
    solved(mf.Agent(mf.Poisson(np.c_[A, with_a_count], y), mf.Linear(0.5 * last)))
    solved(mf.Agent(mf.Poisson(np.c_[A, y == 0], y), mf.Linear(-0.5 * last)))


@pytest.mark.parametrize("solve", [mf.solve, mf.reference.solve])
@pytest.mark.parametrize("method", [mf.Incremental, mf.Parallel])
def test_the_papers_methods_need_a_step(solve, method):
    problem = mf.Problem(mf.Agent(mf.Poisson(np.eye(2), [1.0, 3.0])))
    with pytest.raises(ValueError, match=r"no Lipschitz constant.*needs a schedule"):
        solve(problem, method())
    result = solve(problem, method(schedule=mf.Schedule(step=mf.PowerLaw(0.3, 0, 0.1))), tol=0, max_iter=500)
    assert_allclose(result.x, np.log([1.0, 3.0]), atol=1e-2)


@pytest.mark.parametrize("y", [-1.0, np.nan, np.inf, [1.0, 2.0, 3.0]], ids=str)
def test_bad_counts_are_refused(y):
    with pytest.raises(ValueError, match=r"agent 0.*Poisson.*y "):
        mf.Problem(mf.Agent(mf.Poisson(np.eye(2), y)))


@pytest.mark.parametrize("step", [1e-200, 1e-9, 1.0, 1e9])
def test_the_entropys_prox_is_wrights_omega(step):
    v = step * np.r_[-np.geomspace(1e-3, 200, 40), 0.0, np.geomspace(1e-3, 1e90, 80)]
    assert_allclose(mf.Entropy().prox(v, step), step * wrightomega(v / step - 1 - np.log(step)), rtol=1e-12)


def test_the_entropys_edges():
    assert mf.Entropy([0.0, 0.0, 1e-320]).prox([-1.0, 2.0, 3.0]).tolist() == [0.0, 2.0, 3.0]
    assert (mf.Entropy()([0.0, 1.0]), mf.Entropy()([-1e-9, 1.0])) == (0.0, np.inf)
    with pytest.raises(ValueError, match=r"agent 0.*Entropy.*weight"):
        mf.Problem(mf.Agent(nonsmooth=mf.Entropy([1.0, -1.0])))
    assert mf.solve(mf.Problem(mf.Agent(None, mf.Entropy(), mf.Halfspace([1, 1], -1.0)))).status == "infeasible"
    assert mf.solve(mf.Problem(mf.Agent(mf.Linear([1.0, -1.0]), mf.Entropy([1.0, 0.0])))).status == "unbounded"


@pytest.mark.parametrize("spread", [0.1, 10.0, 1000.0])
def test_the_entropy_on_a_simplex_gives_the_softmax(spread):
    c, order = spread * np.random.default_rng(0).standard_normal(30), np.eye(30)[::-1]
    rest = mf.Agent(mf.Linear(c), constraint=mf.Hyperplane(np.ones(30), 1.0))
    one_each = mf.Agents(nonsmooth=mf.Entropy.stack(np.full(30, 2.0)), support=sp.eye_array(30, format="csr"))
    halves = mf.Agents(nonsmooth=mf.Entropy.stack([0.5, 1.5]))
    for entropy in (mf.Agent(nonsmooth=mf.Composed(mf.Entropy(2.0), order)), one_each, halves):
        result = solved(entropy, rest)
        assert_allclose(result.x, softmax(-c / 2), atol=1e-5)
        assert result.objective == pytest.approx(-2 * logsumexp(-c / 2), rel=1e-6)
