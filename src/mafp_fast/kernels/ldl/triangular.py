"""Solves L D L' x = b with a supernodal factor."""

from ..linalg.vectors import fill, gather, scatter
from ..runtime.compiler import addressed, kernel, ordered
from ..runtime.pointers import Pointer, Record, doubles, shift
from .numeric import PRODUCT
from .panels import subtract_columns, subtract_dots
from .records import factor_at, is_border

# A smaller panel is read a column at a time, with no dense copy of its part of the vector.
_LEAST_DENSE_PANEL = 64


@ordered
def _indexed_dot(column: Pointer, rows: Pointer, x: Pointer, first: int, stop: int) -> float:
    total = 0.0
    for i in range(stop - 1, first - 1, -1):  # the first rows were solved last
        total += column[i] * x[rows[i]]
    return total


@kernel
def forward(f: Record) -> None:
    """vector <- D^-1 L^-1 vector."""
    x, part = f.vector, shift(f.scratch, PRODUCT)
    firsts, tops, heights, all_rows, row_start = f.first, f.top, f.height, f.rows, f.row_start
    panels, panel_start = f.panels, f.panel_start
    for s in range(f.short):
        first, value = row_start[s], x[s]
        x[s] = value * panels[first]
        for k in range(first + 1, first + heights[s]):
            x[all_rows[k]] -= panels[k] * value
    for s in range(f.short, f.supernodes):
        if is_border(f, s):
            continue
        own, width, height = shift(x, firsts[s]), firsts[s + 1] - firsts[s], heights[s]
        panel, rows = shift(panels, panel_start[s]), shift(all_rows, row_start[s])
        if width == 1:
            value = own[0]
            own[0] = value * panel[0]
            for i in range(1, height):
                x[rows[i]] -= panel[i] * value
            continue
        top, stride = tops[s], f.stride[s]
        is_dense, slant = width * height >= _LEAST_DENSE_PANEL, int(top > 1)
        for c in range(width):
            column, value = shift(panel, c * stride), own[c]
            if is_dense:
                for i in range(c + 1, top):
                    own[i] -= column[i] * value
            else:
                for i in range(slant * c + 1, height):
                    x[rows[i]] -= column[i] * value
        if is_dense:
            fill(part, 0.0, height - top)
            subtract_columns(part, shift(panel, top), stride, own, height - top, width)
            for i in range(top, height):
                x[rows[i]] += part[i - top]
        for c in range(width):
            own[c] *= panel[c * (stride + slant)]


@kernel
def backward(f: Record) -> None:
    """vector <- L'^-1 vector."""
    x, part = f.vector, shift(f.scratch, PRODUCT)
    firsts, tops, heights, all_rows, row_start = f.first, f.top, f.height, f.rows, f.row_start
    panels, panel_start = f.panels, f.panel_start
    for s in range(f.supernodes - 1, f.short - 1, -1):
        if is_border(f, s):
            continue
        own, width, height = shift(x, firsts[s]), firsts[s + 1] - firsts[s], heights[s]
        panel, rows = shift(panels, panel_start[s]), shift(all_rows, row_start[s])
        if width == 1:
            own[0] -= _indexed_dot(panel, rows, x, 1, height)
            continue
        top, stride = tops[s], f.stride[s]
        if width * height < _LEAST_DENSE_PANEL:
            for c in range(width - 1, -1, -1):
                own[c] -= _indexed_dot(shift(panel, c * stride), rows, x, min(c + 1, top), height)
            continue
        gather(part, x, shift(rows, top), height - top)
        subtract_dots(own, shift(panel, top), stride, part, height - top, width)
        for c in range(top - 2, -1, -1):
            column, total = shift(panel, c * stride), 0.0
            for i in range(c + 1, top):
                total += column[i] * own[i]
            own[c] -= total
    for s in range(f.short - 1, -1, -1):
        x[s] -= _indexed_dot(panels, all_rows, x, row_start[s] + 1, row_start[s] + heights[s])


@addressed("i8(i8, i8, i8)")
def solve(factor: int, target: int, solution: int) -> int:
    """The two vectors may be the same."""
    f = factor_at(factor)
    gather(f.vector, doubles(target), f.order, f.size)
    forward(f)
    backward(f)
    scatter(doubles(solution), f.order, f.vector, f.size)
    return 0
