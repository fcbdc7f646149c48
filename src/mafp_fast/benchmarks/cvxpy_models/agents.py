"""Agents as users write them in cvxpy. Each draws its own data, so that a rank builds only its share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np


class Model(NamedTuple):
    """The arguments of `solve_jointly`."""

    problems: list[cp.Problem]
    shared: list[cp.Variable]
    totals: dict[cp.Variable, Any]

    def summed(self) -> cp.Problem:
        costs = [p.objective.expr if isinstance(p.objective, cp.Minimize) else -p.objective.expr for p in self.problems]
        constraints = [own for problem in self.problems for own in problem.constraints]
        return cp.Problem(cp.Minimize(cp.sum(costs)), constraints + [x == own for x, own in self.totals.items()])


class _Kind(NamedTuple):
    """`agent` gives an agent's problem and its contribution. `link` is a total, or else it is shared."""

    link: cp.Variable
    is_total: bool
    coordinator: cp.Problem
    agent: Callable[[np.random.Generator], tuple[cp.Problem, Any]]


def _fleet(common: np.random.Generator, count: int) -> _Kind:
    """Batteries with losses and hours of presence, under a limit and a quadratic cost on their load."""
    hours = np.arange(periods := int(common.integers(24, 97)))
    load, base = cp.Variable(periods), count * (2 + np.sin(2 * np.pi * hours / periods))

    def battery(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        charge, discharge = cp.Variable(periods, nonneg=True), cp.Variable(periods, nonneg=True)
        store, capacity = cp.Variable(periods + 1), rng.uniform(0.4, 1.2) * periods
        is_there = (hours >= rng.integers(periods // 4)) & (hours < periods - rng.integers(periods // 4))
        constraints = [store[1:] == store[:-1] + 0.95 * charge - discharge / 0.95, store >= 0, store <= capacity]
        constraints += [store[0] == rng.uniform(0.1, 0.4) * capacity, store[-1] >= 0.8 * capacity]
        constraints += [charge <= 7 * is_there, discharge <= 5 * is_there]
        wear = 0.01 * cp.sum_squares(charge) + 0.02 * cp.sum(discharge)
        return cp.Problem(cp.Minimize(wear), constraints), charge - discharge

    feeder = cp.Problem(cp.Minimize(cp.sum_squares(load + base) / count), [load + base <= 3.2 * count])
    return _Kind(load, True, feeder, battery)


def _scenarios(common: np.random.Generator, count: int) -> _Kind:
    """Parts are bought first, and made into products once demand is known. A linear program."""
    parts, products = int(common.integers(10, 31)), int(common.integers(20, 61))
    needs = (common.random((parts, products)) < 0.2) * common.random((parts, products))
    needs[common.integers(parts, size=products), np.arange(products)] = 1.0
    stock = cp.Variable(parts, nonneg=True)

    def scenario(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        made = cp.Variable(products, nonneg=True)
        constraints = [needs @ made <= stock, made <= rng.gamma(3, 2, products)]
        return cp.Problem(cp.Maximize(rng.uniform(3, 8, products) @ made / count), constraints), None

    return _Kind(stock, False, cp.Problem(cp.Minimize(common.uniform(1, 2, parts) @ stock)), scenario)


def _accounts(common: np.random.Generator, count: int) -> _Kind:
    """Portfolios with a limit on risk, whose summed trades move the market. Second-order cones."""
    assets = int(common.integers(10, 41))
    traded = cp.Variable(assets)

    def account(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        weights, factors = cp.Variable(assets, nonneg=True), 0.1 * rng.standard_normal((8, assets))
        trades = weights - 1 / assets
        gain = rng.uniform(0, 0.1, assets) @ weights - 0.01 * cp.norm1(trades)
        return cp.Problem(cp.Maximize(gain), [cp.sum(weights) == 1, cp.norm(factors @ weights) <= 0.15]), trades

    return _Kind(traded, True, cp.Problem(cp.Minimize(0.5 * cp.sum_squares(traded) / count)), account)


def _sources(common: np.random.Generator, count: int) -> _Kind:
    """Flows with logarithmic utilities, in different numbers, on common links. Exponential cones."""
    links = int(common.integers(20, 61))
    load = cp.Variable(links)

    def source(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        rates = cp.Variable(flows := int(rng.integers(2, 20)))
        routes = (rng.random((links, flows)) < 3 / links).astype(float)
        return cp.Problem(cp.Maximize(rng.uniform(1, 2, flows) @ cp.log(rates)), [cp.sum(rates) <= 30]), routes @ rates

    return _Kind(load, True, cp.Problem(cp.Minimize(0), [load <= common.uniform(0.5, 2, links) * count]), source)


def _sites(common: np.random.Generator, count: int) -> _Kind:
    """A robust fit of one model, from which each site may depart at a price. Dense rows, in different numbers."""
    features = int(common.integers(5, 16))
    model, truth = cp.Variable(features), common.standard_normal(features)

    def site(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        departure, A = cp.Variable(features), rng.standard_normal((int(rng.integers(10, 50)), features))
        residuals = A @ (model + departure) - (A @ truth + rng.standard_t(3, len(A)))
        return cp.Problem(cp.Minimize(cp.sum(cp.huber(residuals)) + 10 * cp.norm(departure))), None

    return _Kind(model, False, cp.Problem(cp.Minimize(cp.norm1(model))), site)


def _covariances(common: np.random.Generator, count: int) -> _Kind:
    """Each agent repairs its covariance matrix, and their variances share a budget. Semidefinite cones."""
    order = int(common.integers(3, 7))
    variances = cp.Variable(order)

    def estimate(rng: np.random.Generator) -> tuple[cp.Problem, Any]:
        X, noise = cp.Variable((order, order), PSD=True), rng.standard_normal((order, order))
        return cp.Problem(cp.Minimize(cp.sum_squares(X - np.eye(order) - (noise + noise.T) / 2))), cp.diag(X)

    return _Kind(variances, True, cp.Problem(cp.Minimize(0), [variances <= count]), estimate)


KINDS = {kind.__name__[1:]: kind for kind in (_fleet, _scenarios, _accounts, _sources, _sites, _covariances)}


def model(name: str, count: int, seed: int, rank: int = 0, ranks: int = 1) -> Model:
    """One rank's share of `count` agents. Rank 0 also has the problem on the link."""
    kind = KINDS[name](np.random.default_rng([seed, count]), count)
    problems, terms = zip(
        *(kind.agent(np.random.default_rng([seed, k])) for k in range(rank, count, ranks)), strict=True
    )
    own = [*problems, kind.coordinator] if rank == 0 else list(problems)
    return Model(own, [], {kind.link: cp.sum(list(terms))}) if kind.is_total else Model(own, [kind.link], {})
