"""Values of terms, distances to sets, and the entries that apply one piece at a time."""

import math

from .. import layout
from ..linalg.matrices import multiply, row_dot, tile_height
from ..linalg.vectors import clip, copy, dot, gather, squared_distance
from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import (
    Array,
    Pointer,
    Record,
    agent_at,
    doubles,
    longs,
    matrix_at,
    piece_at,
    shift,
    start,
    work_at,
)
from .gradients import gradient
from .losses import loss_total
from .maps import apply_operator, apply_prox, piece_of
from .projections import row_excess
from .proxes import group_length, soft_threshold


@kernel
def utility_cost(x: float, weight: float, alpha: float) -> float:
    if x < 0.0:
        return math.inf
    if weight == 0.0:
        return 0.0
    return -weight * (math.log(x) if alpha == 1.0 else x ** (1.0 - alpha) / (1.0 - alpha))


@kernel
def _value(piece: Record, x: Pointer, n: int, work: Record) -> float:
    """A built-in term's value."""
    kind, matrix, total = piece.kind, matrix_at(piece.extra), 0.0
    first, second = doubles(piece.first), doubles(piece.second)
    first_scale, second_scale = piece.first_scale, piece.second_scale
    if kind == layout.SQUARED_DISTANCE:
        for j in range(n):
            total += first_scale * first[j] * (x[j] - second_scale * second[j]) ** 2
    elif kind == layout.DIAGONAL or kind == layout.QUADRATIC:
        slope = doubles(work.y)
        gradient(slope, piece, x, n, work)
        total = 0.5 * (dot(slope, x, n) + second_scale * dot(second, x, n))
    elif layout.SQUARED_LOSS <= kind <= layout.HUBER_LOSS:
        products, height = doubles(work.spare), tile_height(matrix)
        for row in range(0, matrix.rows, height):
            count = min(height, matrix.rows - row)
            multiply(products, matrix, row, count, x)
            total += loss_total(kind, products, shift(first, row), piece.p, count)
    elif kind == layout.L1 or kind == layout.ELASTIC_NET:
        for j in range(n):
            total += first_scale * first[j] * abs(x[j]) + 0.5 * second_scale * second[j] * x[j] ** 2
    elif kind == layout.L2_NORM:
        for j in range(n):
            total += (first[j] * x[j]) ** 2
        total = first_scale * math.sqrt(total)
    elif kind == layout.GROUP_L1:
        for group in range(matrix.rows):
            total += first[group] * group_length(matrix, group, x)
    elif kind == layout.DEAD_ZONE:
        for j in range(n):
            total += abs(soft_threshold(x[j], first_scale * first[j]))
    elif kind == layout.UTILITY:
        for j in range(n):
            total += utility_cost(clip(x[j], 0.0, math.inf), first_scale * first[j], piece.p)
    elif kind == layout.HINGE:
        for row in range(matrix.rows):
            total += piece.p * clip(row_dot(matrix, row, x) - second[row], 0.0, math.inf)
    return total


@inline
def _worse(first: float, second: float) -> float:
    return second if second > first or second != second else first


@inline
def _distance(piece: Record, x: Pointer, n: int, work: Record) -> float:
    """How far an operator moves x; for a system of rows, the distance to the farthest row's slab."""
    if layout.AFFINE <= piece.kind <= layout.SLABS:
        matrix, worst = matrix_at(piece.extra), 0.0
        for row in range(matrix.rows):
            worst = _worse(worst, abs(row_excess(piece, row, x)) * math.sqrt(doubles(matrix.per_row)[row]))
        return worst
    moved = doubles(work.y)
    copy(moved, x, n)
    apply_operator(moved, piece, n, work)
    return math.sqrt(squared_distance(moved, 1.0, x, n))


@inline
def _negative_length(x: Pointer, n: int) -> float:
    """The distance to a utility's domain. Counted apart, a rounding error at 0 cannot make the cost infinite."""
    square = 0.0
    for j in range(n):
        square += clip(x[j], -math.inf, 0.0) ** 2
    return math.sqrt(square)


@inline
def _seen_by(agent: Record, x: Pointer, work: Record) -> Pointer:
    if agent.support == 0:
        return x
    gather(doubles(work.local_z), x, longs(agent.support), agent.size)
    return doubles(work.local_z)


@entry("UniTuple(f8, 2)(i8, i8, V, i8)")
def measure(agents: int, count: int, x: Array, work_address: int) -> tuple[float, float]:
    """The objective and the largest violation over some agents. Python adds the share of users' pieces."""
    work = work_at(work_address)
    objective = violation = 0.0
    for index in range(count):
        agent = agent_at(agents + index * layout.AGENT_BYTES)
        seen = _seen_by(agent, start(x), work)
        for place in range(2 + agent.constraints):
            piece = piece_of(agent, place)
            if piece.kind == layout.NONE or piece.kind == layout.USER:
                continue
            if place >= 2 or piece.kind >= layout.SLAB:
                violation = _worse(violation, _distance(piece, seen, agent.size, work))
            else:
                objective += _value(piece, seen, agent.size, work)
                if piece.kind == layout.UTILITY:
                    violation = _worse(violation, _negative_length(seen, agent.size))
    return objective, violation


@entry("void(i8, i8, V, V, i8)")
def gradients(agents: int, count: int, x: Array, out: Array, work_address: int) -> None:
    """Each agent's gradient at x, laid out as the directions are."""
    work = work_at(work_address)
    for index in range(count):
        agent = agent_at(agents + index * layout.AGENT_BYTES)
        if agent.direction >= 0:
            seen = _seen_by(agent, start(x), work)
            gradient(shift(start(out), agent.direction), piece_of(agent, 0), seen, agent.size, work)


@entry("void(i8, V, f8, i8)")
def map_in_place(piece_address: int, x: Array, step: float, work_address: int) -> None:
    """One piece's prox, projection or operator."""
    piece, work = piece_at(piece_address), work_at(work_address)
    if piece.kind == layout.COMPROMISE:
        apply_operator(start(x), piece, len(x), work)
    else:
        apply_prox(start(x), piece, step, len(x), work)
