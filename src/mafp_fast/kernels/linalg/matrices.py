"""Products with a MATRIX record, dense or sparse.

Dense rows go four at a time, which shares the loads of the vector. Products that use a matrix twice take it a
tile at a time, so that memory is read once where BLAS would read it twice.
"""

from ..runtime.compiler import disjoint, inline, kernel, ordered
from ..runtime.pointers import Pointer, Record, doubles, ints, longs, shift
from .vectors import add_scaled, dot

TILE_ROWS = 256  # enough to vectorise a loss over the rows' products, which take 2 KB
_TILE_VALUES = 4096  # 32 KB, a first-level cache
# Dense rows at least this long are read only where x is not 0, if that is less than one column in `FEW_COLUMNS`.
WIDE, FEW_COLUMNS = 200, 12
# Flags for `Entry.without`: whether a matrix may be dense, and whether it may be sparse.
DENSE = SPARSE = True


@inline
def tile_height(matrix: Record) -> int:
    if matrix.indices != 0 or matrix.columns * TILE_ROWS <= _TILE_VALUES:
        return TILE_ROWS
    return max(4, _TILE_VALUES // matrix.columns // 4 * 4)


@inline
def row_dot(matrix: Record, row: int, x: Pointer) -> float:
    values = doubles(matrix.values)
    if matrix.indices == 0:
        return dot(shift(values, row * matrix.columns), x, matrix.columns)
    return sparse_dot(values, ints(matrix.indices), longs(matrix.indptr), row, x)


@inline
def add_row(out: Pointer, factor: float, matrix: Record, row: int) -> None:
    values = doubles(matrix.values)
    if matrix.indices == 0:
        add_scaled(out, factor, shift(values, row * matrix.columns), matrix.columns)
    else:
        sparse_add(out, factor, values, ints(matrix.indices), longs(matrix.indptr), row)


@ordered
def sparse_dot(values: Pointer, indices: Pointer, indptr: Pointer, row: int, x: Pointer) -> float:
    """Two scalar sums: the vectoriser's gathers are slower, most of all on short rows."""
    even = odd = 0.0
    k, stop = indptr[row], indptr[row + 1]
    while k + 1 < stop:
        even += values[k] * x[indices[k]]
        odd += values[k + 1] * x[indices[k + 1]]
        k += 2
    if k < stop:
        even += values[k] * x[indices[k]]
    return even + odd


@inline
def sparse_add(out: Pointer, factor: float, values: Pointer, indices: Pointer, indptr: Pointer, row: int) -> None:
    for k in range(indptr[row], indptr[row + 1]):
        out[indices[k]] += factor * values[k]


@disjoint
def _four_dots(out: Pointer, rows: Pointer, x: Pointer, n: int) -> None:
    a = b = c = d = 0.0
    for j in range(n):
        a += rows[j] * x[j]
        b += rows[n + j] * x[j]
        c += rows[2 * n + j] * x[j]
        d += rows[3 * n + j] * x[j]
    out[0], out[1], out[2], out[3] = a, b, c, d


@disjoint
def _add_four_rows(out: Pointer, factors: Pointer, rows: Pointer, n: int) -> None:
    a, b, c, d = factors[0], factors[1], factors[2], factors[3]
    for j in range(n):
        out[j] += a * rows[j] + b * rows[n + j] + c * rows[2 * n + j] + d * rows[3 * n + j]


@kernel
def multiply(out: Pointer, matrix: Record, first: int, count: int, x: Pointer) -> None:
    """out = A[first:first + count] x."""
    if SPARSE and matrix.indices != 0:
        values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
        for r in range(count):
            out[r] = sparse_dot(values, indices, indptr, first + r, x)
    elif DENSE:
        grouped = count // 4 * 4
        for r in range(0, grouped, 4):
            _four_dots(shift(out, r), shift(doubles(matrix.values), (first + r) * matrix.columns), x, matrix.columns)
        for r in range(grouped, count):
            out[r] = dot(shift(doubles(matrix.values), (first + r) * matrix.columns), x, matrix.columns)


@kernel
def add_transposed(out: Pointer, matrix: Record, first: int, count: int, y: Pointer) -> None:
    """out += A[first:first + count]' y."""
    if SPARSE and matrix.indices != 0:
        values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
        for r in range(count):
            if y[r] != 0.0:
                sparse_add(out, y[r], values, indices, indptr, first + r)
    elif DENSE:
        grouped = count // 4 * 4
        for r in range(0, grouped, 4):
            rows = shift(doubles(matrix.values), (first + r) * matrix.columns)
            _add_four_rows(out, shift(y, r), rows, matrix.columns)
        for r in range(grouped, count):
            add_scaled(out, y[r], shift(doubles(matrix.values), (first + r) * matrix.columns), matrix.columns)


@disjoint
def _add_lower_strip(out: Pointer, rows: Pointer, x: Pointer, first: int, n: int) -> None:
    """Four rows of a symmetric product, and their mirror image above the diagonal."""
    xa, xb, xc, xd = x[first], x[first + 1], x[first + 2], x[first + 3]
    a = b = c = d = 0.0
    for j in range(first):
        ra, rb, rc, rd = rows[j], rows[n + j], rows[2 * n + j], rows[3 * n + j]
        out[j] += xa * ra + xb * rb + xc * rc + xd * rd
        a += ra * x[j]
        b += rb * x[j]
        c += rc * x[j]
        d += rd * x[j]
    for k, total in enumerate((a, b, c, d)):
        corner = shift(rows, k * n + first)
        out[first + k] += total + corner[0] * xa + corner[1] * xb + corner[2] * xc + corner[3] * xd


@kernel
def add_symmetric(out: Pointer, matrix: Record, x: Pointer) -> None:
    """out += Q x for a symmetric Q. A dense one is read below its diagonal alone."""
    n = matrix.rows
    if matrix.indices != 0:
        for r in range(n):
            out[r] += row_dot(matrix, r, x)
        return
    values = doubles(matrix.values)
    grouped = n // 4 * 4
    for r in range(0, grouped, 4):
        _add_lower_strip(out, shift(values, r * n), x, r, n)
    for r in range(grouped, n):
        out[r] += dot(shift(values, r * n), x, n)
        add_scaled(out, x[r], shift(values, r * n), grouped)
