"""A matrix as a table of columns, each with its own address. So columns are added and dropped without copying."""

from .. import layout
from ..runtime.compiler import disjoint, entry, inline, ordered
from ..runtime.pointers import Array, Pointer, doubles, ints, longs, matrix_at, shift, start
from .vectors import add_scaled, dot

# A column's record. It is dense if `ROWS`, the address of its 32-bit row numbers, is 0.
VALUES, ROWS, LENGTH = FIELDS = range(3)
RECORD = len(FIELDS)
_TILE = 2048  # entries of a long vector that stay in the first-level cache while the columns pass
_GATHERED_ROWS = 16  # two cache lines of each column are written at a time


@ordered
def _sparse_dot(values: Pointer, rows: Pointer, length: int, y: Pointer) -> float:
    a = b = c = d = 0.0
    k = 0
    while k + 3 < length:
        a += values[k] * y[rows[k]]
        b += values[k + 1] * y[rows[k + 1]]
        c += values[k + 2] * y[rows[k + 2]]
        d += values[k + 3] * y[rows[k + 3]]
        k += 4
    while k < length:
        a += values[k] * y[rows[k]]
        k += 1
    return (a + b) + (c + d)


@inline
def column_dot(column: Pointer, y: Pointer) -> float:
    if column[ROWS] == 0:
        return dot(doubles(column[VALUES]), y, column[LENGTH])
    return _sparse_dot(doubles(column[VALUES]), ints(column[ROWS]), column[LENGTH], y)


@inline
def add_column(out: Pointer, factor: float, column: Pointer) -> None:
    values, rows = doubles(column[VALUES]), ints(column[ROWS])
    if column[ROWS] == 0:
        add_scaled(out, factor, values, column[LENGTH])
    else:
        for k in range(column[LENGTH]):
            out[rows[k]] += factor * values[k]


@disjoint
def _add_products(out: Pointer, factor: float, values: Pointer, weights: Pointer, n: int) -> None:
    for k in range(n):
        out[k] += factor * values[k] * weights[k]


@inline
def add_weighted_column(out: Pointer, factor: float, column: Pointer, weights: Pointer) -> None:
    values, rows = doubles(column[VALUES]), ints(column[ROWS])
    if column[ROWS] == 0:
        _add_products(out, factor, values, weights, column[LENGTH])
    else:
        for k in range(column[LENGTH]):
            out[rows[k]] += factor * values[k] * weights[rows[k]]


@entry("void(i8[:, ::1], V, V, b1)")
def add_combination(columns: Array, x: Array, out: Array, is_dense: bool) -> None:
    """out += A x."""
    for top in range(0, len(out) if is_dense else 0, _TILE):
        for j in range(len(x)):
            if x[j] != 0.0:
                values = shift(doubles(columns[j, VALUES]), top)
                add_scaled(shift(start(out), top), x[j], values, min(_TILE, len(out) - top))
    for j in range(0 if is_dense else len(x)):
        if x[j] != 0.0:
            add_column(start(out), x[j], shift(start(columns), RECORD * j))


@entry("void(i8[:, ::1], V, V)")
def add_dots(columns: Array, y: Array, out: Array) -> None:
    """out += A' y."""
    for j in range(len(out)):
        out[j] += column_dot(shift(start(columns), RECORD * j), start(y))


@entry("void(i8[:, ::1], V, V)")
def add_squares(columns: Array, weights: Array, out: Array) -> None:
    """Add the diagonal of A' diag(weights) A."""
    own = start(weights)
    for j in range(len(out)):
        values, rows, total = doubles(columns[j, VALUES]), ints(columns[j, ROWS]), 0.0
        if columns[j, ROWS] == 0:
            for k in range(columns[j, LENGTH]):
                total += values[k] * values[k] * own[k]
        else:
            for k in range(columns[j, LENGTH]):
                total += values[k] * values[k] * own[rows[k]]
        out[j] += total


@entry("void(i8[:, ::1], V, V)")
def add_row_squares(columns: Array, weights: Array, out: Array) -> None:
    for j in range(len(weights)):
        values, rows = doubles(columns[j, VALUES]), ints(columns[j, ROWS])
        for k in range(columns[j, LENGTH]):
            start(out)[rows[k] if columns[j, ROWS] else k] += weights[j] * values[k] * values[k]


@entry("void(i8[:, ::1], I, V, f8[:, ::1])")
def pack_dense(columns: Array, rows: Array, scales: Array, out: Array) -> None:
    """out[j] = column j at these increasing rows, times their scales."""
    n, picks, factors = len(rows), start(rows), start(scales)
    for j in range(len(columns) if n else 0):
        values, own = doubles(columns[j, VALUES]), shift(start(out), j * n)
        if picks[n - 1] - picks[0] == n - 1:
            values = shift(values, picks[0])
            for k in range(n):
                own[k] = values[k] * factors[k]
        else:
            for k in range(n):
                own[k] = values[picks[k]] * factors[k]


@entry("void(i8[:, ::1], V, i4[::1])")
def pack_sparse(columns: Array, values: Array, rows: Array) -> None:
    """The columns' entries, one column after another."""
    place = 0
    for j in range(len(columns)):
        own_values, own_rows = doubles(columns[j, VALUES]), ints(columns[j, ROWS])
        for k in range(columns[j, LENGTH]):
            start(values)[place + k] = own_values[k]
            start(rows)[place + k] = own_rows[k] if columns[j, ROWS] else k
        place += columns[j, LENGTH]


@entry("void(i8, I, i8, i8, I, f8[:, ::1])")
def gather_dense(table: int, starts: Array, first: int, stop: int, chosen: Array, out: Array) -> None:
    """out[k] = column `chosen[k]` of a table of dense MATRIX records, in a range of rows."""
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        high = min(stop - starts[block], matrix.rows)
        for top in range(max(first - starts[block], 0), high, _GATHERED_ROWS):
            rows = shift(doubles(matrix.values), top * matrix.columns)
            for k in range(len(chosen)):
                source, target = shift(rows, chosen[k]), shift(start(out), k * out.shape[1] + starts[block] + top)
                for row in range(min(_GATHERED_ROWS, high - top)):
                    target[row] = source[row * matrix.columns]


@entry("void(i8, I, u1[::1], I, V, i4[::1])")
def gather_sparse(table: int, starts: Array, is_chosen: Array, places: Array, values: Array, rows: Array) -> None:
    """Copy the chosen columns of a table of MATRIX records. Column j goes to `places[j]`, which moves on."""
    chosen, ends = start(is_chosen), start(places)
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        entries, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
        is_dense, n = matrix.indices == 0, matrix.columns
        for row in range(matrix.rows):
            low, high = row * n if is_dense else indptr[row], (row + 1) * n if is_dense else indptr[row + 1]
            for k in range(low, high):
                j = k - low if is_dense else indices[k]
                if chosen[j]:
                    start(values)[ends[j]], start(rows)[ends[j]] = entries[k], starts[block] + row
                    ends[j] += 1


@entry("void(i8, I, i8[:, ::1])")
def list_rows(table: int, starts: Array, out: Array) -> None:
    """The records of the rows of a table of MATRIX records, which are the columns of its transpose."""
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        is_dense, indptr = matrix.indices == 0, longs(matrix.indptr)
        for row in range(matrix.rows):
            record, low = out[starts[block] + row], row * matrix.columns if is_dense else indptr[row]
            record[VALUES], record[ROWS] = matrix.values + 8 * low, 0 if is_dense else matrix.indices + 4 * low
            record[LENGTH] = matrix.columns if is_dense else indptr[row + 1] - low
