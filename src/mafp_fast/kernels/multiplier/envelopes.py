"""First and second derivatives of the multiplier method's terms, at a point on a line.

A term's vectors are the rows of one table, so that a call is cheap. Each kernel looks at `OFFSET + length * AIM`.
With `store` it writes the derivatives to `SLOPE` and `CURVATURE`. It always returns how much the derivative along
the line has grown since they were stored, and the second derivative along the line.

Points are kept as offsets from the round's centre. A large penalty would otherwise magnify the rounding of x.
"""

import math

from ..linalg.vectors import clip, dot, fill
from ..pieces.losses import _exp_of_minus, logistic_total
from ..pieces.projections import water_level
from ..pieces.proxes import log_root, power_root, soft_threshold
from ..runtime.compiler import disjoint, entry, inline, kernel, ordered
from ..runtime.pointers import Array, Pointer, shift, start

OFFSET, AIM, SLOPE, CURVATURE, CENTRE, MULTIPLIER, PENALTY, LOWER, UPPER, WEIGHT = range(10)
UTILITY, ALPHA, NEAREST = range(10, 13)  # further rows for coordinates
BALL, L1_BALL, SECOND_ORDER_CONE = range(3)
TARGET = CENTRE  # for losses
FIRST_AXIS, SECOND_AXIS, TRIAL_SLOPE = LOWER, UPPER, WEIGHT  # for cones


@inline
def _row(table: Array, row: int) -> Pointer:
    return shift(start(table), row * table.shape[1])


@ordered
def _sum(first: float, second: float, small: float) -> float:
    return (first + second) + small


@disjoint
def _slab_loop(
    slopes: Pointer, curvatures: Pointer, table: Pointer, stride: int, length: float, store: bool
) -> tuple[float, float]:
    growth = second = 0.0
    for r in range(stride):
        aim, penalty, cap = table[AIM * stride + r], table[PENALTY * stride + r], table[WEIGHT * stride + r]
        offset, centre = table[OFFSET * stride + r] + length * aim, table[CENTRE * stride + r]
        above = table[MULTIPLIER * stride + r] + penalty * _sum(centre, -table[UPPER * stride + r], offset)
        below = table[MULTIPLIER * stride + r] + penalty * _sum(centre, -table[LOWER * stride + r], offset)
        free = clip(0.0, above, below)
        slope = clip(free, -cap, cap)
        curvature = penalty if ((above >= 0.0) | (below <= 0.0)) & (slope == free) else 0.0
        growth += (slope - slopes[r]) * aim
        second += curvature * aim * aim
        if store:
            slopes[r], curvatures[r] = slope, curvature
    return growth, second


@entry("UniTuple(f8, 2)(f8[:, ::1], f8, b1)")
def slab_envelope(table: Array, length: float, store: bool) -> tuple[float, float]:
    """Rows that cost `WEIGHT` for each unit outside their limits; an infinite weight makes a constraint."""
    return _slab_loop(_row(table, SLOPE), _row(table, CURVATURE), start(table), table.shape[1], length, store)


@inline
def _utility_root(value: float, weight: float, alpha: float) -> float:
    return log_root(value, weight) if alpha == 1.0 else power_root(value, weight, alpha)


@inline
def _marginal(x: float, weight: float, alpha: float) -> float:
    return weight / x if alpha == 1.0 else weight * x**-alpha


@entry("UniTuple(f8, 2)(f8[:, ::1], f8, b1)")
def coordinate_envelope(table: Array, length: float, store: bool) -> tuple[float, float]:
    """For each coordinate, bounds, an l1 term of `WEIGHT` and a utility. `NEAREST` gets their prox."""
    growth = second = 0.0
    for j in range(table.shape[1]):
        aim, penalty, l1 = _row(table, AIM)[j], _row(table, PENALTY)[j], _row(table, WEIGHT)[j]
        offset, centre, held = _row(table, OFFSET)[j] + length * aim, _row(table, CENTRE)[j], _row(table, MULTIPLIER)[j]
        lower, upper, utility = _row(table, LOWER)[j], _row(table, UPPER)[j], _row(table, UTILITY)[j]
        above, below = held + penalty * _sum(centre, -upper, offset), held + penalty * _sum(centre, -lower, offset)
        pull, curvature = held + penalty * (centre + offset), penalty
        if utility > 0.0:
            alpha = _row(table, ALPHA)[j]
            nearest = _utility_root((pull - l1) / penalty, utility / penalty, alpha)
            if nearest >= upper:
                nearest, slope = upper, above
            elif nearest <= lower:
                nearest, slope = lower, below
            else:
                marginal = _marginal(nearest, utility, alpha)
                slope, curvature = l1 - marginal, 1.0 / (1.0 / penalty + nearest / (alpha * marginal))
        elif above >= (l1 if upper > 0.0 else -l1) or lower == upper:
            nearest, slope = upper, above
        elif below <= (l1 if lower >= 0.0 else -l1):
            nearest, slope = lower, below
        elif abs(pull) < l1:
            nearest, slope = 0.0, pull
        else:
            slope, curvature = l1 if pull > 0.0 else -l1, 0.0
            nearest = clip(centre + offset + (held - slope) / penalty, lower, upper)
        growth += (slope - _row(table, SLOPE)[j]) * aim
        second += curvature * aim * aim
        if store:
            _row(table, SLOPE)[j], _row(table, CURVATURE)[j], _row(table, NEAREST)[j] = slope, curvature, nearest
    return growth, second


