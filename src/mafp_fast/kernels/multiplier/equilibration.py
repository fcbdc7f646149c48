"""The loops of Ruiz's equilibration. Each round divides rows and columns by the roots of their largest entries."""

import math

from .. import layout
from ..linalg.products import own_rows
from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array, Pointer, doubles, ints, longs, matrix_at, shift, start

_LEAST_ROW = 1e-150  # a zero row's scale stays finite when squared


@inline
def _scale_row(
    values: Pointer, indices: Pointer, is_dense: bool, n: int, scale: Pointer, inverses: Array, largest: Pointer
) -> None:
    if len(inverses):
        own, by_column = 0.0, start(inverses)
        for k in range(n):
            term = abs(values[k]) * by_column[k if is_dense else indices[k]]
            own = term if term > own else own
        scale[0] = math.sqrt(scale[0] / max(own, _LEAST_ROW))
    factor = scale[0]
    for k in range(n):
        j, term = k if is_dense else indices[k], abs(values[k]) * factor
        largest[j] = term if term > largest[j] else largest[j]


@entry("void(i8, I, i8, i8, V, V, V)")
def scale_rows(
    table: int, starts: Array, first: int, stop: int, scales: Array, inverses: Array, largest: Array
) -> None:
    """Update the scales of a range of rows, if the columns' inverse scales are given.

    Then raise `largest` to each column's largest entry, times the rows' scales.
    """
    for block in range(len(starts) - 1):
        matrix, top = matrix_at(table + block * layout.MATRIX_BYTES), starts[block]
        values, indices, indptr, n = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr), matrix.columns
        first_row, stop_row = own_rows(starts, block, first, stop)
        for row in range(first_row, stop_row):
            scale = shift(start(scales), top + row)
            if matrix.indices == 0:
                _scale_row(shift(values, row * n), indices, True, n, scale, inverses, start(largest))
            else:
                low, count = indptr[row], indptr[row + 1] - indptr[row]
                _scale_row(shift(values, low), shift(indices, low), False, count, scale, inverses, start(largest))


@entry("void(V, V, V)")
def scale_columns(largest: Array, scales: Array, inverses: Array) -> None:
    for j in range(len(scales)):
        scales[j] = math.sqrt(largest[j] * scales[j]) if largest[j] > 0.0 else 1.0
        inverses[j] = 1.0 / scales[j]


@entry("i8(V, V, V)")
def distances_to_minimum(gradient: Array, curvature: Array, out: Array) -> int:
    """Along each coordinate, or 0 without curvature. Returns how many have no positive gradient."""
    level = 0
    for j in range(len(out)):
        out[j] = gradient[j] / (curvature[j] if curvature[j] > 0.0 else math.inf)
        level += not gradient[j] > 0.0
    return level
