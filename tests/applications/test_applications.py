"""The builders, against models written separately in cvxpy and solved by Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import topohub
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.applications import bandwidth, classification, dispatch, network, portfolio, regression


def solved_alike(problem, x, objective, constraints, atol=1e-4):
    model = cp.Problem(objective, constraints)
    model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    result = mf.solve(problem, tol=1e-8)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(model.value, rel=1e-6)
    assert_allclose(result.x, x.value.ravel(), atol=atol, rtol=1e-3)
    return result


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_bandwidth_gives_rates_and_link_prices(alpha):
    routes, capacities = network("sndlib/abilene")
    weights = np.random.default_rng(0).uniform(0.5, 2.0, routes.shape[1])
    x = cp.Variable(routes.shape[1])
    utility = cp.log(x) if alpha == 1 else cp.power(x, 1 - alpha) / (1 - alpha)
    fits = routes @ x <= capacities
    result = solved_alike(bandwidth(routes, capacities, weights, alpha), x, cp.Maximize(weights @ utility), [fits])
    assert_allclose(result.duals.flat, fits.dual_value, atol=1e-4, rtol=1e-3)


def test_a_long_flow_pays_for_each_link_and_an_idle_link_is_free():
    result = mf.solve(bandwidth([[1, 1, 0], [0, 0, 0], [1, 0, 1]], 3.0), tol=1e-9)
    assert_allclose(result.x, [1, 2, 2], atol=1e-6)
    assert_allclose(result.duals.flat, [0.5, 0, 0.5], atol=1e-6)


def test_network_routes_each_demand_along_a_shortest_path():
    topology = topohub.get("sndlib/polska")
    routes, capacities = network("sndlib/polska")
    links = [(edge["source"], edge["target"], edge["dist"]) for edge in topology["edges"]]
    links += [(head, tail, length) for tail, head, length in links]
    nodes = len(topology["nodes"])
    distance, incidence = np.where(np.eye(nodes), 0.0, np.inf), np.zeros((nodes, len(links)))
    for link, (tail, head, length) in enumerate(links):
        distance[tail, head], incidence[tail, link], incidence[head, link] = length, -1, 1
    for via in range(nodes):
        distance = np.minimum(distance, distance[:, [via]] + distance[[via]])
    demands = topology["graph"]["demands"]
    sources, sinks = np.array([(source, sink) for source in demands for sink in demands[source]]).T

    assert_array_equal(incidence @ routes, np.eye(nodes)[:, sinks] - np.eye(nodes)[:, sources])
    assert_allclose(np.array(links)[:, 2] @ routes, distance[sources, sinks])
    assert set(capacities) == {10, 40, 100}


def test_random_flows_follow_the_seed_and_all_cross_a_link():
    first, again, other = (network("caida/2024-08/3356", 5000, seed).routes for seed in (1, 1, 2))
    assert first.shape == (2 * 1997, 5000)
    assert first.sum(axis=0).min() >= 1
    assert (first != again).nnz == 0
    assert (first != other).nnz > 0


def sharded(A, targets):
    return [(A[:25], targets[:25]), (sp.csr_array(A[25:70]), targets[25:70]), (A[70:], targets[70:])]


@pytest.mark.parametrize(("l1", "l2", "huber"), [(0, 0, None), (3, 0, None), (np.arange(6.0), 2, 0.5)])
def test_regression(l1, l2, huber):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((90, 6))
    b = A @ [2, -2, 0.5, 0, 0, 0.3] + rng.standard_normal(90)
    x = cp.Variable(6)
    loss = cp.sum_squares(A @ x - b) / 2 if huber is None else cp.sum(cp.huber(A @ x - b, huber)) / 2
    cost = loss + cp.sum(cp.multiply(l1, cp.abs(x))) + l2 * cp.sum_squares(x) / 2
    limits = [x >= -1, x <= 1, cp.sum(x) <= 0.2]
    problem = regression(sharded(A, b), l1=l1, l2=l2, huber=huber, constraint=[mf.Box(-1, 1), mf.Halfspace(1, 0.2)])
    box, total = solved_alike(problem, x, cp.Minimize(cost), limits).duals[-1]
    assert_allclose(box, limits[1].dual_value - limits[0].dual_value, atol=1e-3)
    assert total == pytest.approx(limits[2].dual_value, abs=1e-3)


def test_classification():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((90, 6))
    y = np.sign(A @ [2, -2, 1, 0, 0, 0] + rng.standard_normal(90))
    x = cp.Variable(6)
    cost = cp.sum(cp.logistic(-cp.multiply(y, A @ x))) + 2 * cp.norm1(x)
    small = cp.norm(x) <= 1
    problem = classification(sharded(A, y), l1=2, constraint=mf.Ball(0, 1))
    result = solved_alike(problem, x, cp.Minimize(cost), [small])
    assert result.duals[-1][0] == pytest.approx(small.dual_value, rel=1e-3)


def test_dispatch_gives_marginal_costs_where_ramps_bind():
    demand = np.array([300, 335, 480, 610, 450, 330.0])
    linear, quadratic = np.array([15, 30, 70.0]), np.array([0.01, 0.03, 0.08])
    minimum, capacity, ramp = np.array([100, 0, 0.0]), np.array([450, 250, 300.0]), np.array([20, 60, np.inf])
    p = cp.Variable((3, 6))
    balance = demand - cp.sum(p, axis=0) == 0
    ramps = cp.abs(cp.diff(p[:2], axis=1)) <= ramp[:2, None]
    limits = [balance, ramps, p >= minimum[:, None], p <= capacity[:, None]]
    problem = dispatch(demand, linear, quadratic, capacity, ramp=ramp, minimum=minimum)
    result = solved_alike(problem, p, cp.Minimize(cp.sum(linear @ p + quadratic @ p**2)), limits, atol=1e-3)
    assert ramps.dual_value.max() > 1
    assert_allclose(result.duals[-1][0], balance.dual_value, atol=1e-3)


def test_in_one_period_the_dearest_running_generator_sets_the_price():
    result = mf.solve(dispatch(150, [10, 25, 40], 0, 100, ramp=5))
    assert_allclose(result.x, [100, 50, 0], atol=1e-3)
    assert_allclose(result.duals[-1][0], [25], rtol=1e-4)


def test_demand_that_outruns_the_ramps_is_infeasible():
    assert mf.solve(dispatch([100, 200], [10, 20], 0.01, 500, ramp=30)).status == "infeasible"


def test_portfolio_gives_the_variance_and_the_frontiers_slope():
    rng = np.random.default_rng(2)
    covariance, returns = np.cov(rng.normal(0, 0.2, (12, 40))), rng.uniform(0.0, 0.1, 12)
    target = np.quantile(returns, 0.8)
    x = cp.Variable(12)
    earns = target - returns @ x == 0
    limits = [earns, x >= 0, cp.sum(x) == 1]
    result = solved_alike(portfolio(covariance, returns, target), x, cp.Minimize(cp.quad_form(x, covariance)), limits)
    assert earns.dual_value > 0
    assert result.duals[0][1] == pytest.approx(earns.dual_value, rel=1e-4)


SHARD = np.eye(2), np.ones(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bandwidth([[1, 0]], 1), "flow 1 crosses no link"),
        (lambda: bandwidth([[1, -1]], 1), "routes must be"),
        (lambda: bandwidth(np.zeros((0, 2)), 1), "at least one link"),
        (lambda: bandwidth([[1, 1]], [1, 2]), "capacities has 2 entries"),
        (lambda: bandwidth([[1, 1]], 0), "capacities must be"),
        (lambda: bandwidth([[1, 1]], 1, weights=[1, np.nan]), "weights must be"),
        (lambda: bandwidth([[1, 1]], 1, alpha=0), "alpha must be"),
        (lambda: network("sndlib/atlantis"), "no topology"),
        (lambda: network("caida/2024-08/3356"), "give a number of flows"),
        (lambda: network("sndlib/polska", 0), "flows must be"),
        (lambda: regression([]), "shards is empty"),
        (lambda: regression(SHARD), "must be a pair"),
        (lambda: regression([SHARD], l1=-1), "l1 must be"),
        (lambda: regression([SHARD], huber=0), "huber must be"),
        (lambda: regression([SHARD, (np.eye(3), np.ones(3))]), "agent 1"),
        (lambda: classification([(np.eye(2), [0, 1])]), "labels -1 and"),
        (lambda: dispatch([], [1], 0, 1), "demand is empty"),
        (lambda: dispatch([1], [1, 2], -1, 1), "quadratic_cost must be"),
        (lambda: dispatch([1], [1, 2], 0, [1, 2, 3]), "capacity has 3 entries"),
        (lambda: dispatch([1], [1, 2], 0, 1, ramp=np.nan), "ramp must be"),
        (lambda: dispatch([1], [1, 2], 0, 1, minimum=[0, 2]), "generator 1"),
        (lambda: portfolio(np.ones((2, 3)), 1, 1), "must be square"),
        (lambda: portfolio([[1, 2], [2, 1]], [0, 1], 0.5), "definite"),
        (lambda: portfolio(np.eye(2), [0.1, 0.2], 0.3), "target_return is 0.3"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
