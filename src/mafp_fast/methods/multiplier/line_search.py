"""The minimum of a convex function along a line, from its derivatives alone: values would cancel long before."""

import math
from collections.abc import Callable

_EVALUATIONS = 60


def best_length(
    bend: Callable[[float], tuple[float, float]], slope: float, accuracy: float, longest: float = math.inf
) -> float:
    """`bend(t)` is the derivative's growth from 0 to t, and the second derivative. `slope` is the derivative at 0."""
    low, high, low_slope, high_slope = 0.0, math.inf, slope, math.inf
    length, width = min(1.0, longest), math.inf
    for evaluation in range(_EVALUATIONS):
        growth, second = bend(length)
        now = slope + growth
        if abs(now) <= -accuracy * slope or (now < 0.0 and length == longest):
            return length
        if now < 0.0:
            low, low_slope = length, now
        else:
            high, high_slope = length, now if now == now else math.inf
        if high - low <= 1e-14 * low:
            return high if high_slope < math.inf else low
        length = length - now / second if second > 0.0 else math.inf
        if high == math.inf:
            length = min(length, 1e3 * low, longest)
            continue
        if not low < length < high:
            length = low - low_slope * (high - low) / (high_slope - low_slope)
        if evaluation % 8 == 7:  # a guard against creeping
            length, width = length if high - low < 0.5 * width else math.nan, high - low
        if not low < length < high:
            length = 0.5 * (low + high)
    return low
