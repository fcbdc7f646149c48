"""Cone programs as users write them in cvxpy. A seed draws the sizes and the data of each."""

import zlib
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ...checks import Floats

# A quick model has this share of the smallest size.
_QUICK_SHARE = 0.25


class _Draws(np.random.Generator):
    """Random numbers, and sizes."""

    is_quick = False

    def size(self, least: int, most: int) -> int:
        """Log-uniform between the two."""
        drawn = round(np.exp(self.uniform(np.log(least), np.log(most))))
        return max(3, round(_QUICK_SHARE * least)) if self.is_quick else drawn


def _incidence(edges: Any, nodes: int) -> Any:
    """A row for each edge, with 1 at its tail and -1 at its head."""
    identity = sp.eye_array(nodes, format="csr")
    return identity[edges[0]] - identity[edges[1]]


def _neighbours(points: Floats, count: int) -> Any:
    """The pairs (tails, heads), each once, that join every point to its nearest and to the next from the left."""
    nearest = KDTree(points).query(points, min(count + 1, len(points)))[1]
    order = np.argsort(points[:, 0])
    near = np.column_stack([np.repeat(nearest[:, 0], nearest.shape[1] - 1), nearest[:, 1:].ravel()])
    return np.unique(np.sort(np.vstack([near, np.column_stack([order[:-1], order[1:]])]), axis=1), axis=0).T


