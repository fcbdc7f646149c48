"""The loops over the sides, run by run, so that each reads its items in order and vectorises.

A side has a slack t, a multiplier z and a residual r; a capped one also an excess e, and g = cap - z. To change t z by
p and e g by q, while the item's value changes by dv, it needs

    dz = theta (sign dv + h),    theta = 1 / (t / z + e / g),    h = r + p / z - q / g.
"""

from ..linalg.vectors import fill
from ..runtime.compiler import disjoint, inline, kernel
from ..runtime.pointers import Pointer, Record, bits_of, float_from_bits, shift

_ROUNDING = 2.0**-50


@inline
def _run(s: Record, run: int) -> tuple[int, int, int, float]:
    """Its first side, its length, its first item and its sign."""
    k = s.runs[run] + 0
    return k, s.runs[run + 1] - k, s.item[k] + 0, s.sign[k]


@inline
def theta_of(slack: Pointer, dual: Pointer, k: int, to_excess: int) -> float:
    """`to_excess` is 0 for a side with no cap."""
    if to_excess:
        return 1.0 / (slack[k] / dual[k] + slack[k + to_excess] / dual[k + to_excess])
    return dual[k] / slack[k]


@inline
def _pull(slack: Pointer, dual: Pointer, residual: float, wanted: Pointer, k: int, to_excess: int) -> float:
    """theta h, with `residual` for r."""
    if to_excess:
        h = residual + wanted[k] / dual[k] - wanted[k + to_excess] / dual[k + to_excess]
        return theta_of(slack, dual, k, to_excess) * h
    return (dual[k] * residual + wanted[k]) / slack[k]


@disjoint
def _linearise(
    stiffness: Pointer,
    pulls: Pointer,
    wanted: Pointer,
    slack: Pointer,
    dual: Pointer,
    residual: Pointer,
    count: int,
    sign: float,
) -> None:
    for k in range(count):
        theta, wanted[k] = dual[k] / slack[k], -slack[k] * dual[k]
        stiffness[k] += theta
        pulls[k] += sign * (theta * residual[k] - dual[k])


@kernel
def linearise_sides(s: Record) -> None:
    """Sum each item's theta in `stiffness`. Set `wanted` and `pulls` for the predictor, which aims products at 0."""
    slack, dual, wanted, stiffness, pulls, sides = s.slack, s.dual, s.wanted, s.stiffness, s.pulls, s.sides
    fill(stiffness, 0.0, s.size)
    fill(pulls, 0.0, s.size)
    for run in range(s.run_count):
        k, count, i, sign = _run(s, run)
        own = shift(wanted, k), shift(slack, k), shift(dual, k), shift(s.side_residual, k)
        if k >= s.capped:
            _linearise(shift(stiffness, i), shift(pulls, i), *own, count, sign)
            continue
        for m in range(k, k + count):
            wanted[m], wanted[sides + m] = -slack[m] * dual[m], -slack[sides + m] * dual[sides + m]
        for m in range(count):
            stiffness[i + m] += theta_of(own[1], own[2], m, sides)
            pulls[i + m] += sign * _pull(own[1], own[2], own[3][m], own[0], m, sides)


@disjoint
def _add_pulls(
    pulls: Pointer,
    wanted: Pointer,
    slack: Pointer,
    dual: Pointer,
    residual: Pointer,
    share: float,
    count: int,
    sign: float,
    to: int,
) -> None:
    for k in range(count):
        pulls[k] += sign * _pull(slack, dual, share * residual[k], wanted, k, to)


@kernel
def find_pulls(s: Record) -> None:
    """Sum each item's sign theta h, for the changes in `wanted`, and to remove `residual_share` of the residuals."""
    fill(s.pulls, 0.0, s.size)
    for run in range(s.run_count):
        k, count, i, sign = _run(s, run)
        own = shift(s.wanted, k), shift(s.slack, k), shift(s.dual, k), shift(s.side_residual, k)
        if k < s.capped:
            _add_pulls(shift(s.pulls, i), *own, s.residual_share, count, sign, s.sides)
        else:
            _add_pulls(shift(s.pulls, i), *own, s.residual_share, count, sign, 0)


