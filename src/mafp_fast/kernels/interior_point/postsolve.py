"""From a point of the reduced program to one of the stated program.

A removed row has a multiplier if a bound that it gave is active: the one that cancels the variable's gradient.
"""

import math

from ..linalg.vectors import clip, fill
from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Array, Record
from .records import REMOVED, stated_at


@inline
def _add_row(p: Record, i: int, factor: float) -> None:
    gradient, columns, values = p.gradient, p.columns, p.values
    if factor != 0.0:
        for k in range(p.starts[i], p.starts[i + 1]):
            gradient[columns[k]] += factor * values[k]


@kernel
def _undo_bounds(p: Record, has_costs: bool, is_on_face: bool) -> None:
    """A certificate, or a point inside the cones, leans on every bound that it pushes against."""
    point, gradient, k = p.point, p.gradient, p.log_length - 1
    while k >= 0:
        row, multiplier = p.log_row[k], 0.0
        while k >= 0 and p.log_row[k] == row:
            j, l1 = p.log_variable[k], p.weight[p.log_variable[k]] * has_costs
            slope = gradient[j] + (math.copysign(l1, p.log_bound[k]) if p.log_bound[k] else clip(-gradient[j], -l1, l1))
            is_held = (point[j] == p.log_bound[k] or not is_on_face) and slope * p.log_side[k] < 0.0
            if is_held and abs(slope / p.log_entry[k]) > abs(multiplier):
                multiplier = -slope / p.log_entry[k]
            k -= 1
        point[row] = multiplier
        _add_row(p, row, multiplier)


@entry("void(i8, V, b1)")
def postsolve(stated: int, reduced: Array, is_on_face: bool) -> None:
    """Fill `point`, from a reduced one in the stated units, and the `gradient` there. x is clipped to its bounds."""
    p = stated_at(stated)
    for j in range(p.variables):
        p.point[j] = p.lower[j] if p.place[j] == REMOVED else clip(reduced[p.place[j]], p.lower[j], p.upper[j])
    for row in range(p.size - 1, p.variables - 1, -1):  # a duplicate comes after the row that stands for it
        p.point[row] = 0.0
        if p.place[row] != REMOVED:
            y = reduced[p.place[row]]
            source = p.upper_source[row] if y > 0.0 else p.lower_source[row]
            p.point[source] = y if source == row else y * p.ratio[row] / p.ratio[source]
    for j in range(p.variables):
        p.gradient[j] = p.linear[j] + p.curvature[j] * p.point[j]
    for i in range(p.size):
        _add_row(p, i, p.point[i])
    _undo_bounds(p, True, is_on_face)


@entry("void(i8)")
def explain_conflict(stated: int) -> None:
    """Fill the rows' part of `point` with a Farkas certificate: the conflicting row, and those that gave its bounds."""
    p = stated_at(stated)
    fill(p.point, 0.0, p.size)
    fill(p.gradient, 0.0, p.variables)
    if p.conflict:
        p.point[p.conflict] = p.conflict_side
        _add_row(p, p.conflict, p.point[p.conflict])
        _undo_bounds(p, False, False)
