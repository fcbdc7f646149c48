"""Reductions that cost a few passes over the rows.

A variable is fixed by equal bounds, by a row that only its bound can meet, or by a cost that pushes it to a bound
with no row in the way. A row goes if it has one variable left, if the bounds imply it, or if it repeats another.
A row that the bounds rule out ends the reductions, and stays in place in case the conflict is within tolerance.

A worker sees only its own share of a link. So a link goes only if it was stated as fixed or free, and keeps its limits.
"""

import math

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Record, bits_of
from .cones.records import CONE_KINDS
from .records import LINK, REMOVED, stated_at

# Each sweep finds fewer reductions, and costs as much as the first.
_SWEEPS = 8
# Sums that differ by this share of their terms are equal, and so are entries that differ by the second.
_ROUNDING, _ENTRY_ROUNDING = 4e-15, 5e-16
# A conflict by a smaller share of its terms, or of a typical length, may be rounding in the data.
_CLEAR_CONFLICT = 1e-9
# Bits of `locks`: a row or a curved cost resists the variable's rise, or its fall.
_RISE, _FALL = 1, 2
# Rows are hashed by this many leading bits of a weighted sum, which rounding seldom reaches.
_DIGEST_BITS = 40
# Items are ordered by kind: the variables' eight, the two of links, the rows' eight, and the cones'.
_LINKS, _ROWS, _CONES = 8, 10, 18
KINDS = _CONES + len(CONE_KINDS)


@inline
def is_constraint(p: Record, row: int) -> bool:
    return p.weight[row] == math.inf and p.curvature[row] == 0.0 and p.cone[row] == 0


@inline
def _tighten(p: Record, row: int, j: int, entry: float, side: int, bound: float) -> None:
    k = p.log_length
    p.log_row[k], p.log_variable[k], p.log_entry[k], p.log_side[k], p.log_bound[k] = row, j, entry, side, bound
    p.log_length += 1
    (p.upper if side > 0 else p.lower)[j] = bound


@inline
def _as_bounds(p: Record, row: int, k: int, fixed: float) -> None:
    j, entry = p.columns[k], p.values[k]
    first, second = (p.lower[row] - fixed) / entry, (p.upper[row] - fixed) / entry
    lower, upper = min(first, second, p.upper[j]), max(first, second, p.lower[j])
    if lower > p.lower[j]:
        _tighten(p, row, j, entry, -1, lower)
    if upper < p.upper[j]:
        _tighten(p, row, j, entry, 1, upper)


@inline
def _force(p: Record, row: int, side: int) -> None:
    """The row meets this side's limit only with each of its variables at a bound."""
    for k in range(p.starts[row], p.starts[row + 1]):
        j, entry = p.columns[k], p.values[k]
        if entry != 0.0 and p.lower[j] < p.upper[j]:
            own = side if entry > 0.0 else -side
            _tighten(p, row, j, entry, own, p.lower[j] if own > 0 else p.upper[j])


@inline
def _reduce_row(p: Record, row: int) -> bool:
    """Returns whether the row can go."""
    columns, values, lower, upper = p.columns, p.values, p.lower, p.upper
    count = last = links = 0
    fixed = least = most = least_size = most_size = 0.0
    for k in range(p.starts[row], p.starts[row + 1]):
        j, entry = columns[k], values[k]
        if entry != 0.0:
            first, second = entry * lower[j], entry * upper[j]
            low, high = min(first, second), max(first, second)
            least, most, least_size, most_size = least + low, most + high, least_size + abs(low), most_size + abs(high)
            if lower[j] == upper[j]:
                fixed += first
            else:
                count, last, links = count + 1, k, links + (p.block[j] == LINK)
    below = _ROUNDING * least_size if least > -math.inf else 0.0
    above = _ROUNDING * most_size if most < math.inf else 0.0
    if least - below > upper[row] or most + above < lower[row]:
        excess, size = (least - upper[row], least_size) if least > upper[row] else (lower[row] - most, most_size)
        if excess > _CLEAR_CONFLICT * max(size, p.length):
            p.conflict, p.conflict_side = row, 1 if least > upper[row] else -1
        return False
    if count == 0 or (least >= lower[row] and most <= upper[row]):
        return True
    if links:
        return False
    if least + below >= upper[row] or most - above <= lower[row]:
        _force(p, row, 1 if least + below >= upper[row] else -1)
        return True
    if count == 1:
        _as_bounds(p, row, last, fixed)
        return True
    if least >= lower[row]:
        lower[row] = -math.inf
    if most <= upper[row]:
        upper[row] = math.inf
    return False


