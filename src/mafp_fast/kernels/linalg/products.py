"""Passes over a range of rows of a table of MATRIX records, stacked one above the other."""

from .. import layout
from ..runtime.compiler import entry, inline, ordered
from ..runtime.pointers import Array, Pointer, doubles, ints, longs, matrix_at, shift, start
from .matrices import add_symmetric, add_transposed, multiply, sparse_add, sparse_dot, tile_height
from .vectors import add_scaled

# What `row_pass` computes, for a vector x over the columns and y over the rows.
PRODUCT = 0  # y = A x
TRANSPOSED = 1  # x += A' y
# How `sum_entries` takes each entry.
MAGNITUDES = 0
SQUARES = 1
LARGEST = 2


@inline
def _own_rows(starts: Array, block: int, first: int, stop: int) -> tuple[int, int]:
    """A block's own numbers for those of its rows that are in range."""
    top = starts[block]
    return max(first - top, 0), min(stop, starts[block + 1]) - top


@entry("void(i8, I, i8, i8, i8, V, V)")
def row_pass(table: int, starts: Array, first: int, stop: int, kind: int, x: Array, y: Array) -> None:
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = _own_rows(starts, block, first, stop)
        if high > low:
            rows = shift(start(y), starts[block] + low)
            if kind == PRODUCT:
                multiply(rows, matrix, low, high - low, start(x))
            else:
                add_transposed(start(x), matrix, low, high - low, rows)


@entry("void(i8, V, V)")
def add_symmetric_product(matrix_address: int, x: Array, out: Array) -> None:
    add_symmetric(start(out), matrix_at(matrix_address), start(x))


@ordered
def _add_compensated(totals: Pointer, errors: Pointer, parts: Pointer, columns: Pointer, count: int) -> None:
    """Kahan's summation of these columns' parts, which are left at 0."""
    for k in range(count):
        j = columns[k]
        corrected = parts[j] - errors[k]
        rounded = totals[j] + corrected
        totals[j], errors[k], parts[j] = rounded, (rounded - totals[j]) - corrected, 0.0


@entry("void(i8, I, i8, i8, i8, I, V, V, V)")
def add_transposed_in_blocks(
    table: int, starts: Array, first: int, stop: int, height: int, columns: Array, y: Array, out: Array, zeros: Array
) -> None:
    """out += A' y, with these columns summed `height` rows at a time. `zeros` is twice as long as `out`."""
    parts, errors = start(zeros), shift(start(zeros), len(out))
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = _own_rows(starts, block, first, stop)
        for row in range(low, high, height):
            add_transposed(parts, matrix, row, min(height, high - row), shift(start(y), starts[block] + row))
            _add_compensated(start(out), errors, parts, start(columns), len(columns))
    add_scaled(start(out), 1.0, parts, len(out))


@entry("void(i8, I, i8, i8, V, V, V, V)")
def add_normal(
    table: int, starts: Array, first: int, stop: int, weights: Array, x: Array, out: Array, spare: Array
) -> None:
    """out += A' (weights * A x), reading A once, and rows of weight 0 not at all."""
    products = start(spare)
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = _own_rows(starts, block, first, stop)
        own, height = shift(start(weights), starts[block]), tile_height(matrix)
        if matrix.indices != 0:
            values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
            for row in range(low, high):
                if own[row] != 0.0:
                    factor = own[row] * sparse_dot(values, indices, indptr, row, start(x))
                    sparse_add(start(out), factor, values, indices, indptr, row)
            continue
        row = low
        while row < high:
            count = 0
            while count < height and row + count < high and own[row + count] != 0.0:
                count += 1
            if count:
                multiply(products, matrix, row, count, start(x))
                for r in range(count):
                    products[r] *= own[row + r]
                add_transposed(start(out), matrix, row, count, products)
            row += max(count, 1)


@inline
def _folded(total: float, value: float, factor: float, how: int) -> float:
    term = abs(value) * factor
    if how == LARGEST:
        return term if term > total else total
    return total + (term * abs(value) if how == SQUARES else term)


@inline
def _fold_dense(values: Pointer, x: Pointer, y: Pointer, into_rows: bool, how: int, n: int) -> None:
    total, factor = 0.0, y[0]
    if not into_rows:
        for j in range(n):
            x[j] = _folded(x[j], values[j], factor, how)
    elif how == LARGEST:
        for j in range(n):
            total = _folded(total, values[j], x[j], LARGEST)
    else:
        for j in range(n):
            total += abs(values[j]) * x[j] * (abs(values[j]) if how == SQUARES else 1.0)
    y[0] = total if into_rows else factor


@entry("void(i8, I, i8, i8, i8, b1, V, V)")
def sum_entries(
    table: int, starts: Array, first: int, stop: int, how: int, into_rows: bool, x: Array, y: Array
) -> None:
    """Fold the entries of each row into y, weighted by x; or those of each column into x, weighted by y."""
    columns = start(x)
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = _own_rows(starts, block, first, stop)
        values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
        for row in range(low, high):
            own = shift(start(y), starts[block] + row)
            if not into_rows and own[0] == 0.0:
                continue
            if matrix.indices == 0:
                _fold_dense(shift(values, row * matrix.columns), columns, own, into_rows, how, matrix.columns)
            elif into_rows:
                total = 0.0
                for k in range(indptr[row], indptr[row + 1]):
                    total = _folded(total, values[k], columns[indices[k]], how)
                own[0] = total
            else:
                factor = own[0]
                for k in range(indptr[row], indptr[row + 1]):
                    columns[indices[k]] = _folded(columns[indices[k]], values[k], factor, how)


@entry("void(i8, i8, i8, V, V)")
def add_sparse_gram(matrix_address: int, first: int, stop: int, weights: Array, out: Array) -> None:
    """Add A' diag(weights) A to a dense matrix. Each pair of a row's entries is added on one side of the diagonal."""
    matrix = matrix_at(matrix_address)
    values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
    for row in range(first, stop):
        weight, low = start(weights)[row], indptr[row]
        if weight != 0.0:
            for k in range(low, indptr[row + 1]):
                target, factor = shift(start(out), indices[k] * matrix.columns), weight * values[k]
                for other in range(low, k + 1):
                    target[indices[other]] += factor * values[other]
