"""The minimum of a convex function along a line, from its derivatives alone: values would cancel long before."""

import math
from collections.abc import Callable

from ...settings import SETTINGS
from .settings import SHARED


def step_length(
    derivatives: Callable[[float], tuple[float, float]],
    slope: float,
    accuracy: float,
    longest: float = math.inf,
    first: float = 1.0,
    *,
    may_flatten: bool = False,
) -> float:
    """Newton's method on the derivative, safeguarded by a bracket, the secant and bisection.

    Bisection is of the logarithm, since along a nearly singular direction the first kink can be at 1e-15.

    `slope` is the derivative at 0. `derivatives(t)` is the derivative's growth from 0 to t, and the second derivative.
    If the function `may_flatten` beyond an early kink, a small positive derivative can hide a long rise. It is then
    accepted only where the curvature puts the minimum nearby.
    """
    low, high, low_slope, high_slope = 0.0, math.inf, slope, math.inf
    length, width = min(first, longest), math.inf
    for evaluation in range(1, SHARED.line_evaluations + 1):
        growth, second = derivatives(length)
        now = slope + growth
        may_have_risen = may_flatten and now > 0.5 * second * length
        if (abs(now) <= -accuracy * slope and not may_have_risen) or (now < 0.0 and length == longest):
            return length
        if now < 0.0:
            low, low_slope = length, now
        else:
            high, high_slope = length, math.inf if math.isnan(now) else now
        if high - low <= SETTINGS.rounding * low:
            return high if high_slope < math.inf else low
        length = length - now / second if second > 0.0 else math.inf
        if high == math.inf:
            length = min(length, SHARED.line_extension * low, longest)
            continue
        if not low < length < high:
            length = low - low_slope * (high - low) / (high_slope - low_slope)
        is_slow = False
        if evaluation % SHARED.line_evaluations_per_halving == 0:
            is_slow, width = not high - low < min(0.5 * width, low), high - low
        if is_slow or not low < length < high:
            length = math.sqrt(max(low, SHARED.line_shortest_share * high) * high)
    return low