@kernel
def _sweep(p: Record) -> bool:
    """Returns whether any bound changed."""
    locks, columns, values, logged = p.locks, p.columns, p.values, p.log_length
    for j in range(p.variables):
        locks[j] = _RISE | _FALL if p.curvature[j] > 0.0 or p.starts[j] < p.starts[j + 1] else 0
    for row in range(p.variables, p.size):
        if p.conflict:
            return False
        if p.place[row] == REMOVED:
            continue
        is_free = p.lower[row] == -math.inf and p.upper[row] == math.inf
        if is_free or (is_constraint(p, row) and p.block[row] != LINK and _reduce_row(p, row)):
            p.place[row] = REMOVED
            continue
        has_lower, has_upper = p.lower[row] > -math.inf, p.upper[row] < math.inf
        if_positive, if_negative = _RISE * has_upper + _FALL * has_lower, _RISE * has_lower + _FALL * has_upper
        for k in range(p.starts[row], p.starts[row + 1]):
            locks[columns[k]] |= if_positive if values[k] > 0.0 else if_negative
    changed = p.log_length > logged
    for j in range(0 if p.conflict else p.variables):
        if p.lower[j] == p.upper[j] or p.block[j] == LINK:
            continue
        if not locks[j] & _FALL and p.linear[j] >= p.weight[j] and p.lower[j] > -math.inf:
            p.upper[j], changed = p.lower[j], True
        elif not locks[j] & _RISE and p.linear[j] <= -p.weight[j] and p.upper[j] < math.inf:
            p.lower[j], changed = p.upper[j], True
    return changed


@inline
def _next_entry(p: Record, k: int, stop: int) -> int:
    while k < stop and (p.values[k] == 0.0 or p.place[p.columns[k]] == REMOVED):
        k += 1
    return k


@kernel
def _merge(p: Record, row: int, twin: int) -> bool:
    """Give the earlier `twin` the row's limits, if the row is a multiple of it and they agree."""
    stop, twin_stop, ratio = p.starts[row + 1], p.starts[twin + 1], p.ratio[row] / p.ratio[twin]
    k, m = p.starts[row] - 1, p.starts[twin] - 1
    while True:
        k, m = _next_entry(p, k + 1, stop), _next_entry(p, m + 1, twin_stop)
        if k == stop or m == twin_stop:
            break
        if p.columns[k] != p.columns[m] or abs(p.values[k] - ratio * p.values[m]) > _ENTRY_ROUNDING * abs(p.values[k]):
            return False
    first, second = p.lower[row] / ratio, p.upper[row] / ratio
    lower, upper = max(min(first, second), p.lower[twin]), min(max(first, second), p.upper[twin])
    if k < stop or m < twin_stop or lower - upper > _ROUNDING * abs(upper):
        return False
    if lower > p.lower[twin]:
        p.lower[twin], p.lower_source[twin] = min(lower, p.upper[twin]), row
    if upper < p.upper[twin]:
        p.upper[twin], p.upper_source[twin] = max(upper, p.lower[twin]), row
    return True


