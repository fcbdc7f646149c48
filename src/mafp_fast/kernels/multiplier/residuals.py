"""Loops of the termination check."""

import math

from ..linalg.vectors import clip
from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array
from . import coordinates, slabs
from .state import row

_ULP = 2.0**-52
RESIDUAL, VIOLATION, GAP = OUTPUT_ROWS = range(3)


@inline
def _positive_part(value: float) -> float:
    """NaN passes through."""
    return 0.0 if value < 0.0 else value


@entry("UniTuple(f8, 3)(f8[:, ::1], V, V, V, V, f8[:, ::1])")
def slab_residuals(
    data: Array, y: Array, values: Array, sizes: Array, norms: Array, out: Array
) -> tuple[float, float, float]:
    """For each row: the distance to where y is a subgradient, a constraint's violation, and the Fenchel-Young gap.

    Returns the cost, the largest distance to a constraint's slab, and the sum of the slopes times `sizes`.
    """
    cost = distance = sensitivity = 0.0
    for r in range(len(y)):
        lower, upper, weight, value = (
            row(data, slabs.LOWER)[r],
            row(data, slabs.UPPER)[r],
            row(data, slabs.WEIGHT)[r],
            values[r],
        )
        low = upper if y[r] > 0.0 else -math.inf if y[r] <= -weight else lower
        high = lower if y[r] < 0.0 else math.inf if y[r] >= weight else upper
        outside = _positive_part(value - upper if value > lower else lower - value)
        violation, slope = (outside, 0.0) if weight == math.inf else (0.0, weight if outside > 0.0 else 0.0)
        limit = upper if y[r] > 0.0 else lower if y[r] < 0.0 else 0.0
        row(out, RESIDUAL)[r] = _positive_part(value - high if value > low else low - value)
        row(out, VIOLATION)[r], row(out, GAP)[r] = violation, abs(slope * outside + y[r] * (limit - value))
        cost += slope * outside
        distance = max(distance, violation / norms[r])
        sensitivity += max(abs(y[r]), slope) * sizes[r]
    return cost, distance, sensitivity


@entry("Tuple((f8, f8, i8))(V)")
def sum_and_largest(gaps: Array) -> tuple[float, float, int]:
    total, largest, place = 0.0, 0.0, 0
    for r in range(len(gaps)):
        total += gaps[r]
        if gaps[r] > largest:
            largest, place = gaps[r], r
    return total, largest, place


@entry("UniTuple(f8, 3)(V, V, V, V, f8, f8[:, ::1])")
def add_cost(
    gradient: Array, sizes: Array, x: Array, curvature: Array, rounding: float, sums: Array
) -> tuple[float, float, float]:
    """Add a gradient and its terms' magnitudes to the first two rows of `sums`.

    Returns gradient.x, sizes.abs(x), and the descent that errors of `rounding * sizes` could hide.
    """
    value = size = hidden = 0.0
    for j in range(len(x)):
        row(sums, 0)[j] += gradient[j]
        row(sums, 1)[j] += sizes[j]
        error, length = rounding * sizes[j], abs(x[j])
        reach = error / curvature[j]
        value, size = value + gradient[j] * x[j], size + sizes[j] * length
        hidden += error * (reach if reach < length else length)
    return value, size, hidden


@entry("f8(V, V, V, V, f8, f8, f8[:, ::1])")
def add_loss(
    gradient: Array, sizes: Array, norms: Array, x: Array, rounding: float, curvature: float, sums: Array
) -> float:
    """Add a loss's gradient, its terms' magnitudes, and its error from the rounding in A x, to the rows of `sums`.

    `norms` are those of A's columns. Returns a bound on the norm of that rounding.
    """
    bound = 0.0
    for j in range(len(x)):
        bound += norms[j] * abs(x[j])
    bound *= rounding
    for j in range(len(x)):
        row(sums, 0)[j] += gradient[j]
        row(sums, 1)[j] += sizes[j]
        row(sums, 2)[j] += curvature * bound * norms[j]
    return bound


@entry("f8(V, V, V)")
def add_l1(weights: Array, x: Array, sizes: Array) -> float:
    """Add the weights to `sizes`, and return the term's value."""
    value = 0.0
    for j in range(len(x)):
        sizes[j] += weights[j]
        value += weights[j] * abs(x[j])
    return value


@entry("Tuple((f8, i8, f8, f8))(V, V, V, V, V, f8, f8, f8)")
def largest_ratios(
    residuals: Array,
    violations: Array,
    values: Array,
    sizes: Array,
    norms: Array,
    length: float,
    rounding: float,
    large_share: float,
) -> tuple[float, int, float, float]:
    """Each residual, less `rounding * size`, over its unit: the size, between its floor and 1, or a share of the value.

    The floor is `length`, times the row's norm if those are given.
    Returns the largest ratio and its place, the largest with no share of the value and only one ulp of
    rounding, and the violations' largest.
    """
    largest, place, absolute, excess = 0.0, 0, 0.0, 0.0
    for r in range(len(residuals)):
        floor = length * norms[r] if len(norms) else length
        residual, small_unit = residuals[r] - rounding * sizes[r], min(max(sizes[r], floor), 1.0)
        if residual != residual:
            return math.inf, r, math.inf, math.inf
        unit = max(small_unit, large_share * abs(values[r]))
        if residual > largest * unit:
            largest, place = residual / unit, r
        absolute = max(absolute, (residuals[r] - _ULP * sizes[r]) / small_unit)
        excess = max(excess, (violations[r] - rounding * sizes[r]) / unit)
    return largest, place, absolute, excess