@disjoint
def _move_sides(
    slack_move: Pointer,
    dual_move: Pointer,
    changes: Pointer,
    wanted: Pointer,
    slack: Pointer,
    dual: Pointer,
    residual: Pointer,
    share: float,
    count: int,
    sign: float,
) -> tuple[int, int]:
    """Returns the bits of the largest relative falls. They order positive floats, and their maxima vectorise."""
    primal = other = 0
    for k in range(count):
        move, inverse = -(sign * changes[k] + share * residual[k]), 1.0 / slack[k]
        slack_move[k], dual_move[k] = move, (wanted[k] - dual[k] * move) * inverse
        primal, other = max(primal, bits_of(-move * inverse)), max(other, bits_of(-dual_move[k] / dual[k]))
    return primal, other


@kernel
def complete_pairs(s: Record, slack_move: Pointer, dual_move: Pointer, first: int, stop: int) -> tuple[float, float]:
    """Move these pairs' slacks to match their multipliers. Returns the largest relative falls of the two."""
    slack, dual, wanted, primal, other = s.slack, s.dual, s.wanted, 0, 0
    for k in range(first, stop):
        slack_move[k] = (wanted[k] - slack[k] * dual_move[k]) / dual[k]
        primal, other = max(primal, bits_of(-slack_move[k] / slack[k])), max(other, bits_of(-dual_move[k] / dual[k]))
    return float_from_bits(primal), float_from_bits(other)


@kernel
def move_sides(
    s: Record, move: Pointer, of_rows: Pointer, slack_move: Pointer, dual_move: Pointer
) -> tuple[float, float]:
    """From the changes in x and in the rows' values. Capped sides get only dz, and do not count in the falls."""
    primal = other = 0
    share = s.residual_share
    for run in range(s.run_count):
        k, count, i, sign = _run(s, run)
        own = shift(s.wanted, k), shift(s.slack, k), shift(s.dual, k), shift(s.side_residual, k)
        changes = move if i < s.variables else of_rows
        if k >= s.capped:
            falls = _move_sides(shift(slack_move, k), shift(dual_move, k), shift(changes, i), *own, share, count, sign)
            primal, other = max(primal, falls[0]), max(other, falls[1])
            continue
        for m in range(count):
            dual_move[k + m] = _pull(own[1], own[2], sign * changes[i + m] + share * own[3][m], own[0], m, s.sides)
    return float_from_bits(primal), float_from_bits(other)


@kernel
def add_multipliers(s: Record, dual: Pointer, factor: float, out: Pointer) -> None:
    """Add this multiple of each item's net multiplier."""
    for run in range(s.run_count):
        k, count, i, sign = _run(s, run)
        own, source = shift(out, i), shift(dual, k)
        for m in range(count):
            own[m] += factor * sign * source[m]


@disjoint
def _side_residuals(
    out: Pointer, value: Pointer, limit: Pointer, slack: Pointer, count: int, sign: float, to: int
) -> int:
    bits = 0
    for k in range(count):
        residual = sign * (value[k] - limit[k]) + slack[k] - (slack[k + to] if to else 0.0)
        # A stiff side would magnify rounding.
        out[k] = 0.0 if abs(residual) <= _ROUNDING * (slack[k] + abs(limit[k])) else residual
        bits = max(bits, bits_of(abs(out[k])))
    return bits


@kernel
def find_side_residuals(s: Record) -> float:
    """Returns the largest."""
    bits = 0
    for run in range(s.run_count):
        k, count, i, sign = _run(s, run)
        own = shift(s.side_residual, k), shift(s.point if i < s.variables else s.value, i), shift(s.limit, k)
        if k < s.capped:
            bits = max(bits, _side_residuals(*own, shift(s.slack, k), count, sign, s.sides))
        else:
            bits = max(bits, _side_residuals(*own, shift(s.slack, k), count, sign, 0))
    return float_from_bits(bits)