@inline
def _is_duplicate(p: Record, row: int) -> bool:
    """Look the row up in the hash table, and enter it if it is new."""
    key = bits_of(p.digest[row]) >> (64 - _DIGEST_BITS)
    slot = abs(key) % p.table_size
    while p.table[slot]:
        twin = p.table[slot]
        if bits_of(p.digest[twin]) >> (64 - _DIGEST_BITS) == key:
            return _merge(p, row, twin)
        slot = (slot + 1) % p.table_size
    p.table[slot] = row
    return False


@kernel
def _finish_rows(p: Record) -> None:
    """Move the fixed variables' share into the limits, drop duplicates, and count the other rows' entries."""
    place, columns, values = p.place, p.columns, p.values
    for row in range(p.variables, p.size):
        p.lower_source[row] = p.upper_source[row] = row
        if place[row] == REMOVED:
            continue
        count, fixed, first, digest = 0, 0.0, 0.0, 0.0
        for k in range(p.starts[row], p.starts[row + 1]):
            j, entry = columns[k], values[k]
            if place[j] == REMOVED:
                fixed += entry * p.lower[j]
            elif entry != 0.0:
                count, first, digest = count + 1, first or entry, digest + entry * p.digest[j]
        if p.block[row] != LINK:
            p.lower[row], p.upper[row] = p.lower[row] - fixed, p.upper[row] - fixed
        p.ratio[row], p.digest[row] = first, digest / first
        if count and is_constraint(p, row) and p.block[row] != LINK and _is_duplicate(p, row):
            place[row] = REMOVED
        else:
            p.entries += count


@inline
def _kind(p: Record, i: int) -> int:
    """Count the item's sides. Its kind orders it so that the items with one sort of side are consecutive."""
    has_lower, has_upper, is_row = p.lower[i] > -math.inf, p.upper[i] < math.inf, i >= p.variables
    if is_row:
        is_capped = p.weight[i] < math.inf
        if not is_capped and p.lower[i] == p.upper[i]:
            has_lower = has_upper = False
        p.capped += is_capped * (has_lower + has_upper)
    else:
        is_capped = p.weight[i] > 0.0 and p.lower[i] < 0.0 < p.upper[i]
        p.sides, p.capped = p.sides + is_capped, p.capped + is_capped
    p.sides += has_lower + has_upper
    if p.block[i] == LINK:
        return _LINKS + is_row
    if p.cone[i]:
        return _CONES + p.cone[i] - 1
    return _ROWS * is_row + 4 * is_capped + (3 - has_lower if has_upper else has_lower + 0)


@kernel
def _number_items(p: Record) -> None:
    place, firsts = p.place, p.table
    for kind in range(KINDS + 1):
        firsts[kind] = 0
    for i in range(p.size):
        if place[i] != REMOVED:
            place[i] = _kind(p, i)
            firsts[place[i] + 1] += 1
    for kind in range(KINDS):
        firsts[kind + 1] += firsts[kind]
    p.first_link, p.kept_variables, p.stop_link = firsts[_LINKS], firsts[_LINKS + 1], firsts[_ROWS]
    p.first_cone, p.kept = firsts[_CONES], firsts[KINDS]
    for i in range(p.size):
        if place[i] != REMOVED:
            free = firsts[place[i]]
            firsts[place[i]] = free + 1
            place[i], p.origin[free] = free, i


@entry("void(i8)")
def presolve(stated: int) -> None:
    """Also counts what the reduced program needs: `entries` below its diagonal, `sides` and `capped`."""
    p = stated_at(stated)
    for _ in range(_SWEEPS):
        if p.conflict or not _sweep(p):
            break
    for j in range(p.variables):
        p.digest[j] = 1.0 / (math.pi + j * 2654435761 % 1048573)  # any values without simple ratios
        if p.lower[j] == p.upper[j]:
            p.place[j] = REMOVED
    _finish_rows(p)
    _number_items(p)
    for j in range(p.variables):
        for k in range(p.starts[j], p.starts[j + 1]):
            p.entries += REMOVED < p.place[p.columns[k]] < p.place[j] and p.values[k] != 0.0
