"""Coordinate descent on a quadratic plus bounds, an l1 term and the norms of disjoint groups.

The Hessian is a dense matrix, or a diagonal plus sums A' diag(w) A over matrices held by columns. For each of those
an image w * A (z - x) of the step so far is kept, so that a coordinate's slope costs one column.

Threads can share a sweep by rows: each takes the same steps on its own copy of the table, and they sum each slope.
"""

import math

from ..linalg.columns import LENGTH, RECORD, ROWS, VALUES, add_column, add_weighted_column, column_dot
from ..linalg.vectors import add_scaled, clip
from ..pieces.proxes import soft_threshold
from ..runtime.compiler import entry, inline, kernel
from ..runtime.exchange import summed
from ..runtime.pointers import Array, Pointer, doubles, ints, longs, prefetch, shift, start

# A coordinate's fields fill one cache line. `SLOPE` lacks the dense matrix's and the images' shares, `DIAGONAL` is the
# Hessian's own diagonal, and `CURVATURE` the whole of it. A residual times `STRICTNESS` must be at most 1 in the end.
Z, SLOPE, DIAGONAL, CURVATURE, LOWER, UPPER, L1, STRICTNESS = FIELDS = range(8)
_WIDTH = len(FIELDS)
# A group's weight, and the factor by which its own Hessian has been seen to exceed that one's diagonal.
WEIGHT, EXCESS = GROUP_FIELDS = range(2)
# For each matrix, the addresses of its columns' records, its image and its weights; 0 stands for weights of 1.
COLUMNS, IMAGE, WEIGHTS = MATRIX_FIELDS = range(3)
_AHEAD = 4  # coordinates between asking for memory and using it
_ROOT_STEPS, _ROOT_ACCURACY = 50, 1e-14
_BISECTIONS = 100


@inline
def _slope(j: int, own: Pointer, matrices: Array, dense_slopes: Array, team: Array) -> float:
    slope = 0.0
    for k in range(len(matrices)):
        slope += column_dot(_column(matrices, k, j), doubles(matrices[k, IMAGE]))
    return own[SLOPE] + (dense_slopes[j] if len(dense_slopes) else 0.0) + summed(team, slope)


@inline
def _column(matrices: Array, k: int, j: int) -> Pointer:
    return shift(longs(matrices[k, COLUMNS]), RECORD * j)


@kernel
def _move(j: int, own: Pointer, z: float, matrices: Array, dense: Array, dense_slopes: Array) -> int:
    """Returns the entries read."""
    change, entries = z - own[Z], len(dense_slopes)
    own[Z] = z
    own[SLOPE] += own[DIAGONAL] * change
    add_scaled(start(dense_slopes), change, shift(start(dense), j * len(dense)), len(dense_slopes))
    for k in range(len(matrices)):
        column, image = _column(matrices, k, j), doubles(matrices[k, IMAGE])
        if matrices[k, WEIGHTS]:
            add_weighted_column(image, change, column, doubles(matrices[k, WEIGHTS]))
        else:
            add_column(image, change, column)
        entries += column[LENGTH]
    return entries


@inline
def _slack(own: Pointer, slope: float) -> float:
    """How much the slope could change before a coordinate at rest would move."""
    z, l1 = own[Z], own[L1]
    upward = math.inf if z == own[UPPER] else slope + (l1 if z >= 0.0 else -l1)
    downward = math.inf if z == own[LOWER] else -slope + (l1 if z <= 0.0 else -l1)
    return min(upward, downward)


@inline
def _shrunk_norm(pulls: Pointer, curvatures: Pointer, n: int, weight: float) -> float:
    """The t at which the vector pulls / (curvatures t + weight) has length 1: Newton's method on 1 over that length."""
    t = 0.0
    for _ in range(_ROOT_STEPS):
        squares = rate = 0.0
        for k in range(n):
            inverse = 1.0 / (curvatures[k] * t + weight)
            square = (pulls[k] * inverse) ** 2
            squares, rate = squares + square, rate + square * curvatures[k] * inverse
        step = (math.sqrt(squares) - 1.0) * squares / rate
        t += step
        if not step > _ROOT_ACCURACY * t:
            break
    return t


@kernel
def _bounded_norm(
    pulls: Pointer, curvatures: Pointer, members: Pointer, n: int, table: Array, weight: float, t: float
) -> float:
    """The t that is the norm of pulls t / (curvatures t + weight) within the bounds, given the one without them."""
    low, high = 0.0, t
    for count in range(_BISECTIONS):
        squares, is_clipped = 0.0, False
        for k in range(n):
            own, free = shift(start(table), _WIDTH * members[k]), pulls[k] * t / (curvatures[k] * t + weight)
            z = clip(free, own[LOWER], own[UPPER])
            squares, is_clipped = squares + z * z, is_clipped | (z != free)
        if not (count or is_clipped):
            break
        low, high = (t, high) if squares > t * t else (low, math.sqrt(squares))
        t = 0.5 * (low + high)
        if high - low <= _ROOT_ACCURACY * t:
            break
    return t


