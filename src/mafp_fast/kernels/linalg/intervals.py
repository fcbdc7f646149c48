"""Bound propagation through sparse rows. A table of intervals has a row of lower ends and one of upper ends."""

import math

from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array


@inline
def _term(entry: float, lower: float, upper: float) -> tuple[float, float]:
    return (entry * lower, entry * upper) if entry > 0.0 else (entry * upper, entry * lower)


@entry("void(I, I, V, f8[:, ::1], f8[:, ::1])")
def row_intervals(starts: Array, columns: Array, entries: Array, bounds: Array, out: Array) -> None:
    for row in range(len(starts) - 1):
        least = most = 0.0
        for k in range(starts[row], starts[row + 1]):
            low, high = _term(entries[k], bounds[0, columns[k]], bounds[1, columns[k]])
            least, most = least + low, most + high
        out[0, row], out[1, row] = least, most


@inline
def _without(total: float, infinite: int, term: float, infinity: float) -> float:
    """A row's other terms, given the sum of its finite ones and the count of the rest."""
    if abs(term) < math.inf:
        return infinity if infinite else total - term
    return infinity if infinite > 1 else total


@entry("void(I, I, V, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def tighten_bounds(starts: Array, columns: Array, entries: Array, limits: Array, bounds: Array, out: Array) -> None:
    """Tighten `out` to what each row's limits leave a variable, when the others are within `bounds`."""
    for row in range(len(starts) - 1):
        least = most = 0.0
        no_least = no_most = 0
        for k in range(starts[row], starts[row + 1]):
            low, high = _term(entries[k], bounds[0, columns[k]], bounds[1, columns[k]])
            least, no_least = (least + low, no_least) if abs(low) < math.inf else (least, no_least + 1)
            most, no_most = (most + high, no_most) if abs(high) < math.inf else (most, no_most + 1)
        for k in range(starts[row], starts[row + 1] if min(no_least, no_most) <= 1 else 0):
            j = columns[k]
            low, high = _term(entries[k], bounds[0, j], bounds[1, j])
            first = (limits[0, row] - _without(most, no_most, high, math.inf)) / entries[k]
            second = (limits[1, row] - _without(least, no_least, low, -math.inf)) / entries[k]
            lower, upper = (first, second) if entries[k] > 0.0 else (second, first)
            if lower > out[0, j]:
                out[0, j] = lower
            if upper < out[1, j]:
                out[1, j] = upper
