"""z log(z) on z >= 0: as a loss of one row, and as a piece with a prox."""

import math

import numpy as np

from ..linalg.elementary import x_log_x
from ..linalg.vectors import clip
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles
from .loops import LossKernels

# Below this s, the root of u + log(u) = s is exp(s) to rounding.
_EXPONENTIAL_RANGE = -37.0
# Newton's method converges from below, in about five steps. A relative step this small leaves an error of its square.
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-9


@inline
def _value(z: float, _target: float, _: float) -> float:
    return math.inf if z < 0.0 else x_log_x(z)


@inline
def _slope(z: float, _target: float, _: float) -> float:
    return 1.0 + math.log(z) if z > 0.0 else math.nan


@inline
def _curvature(z: float, _target: float, _: float) -> float:
    return 1.0 / z if z > 0.0 else math.nan


@inline
def _conjugate(slope: float, _target: float, _: float) -> float:
    return math.exp(slope - 1.0)


# The target is minus the offset of a composed piece.
ENTROPY = LossKernels(
    "entropy",
    value=_value,
    slope=_slope,
    curvature=_curvature,
    conjugate=_conjugate,
    largest_curvature=math.inf,
    typical_curvatures=np.ones_like,
    of_residual=True,
)


@inline
def _prox(v: float, scale: float) -> float:
    """The root z of z + scale (1 + log z) = v. With z = scale u, that is u + log(u) = s."""
    ratio = v / scale
    if not abs(ratio) < math.inf:
        return clip(v, 0.0, math.inf)
    s = ratio - 1.0 - math.log(scale)
    if s < _EXPONENTIAL_RANGE:
        return math.exp(ratio - 1.0)
    u = s - math.log(s) if s > 1.0 else 1.0 / (1.0 + math.exp(-s))
    for _ in range(_NEWTON_STEPS):
        share = (s - u - math.log(u)) / (1.0 + u)
        u += share * u
        if share <= _NEWTON_TOLERANCE:
            break
    return scale * u


@kernel
def entropy_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """Negative entries count as 0, so that a rounding error at 0 cannot make the cost infinite."""
    weights, total = doubles(piece.first), 0.0
    for j in range(n):
        total += weights[j] * x_log_x(clip(x[j], 0.0, math.inf))
    return piece.first_scale * total


@kernel
def prox_entropy(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    weights, scale = doubles(piece.first), step * piece.first_scale
    for j in range(n):
        x[j] = _prox(x[j], scale * weights[j])
