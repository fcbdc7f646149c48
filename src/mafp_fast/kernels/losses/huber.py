"""r^2 / 2 for a residual r up to delta in size, and linear beyond. An infinite delta gives the squared loss."""

import math

from ..linalg.vectors import clip
from ..runtime.compiler import inline
from .loops import LossKernels


@inline
def _value(residual: float, _: float, delta: float) -> float:
    slope = clip(residual, -delta, delta)
    return slope * (residual - 0.5 * slope)


@inline
def _slope(residual: float, _: float, delta: float) -> float:
    return clip(residual, -delta, delta)


@inline
def _curvature(residual: float, _: float, delta: float) -> float:
    return 1.0 if abs(residual) <= delta else 0.0


@inline
def _conjugate(slope: float, _: float, delta: float) -> float:
    return 0.5 * slope * slope if abs(slope) <= delta else math.inf


HUBER = LossKernels(
    "huber",
    value=_value,
    slope=_slope,
    curvature=_curvature,
    conjugate=_conjugate,
    largest_curvature=1.0,
    of_residual=True,
)