@disjoint
def _log_responses(x: Pointer, give: Pointer, table: Pointer, stride: int, length: float) -> None:
    for j in range(stride):
        price = table[OFFSET * stride + j] + length * table[AIM * stride + j]
        stiffness, l1, utility = table[PENALTY * stride + j], table[WEIGHT * stride + j], table[UTILITY * stride + j]
        wanted = -price - l1 if utility > 0.0 else soft_threshold(-price, l1)
        wide = abs(wanted) + math.sqrt(wanted * wanted + 4.0 * utility * stiffness)
        falls = (wanted < 0.0) & (utility > 0.0)
        free = (2.0 * utility if falls else 0.5 * wide if utility > 0.0 else wanted) / (wide if falls else stiffness)
        x[j] = clip(free, table[LOWER * stride + j], table[UPPER * stride + j])
        moves = (x[j] == free) & ((free != 0.0) | (l1 == 0.0))
        square = free * free if utility > 0.0 else 1.0
        give[j] = square / (stiffness * square + utility) if moves else 0.0


@entry("UniTuple(f8, 2)(f8[:, ::1], f8, b1)")
def respond(table: Array, length: float, all_logs: bool) -> tuple[float, float]:
    """Each coordinate's best answer to a price: it minimises price * x + PENALTY * x^2 / 2 + its own terms.

    `NEAREST` gets the answer and `CURVATURE` how fast it falls with the price. `CENTRE` is the answer at length 0.
    """
    n, x, give, aim = table.shape[1], _row(table, NEAREST), _row(table, CURVATURE), _row(table, AIM)
    _log_responses(x, give, start(table), n, length)
    for j in range(0 if all_logs else n):
        utility, alpha, stiffness = _row(table, UTILITY)[j], _row(table, ALPHA)[j], _row(table, PENALTY)[j]
        if utility > 0.0 and alpha != 1.0:
            price = _row(table, OFFSET)[j] + length * aim[j] + _row(table, WEIGHT)[j]
            free = power_root(-price / stiffness, utility / stiffness, alpha)
            x[j] = clip(free, _row(table, LOWER)[j], _row(table, UPPER)[j])
            give[j] = 1.0 / (stiffness + alpha * _marginal(free, utility, alpha) / free) if x[j] == free else 0.0
    growth = second = 0.0
    for j in range(n):
        growth += (_row(table, CENTRE)[j] - x[j]) * aim[j]
        second += give[j] * aim[j] * aim[j]
    return growth, second


@inline
def logistic_derivatives(product: float, label: float) -> tuple[float, float]:
    tail = _exp_of_minus(abs(product))
    share = 1.0 / (1.0 + tail)
    return -label * (tail * share if label * product > 0.0 else share), tail * share * share


@disjoint
def _loss_loop(
    slopes: Pointer, curvatures: Pointer, table: Pointer, stride: int, length: float, store: bool, logistic: bool
) -> tuple[float, float]:
    growth = second = 0.0
    for r in range(stride):
        aim, target = table[AIM * stride + r], table[TARGET * stride + r]
        product = table[OFFSET * stride + r] + length * aim
        if logistic:
            slope, curvature = logistic_derivatives(product, target)
        else:
            slope = clip(product - target, -table[MULTIPLIER * stride + r], table[MULTIPLIER * stride + r])
            curvature = 1.0 if slope == product - target else 0.0
        growth += (slope - slopes[r]) * aim
        second += curvature * aim * aim
        if store:
            slopes[r], curvatures[r] = slope, curvature
    return growth, second


