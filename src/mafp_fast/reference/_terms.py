"""Values, gradients and proxes of the costs, from their formulas. None changes its argument."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq, lsq_linear
from scipy.sparse.linalg import spsolve
from scipy.special import expit, huber, wrightomega, xlogy

from ..checks import Floats
from ..linalg.spectra import dense
from ..pieces.losses import Huber, LeastSquares, Logistic, Poisson
from ..pieces.nonsmooth import L1, DeadZone, ElasticNet, Entropy, GroupL1, Hinge, Indicator, L2Norm, Utility
from ..pieces.quadratics import Linear, Quadratic, SquaredDistance
from ..pieces.spectral import NuclearNorm
from ..pieces.total_variation import TotalVariation
from ..pieces.user import Nonsmooth, Smooth
from ._sets import Map, projection

ProxMap: TypeAlias = Callable[[Floats, float], Floats]

# A larger sparse Q is solved with at each step, because its eigenvectors would take too long.
_DENSE_LIMIT = 2000
# Bisection on the logarithm: 64 halvings take the range from this floor down to rounding.
_LEAST_ROOT = 1e-150
_BISECTIONS = 64
# The hinge's proximal term, beside the longest row. A smaller one needs fewer rounds, and is worse conditioned.
_HINGE_REGULARISATION = 1e-2
_HINGE_ROUNDS = 1000
_ROUNDING = 1e-14
# scipy's solvers need a positive tolerance. With this one they run until they make no progress.
_NO_TOLERANCE = 1e-300
_ROOT_STEPS = 2000  # enough to bisect the whole range of floats


def value(piece: Any, x: Floats) -> float:
    match piece:
        case Quadratic(Q=Q, q=q):
            return float(np.sum((0.5 * (Q @ x if np.ndim(Q) == 2 else Q * x) + q) * x))
        case Linear(c=c):
            return np.sum(c * x)
        case SquaredDistance(center=center, weight=weight):
            return np.sum(weight * (x - center) ** 2)
        case LeastSquares(b=b, weight=weight):
            return 0.5 * np.sum(weight * (piece._times(x) - b) ** 2)
        case Logistic(A=A, y=y, weight=weight):
            return np.sum(weight * np.logaddexp(0.0, -y * (A @ x)))
        case Huber(A=A, b=b, delta=delta, weight=weight):
            return np.sum(weight * huber(delta, A @ x - b))
        case Poisson(A=A, y=y, weight=weight):
            products = np.where(weight > 0.0, A @ x, 0.0)
            return np.sum(weight * (np.exp(products) - y * products))
        case Entropy(weight=weight):
            return np.sum(weight * xlogy(np.maximum(x, 0.0), np.maximum(x, 0.0)))
        case L1(weight=weight):
            return np.sum(weight * np.abs(x))
        case L2Norm(weight=weight):
            return float(np.linalg.norm(weight * x))
        case ElasticNet(l1=l1, l2=l2):
            return np.sum(l1 * np.abs(x) + 0.5 * l2 * x**2)
        case GroupL1(groups=groups, weight=weights):
            return sum(weight * np.linalg.norm(x[group]) for group, weight in zip(groups, weights, strict=True))
        case DeadZone(width=width):
            return np.maximum(np.abs(x) - width, 0.0).sum()
        case Hinge(A=A, y=y, weight=weight):
            return weight * np.maximum(1.0 - y * (A @ x), 0.0).sum()
        case Utility(weight=weight, alpha=alpha):
            return _utility_cost(np.maximum(x, 0.0), np.broadcast_to(weight, x.shape), alpha)
        case TotalVariation(weight=weight):
            return np.sum(weight * np.abs(np.diff(x)))
        case NuclearNorm(shape=shape, weight=weight):
            return weight * np.linalg.norm(x.reshape(shape), "nuc") if np.isfinite(x).all() else math.nan
        case Smooth():
            return piece._value(x)
    raise NotImplementedError(f"the reference has no value for {type(piece).__name__}")


def gradient(piece: Any) -> Map:
    match piece:
        case Quadratic(Q=Q, q=q):
            return (lambda x: Q @ x + q) if np.ndim(Q) == 2 else (lambda x: Q * x + q)
        case Linear(c=c):
            return lambda x: np.full(x.shape, c)
        case SquaredDistance(center=center, weight=weight):
            twice = 2.0 * weight
            return lambda x: twice * (x - center)
        case LeastSquares(_map=operator, b=b, weight=weight) if operator is not None:
            return lambda x: operator.rmatvec(weight * (operator.matvec(x) - b))
        case LeastSquares(A=A, b=b, weight=weight):
            transposed = A.T
            return lambda x: transposed @ (weight * (A @ x - b))
        case Logistic(A=A, y=y, weight=weight):
            transposed, minus_y = A.T, -y
            return lambda x: transposed @ (weight * minus_y * expit(minus_y * (A @ x)))
        case Huber(A=A, b=b, delta=delta, weight=weight):
            transposed = A.T
            return lambda x: transposed @ (weight * np.clip(A @ x - b, -delta, delta))
        case Poisson(A=A, y=y, weight=weight):
            transposed = A.T
            return lambda x: transposed @ (weight * (np.exp(np.where(weight > 0.0, A @ x, 0.0)) - y))
        case Smooth():
            return piece._apply
    raise NotImplementedError(f"the reference has no gradient for {type(piece).__name__}")


def prox(piece: Any, size: int) -> ProxMap:
    match piece:
        case Quadratic(Q=Q, q=q):
            return _quadratic_prox(Q, q)
        case Linear(c=c):
            return lambda x, step: x - step * c
        case L1(weight=weight):
            return lambda x, step: _shrink(x, step * weight)
        case L2Norm(weight=weight):
            if np.ndim(weight) == 0:
                return lambda x, step: _shrink_whole(x, step * weight)
            return lambda x, step: _weighted_norm_prox(x, step * weight)
        case ElasticNet(l1=l1, l2=l2):
            return lambda x, step: _shrink(x, step * l1) / (1.0 + step * l2)
        case GroupL1(groups=groups, weight=weights):
            return lambda x, step: _group_prox(x, groups, step * weights)
        case DeadZone(width=width):
            return lambda x, step: x - np.sign(x) * np.clip(np.abs(x) - width, 0.0, step)
        case Hinge(A=A, y=y, weight=weight):
            rows = y[:, None] * dense(A)
            return lambda x, step: _hinge_prox(x, rows, step * weight)
        case Utility(weight=weight, alpha=alpha):
            weights = np.broadcast_to(weight, size)
            if alpha == 1.0:
                return lambda x, step: _log_prox(x, step * weights)
            return lambda x, step: _power_prox(x, step * weights, alpha)
        case Entropy(weight=weight):
            return lambda x, step: _entropy_prox(x, step * np.broadcast_to(weight, size))
        case TotalVariation(weight=weight):
            return lambda x, step: _total_variation_prox(x, step * weight)
        case NuclearNorm(shape=shape, weight=weight):
            return lambda x, step: _shrink_singular_values(x.reshape(shape), step * weight).ravel()
        case Indicator(set=inner):
            project = projection(inner, size)
            return lambda x, step: project(x)
        case Nonsmooth():
            return piece._apply
    raise NotImplementedError(f"the reference has no prox for {type(piece).__name__}")


def _utility_cost(x: Floats, weights: Floats, alpha: float) -> float:
    if alpha == 1.0:
        return -xlogy(weights, x).sum()
    counted = weights > 0
    with np.errstate(divide="ignore"):
        return float(weights[counted] @ x[counted] ** (1.0 - alpha) / (alpha - 1.0))


def _quadratic_prox(Q: Any, q: Any) -> ProxMap:
    if np.ndim(Q) < 2:
        return lambda x, step: (x - step * q) / (1.0 + step * Q)
    if sp.issparse(Q) and Q.shape[0] > _DENSE_LIMIT:
        identity = sp.eye_array(Q.shape[0], format="csr")
        return lambda x, step: spsolve(identity + step * Q, x - step * q)
    values, vectors = np.linalg.eigh(dense(Q))
    values = np.maximum(values, 0.0)
    return lambda x, step: vectors @ ((x - step * q) @ vectors / (1.0 + step * values))


def _shrink(x: Floats, threshold: Any) -> Floats:
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0.0)


def _shrink_whole(x: Floats, threshold: float) -> Floats:
    length = math.sqrt(x @ x)
    return np.zeros(len(x)) if length <= threshold else (1.0 - threshold / length) * x


def _shrink_singular_values(X: Floats, threshold: float) -> Floats:
    if not np.isfinite(X).all():
        return np.full(X.shape, math.nan)
    left, values, right = np.linalg.svd(X, full_matrices=False)
    return (left * _shrink(values, threshold)) @ right


def _total_variation_prox(x: Floats, weights: Any) -> Floats:
    """The answer's running sum is the shortest path within `weights` of that of x: the taut string.

    From each bend, the string runs straight until the slopes that clear the floor and the ceiling exclude each other.
    """
    y, widths = np.full(len(x), math.nan), np.append(np.broadcast_to(weights, max(len(x) - 1, 0)), 0.0)
    start, height = 0, 0.0  # of the running sum of x above the string
    while start < len(x):
        sums, lengths = height + np.cumsum(x[start:]), np.arange(1, len(x) - start + 1)
        floors, ceilings = (sums - widths[start:]) / lengths, (sums + widths[start:]) / lengths
        crossed = np.flatnonzero(np.maximum.accumulate(floors) > np.minimum.accumulate(ceilings))
        if not len(crossed):
            y[start:] = floors[-1]
            break
        rises = floors[crossed[0]] > ceilings[: crossed[0]].min()
        bend = int(np.argmin(ceilings[: crossed[0]]) if rises else np.argmax(floors[: crossed[0]]))
        y[start : start + bend + 1] = ceilings[bend] if rises else floors[bend]
        start, height = start + bend + 1, (-1.0 if rises else 1.0) * widths[start + bend]
    return y


def _group_prox(x: Floats, groups: list[Any], thresholds: Floats) -> Floats:
    y = x.copy()
    for group, threshold in zip(groups, thresholds, strict=True):
        y[group] = _shrink_whole(x[group], threshold)
    return y


def _weighted_norm_prox(x: Floats, weights: Any) -> Floats:
    """With t the weighted norm of the answer, x shrinks by t / (t + weight^2)."""
    y, counted = x.copy(), weights > 0
    x, weights = x[counted], weights[counted]

    def surplus(t: float) -> float:
        return float(np.linalg.norm(weights * x / (t + weights**2))) - 1.0

    t = 0.0
    if 0.0 < surplus(0.0) < math.inf:
        t = brentq(surplus, 0.0, 2.0 * np.linalg.norm(weights * x), xtol=_NO_TOLERANCE, maxiter=_ROOT_STEPS)
    y[counted] = x * t / (t + weights**2)
    return y


def _entropy_prox(x: Floats, scales: Floats) -> Floats:
    """z + scale (1 + log z) = x is solved by Wright's omega function."""
    z, used = np.maximum(x, 0.0), scales > 0.0
    z[used] = scales[used] * wrightomega(x[used] / scales[used] - 1.0 - np.log(scales[used]))
    return z


