"""log(1 + exp(-label z)), for a label of -1 or +1."""

import math

from ..linalg.elementary import exp_of_minus, log_one_plus, x_log_x
from ..linalg.vectors import clip
from ..runtime.compiler import inline
from .loops import LossKernels


@inline
def _value(z: float, label: float, _: float) -> float:
    return log_one_plus(exp_of_minus(abs(z))) - clip(label * z, -math.inf, 0.0)


@inline
def _slope(z: float, label: float, _: float) -> float:
    tail = exp_of_minus(abs(z))
    share = 1.0 / (1.0 + tail)
    return -label * (tail * share if label * z > 0.0 else share)


@inline
def _curvature(z: float, label: float, _: float) -> float:
    tail = exp_of_minus(abs(z))
    share = 1.0 / (1.0 + tail)
    return tail * share * share


@inline
def _conjugate(slope: float, label: float, _: float) -> float:
    chance = -label * slope
    if not 0.0 <= chance <= 1.0:
        return math.inf
    return x_log_x(chance) + ((1.0 - chance) * math.log1p(-chance) if chance < 1.0 else 0.0)


LOGISTIC = LossKernels(
    "logistic", value=_value, slope=_slope, curvature=_curvature, conjugate=_conjugate, largest_curvature=0.25
)