@entry("UniTuple(f8, 2)(f8[:, ::1], f8, b1, b1)")
def loss_envelope(table: Array, length: float, store: bool, logistic: bool) -> tuple[float, float]:
    """Logistic rows, or Huber rows with their deltas in `MULTIPLIER`. `OFFSET` holds the whole product."""
    slopes, curvatures = _row(table, SLOPE), _row(table, CURVATURE)
    if logistic:
        return _loss_loop(slopes, curvatures, start(table), table.shape[1], length, store, True)
    return _loss_loop(slopes, curvatures, start(table), table.shape[1], length, store, False)


@entry("f8(V, V)")
def logistic_cost(products: Array, labels: Array) -> float:
    return logistic_total(start(products), start(labels), len(products))


@kernel
def _cone_derivatives(
    kind: int,
    v: Pointer,
    diagonal: Pointer,
    first: Pointer,
    second: Pointer,
    penalty: float,
    radius: float,
    cap: float,
    n: int,
) -> tuple[float, float]:
    """Overwrite v by the gradient. The Hessian is `diagonal` plus the returned multiples of the axes' squares."""
    for j in range(n):
        diagonal[j] = first[j] = second[j] = 0.0
    if kind == L1_BALL:
        level, above = max(water_level(v, radius, True, n), 0.0), 0.0
        for j in range(n if level > 0.0 else 0):
            first[j] = math.copysign(1.0, v[j]) if abs(v[j]) > level else 0.0
            diagonal[j], above = 0.0 if first[j] else penalty, above + abs(first[j])
        for j in range(n):
            v[j] = penalty * clip(v[j], -level, level)
        return penalty / max(above, 1.0), 0.0
    tip = 1 if kind == SECOND_ORDER_CONE else 0
    length = math.sqrt(dot(shift(v, tip), shift(v, tip), n - tip))
    if length <= (-v[0] if tip else 0.0) and radius == 0.0 and cap > 0.0:
        for j in range(n):
            v[j], diagonal[j] = penalty * v[j], penalty
        return 0.0, 0.0
    pull = penalty * (0.5 * (length - v[0]) if tip else length - radius)
    if pull <= 0.0 or cap == 0.0:
        fill(v, 0.0, n)
        return 0.0, 0.0
    bend = min(pull, cap) / length
    for j in range(tip, n):
        first[j] = second[j] = v[j] / length
        v[j], diagonal[j] = bend * v[j], bend
    if tip:
        v[0], second[0] = -pull, -1.0
        return -bend, 0.5 * penalty
    return (penalty if pull < cap else 0.0) - bend, 0.0


@entry("UniTuple(f8, 2)(f8[:, ::1], f8, I, I, f8[:, ::1])")
def cone_envelope(table: Array, length: float, kinds: Array, indptr: Array, groups: Array) -> tuple[float, float]:
    """Balls (a norm is one of radius 0 and finite cap), l1 balls and cones. The gradient goes to `TRIAL_SLOPE`.

    The rows of `groups` are penalty, radius and cap, and then the weights of the two axes, which are written.
    """
    growth = second = 0.0
    for group in range(len(kinds)):
        low, n = indptr[group], indptr[group + 1] - indptr[group]
        penalty, aim, v = groups[0, group], shift(_row(table, AIM), low), shift(_row(table, TRIAL_SLOPE), low)
        for j in range(n):
            k = low + j
            v[j] = (
                _row(table, CENTRE)[k] + _row(table, OFFSET)[k] + length * aim[j] + _row(table, MULTIPLIER)[k] / penalty
            )
        diagonal = shift(_row(table, CURVATURE), low)
        first, other = shift(_row(table, FIRST_AXIS), low), shift(_row(table, SECOND_AXIS), low)
        weights = _cone_derivatives(
            kinds[group], v, diagonal, first, other, penalty, groups[1, group], groups[2, group], n
        )
        groups[3, group], groups[4, group] = weights
        along_first = along_other = 0.0
        for j in range(n):
            growth += (v[j] - _row(table, SLOPE)[low + j]) * aim[j]
            second += diagonal[j] * aim[j] * aim[j]
            along_first += first[j] * aim[j]
            along_other += other[j] * aim[j]
        second += weights[0] * along_first**2 + weights[1] * along_other**2
    return growth, second
