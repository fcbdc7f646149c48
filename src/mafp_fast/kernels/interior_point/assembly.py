"""The reduced program, equilibrated by powers of 2 so that scaling rounds nothing."""

import math

from ..linalg.team import agree, team_at
from ..linalg.vectors import fill
from ..runtime.compiler import entry, exact, inline, kernel
from ..runtime.pointers import Record, bits_of, float_from_bits
from .records import REMOVED, program_at, stated_at
from .systems import largest
from .weights import weigh_links, weigh_rows_of_links

_EXPONENT_BITS = 0x7FF << 52
# A run of consecutive columns at least this long is multiplied as a dense vector.
_LEAST_RUN = 16


@exact
def _power_of_two(value: float) -> float:
    """The nearest; or 1, for 0 or infinity. All workers must get the same for a link."""
    return float_from_bits(bits_of(value * math.sqrt(2.0)) & _EXPONENT_BITS) if 1e-150 < value < 1e150 else 1.0


@inline
def _copy_entries(p: Record, s: Record, i: int, end: int) -> tuple[int, float, float]:
    """Those below the diagonal, with their columns' scales. Returns their end, the fixed variables' share of the row,
    and P's diagonal entry or a row's squared norm."""
    item, first, fixed, own, least, most = p.origin[i], end, 0.0, 0.0, s.size, -1
    place, scales, rows, columns, values = p.place, s.scales, s.rows, s.columns, s.values
    for k in range(p.starts[item], p.starts[item + 1]):
        j, entry = place[p.columns[k]], p.values[k]
        if j == REMOVED:
            fixed += entry * p.lower[p.columns[k]]
        elif j == i:
            own = entry
        elif j < i and entry != 0.0:
            rows[end], columns[end], values[end] = i, j, entry * scales[j]
            own += values[end] ** 2 if i >= s.variables else 0.0
            least, most, end = min(least, j), max(most, j), end + 1
    s.dense_start[i] = -1
    if end - first >= _LEAST_RUN and most - least == end - first - 1:
        s.dense_start[i] = least
        for k in range(first, end):
            s.target[columns[k]] = values[k]
        for k in range(first, end):
            columns[k], values[k] = least + k - first, s.target[least + k - first]
    return end, fixed, own


@inline
def _copy_variable(p: Record, s: Record, i: int, fixed: float, diagonal: float) -> None:
    j, scale = p.origin[i], s.scales[i]
    # Where the bounds fix x's sign, the l1 term is linear.
    side = 1.0 if p.lower[j] >= 0.0 else -1.0 if p.upper[j] <= 0.0 else 0.0
    s.linear[i] = (p.linear[j] + fixed + side * p.weight[j]) * scale
    s.weight[i], s.curvature[i] = (1.0 - abs(side)) * p.weight[j] * scale, (p.curvature[j] + diagonal) * scale**2
    s.lower[i], s.upper[i] = p.lower[j] / scale, p.upper[j] / scale


@inline
def _copy_row(p: Record, s: Record, i: int, fixed: float, square: float) -> None:
    row = p.origin[i]
    scale = s.scales[i] = _power_of_two(1.0 / math.sqrt(square))
    s.lower[i], s.upper[i] = (p.lower[row] - fixed) * scale, (p.upper[row] - fixed) * scale
    s.weight[i], s.curvature[i] = p.weight[row] / scale, p.curvature[row] * scale**2


@inline
def _copy_item(p: Record, s: Record, i: int, fixed: float, own: float) -> None:
    if i < s.variables:
        _copy_variable(p, s, i, fixed, own)
    else:
        _copy_row(p, s, i, fixed, own)
    values, scale = s.values, s.scales[i]
    for k in range(s.starts[i], s.starts[i + 1]):
        values[k] *= scale
    s.is_quadratic |= s.curvature[i] > 0.0


