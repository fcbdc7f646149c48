"""Passes over a range of rows of a table of MATRIX records, stacked one above the other."""

import math
from typing import NamedTuple

from .. import layout
from ..runtime.compiler import Entry, disjoint, entry, inline, ordered
from ..runtime.pointers import Array, Pointer, Record, doubles, ints, longs, matrix_at, shift, start
from .matrices import DENSE, SPARSE, add_symmetric, add_transposed, multiply, sparse_add, sparse_dot, tile_height
from .vectors import add_scaled, gathered_dot, set_scaled

# What `row_pass` computes, for a vector x over the columns and y over the rows.
PRODUCT = 0  # y = A x
TRANSPOSED = 1  # x += A' y
# How `sum_entries` takes each entry.
MAGNITUDES = 0
SQUARES = 1
LARGEST = 2  # into columns only


@inline
def own_rows(starts: Array, block: int, first: int, stop: int) -> tuple[int, int]:
    """A block's own numbers for those of its rows that are in range."""
    top = starts[block]
    return max(first - top, 0), min(stop, starts[block + 1]) - top


@entry("void(i8, I, i8, i8, i8, V, V)")
def row_pass(table: int, starts: Array, first: int, stop: int, kind: int, x: Array, y: Array) -> None:
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = own_rows(starts, block, first, stop)
        if high > low:
            rows = shift(start(y), starts[block] + low)
            if kind == PRODUCT:
                multiply(rows, matrix, low, high - low, start(x))
            else:
                add_transposed(start(x), matrix, low, high - low, rows)


@ordered
def _sparse_dot_with_size(values: Pointer, indices: Pointer, low: int, high: int, x: Pointer) -> tuple[float, float]:
    even = odd = size = 0.0
    while low + 1 < high:
        first, second = values[low] * x[indices[low]], values[low + 1] * x[indices[low + 1]]
        even, odd, size, low = even + first, odd + second, size + (abs(first) + abs(second)), low + 2
    last = values[low] * x[indices[low]] if low < high else 0.0
    return (even + last) + odd, size + abs(last)


@inline
def _dot_with_size(values: Pointer, x: Pointer, n: int) -> tuple[float, float]:
    total = size = 0.0
    for j in range(n):
        total, size = total + values[j] * x[j], size + abs(values[j] * x[j])
    return total, size


@entry("void(i8, I, i8, i8, V, V, V)")
def multiply_with_sizes(table: int, starts: Array, first: int, stop: int, x: Array, y: Array, sizes: Array) -> None:
    """y = A x, and sizes = abs(A) abs(x)."""
    for block in range(len(starts) - 1):
        matrix, top = matrix_at(table + block * layout.MATRIX_BYTES), starts[block]
        low, high = own_rows(starts, block, first, stop)
        values, indices, indptr, n = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr), matrix.columns
        for row in range(low, high):
            total = size = 0.0
            if DENSE and matrix.indices == 0:
                total, size = _dot_with_size(shift(values, row * n), start(x), n)
            elif SPARSE:
                total, size = _sparse_dot_with_size(values, indices, indptr[row], indptr[row + 1], start(x))
            start(y)[top + row], start(sizes)[top + row] = total, size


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
        low, high = own_rows(starts, block, first, stop)
        for row in range(low, high, height):
            add_transposed(parts, matrix, row, min(height, high - row), shift(start(y), starts[block] + row))
            _add_compensated(start(out), errors, parts, start(columns), len(columns))
    add_scaled(start(out), 1.0, parts, len(out))


@disjoint
def _add_four_rows_thrice(
    sums: Pointer, magnitudes: Pointer, squares: Pointer, y: Pointer, rows: Pointer, n: int, with_squares: bool
) -> None:
    ya, yb, yc, yd = y[0], y[1], y[2], y[3]
    for j in range(n):
        a, b, c, d = rows[j], rows[n + j], rows[2 * n + j], rows[3 * n + j]
        sums[j] += ya * a + yb * b + yc * c + yd * d
        magnitudes[j] += abs(ya * a) + abs(yb * b) + abs(yc * c) + abs(yd * d)
        if with_squares:
            squares[j] += a * a + b * b + c * c + d * d


@inline
def _add_rows_thrice(
    sums: Pointer,
    magnitudes: Pointer,
    squares: Pointer,
    matrix: Record,
    first: int,
    stop: int,
    y: Pointer,
    with_squares: bool,
) -> None:
    values, indices, indptr, n = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr), matrix.columns
    is_dense, grouped = DENSE and (not SPARSE or matrix.indices == 0), first
    if DENSE and is_dense:
        grouped += (stop - first) // 4 * 4
        for row in range(first, grouped, 4):
            _add_four_rows_thrice(sums, magnitudes, squares, shift(y, row), shift(values, row * n), n, with_squares)
    for row in range(grouped, stop):
        low, high, factor = row * n if is_dense else indptr[row], (row + 1) * n if is_dense else indptr[row + 1], y[row]
        for k in range(low, high if with_squares or factor != 0.0 else low):
            j, value = k - low if is_dense else indices[k], values[k]
            sums[j] += factor * value
            magnitudes[j] += abs(factor * value)
            if with_squares:
                squares[j] += value * value