def sensor_localisation(rng: _Draws) -> cp.Problem:
    """Positions that exceed noisy ranges, to neighbours and to anchors, by the least sum of squares."""
    n = rng.size(60, 1000)
    places = rng.uniform(0, 10, (n, 2))
    tails, heads = _neighbours(places, 5)
    ranges = np.linalg.norm(places[tails] - places[heads], axis=1) * rng.lognormal(0, 0.05, len(tails))
    anchors = rng.choice(n, max(3, n // 8), replace=False)
    x = cp.Variable((n, 2))
    excess = cp.pos(cp.norm(_incidence((tails, heads), n) @ x, axis=1) - ranges)
    return cp.Problem(cp.Minimize(cp.sum_squares(excess)), [x[anchors] == places[anchors]])


def network_lasso(rng: _Draws) -> cp.Problem:
    """A ridge regression at each node, with the norms of the differences along edges as a penalty."""
    n, features, samples = rng.size(30, 400), int(rng.integers(3, 7)), 4
    places = rng.uniform(size=(n, 2))
    truth = rng.normal(size=(4, features))[(places > 0.5) @ [1, 2]]
    A = sp.block_diag(rng.normal(size=(n, samples, features)), format="csr")
    b = A @ truth.ravel() + 0.1 * rng.normal(size=n * samples)
    x = cp.Variable((n, features))
    differences = cp.norm(_incidence(_neighbours(places, 3), n) @ x, axis=1)
    fit = cp.sum_squares(A @ cp.vec(x, order="C") - b) + 0.01 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(fit + rng.uniform(0.3, 2) * cp.sum(differences)))


def facility_location(rng: _Draws) -> cp.Problem:
    """Facilities at the least weighted distance from their customers and from each other."""
    customers, n = rng.size(300, 8000), rng.size(5, 60)
    places, sites = rng.uniform(0, 100, (customers, 2)), rng.uniform(0, 100, (n, 2))
    x = cp.Variable((n, 2))
    deliveries = rng.lognormal(size=customers) @ cp.norm(x[KDTree(sites).query(places)[1]] - places, axis=1)
    transfers = cp.sum(cp.norm(_incidence(_neighbours(sites, 3), n) @ x, axis=1))
    return cp.Problem(cp.Minimize(deliveries + 0.05 * customers / n * transfers), [x >= 10, x <= 90])


def portfolio(rng: _Draws) -> cp.Problem:
    """The best return net of a 3/2-power market impact, under a limit on the risk of a factor model."""
    n, factors = rng.size(80, 2000), rng.size(5, 30)
    loadings, specific = rng.normal(0.02, 0.15, (factors, n)) / np.sqrt(factors), rng.uniform(0.1, 0.3, n)
    held = rng.dirichlet(np.full(n, 5.0))
    limit = 1.2 * np.linalg.norm(np.concatenate([loadings @ held, specific * held]))
    w = cp.Variable(n)
    impact = rng.uniform(0.05, 0.3, n) @ cp.power(cp.abs(w - held), 1.5)
    risk = cp.norm(cp.hstack([loadings @ w, cp.multiply(specific, w)]))
    return cp.Problem(cp.Maximize(rng.normal(0.05, 0.03, n) @ w - impact), [cp.sum(w) == 1, w >= 0, risk <= limit])


def power_flow(rng: _Draws) -> cp.Problem:
    """The branch flow relaxation on a radial feeder, per unit. Line k feeds bus k from its parent or the substation."""
    n = rng.size(80, 2500)
    parents = np.floor(np.arange(n) * rng.uniform(0.5, 1, n)).astype(int)
    above = sp.csr_array((np.ones(n - 1), (np.arange(1, n), parents[1:])), shape=(n, n))
    r, x = rng.uniform(0.001, 0.004, (2, n))
    load, capacity = rng.uniform(0.5, 3, n) / n, (rng.uniform(size=n) < 0.2) * rng.uniform(2, 8, n) / n
    P, Q, current, voltage, p, q = (cp.Variable(n) for _ in range(6))
    sending = above @ voltage + (np.arange(n) == 0)
    constraints = [
        P - cp.multiply(r, current) + p == load + above.T @ P,
        Q - cp.multiply(x, current) + q == 0.4 * load + above.T @ Q,
        voltage == sending - 2 * (cp.multiply(r, P) + cp.multiply(x, Q)) + cp.multiply(r**2 + x**2, current),
        cp.norm(cp.vstack([2 * P, 2 * Q, current - sending]), axis=0) <= current + sending,
        voltage >= 0.9**2,
        voltage <= 1.1**2,
        p >= 0,
        p <= capacity,
        cp.abs(q) <= 0.5 * capacity,
    ]
    return cp.Problem(cp.Minimize(P[0] + rng.uniform(0.7, 1.3, n) @ p), constraints)


def trajectory(rng: _Draws) -> cp.Problem:
    """A landing on the least fuel, with a limit on thrust and a glide slope."""
    steps = rng.size(60, 1500)
    h, gravity = rng.uniform(25, 40) / steps, np.tile([0.0, 0.0, 3.7], (steps, 1))
    p, v, thrust = cp.Variable((steps + 1, 3)), cp.Variable((steps + 1, 3)), cp.Variable((steps, 3))
    constraints = [
        v[1:] == v[:-1] + h * (thrust - gravity),
        p[1:] == p[:-1] + h / 2 * (v[1:] + v[:-1]),
        p[0] == rng.uniform([-200, -200, 400], [200, 200, 600]),
        v[0] == rng.uniform([-15, -15, -30], [15, 15, -10]),
        p[-1] == 0,
        v[-1] == 0,
        cp.norm(thrust, axis=1) <= rng.uniform(9, 13),
        0.3 * cp.norm(p[:, :2], axis=1) <= p[:, 2],
    ]
    return cp.Problem(cp.Minimize(h * cp.sum(cp.norm(thrust, axis=1))), constraints)


def resource_sharing(rng: _Draws) -> cp.Problem:
    """Shares of goods that maximise the geometric mean of the agents' linear utilities."""
    n, goods = rng.size(20, 100), rng.size(15, 100)
    shares = cp.Variable((n, goods), nonneg=True)
    utilities = cp.sum(cp.multiply(rng.lognormal(size=(n, goods)), shares), axis=1)
    return cp.Problem(cp.Maximize(cp.geo_mean(utilities)), [cp.sum(shares, axis=0) <= rng.uniform(1, 10, goods)])


def traffic(rng: _Draws) -> cp.Problem:
    """Beckmann's equilibrium of the flows to a few destinations, with delays that grow as the fourth power."""
    n, destinations = rng.size(20, 250), int(rng.integers(2, 4 if rng.is_quick else 6))
    places = rng.uniform(0, 10, (n, 2))
    pairs = _neighbours(places, 3)
    tails, heads = np.hstack([pairs, pairs[::-1]])
    free_time = 0.1 + np.linalg.norm(places[tails] - places[heads], axis=1)
    capacity = rng.uniform(0.05, 0.2, len(tails)) * n
    supply = rng.uniform(size=(n, destinations))
    supply[rng.choice(n, destinations, replace=False), np.arange(destinations)] -= supply.sum(axis=0)
    flows = cp.Variable((len(tails), destinations), nonneg=True)
    total = cp.sum(flows, axis=1)
    cost = free_time @ total + (0.03 * free_time * capacity) @ cp.power(total / capacity, 5)
    return cp.Problem(cp.Minimize(cost), [_incidence((tails, heads), n).T @ flows == supply])


def lyapunov(rng: _Draws) -> cp.Problem:
    """The quadratic Lyapunov function of least trace that serves several stable systems."""
    n, systems = rng.size(4, 12), rng.size(6, 60)
    basis, identity = np.eye(n) + rng.normal(size=(n, n)) / (3 * np.sqrt(n)), np.eye(n)
    P = cp.Variable((n, n), symmetric=True)
    constraints = [P >> identity]
    for spin, damping in rng.normal(size=(systems, 2, n, n)):
        A = np.linalg.solve(basis, (spin - spin.T - damping @ damping.T / n - 0.1 * identity) @ basis)
        constraints.append(A.T @ P + P @ A << -0.01 * identity)
    return cp.Problem(cp.Minimize(cp.trace(P)), constraints)


def poisson_fit(rng: _Draws) -> cp.Problem:
    """A log-linear model of counts, with an l1 penalty."""
    samples, n = rng.size(150, 3000), rng.size(10, 50)
    A = rng.normal(size=(samples, n))
    counts = rng.poisson(np.exp(1 + A @ (rng.normal(size=n) * (rng.uniform(size=n) < 0.4)) / np.sqrt(n)))
    w, intercept = cp.Variable(n), cp.Variable()
    rates = A @ w + intercept
    return cp.Problem(cp.Minimize((cp.sum(cp.exp(rates)) - counts @ rates) / samples + 0.02 * cp.norm1(w)))


def multinomial_fit(rng: _Draws) -> cp.Problem:
    """Softmax regression with a ridge penalty."""
    samples, n, classes = rng.size(60, 800), rng.size(5, 20), int(rng.integers(3, 6))
    A = rng.normal(size=(samples, n))
    labels = np.argmax(A @ rng.normal(size=(n, classes)) / np.sqrt(n) + rng.gumbel(size=(samples, classes)), axis=1)
    W = cp.Variable((n, classes))
    loss = cp.sum(cp.log_sum_exp(A @ W, axis=1)) - cp.sum(cp.multiply(A.T @ np.eye(classes)[labels], W))
    return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(W)))


