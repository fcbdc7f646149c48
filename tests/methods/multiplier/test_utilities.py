"""Utilities at any alpha, with costs on the links' loads."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast import applications
from mafp_fast.benchmarks import utilities


@pytest.mark.parametrize("alpha", [0.1, 0.25, 0.5, 2.0, 4.0, 8.0])
@pytest.mark.parametrize("threads", [1, 2])
def test_one_link_is_shared_by_the_closed_form(alpha, threads):
    weights = np.random.default_rng(0).uniform(0.5, 2.0, 200)
    result = mf.solve(applications.bandwidth(np.ones((1, 200)), 7.0, weights, alpha), threads=threads, tol=1e-9)
    assert (result.status, result.subsolver) == ("optimal", "dual-newton")
    assert_allclose(result.x, 7.0 * weights ** (1 / alpha) / np.sum(weights ** (1 / alpha)), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("delta", [None, 0.5])
def test_a_cost_on_the_loads_stays_with_dual_rounds(alpha, delta):
    routes, capacities = applications.network("sndlib/abilene", 60)
    loads = mf.LeastSquares(0.1 * routes, 0.05 * capacities) if delta is None else mf.Huber(0.1 * routes, 0.0, delta)
    agents = [*applications.bandwidth(routes, capacities, alpha=alpha).agents, mf.Agent(loads)]
    result = mf.solve(problem := mf.Problem(agents))
    assert (result.status, result.subsolver) == ("optimal", "dual-newton")
    assert result.objective == pytest.approx(oracle.solve_with_clarabel(problem)[2], rel=1e-5)


@pytest.mark.parametrize("method", ["incremental", "parallel"])
@pytest.mark.parametrize("name", ["abilene", "polska"])
def test_the_papers_methods_near_the_answer_with_their_default_schedule(name, method):
    assert utilities.paper_distance(name, method, 100_000) < 1e-2


@pytest.mark.parametrize("seed", range(24))
def test_rows_that_push_x_far_up_from_its_start(seed):
    """The weights make a chosen x optimal. A steep row of mixed signs, which is idle there, makes the start tiny."""
    rng, alpha = np.random.default_rng(seed), [0.5, 1.0, 2.0][seed % 3]
    x = rng.uniform(0.5, 2.0, [4, 12, 60, 60][seed % 4]) * 10.0 ** rng.integers(-1, 2)
    A, steep = rng.standard_normal((len(x) // 2, len(x))), 100.0 * rng.standard_normal(len(x))
    b = A @ x + rng.standard_normal(len(A))
    slopes = A.T @ (A @ x - b)
    utility = mf.AlphaFair(alpha, x**alpha * (slopes - slopes.min() + 1.0))
    idle = mf.Halfspace(-np.sign(steep @ x) * steep, 1.0)
    problem = mf.Problem(mf.Agent(mf.LeastSquares(A, b), utility, [mf.Simplex(x.sum()), idle]))
    result = mf.solve(problem)
    assert result.status == "optimal"
    assert_allclose(result.x, x, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_loss_alone_holds_the_utilities_back(seed):
    """The weights make a chosen x optimal. Entries of both signs let some x grow while the residuals stay."""
    rng = np.random.default_rng(seed)
    x, A = rng.uniform(10.0, 100.0, 40), rng.standard_normal((22, 40))
    slopes = rng.uniform(-0.4, 0.4, 22)
    A *= np.sign(A.T @ slopes)
    problem = mf.Problem(mf.Agent(mf.Huber(A, A @ x - slopes, 0.5), mf.AlphaFair(0.5, np.sqrt(x) * (A.T @ slopes))))
    result = mf.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(problem.objective(x), rel=1e-6))


@pytest.mark.parametrize("seed", [7, 15, 19, 23])
def test_floors_far_above_the_start_do_not_throw_the_rates_away(seed):
    rng = np.random.default_rng(seed)
    flows, links = int(rng.integers(20, 300)), int(rng.integers(5, 60))
    A = (rng.random((links, flows)) < 0.2) * rng.uniform(0.5, 2.0, (links, flows))
    A[0] = 1.0
    loads = A @ (rng.lognormal(0.0, 2.0, flows) * 10 ** rng.uniform(-2.0, 3.0))
    rows = mf.LinearConstraints(A, lower=np.where(np.arange(links) % 3 == 0, 0.95 * loads, -np.inf), upper=1.1 * loads)
    result = mf.solve(mf.Problem([mf.Agent(nonsmooth=mf.AlphaFair(4.0), constraint=rows)]), max_iter=100)
    assert result.status == "optimal"
    assert np.all((A @ result.x <= 1.1 * loads * (1 + 1e-6)) & (A @ result.x >= rows.lower * (1 - 1e-6)))