@inline
def _least_subgradient(data: Array, j: int, x: float, gradient: float) -> tuple[float, float]:
    """The gradient plus the subgradient of the l1 term and bounds that best cancels it; and the bounds' part."""
    l1 = row(data, coordinates.L1_WEIGHT)[j]
    gradient += clip(-gradient, -l1, l1) if x == 0.0 else math.copysign(l1, x)
    is_active = x == (row(data, coordinates.UPPER)[j] if gradient < 0.0 else row(data, coordinates.LOWER)[j])
    return (0.0, -gradient) if is_active else (gradient, 0.0)


@inline
def _interior_subgradient(data: Array, j: int, x: float, gradient: float) -> tuple[float, float]:
    """The same, with x taken to the kink or the bound that the gradient pushes it towards, if there is one."""
    slope, _ = _least_subgradient(data, j, x, gradient)
    bound = row(data, coordinates.UPPER)[j] if slope < 0.0 else row(data, coordinates.LOWER)[j]
    if slope * x > 0.0 and bound * x <= 0.0 and abs(gradient) <= row(data, coordinates.L1_WEIGHT)[j]:
        return 0.0, 0.0
    return _least_subgradient(data, j, bound, gradient) if abs(bound) < math.inf else (slope, 0.0)


@entry("Tuple((f8, i8))(f8[:, ::1], V, V, V, V, V, V, V, f8, f8, f8, b1)")
def stationarity(
    data: Array,
    x: Array,
    gradient: Array,
    sizes: Array,
    noise: Array,
    typical: Array,
    units: Array,
    on_bounds: Array,
    floor: float,
    rounding: float,
    large_share: float,
    is_interior: bool,
) -> tuple[float, int]:
    """The largest ratio of a least subgradient, less rounding and noise, to its unit; and its place.

    A size counts as at least `floor` times the typical one. The units and the bounds' multipliers are written.
    """
    largest, place = 0.0, 0
    for j in range(len(x)):
        slope, on_bounds[j] = _least_subgradient(data, j, x[j], gradient[j])
        if is_interior and slope != 0.0:
            slope, on_bounds[j] = _interior_subgradient(data, j, x[j], gradient[j])
        units[j] = max(min(max(sizes[j], floor * typical[j]), 1.0), large_share * sizes[j])
        excess = abs(slope) - rounding * sizes[j] - noise[j]
        if excess != excess:
            return math.nan, j
        if excess > largest * units[j]:
            largest, place = excess / units[j], j
    return largest, place


@entry("Tuple((f8, i8))(f8[:, ::1], V, V, V, V, f8, V, f8, V, V, V, V, i8)")
def coordinate_gaps(
    data: Array,
    quadratic: Array,
    lower: Array,
    upper: Array,
    lengths: Array,
    radius: float,
    norm_weights: Array,
    budget: float,
    x: Array,
    gradient: Array,
    allowances: Array,
    distances: Array,
    first: int,
) -> tuple[float, int]:
    """The sum of each least subgradient, less its allowance, times how far it leads downhill; and the largest's place.

    A coordinate goes at most `radius` times its size or its typical length.
    Better points have a sum of `norm_weights` * abs(x) of at most `budget`, so coordinates share how far they can go.
    `allowances` then gains what each gradient could change by at no cost, and `distances` the cost of any more.
    The coordinates before `first` are left out of the sum.
    """
    total, largest, place = 0.0, 0.0, 0
    unshared = steepest = 0.0  # the sum if they share, and the most that a unit of the budget then gains
    for j in range(len(x)):
        l1, utility = row(data, coordinates.L1_WEIGHT)[j], row(data, coordinates.UTILITY_WEIGHT)[j]
        slope, on_bound = _least_subgradient(data, j, x[j], gradient[j])
        excess, farthest = abs(slope) - allowances[j], radius * max(abs(x[j]), lengths[j])
        allowances[j] += abs(on_bound) + (_positive_part(l1 - abs(gradient[j])) if x[j] == 0.0 else 0.0)
        distances[j] = min(abs(x[j]) if utility > 0.0 else upper[j] - lower[j], farthest)
        if quadratic[j] > 0.0:
            distances[j] = min(distances[j], abs(slope) / quadratic[j])
        if excess <= 0.0 or j < first:
            continue
        distance = min(
            _positive_part(x[j] - lower[j] if slope > 0.0 else upper[j] - x[j]), farthest, excess / quadratic[j]
        )
        if slope * x[j] > 0.0 and excess <= 2.0 * l1:
            distance = min(distance, abs(x[j]))
        if utility > 0.0 and x[j] > 0.0:
            # To where the marginal utility has changed by the slope, if it can.
            alpha = row(data, coordinates.ALPHA)[j]
            ratio = 1.0 + math.copysign(excess, slope) / coordinates.marginal_utility(x[j], utility, alpha)
            if ratio > 0.0:
                distance = min(distance, x[j] * abs((1.0 / ratio if alpha == 1.0 else ratio ** (-1.0 / alpha)) - 1.0))
        total += excess * distance
        to_zero = abs(x[j]) if slope * x[j] > 0.0 else 0.0
        if budget < math.inf and norm_weights[j] > 0.0 and distance > to_zero:
            unshared, steepest = unshared + excess * to_zero, max(steepest, excess / norm_weights[j])
        else:
            unshared += excess * distance
        if excess * distance > largest:
            largest, place = excess * distance, j
    return min(total, unshared + steepest * budget) if steepest > 0.0 and total == total else total, place