@entry("void(i8, I, i8, i8, i8, I, V, f8[:, ::1], V)")
def add_column_sums(
    table: int, starts: Array, first: int, stop: int, height: int, columns: Array, y: Array, out: Array, zeros: Array
) -> None:
    """Add A' y as `add_transposed_in_blocks` does, abs(A)' abs(y), and in any third row, the columns' squares."""
    n = out.shape[1]
    totals, magnitudes, squares = start(out), shift(start(out), n), shift(start(out), 2 * n)
    parts, errors = start(zeros) if len(columns) else totals, shift(start(zeros), n)
    for block in range(len(starts) - 1):
        matrix, own = matrix_at(table + block * layout.MATRIX_BYTES), shift(start(y), starts[block])
        low, high = own_rows(starts, block, first, stop)
        for row in range(low, high, height):
            if len(out) > 2:
                _add_rows_thrice(parts, magnitudes, squares, matrix, row, min(row + height, high), own, True)
            else:
                _add_rows_thrice(parts, magnitudes, squares, matrix, row, min(row + height, high), own, False)
            _add_compensated(totals, errors, parts, start(columns), len(columns))
    if len(columns):
        add_scaled(totals, 1.0, parts, n)


@entry("void(i8, I, i8, i8, I, V, V)")
def multiply_few_columns(table: int, starts: Array, first: int, stop: int, columns: Array, x: Array, y: Array) -> None:
    """y = A x for dense blocks, where x is 0 but at these columns."""
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = own_rows(starts, block, first, stop)
        for row in range(low, high):
            values = shift(doubles(matrix.values), row * matrix.columns)
            y[starts[block] + row] = gathered_dot(values, start(x), start(columns), len(columns))


@entry("void(i8, i8, I)")
def count_column_entries(table: int, blocks: int, counts: Array) -> None:
    for block in range(blocks):
        matrix, own = matrix_at(table + block * layout.MATRIX_BYTES), start(counts)
        if matrix.indices == 0:
            for j in range(matrix.columns):
                own[j] += matrix.rows
        else:
            indices = ints(matrix.indices)
            for k in range(longs(matrix.indptr)[matrix.rows]):
                own[indices[k]] += 1


@entry("UniTuple(i8, 2)(i8, I, i8, i8, V, f8, f8[:, ::1])")
def pack_dense_rows(
    table: int, starts: Array, first: int, stop: int, weights: Array, sign: float, out: Array
) -> tuple[int, int]:
    """Fill `out` with the dense rows whose weights have this sign, times the weights' roots.

    Returns how many it holds, and the row to go on from.
    """
    count = 0
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = own_rows(starts, block, first, stop)
        for row in range(low, high if matrix.indices == 0 else low):
            weight, n = sign * weights[starts[block] + row], matrix.columns
            if not weight <= 0.0:
                if count == len(out):
                    return count, starts[block] + row
                set_scaled(shift(start(out), count * n), math.sqrt(weight), shift(doubles(matrix.values), row * n), n)
                count += 1
    return count, stop


@entry("void(i8, I, i8, i8, V, V, V, V)")
def add_normal(
    table: int, starts: Array, first: int, stop: int, weights: Array, x: Array, out: Array, spare: Array
) -> None:
    """out += A' (weights * A x), reading A once, and rows of weight 0 not at all."""
    products = start(spare)
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = own_rows(starts, block, first, stop)
        own, height = shift(start(weights), starts[block]), tile_height(matrix)
        if SPARSE and matrix.indices != 0:
            values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
            for row in range(low, high):
                if own[row] != 0.0:
                    factor = own[row] * sparse_dot(values, indices, indptr, row, start(x))
                    sparse_add(start(out), factor, values, indices, indptr, row)
            continue
        row = low
        while DENSE and row < high:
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
    else:
        for j in range(n):
            total += abs(values[j]) * x[j] * (abs(values[j]) if how == SQUARES else 1.0)
    y[0] = total if into_rows else factor


@ordered
def _fold_sparse_row(values: Pointer, indices: Pointer, low: int, high: int, x: Pointer, how: int) -> float:
    """In two halves, so that one operation need not wait for the last."""
    even = odd = 0.0
    while low + 1 < high:
        even = _folded(even, values[low], x[indices[low]], how)
        odd = _folded(odd, values[low + 1], x[indices[low + 1]], how)
        low += 2
    if low < high:
        even = _folded(even, values[low], x[indices[low]], how)
    return even + odd


@entry("void(i8, I, i8, i8, i8, b1, V, V)")
def sum_entries(
    table: int, starts: Array, first: int, stop: int, how: int, into_rows: bool, x: Array, y: Array
) -> None:
    """Fold the entries of each row into y, weighted by x; or those of each column into x, weighted by y."""
    columns = start(x)
    for block in range(len(starts) - 1):
        matrix = matrix_at(table + block * layout.MATRIX_BYTES)
        low, high = own_rows(starts, block, first, stop)
        values, indices, indptr = doubles(matrix.values), ints(matrix.indices), longs(matrix.indptr)
        for row in range(low, high):
            own = shift(start(y), starts[block] + row)
            if not into_rows and own[0] == 0.0:
                continue
            if DENSE and matrix.indices == 0:
                _fold_dense(shift(values, row * matrix.columns), columns, own, into_rows, how, matrix.columns)
            elif not SPARSE:
                continue
            elif into_rows and how == SQUARES:  # the commonest, in a loop of its own
                own[0] = _fold_sparse_row(values, indices, indptr[row], indptr[row + 1], columns, SQUARES)
            elif into_rows:
                own[0] = _fold_sparse_row(values, indices, indptr[row], indptr[row + 1], columns, how)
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


class Passes(NamedTuple):
    """The passes that have long code both for dense blocks and for sparse ones."""

    row_pass: Entry
    multiply_with_sizes: Entry
    add_column_sums: Entry
    add_normal: Entry
    sum_entries: Entry


MIXED_PASSES = Passes(row_pass, multiply_with_sizes, add_column_sums, add_normal, sum_entries)
DENSE_PASSES = Passes(*(unit.without("SPARSE") for unit in MIXED_PASSES))
SPARSE_PASSES = Passes(*(unit.without("DENSE") for unit in MIXED_PASSES))
