"""Loops over the columns of a dense panel. Columns go four at a time, which shares the loads of the vector."""

from ..runtime.compiler import disjoint, inline, kernel
from ..runtime.pointers import Pointer, shift


@disjoint
def _subtract_four(out: Pointer, columns: Pointer, stride: int, factors: Pointer, n: int) -> None:
    a, b, c, d = factors[0], factors[1], factors[2], factors[3]
    for i in range(n):
        out[i] -= a * columns[i] + b * columns[stride + i] + c * columns[2 * stride + i] + d * columns[3 * stride + i]


@disjoint
def _subtract_one(out: Pointer, column: Pointer, factor: float, n: int) -> None:
    for i in range(n):
        out[i] -= factor * column[i]


@kernel
def subtract_columns(out: Pointer, panel: Pointer, stride: int, factors: Pointer, height: int, width: int) -> None:
    """out -= panel factors."""
    grouped = width // 4 * 4
    for c in range(0, grouped, 4):
        _subtract_four(out, shift(panel, c * stride), stride, shift(factors, c), height)
    for c in range(grouped, width):
        _subtract_one(out, shift(panel, c * stride), factors[c], height)


@inline
def _subtract_four_dots(out: Pointer, columns: Pointer, stride: int, x: Pointer, n: int) -> None:
    a = b = c = d = 0.0
    for i in range(n):
        a += columns[i] * x[i]
        b += columns[stride + i] * x[i]
        c += columns[2 * stride + i] * x[i]
        d += columns[3 * stride + i] * x[i]
    out[0], out[1], out[2], out[3] = out[0] - a, out[1] - b, out[2] - c, out[3] - d


@kernel
def subtract_dots(out: Pointer, panel: Pointer, stride: int, x: Pointer, height: int, width: int) -> None:
    """out -= panel' x."""
    grouped = width // 4 * 4
    for c in range(0, grouped, 4):
        _subtract_four_dots(shift(out, c), shift(panel, c * stride), stride, x, height)
    for c in range(grouped, width):
        total = 0.0
        for i in range(height):
            total += panel[c * stride + i] * x[i]
        out[c] -= total
