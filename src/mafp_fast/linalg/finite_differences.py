"""The Jacobian of a function that can only be called.

Two probes tell whether it is diagonal, as for a box or an l1 term, or a multiple of the identity plus a matrix of rank
one, as for a ball or a halfspace. Otherwise each product is a call, so their number does not grow with the dimension.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..checks import Floats
from .jacobians import Jacobian, ProxPoint

# A difference's length, over that of the point. Near the root of the machine precision, it balances truncation and
# rounding. A prox's is also at most a share of the distance that it moves the point, within which its kinks lie.
_RELATIVE_STEP, _LEAST_RELATIVE_STEP, _SHARE_OF_MOVE = 3e-8, 1e-13, 0.02
# A function's values are trusted to this share of the point's length, and a difference to this share of itself.
_ROUNDING, _TRUNCATION = 2e-15, 1e-6
# If this share of the entries behave as a diagonal's, it is a good preconditioner.
_MOSTLY_DIAGONAL = 0.9
# Up to this size, probing every column takes no more calls than an iterative solve.
_DENSE_LIMIT = 24
_CALL_SECONDS, _ENTRY_SECONDS = 2e-5, 1e-8


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)


def directional_derivative(
    function: Callable[[Floats], Floats], at: Floats, value: Floats, v: Floats, step: float | None = None
) -> Floats:
    """By a forward difference of this length. `value` is the function at `at`."""
    length, step = _norm(v), step or _RELATIVE_STEP * (_norm(at) or 1.0)
    return (function(at + step / length * v) - value) * (length / step) if length else v


@functools.lru_cache(maxsize=8)
def _probes(size: int) -> tuple[Floats, Floats]:
    """Seeded, so that solves repeat. Their entries are of like size, and the first are positive."""
    rng = np.random.default_rng(0)
    return rng.uniform(0.5, 1.5, size), rng.uniform(0.5, 1.5, size) * rng.choice([-1.0, 1.0], size)


def differenced_jacobian(
    function: Callable[[Floats], Floats],
    at: Floats,
    value: Floats,
    *,
    step: float | None = None,
    is_gradient: bool = True,
) -> Jacobian:
    """Of a monotone function. With `step`, it is x - T(x) for a firmly nonexpansive T: eigenvalues are at most 1."""
    size, limit = len(at), math.inf if step is None else 1.0
    probe = functools.partial(directional_derivative, function, at, value, step=step)
    first, second = _probes(size)
    along_first, along_second = probe(first), probe(second)
    diagonal = np.clip(along_first / first, 0.0, limit)
    scale = min(float(np.abs(along_first).max()), limit) if step is None else 1.0
    noise = scale * (_ROUNDING * _norm(at) / step if step else _TRUNCATION)
    agrees = np.abs(along_second - diagonal * second) <= 2.0 * noise + _TRUNCATION * diagonal
    if agrees.all():
        return Jacobian(diagonal)
    if step is not None and (radial := _radial_jacobian(value, (first, second), (along_first, along_second), noise)):
        return radial
    if size <= _DENSE_LIMIT:
        matrix = np.nan_to_num([probe(unit) for unit in np.eye(size)]).T
        if is_gradient:
            values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
            matrix = (vectors * np.clip(values, 0.0, limit)) @ vectors.T
        return Jacobian(np.maximum(matrix.diagonal(), 0.0), product=matrix.__matmul__, is_symmetric=is_gradient)
    if agrees.mean() < _MOSTLY_DIAGONAL:
        diagonal = np.full(size, max(float(second @ along_second) / float(second @ second), 0.0))
    return Jacobian(diagonal, product=probe, is_symmetric=is_gradient, seconds=_CALL_SECONDS + _ENTRY_SECONDS * size)


def _radial_jacobian(
    value: Floats, probes: tuple[Floats, Floats], images: tuple[Floats, Floats], noise: float
) -> Jacobian | None:
    """alpha I + beta u u' with u along the function's value, if that explains the probes."""
    if not (length := _norm(value)):
        return None
    axis = value / length
    parts, image_parts = np.array([axis @ v for v in probes]), np.array([axis @ image for image in images])
    squares = sum(float(v @ v) for v in probes)
    across = float(sum(v @ image for v, image in zip(probes, images, strict=True)) - parts @ image_parts)
    alpha = max(across / max(squares - float(parts @ parts), _TRUNCATION * squares), 0.0)
    beta = min(float(parts @ image_parts / (parts @ parts)), 1.0) - alpha
    errors = (
        _norm(image - alpha * v - beta * part * axis) for v, image, part in zip(probes, images, parts, strict=True)
    )
    if all(error <= (noise + math.sqrt(_TRUNCATION) * alpha) * math.sqrt(squares) for error in errors):
        return Jacobian(np.full(len(axis), alpha), axis, beta)
    return None


def differenced_prox(
    apply: Callable[[Floats], Floats], v: Floats, *, is_set: bool, is_gradient: bool = True
) -> ProxPoint:
    """`apply` is a prox; or, if it is no gradient, any firmly nonexpansive operator."""
    z = apply(v)

    def residual(point: Floats) -> Floats:
        return point - apply(point)

    def jacobian() -> Jacobian:
        move, length = v - z, _norm(v) or 1.0
        if not (distance := _norm(move)) and is_set:
            return Jacobian(np.zeros(len(v)))
        step = _RELATIVE_STEP * length
        if 0.0 < _SHARE_OF_MOVE * distance < step and not is_gradient:
            # A slow operator moves the point by only this share of the way to its kinks.
            rate = float(move @ (residual(v + move) - move)) / distance**2
            distance /= min(max(rate, _TRUNCATION), 1.0)
        step = max(min(step, _SHARE_OF_MOVE * distance or step), _LEAST_RELATIVE_STEP * length)
        return differenced_jacobian(residual, v, move, step=step, is_gradient=is_gradient)

    return ProxPoint(z, jacobian)
