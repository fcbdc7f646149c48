"""The reduced program, equilibrated by powers of 2 so that scaling rounds nothing."""

import math

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Record, bits_of, float_from_bits
from .records import REMOVED, program_at, stated_at

_EXPONENT_BITS = 0x7FF << 52


@inline
def _power_of_two(value: float) -> float:
    """The nearest; or 1, for 0 or infinity."""
    return float_from_bits(bits_of(value * math.sqrt(2.0)) & _EXPONENT_BITS) if 1e-150 < value < 1e150 else 1.0


@inline
def _copy_variable(p: Record, s: Record, j: int, end: int) -> int:
    """Returns the new end of the entries."""
    i, linear, curvature = p.place[j], p.linear[j], p.curvature[j]
    scale = s.scales[i] = _power_of_two(1.0 / p.column_scales[j])
    for k in range(p.starts[j], p.starts[j + 1]):
        other, entry = p.columns[k], p.values[k]
        if p.place[other] == REMOVED:
            linear += entry * p.lower[other]
        elif other == j:
            curvature += entry
        elif other < j and entry != 0.0:
            s.rows[end], s.columns[end], s.values[end] = i, p.place[other], entry * scale * s.scales[p.place[other]]
            end += 1
    # Where the bounds fix x's sign, the l1 term is linear.
    side = 1.0 if p.lower[j] >= 0.0 else -1.0 if p.upper[j] <= 0.0 else 0.0
    s.linear[i], s.weight[i] = (linear + side * p.weight[j]) * scale, (1.0 - abs(side)) * p.weight[j] * scale
    s.curvature[i], s.lower[i], s.upper[i] = curvature * scale**2, p.lower[j] / scale, p.upper[j] / scale
    s.is_quadratic |= curvature > 0.0
    return end


@inline
def _copy_row(p: Record, s: Record, row: int, end: int) -> int:
    i, first, square = p.place[row], end, 0.0
    place, scales, rows, columns, values = p.place, s.scales, s.rows, s.columns, s.values
    for k in range(p.starts[row], p.starts[row + 1]):
        j = place[p.columns[k]]
        if j != REMOVED and p.values[k] != 0.0:
            rows[end], columns[end], values[end] = i, j, p.values[k] * scales[j]
            square += values[end] ** 2
            end += 1
    scale = scales[i] = _power_of_two(1.0 / math.sqrt(square))
    for k in range(first, end):
        values[k] *= scale
    s.lower[i], s.upper[i] = p.lower[row] * scale, p.upper[row] * scale
    s.weight[i], s.curvature[i] = p.weight[row] / scale, p.curvature[row] * scale**2
    s.is_quadratic |= p.curvature[row] > 0.0
    return end


@kernel
def _list_sides(s: Record) -> None:
    capped, plain = 0, s.capped
    for i in range(s.size):
        is_variable, weight = i < s.variables, s.weight[i]
        if is_variable and weight > 0.0:  # l1 abs(x) = -l1 x + 2 l1 max(x, 0)
            s.item[capped], s.sign[capped], s.limit[capped], s.cap[capped] = i, 1.0, 0.0, 2.0 * weight
            capped += 1
        for sign in (-1.0, 1.0):
            limit = s.upper[i] if sign > 0.0 else s.lower[i]
            if abs(limit) == math.inf:
                continue
            if not is_variable and weight < math.inf:
                s.item[capped], s.sign[capped], s.limit[capped], s.cap[capped] = i, sign, limit, weight
                capped += 1
            elif s.lower[i] < s.upper[i]:
                s.item[plain], s.sign[plain], s.limit[plain] = i, sign, limit
                plain += 1
    s.sides, s.pairs = plain, plain + capped


@entry("void(i8, i8)")
def assemble(stated: int, program: int) -> None:
    p, s = stated_at(stated), program_at(program)
    end = s.starts[0] = s.size
    for item in range(p.size):
        i = p.place[item]
        if i != REMOVED:
            end = _copy_variable(p, s, item, end) if item < p.variables else _copy_row(p, s, item, end)
            s.rows[i], s.columns[i], s.starts[i + 1], s.signs[i] = i, i, end, 1.0 if item < p.variables else -1.0
    _list_sides(s)