@kernel
def _update_group(
    members: Pointer,
    n: int,
    group: Pointer,
    table: Array,
    matrices: Array,
    dense: Array,
    dense_slopes: Array,
    spare: Pointer,
    measures: bool,
    team: Array,
) -> tuple[float, float, float, int]:
    """A proximal gradient step, scaled by the Hessian's diagonal. Bounds in a group allow 0.

    Returns the step's squared length, its largest residual, the squared slack of a group at rest, and the entries read.
    """
    slopes, pulls, curvatures = spare, shift(spare, n), shift(spare, 2 * n)
    squares = largest_curvature = 0.0
    for k in range(n):
        own = shift(start(table), _WIDTH * members[k])
        slopes[k], curvatures[k] = _slope(members[k], own, matrices, dense_slopes, team), group[EXCESS] * own[CURVATURE]
        pull = soft_threshold(curvatures[k] * own[Z] - slopes[k], own[L1])
        pulls[k] = 0.0 if own[UPPER if pull > 0.0 else LOWER] == 0.0 else pull
        squares, largest_curvature = squares + pulls[k] ** 2, max(largest_curvature, curvatures[k])
    weight, length = group[WEIGHT], math.sqrt(squares)
    norm = 0.0
    if not length <= weight:
        norm = _bounded_norm(pulls, curvatures, members, n, table, weight, _shrunk_norm(pulls, curvatures, n, weight))
    step = error = coupling = 0.0
    entries = 0
    for k in range(n):
        own = shift(start(table), _WIDTH * members[k])
        z = clip(pulls[k] * norm / (curvatures[k] * norm + weight), own[LOWER], own[UPPER])
        change = z - own[Z]
        if change != 0.0:
            if measures and step > 0.0:
                coupling += change * (_slope(members[k], own, matrices, dense_slopes, team) - slopes[k])
            step += curvatures[k] * change * change
            error = max(error, curvatures[k] * abs(change) * own[STRICTNESS])
            entries += _move(members[k], own, z, matrices, dense, dense_slopes)
    if coupling > 0.0:
        group[EXCESS] = max(group[EXCESS], min(1.0 + 2.0 * coupling * group[EXCESS] / step, n))
    return step, error, (weight - length) ** 2 / largest_curvature if norm == 0.0 and step == 0.0 else 0.0, entries


@inline
def _shuffle(order: Pointer, n: int, seed: int) -> int:
    """Fisher and Yates's, on Knuth's 64-bit linear congruential generator."""
    for k in range(n - 1, 0, -1):
        seed = seed * 6364136223846793005 + 1442695040888963407
        other = ((seed >> 32) & 0xFFFFFFFF) * (k + 1) >> 32
        order[k], order[other] = order[other], order[k]
    return seed


@entry("Tuple((f8, f8, f8, i8, i8))(I, i8, f8, f8[:, ::1], i8[:, ::1], f8[:, ::1], V, I, I, f8[:, ::1], V, I)")
def sweep(
    order: Array,
    seed: int,
    shrinking: float,
    table: Array,
    matrices: Array,
    dense: Array,
    dense_slopes: Array,
    starts: Array,
    members: Array,
    groups: Array,
    spare: Array,
    team: Array,
) -> tuple[float, float, float, int, int]:
    """Update each of `order` once, at random. Numbers from the table's length on stand for groups.

    Those at rest with a squared slack, over their curvature, of more than `shrinking` are dropped from the front of
    `order`. Returns the sum and the largest of curvature * change^2, the largest residual times its strictness, how
    many were kept, and the entries read.
    """
    count, picks, is_coupled = len(order), start(order), len(matrices) + len(dense_slopes) > 0
    if is_coupled:
        _shuffle(picks, count, seed)
    total = largest = error = 0.0
    kept = entries = 0
    for place in range(count):
        j = picks[place]
        if j >= len(table):
            low, group = starts[j - len(table)], shift(start(groups), groups.shape[1] * (j - len(table)))
            size, own_members = starts[j - len(table) + 1] - low, shift(start(members), low)
            step, residual, slack, read = _update_group(
                own_members, size, group, table, matrices, dense, dense_slopes, start(spare), is_coupled, team
            )
            entries += 2 * read + (size * _column(matrices, 0, own_members[0])[LENGTH] if len(matrices) else 0)
        else:
            if len(matrices):
                _ask_ahead(picks, place, count, table, matrices)
                entries += _column(matrices, 0, j)[LENGTH]
            own = shift(start(table), _WIDTH * j)
            slope, curvature = _slope(j, own, matrices, dense_slopes, team), own[CURVATURE]
            z = clip(soft_threshold(own[Z] - slope / curvature, own[L1] / curvature), own[LOWER], own[UPPER])
            change = z - own[Z]
            step, residual, slack = curvature * change * change, curvature * abs(change) * own[STRICTNESS], 0.0
            if change != 0.0:
                entries += _move(j, own, z, matrices, dense, dense_slopes)
            else:
                slack = max(_slack(own, slope), 0.0) ** 2 / curvature
        total, largest, error = total + step, max(largest, step), max(error, residual)
        if not slack > shrinking:
            picks[kept] = j
            kept += 1
    return total, largest, error, kept, entries


@inline
def _ask_ahead(picks: Pointer, place: int, count: int, table: Array, matrices: Array) -> None:
    if place + 2 * _AHEAD < count and picks[place + 2 * _AHEAD] < len(table):
        prefetch(start(table), _WIDTH * picks[place + 2 * _AHEAD])
        prefetch(_column(matrices, 0, picks[place + 2 * _AHEAD]), 0)
    if place + _AHEAD < count and picks[place + _AHEAD] < len(table):
        column = _column(matrices, 0, picks[place + _AHEAD])
        prefetch(doubles(column[VALUES]), 0)
        prefetch(doubles(column[VALUES]), 8)
        prefetch(ints(column[ROWS]), 0)
