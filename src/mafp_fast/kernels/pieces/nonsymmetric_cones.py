"""Projections on the exponential cone and the power cone.

A point v is the sum of its projections p on a cone and d on the polar cone, which are orthogonal (Moreau). Where both
are on curved boundaries, they follow from the root of an increasing function of one variable.
"""

import math
from typing import TypeAlias

from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record

Triple: TypeAlias = tuple[float, float, float]
# p and d; then their derivatives as they move round the two boundaries together, or zeros where those are flat.
Decomposition: TypeAlias = tuple[Triple, Triple, Triple, Triple]

_ZERO = (0.0, 0.0, 0.0)
_EPSILON = 2.0**-52
# Bisection alone narrows any of the intervals to rounding in fewer steps.
_MOST_STEPS = 200
# The exponential of minus this underflows.
_EXPONENT_RANGE = 800.0
# Beyond this ratio x / y, the exponential cone's rays differ by less than rounding.
_LARGEST_RATIO = 1e18
# A z below this share of the largest entry is projected as if it were 0, and products of the others do not underflow.
_NEGLIGIBLE = 1e-30
# Beyond this logarithm of the ratio of the two parts of z, even the square root of the smaller is negligible.
_LOGIT_RANGE = 150.0


@inline
def inner(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def scaled(a: Triple, factor: float) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def largest(a: Triple) -> float:
    return max(abs(a[0]), abs(a[1]), abs(a[2]))


@kernel
def _safeguarded_step(at: float, value: float, slope: float, low: float, high: float, earlier: float) -> float:
    """Newton's step within [low, high], if it is under half the one before last; else one towards the middle."""
    step = min(max(at - value / slope, low), high) - at
    if slope > 0.0 and abs(step) < 0.5 * abs(earlier):
        return step
    reach = 1.0 + abs(at)  # most roots are near 0, in a wide interval
    return min(max(0.5 * (low + high) - at, -reach), reach)


@kernel
def _exponential_ratio(x: float, y: float, z: float) -> float:
    """The r with v = s (r, 1, exp(r)) + m (1, 1 - r, -exp(-r)) for positive s and m, as in Friberg's projection."""
    low = min(1.0 - y / x, _LARGEST_RATIO) if x > 0.0 else -math.inf
    high = max(x / y, -_LARGEST_RATIO) if y > 0.0 else math.inf
    low, high = max(low, min(high, 0.0) - _EXPONENT_RANGE), min(high, max(low, 0.0) + _EXPONENT_RANGE)
    r, last, earlier = min(max(0.0, low), high), math.inf, math.inf
    for _ in range(_MOST_STEPS):
        # x and y give s and m, each times q. The equation for z is multiplied by q exp(-abs(r)), so none overflows.
        s, m, q, e = (r - 1.0) * x + y, x - r * y, r * (r - 1.0) + 1.0, math.exp(-abs(r))
        if r >= 0.0:
            value, slope = s - e * (m * e + z * q), x + e * ((y + 2.0 * m) * e + z * (q - 2.0 * r + 1.0))
        else:
            value, slope = e * (s * e - z * q) - m, y + e * ((x + 2.0 * s) * e - z * (q + 2.0 * r - 1.0))
        if value == 0.0:
            break
        low, high = (low, r) if value > 0.0 else (r, high)
        earlier, last = last, _safeguarded_step(r, value, slope, low, high, earlier)
        r += last
        if abs(last) <= 2.0 * _EPSILON * max(abs(r), 1.0):
            break
    return r


@kernel
def decompose_exponential(v: Triple) -> Decomposition:
    """For the closure of y exp(x / y) <= z with y > 0."""
    size = largest(v) or 1.0
    x, y, z = v[0] / size, v[1] / size, v[2] / size
    if math.isnan(x + y + z):
        return scaled(v, math.nan), scaled(v, math.nan), _ZERO, _ZERO
    if x <= 0.0 and y <= 0.0:
        return (v[0], 0.0, max(v[2], 0.0)), (0.0, v[1], min(v[2], 0.0)), _ZERO, _ZERO
    if y > 0.0 and z > 0.0 and y * math.exp(x / y) <= z:
        return v, _ZERO, _ZERO, _ZERO
    if x > 0.0 and z < 0.0 and x * math.exp(y / x - 1.0) <= -z:
        return _ZERO, v, _ZERO, _ZERO
    r = _exponential_ratio(x, y, z)
    falling, rising = math.exp(-max(r, 0.0)), math.exp(min(r, 0.0))
    ray, normal = (r * falling, falling, rising), (rising, (1.0 - r) * rising, -falling)
    # Projecting on the two rays does not magnify the error in r, as the formulas for s and m would.
    s = max(inner((x, y, z), ray), 0.0) / inner(ray, ray)
    m = max(inner((x, y, z), normal), 0.0) / inner(normal, normal)
    turns = scaled((1.0 - r, -1.0, 0.0), s * falling), scaled((1.0, -r, 0.0), m * rising)
    return scaled(scaled(ray, s), size), scaled(scaled(normal, m), size), turns[0], turns[1]


@inline
def _with_product(difference: float, product: float) -> tuple[float, float]:
    """The two positive numbers with this difference and this product."""
    larger = 0.5 * (abs(difference) + math.sqrt(difference * difference + 4.0 * product))
    return (larger, product / larger) if difference >= 0.0 else (product / larger, larger)


@kernel
def decompose_power(v: Triple, alpha: float) -> Decomposition:
    """For x^alpha y^(1 - alpha) >= abs(z) with x, y >= 0.

    abs(z) is split into r for p and m for d, which fixes their other entries (Hien). The unknown is log(r / m).
    """
    size, beta = largest(v) or 1.0, 1.0 - alpha
    x, y, z = v[0] / size, v[1] / size, abs(v[2]) / size
    if math.isnan(x + y + z):
        return scaled(v, math.nan), scaled(v, math.nan), _ZERO, _ZERO
    if x >= 0.0 and y >= 0.0 and x**alpha * y**beta >= z:
        return v, _ZERO, _ZERO, _ZERO
    if x <= 0.0 and y <= 0.0 and (-x / alpha) ** alpha * (-y / beta) ** beta >= z:
        return _ZERO, v, _ZERO, _ZERO
    if z <= _NEGLIGIBLE:
        return (max(v[0], 0.0), max(v[1], 0.0), 0.0), (min(v[0], 0.0), min(v[1], 0.0), 0.0), _ZERO, _ZERO
    logit, low, high, last, earlier = 0.0, -_LOGIT_RANGE, _LOGIT_RANGE, math.inf, math.inf
    px = py = dx = dy = r = m = value = 0.0
    for _ in range(_MOST_STEPS):
        ratio = math.exp(logit)
        m = z / (1.0 + ratio)
        r = m * ratio
        (px, dx), (py, dy) = _with_product(x, alpha * r * m), _with_product(y, beta * r * m)
        value = alpha * math.log(r / px) + beta * math.log(r / py)
        if abs(value) <= 2.0 * _EPSILON or abs(last) <= 2.0 * _EPSILON * max(abs(logit), 1.0):
            break
        slope = (r * (alpha * dx / (px + dx) + beta * dy / (py + dy))) / z
        slope += (m * (alpha * px / (px + dx) + beta * py / (py + dy))) / z
        low, high = (low, logit) if value > 0.0 else (logit, high)
        earlier, last = last, _safeguarded_step(logit, value, slope, low, high, earlier)
        logit += last
    # What is left of the equation would put one part outside its cone, so that part's z shrinks.
    r, m = math.copysign(r * math.exp(-max(value, 0.0)), v[2]), math.copysign(m * math.exp(min(value, 0.0)), v[2])
    turns = (beta * px, -alpha * py, 0.0), (beta * dx, -alpha * dy, 0.0)
    return scaled((px, py, r), size), scaled((-dx, -dy, m), size), turns[0], turns[1]


@kernel
def project_exponential_cone(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    x[0], x[1], x[2] = decompose_exponential((x[0], x[1], x[2]))[0]


@kernel
def project_power_cone(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    x[0], x[1], x[2] = decompose_power((x[0], x[1], x[2]), piece.p)[0]
