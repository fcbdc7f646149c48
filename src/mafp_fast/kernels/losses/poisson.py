"""exp(z) - count z: the negative log-likelihood of a count whose mean is exp(z), less a constant."""

import math
import sys
from typing import Any

from ..linalg.elementary import exp_of_any, x_log_x
from ..runtime.compiler import inline
from .loops import LossKernels

# A slope of -count that was multiplied by a weight and divided by it again can miss the domain by this share.
_ROUNDING = 2.0 * sys.float_info.epsilon


@inline
def _value(z: float, count: float, _: float) -> float:
    return exp_of_any(z) - count * z


@inline
def _slope(z: float, count: float, _: float) -> float:
    return exp_of_any(z) - count


@inline
def _curvature(z: float, count: float, _: float) -> float:
    return exp_of_any(z)


@inline
def _conjugate(slope: float, count: float, _: float) -> float:
    mean = slope + count
    if not mean >= -_ROUNDING * count:
        return math.inf
    return x_log_x(mean) - mean if mean > 0.0 else 0.0


def _typical_curvatures(counts: Any) -> Any:
    """The curvature is the fitted mean, which lies between a row's count and the mean of all counts."""
    return 0.5 * (counts + (counts.mean() or 1.0))


POISSON = LossKernels(
    "poisson",
    value=_value,
    slope=_slope,
    curvature=_curvature,
    conjugate=_conjugate,
    largest_curvature=math.inf,
    typical_curvatures=_typical_curvatures,
)