def maximum_entropy(rng: _Draws) -> cp.Problem:
    """The distribution of most entropy with some moments given and others limited."""
    n, moments = rng.size(150, 3000), rng.size(5, 30)
    (A, F), known = rng.normal(size=(2, moments, n)), rng.dirichlet(np.ones(n))
    p = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, A @ p == A @ known, F @ p <= F @ known])


def water_filling(rng: _Draws) -> cp.Problem:
    """The powers of greatest weighted rate, within a budget for each user and a limit on each channel."""
    users, channels = rng.size(4, 30), rng.size(40, 300)
    power = cp.Variable((users, channels), nonneg=True)
    rates = cp.sum(cp.log(1 + cp.multiply(rng.exponential(5, (users, channels)), power)), axis=1)
    limits = [cp.sum(power, axis=1) <= rng.uniform(0.2, 1, users) * channels, cp.sum(power, axis=0) <= 0.7 * users]
    return cp.Problem(cp.Maximize(rng.uniform(0.5, 2, users) @ rates), limits)


def sensor_selection(rng: _Draws) -> cp.Problem:
    """The relaxed choice of a quarter of the sensors that maximises the log-determinant of the information."""
    sensors, n = rng.size(50, 400), rng.size(5, 18)
    A, z = rng.normal(size=(sensors, n)), cp.Variable(sensors)
    return cp.Problem(cp.Maximize(cp.log_det(A.T @ cp.diag(z) @ A)), [z >= 0, z <= 1, cp.sum(z) == sensors // 4])


MODELS: dict[str, Callable[[_Draws], cp.Problem]] = {
    build.__name__: build
    for build in (
        sensor_localisation,
        network_lasso,
        facility_location,
        portfolio,
        power_flow,
        trajectory,
        resource_sharing,
        traffic,
        lyapunov,
        poisson_fit,
        multinomial_fit,
        maximum_entropy,
        water_filling,
        sensor_selection,
    )
}


def model(name: str, seed: int = 0, quick: bool = False) -> cp.Problem:
    """A feasible and bounded problem of one of the kinds in `MODELS`."""
    rng = _Draws(np.random.PCG64([seed, zlib.crc32(name.encode())]))
    rng.is_quick = quick
    return MODELS[name](rng)