def _log_prox(x: Floats, weights: Floats) -> Floats:
    """The root of y^2 - x y = weight. For x < 0 the usual formula cancels, so the product of the roots is used."""
    larger = 0.5 * (np.abs(x) + np.sqrt(x * x + 4.0 * weights))
    return np.divide(weights, larger, out=larger, where=x < 0)


@np.errstate(over="ignore", invalid="ignore")
def _power_prox(x: Floats, weights: Floats, alpha: float) -> Floats:
    """The root of (y - x) y^alpha = weight, by bisection on the logarithm."""
    low, high = np.full(len(x), _LEAST_ROOT), np.maximum(x, 0.0) + weights ** (1.0 / (1.0 + alpha))
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        below = (middle - x) * middle**alpha < weights
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(weights > 0, high, np.maximum(x, 0.0))


def _hinge_prox(x: Floats, rows: Floats, cap: float) -> Floats:
    """The answer is x + rows' u, where u minimises norm(x + rows' u)^2 / 2 - sum(u) between 0 and the cap.

    A proximal term makes that a bounded least-squares problem; a few rounds remove the term's effect.
    """
    largest = (rows**2).sum(axis=1).max(initial=0.0)
    if not (cap and largest and np.isfinite(x).all()):
        return x
    root = _HINGE_REGULARISATION * math.sqrt(largest)
    system, u = np.vstack([rows.T, root * np.eye(len(rows))]), np.zeros(len(rows))
    for _ in range(_HINGE_ROUNDS):
        target = np.concatenate([-x, root * u + 1.0 / root])
        earlier, u = u, lsq_linear(system, target, (0.0, cap), "bvls", tol=_NO_TOLERANCE, max_iter=20 * len(rows)).x
        if root**2 * np.abs(u - earlier).max() <= _ROUNDING * (1.0 + np.abs(rows @ x).max()):
            break
    return x + u @ rows
