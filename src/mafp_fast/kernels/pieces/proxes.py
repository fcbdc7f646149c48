"""Values and proxes of the nonsmooth costs. A prox overwrites x."""

import math

from ..linalg.vectors import clip
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, ints, longs, matrix_at

# Both Newton iterations below converge monotonically. The limits only bound the work when rounding hides that.
_NORM_NEWTON_STEPS = 100
_POWER_NEWTON_STEPS = 200
_NORM_TOLERANCE = 1e-15  # a few units of rounding in a sum near 1
_POWER_TOLERANCE = 1e-9  # a relative step this small leaves an error of about its square


@inline
def soft_threshold(value: float, threshold: float) -> float:
    return value - clip(value, -threshold, threshold)


@kernel
def l1_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    weights, scale = doubles(piece.first), piece.first_scale
    total = 0.0
    for j in range(n):
        total += scale * weights[j] * abs(x[j])
    return total


@inline
def prox_l1(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    weights, scale = doubles(piece.first), step * piece.first_scale
    for j in range(n):
        x[j] = soft_threshold(x[j], scale * weights[j])


@kernel
def elastic_net_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    l1, l2, l1_scale, l2_scale = doubles(piece.first), doubles(piece.second), piece.first_scale, piece.second_scale
    total = 0.0
    for j in range(n):
        total += l1_scale * l1[j] * abs(x[j]) + 0.5 * l2_scale * l2[j] * x[j] ** 2
    return total


@kernel
def prox_elastic_net(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    prox_l1(x, piece, step, n, work)
    ridge, scale = doubles(piece.second), step * piece.second_scale
    for j in range(n):
        x[j] /= 1.0 + scale * ridge[j]


@kernel
def dead_zone_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    widths, scale = doubles(piece.first), piece.first_scale
    total = 0.0
    for j in range(n):
        total += abs(soft_threshold(x[j], scale * widths[j]))
    return total


@kernel
def prox_dead_zone(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    widths, scale = doubles(piece.first), piece.first_scale
    for j in range(n):
        x[j] -= clip(soft_threshold(x[j], scale * widths[j]), -step, step)


@kernel
def l2_norm_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    weights, scale = doubles(piece.first), piece.first_scale
    total = 0.0
    for j in range(n):
        total += (weights[j] * x[j]) ** 2
    return scale * math.sqrt(total)


@kernel
def prox_l2_norm(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Prox of norm(w * x): x_j shrinks by t / (t + step w_j^2), where t is that norm at the answer."""
    weights, scale = doubles(piece.first), piece.first_scale
    length = 0.0
    for _ in range(_NORM_NEWTON_STEPS):
        # Newton's method on 1 / sqrt(total) - 1 rises to the root, in one step if the weights are equal.
        total = slope = 0.0
        for j in range(n):
            weight = scale * weights[j]
            inverse = 1.0 / (length + step * weight * weight) if weight > 0.0 else 0.0
            total += (weight * x[j] * inverse) ** 2
            slope += (weight * x[j] * inverse) ** 2 * inverse
        if not total > 1.0 + _NORM_TOLERANCE:
            break
        length += total * (math.sqrt(total) - 1.0) / slope
    for j in range(n):
        weight = scale * weights[j]
        x[j] *= length / (length + step * weight * weight) if weight > 0.0 else 1.0


@inline
def group_length(groups: Record, group: int, x: Pointer) -> float:
    members, starts = ints(groups.indices), longs(groups.indptr)
    square = 0.0
    for k in range(starts[group], starts[group + 1]):
        square += x[members[k]] ** 2
    return math.sqrt(square)


@kernel
def group_l1_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    groups, weights = matrix_at(piece.extra), doubles(piece.first)
    total = 0.0
    for group in range(groups.rows):
        total += weights[group] * group_length(groups, group, x)
    return total


@kernel
def prox_group_l1(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    groups = matrix_at(piece.extra)
    members, starts = ints(groups.indices), longs(groups.indptr)
    for group in range(groups.rows):
        length, threshold = group_length(groups, group, x), step * doubles(piece.first)[group]
        factor = 1.0 - threshold / length if length > threshold else 0.0
        for k in range(starts[group], starts[group + 1]):
            x[members[k]] *= factor


@inline
def log_root(value: float, weight: float) -> float:
    """The x >= 0 with x - weight / x = value, by whichever formula does not cancel."""
    wide = abs(value) + math.sqrt(value * value + 4.0 * weight)
    return 2.0 * weight / wide if value < 0.0 else 0.5 * wide


@kernel
def power_root(value: float, weight: float, alpha: float) -> float:
    """The x >= 0 with x - weight / x^alpha = value."""
    if weight == 0.0:
        return clip(value, 0.0, math.inf)
    # The function is concave and increasing, so Newton's method rises to the root from a lower bound.
    balance = weight ** (1.0 / (1.0 + alpha))
    if value >= 0.0:
        x = max(value, balance)
    else:
        x = (weight / (balance - value)) ** (1.0 / alpha)
        if x == 0.0:
            return 0.0
    for _ in range(_POWER_NEWTON_STEPS):
        marginal = weight * x**-alpha
        rise = (value + marginal - x) / (x + alpha * marginal)
        x += rise * x
        if not rise > _POWER_TOLERANCE:
            break
    return x


@kernel
def _utility_cost(x: float, weight: float, alpha: float) -> float:
    if weight == 0.0:
        return 0.0
    return -weight * (math.log(x) if alpha == 1.0 else x ** (1.0 - alpha) / (1.0 - alpha))


@kernel
def utility_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """Negative entries count as 0, so that a rounding error at 0 cannot make the cost infinite."""
    weights, scale = doubles(piece.first), piece.first_scale
    total = 0.0
    for j in range(n):
        total += _utility_cost(clip(x[j], 0.0, math.inf), scale * weights[j], piece.p)
    return total


@kernel
def prox_utility(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    weights, scale, alpha = doubles(piece.first), step * piece.first_scale, piece.p
    if alpha == 1.0:
        for j in range(n):
            x[j] = log_root(x[j], scale * weights[j])
    else:
        for j in range(n):
            x[j] = power_root(x[j], scale * weights[j], alpha)


@kernel
def orthant_distance(x: Pointer, piece: Record, n: int, work: Record) -> float:
    square = 0.0
    for j in range(n):
        square += clip(x[j], -math.inf, 0.0) ** 2
    return math.sqrt(square)
