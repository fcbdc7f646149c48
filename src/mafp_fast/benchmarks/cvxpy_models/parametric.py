"""Quadratic and cone programs with a parameter, of about a given number of variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

# Each entry of a parameter is drawn anew for each solve, with this relative standard deviation.
CHANGE = 0.1


class Parametric(NamedTuple):
    problem: cp.Problem
    parameter: cp.Parameter

    def values(self, count: int, seed: int) -> list[Any]:
        rng, first = np.random.default_rng(seed), self.parameter.value
        return [first * np.exp(CHANGE * rng.standard_normal(np.shape(first))) for _ in range(count)]


def _parameter(value: Any, **attributes: bool) -> cp.Parameter:
    return cp.Parameter(np.shape(value), value=value, **attributes)


def _banded(rng: np.random.Generator, rows: int, columns: int, each: int = 5) -> Any:
    """Each row reads a few of some neighbouring columns, as data in space or time do."""
    places = (np.arange(rows)[:, None] * columns // rows + rng.integers(30, size=(rows, each))) % columns
    entries = rng.standard_normal(rows * each), (np.arange(rows).repeat(each), places.ravel())
    return sp.csr_array(entries, shape=(rows, columns))


def _lasso(rng: np.random.Generator, size: int) -> Parametric:
    A, x, weight = _banded(rng, 2 * size, size), cp.Variable(size), _parameter(2.0, nonneg=True)
    b = A @ (rng.standard_normal(size) * (rng.random(size) < 0.2)) + 0.3 * rng.standard_normal(2 * size)
    return Parametric(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.norm1(x))), weight)


def _control(rng: np.random.Generator, size: int) -> Parametric:
    """Predictive control of eight states by two limited inputs, from a measured state."""
    steps, dynamics = size // 10, 0.99 * np.linalg.qr(rng.standard_normal((8, 8)))[0]
    x, u, start = cp.Variable((8, steps + 1)), cp.Variable((2, steps)), _parameter(5 * rng.standard_normal(8))
    constraints = [x[:, 1:] == dynamics @ x[:, :-1] + rng.standard_normal((8, 2)) @ u, x[:, 0] == start]
    cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
    return Parametric(cp.Problem(cp.Minimize(cost), [*constraints, u >= -0.2, u <= 0.2]), start)


def _market(rng: np.random.Generator, size: int) -> tuple[Any, Any, Any, cp.Parameter]:
    """Weights, their exposures to ten factors, their own risks, and the returns."""
    w = cp.Variable(size, nonneg=True)
    exposures, own = 0.1 * rng.standard_normal((10, size)) @ w, cp.multiply(rng.uniform(0.1, 0.3, size), w)
    return w, exposures, own, _parameter(rng.uniform(0.02, 0.1, size))


def _portfolio(rng: np.random.Generator, size: int) -> Parametric:
    w, exposures, own, returns = _market(rng, size)
    gain = returns @ w - 2 * (cp.sum_squares(exposures) + cp.sum_squares(own))
    return Parametric(cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1]), returns)


def _dispatch(rng: np.random.Generator, size: int) -> Parametric:
    """Generators with ramps meet a day's demand."""
    units = max(size // 24, 2)
    output, capacity = cp.Variable((units, 24), nonneg=True), rng.uniform(50, 150, (units, 1))
    demand = _parameter(capacity.sum() * (0.5 + 0.1 * np.sin(np.arange(24) / 4)))
    cost = cp.sum(rng.uniform(10, 50, units) @ output) + 0.05 * cp.sum_squares(output)
    change, ramps = cp.diff(output, axis=1), 0.35 * capacity
    constraints = [cp.sum(output, axis=0) == demand, output <= capacity, change <= ramps, change >= -ramps]
    return Parametric(cp.Problem(cp.Minimize(cost), constraints), demand)


def _weighted_fit(rng: np.random.Generator, size: int) -> Parametric:
    """The parameter is in the matrix."""
    A, x, weights = _banded(rng, 2 * size, size), cp.Variable(size), _parameter(rng.uniform(0.5, 2, 2 * size))
    residuals = cp.multiply(weights, A @ x - rng.standard_normal(2 * size))
    return Parametric(cp.Problem(cp.Minimize(cp.sum_squares(residuals)), [x >= 0, x <= 1]), weights)


def _risk_limit(rng: np.random.Generator, size: int) -> Parametric:
    w, exposures, own, returns = _market(rng, size)
    constraints = [cp.sum(w) == 1, cp.norm(cp.hstack([exposures, own])) <= 0.08]
    return Parametric(cp.Problem(cp.Maximize(returns @ w), constraints), returns)


def _landing(rng: np.random.Generator, size: int) -> Parametric:
    """The least fuel from a measured position, under a limit on thrust."""
    steps = size // 9
    position, speed, thrust = cp.Variable((3, steps + 1)), cp.Variable((3, steps + 1)), cp.Variable((3, steps))
    start, step, gravity = _parameter(rng.uniform(30, 60, 3)), 20 / steps, np.array([[0.0], [0.0], [1.6]])
    constraints = [speed[:, 1:] == speed[:, :-1] + step * (thrust - gravity), speed[:, 0] == [2, -3, -2]]
    constraints += [position[:, 1:] == position[:, :-1] + step * (speed[:, 1:] + speed[:, :-1]) / 2]
    constraints += [position[:, 0] == start, position[:, -1] == 0, speed[:, -1] == 0, position[2] >= 0]
    fuel = cp.norm(thrust, axis=0)
    return Parametric(cp.Problem(cp.Minimize(step * cp.sum(fuel)), [*constraints, fuel <= 4]), start)


def _tracking(rng: np.random.Generator, size: int) -> Parametric:
    """A path in the plane through noisy fixes, with few turns."""
    path, weight = cp.Variable((size // 2, 2)), _parameter(3.0, nonneg=True)
    fixes = rng.standard_normal((size // 20 + 1, 2)).repeat(10, axis=0)[: size // 2].cumsum(axis=0)
    turns = cp.sum(cp.norm(cp.diff(path, 2), axis=1))
    misfit = cp.sum_squares(path - fixes - rng.standard_normal(fixes.shape))
    return Parametric(cp.Problem(cp.Minimize(misfit + weight * turns)), weight)


def _rates(rng: np.random.Generator, size: int) -> Parametric:
    """Fair rates on links whose capacities change. Exponential cones."""
    routes, rates = (_banded(rng, size, size // 3, 3) != 0).T.astype(float), cp.Variable(size)
    capacities = _parameter(rng.uniform(5, 20, size // 3))
    return Parametric(cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), [routes @ rates <= capacities]), capacities)


def _named(*kinds: Callable[..., Parametric]) -> dict[str, Callable[..., Parametric]]:
    return {kind.__name__[1:]: kind for kind in kinds}


QUADRATIC = _named(_lasso, _control, _portfolio, _dispatch, _weighted_fit)
CONIC = _named(_risk_limit, _landing, _tracking, _rates)


def model(name: str, size: int, seed: int) -> Parametric:
    return (QUADRATIC | CONIC)[name](np.random.default_rng([seed, size]), size)