@inline
def _copy_cones(p: Record, s: Record) -> None:
    """A cone's rows share the scale of the longest. `residual` holds their squared norms."""
    first = s.first_cone
    while first < s.size:
        stop = first + p.cone_size[p.origin[first]]
        square = largest(s.residual, first, stop)
        for i in range(first, stop):
            _copy_item(p, s, i, 0.0, square)
        first = stop


@inline
def _add_side(s: Record, i: int, sign: float, limit: float) -> None:
    k = s.sides
    if k == 0 or k == s.capped or i == s.variables or s.item[k - 1] != i - 1 or s.sign[k - 1] != sign:
        s.runs[s.run_count], s.run_count = k, s.run_count + 1
    s.item[k], s.sign[k], s.limit[k], s.sides = i, sign, limit, k + 1


@kernel
def _list_sides(s: Record) -> None:
    n, lower, upper, weight = s.variables, s.lower, s.upper, s.weight
    s.capped = -1
    for i in range(n):
        if weight[i] > 0.0:  # l1 abs(x) = -l1 x + 2 l1 max(x, 0)
            s.cap[s.sides] = 2.0 * weight[i]
            _add_side(s, i, 1.0, 0.0)
    for sign, limits in ((-1.0, lower), (1.0, upper)):
        for i in range(n, s.size):
            if weight[i] < math.inf and abs(limits[i]) < math.inf:
                s.cap[s.sides] = weight[i]
                _add_side(s, i, sign, limits[i])
    s.capped = s.sides
    for sign, limits in ((-1.0, lower), (1.0, upper)):
        for i in range(s.size):
            if abs(limits[i]) < math.inf and lower[i] < upper[i] and (i < n or weight[i] == math.inf):
                _add_side(s, i, sign, limits[i])
    s.runs[s.run_count], s.pairs = s.sides, s.sides + s.capped


@entry("void(i8, i8)")
def assemble(stated: int, program: int) -> None:
    """All workers call it together."""
    p, s = stated_at(stated), program_at(program)
    has_links = s.stop_link > s.first_link
    for i in range(s.variables):
        s.scales[i] = 1.0 / p.column_scales[p.origin[i]]
    fill(s.importance, 1.0, s.size)
    if has_links:
        weigh_links(p, s)
    for i in range(s.variables):
        s.scales[i] = _power_of_two(s.scales[i])
    end = s.starts[0] = s.size
    of_links = s.krylov  # two sums for each
    for i in range(s.size):
        end, fixed, own = _copy_entries(p, s, i, end)
        s.rows[i], s.columns[i], s.starts[i + 1], s.signs[i] = i, i, end, 1.0 if i < s.variables else -1.0
        if s.first_link <= i < s.stop_link:
            of_links[2 * (i - s.first_link)], of_links[2 * (i - s.first_link) + 1] = fixed, own
        elif i < s.first_cone:
            _copy_item(p, s, i, fixed if i < s.variables else 0.0, own)  # presolve has moved a row's limits
        else:
            s.residual[i] = own
    _copy_cones(p, s)
    agree(s.team, of_links, 2 * (s.stop_link - s.first_link), 0)
    for i in range(s.first_link, s.stop_link):
        _copy_item(p, s, i, of_links[2 * (i - s.first_link)], of_links[2 * (i - s.first_link) + 1])
        if not team_at(s.team).is_leader:
            reach, s.linear[i], s.curvature[i] = math.inf if i < s.variables else 0.0, 0.0, 0.0
            s.lower[i], s.upper[i], s.weight[i] = -reach, reach, 0.0 if i < s.variables else math.inf
    if has_links:
        weigh_rows_of_links(s)
    _list_sides(s)
    s.reduced[0], s.reduced[1] = 0.0, s.is_quadratic
    for k in range(s.pairs):
        s.pair_weight[k] = s.importance[s.item[k if k < s.sides else k - s.sides]]
        s.reduced[0] += s.pair_weight[k]
    agree(s.team, s.reduced, 1, 1)
    s.all_pairs, s.is_quadratic = s.reduced[0], int(s.reduced[1])
