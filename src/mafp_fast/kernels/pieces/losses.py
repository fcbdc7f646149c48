"""Losses of the products of a matrix's rows with x. `extra` is the MATRIX, and `first` holds the rows' targets."""

import math

from ..linalg.elementary import exp_of_minus, log_one_plus
from ..linalg.matrices import FEW_COLUMNS, TILE_ROWS, WIDE, add_transposed, multiply, tile_height
from ..linalg.vectors import clip, fill, gathered_dot
from ..runtime.compiler import disjoint, inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, longs, matrix_at, shift

_FEW_ROWS = 8  # listing the support costs about as much as reading this many rows


@disjoint
def logistic_slopes(products: Pointer, labels: Pointer, count: int) -> None:
    for r in range(count):
        margin = labels[r] * products[r]
        tail = exp_of_minus(abs(margin))
        products[r] = -labels[r] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)


@disjoint
def logistic_total(products: Pointer, labels: Pointer, count: int) -> float:
    total = 0.0
    for r in range(count):
        margin = labels[r] * products[r]
        total += log_one_plus(exp_of_minus(abs(margin))) - clip(margin, -math.inf, 0.0)
    return total


@inline
def _multiply_tile(products: Pointer, matrix: Record, row: int, height: int, x: Pointer) -> int:
    """The products of the tile that starts at this row. Returns their number."""
    count = min(height, matrix.rows - row)
    multiply(products, matrix, row, count, x)
    return count


@kernel
def _list_support(x: Pointer, matrix: Record, work: Record) -> int:
    """List x's nonzero entries after the tile, if they are so few that long dense rows are best read there alone.

    Returns their number, or -1.
    """
    if matrix.indices != 0 or matrix.columns < WIDE or matrix.rows < _FEW_ROWS:
        return -1
    support, count = shift(longs(work.scratch), TILE_ROWS), 0
    for j in range(matrix.columns):
        support[count] = j
        count += x[j] != 0.0
    return count if count * FEW_COLUMNS < matrix.columns else -1


@inline
def _multiply_tile_on(support: int, work: Record, matrix: Record, row: int, height: int, x: Pointer) -> int:
    products = doubles(work.scratch)
    if support < 0:
        return _multiply_tile(products, matrix, row, height, x)
    count, columns = min(height, matrix.rows - row), shift(longs(work.scratch), TILE_ROWS)
    for r in range(count):
        products[r] = gathered_dot(shift(doubles(matrix.values), (row + r) * matrix.columns), x, columns, support)
    return count


@kernel
def logistic_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    matrix, products, total = matrix_at(piece.extra), doubles(work.scratch), 0.0
    height, support = tile_height(matrix), _list_support(x, matrix, work)
    for row in range(0, matrix.rows, height):
        count = _multiply_tile_on(support, work, matrix, row, height, x)
        total += logistic_total(products, shift(doubles(piece.first), row), count)
    return total


@kernel
def logistic_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    matrix, products = matrix_at(piece.extra), doubles(work.scratch)
    fill(out, 0.0, n)
    height = tile_height(matrix)
    for row in range(0, matrix.rows, height):
        count = _multiply_tile(products, matrix, row, height, x)
        logistic_slopes(products, shift(doubles(piece.first), row), count)
        add_transposed(out, matrix, row, count, products)


@kernel
def _huber_total(products: Pointer, targets: Pointer, delta: float, count: int) -> float:
    total = 0.0
    for r in range(count):
        residual = products[r] - targets[r]
        slope = clip(residual, -delta, delta)
        total += slope * (residual - 0.5 * slope)
    return total


@kernel
def huber_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """`p` is delta. An infinite one gives the squared loss."""
    matrix, products, total = matrix_at(piece.extra), doubles(work.scratch), 0.0
    height, support = tile_height(matrix), _list_support(x, matrix, work)
    for row in range(0, matrix.rows, height):
        count = _multiply_tile_on(support, work, matrix, row, height, x)
        total += _huber_total(products, shift(doubles(piece.first), row), piece.p, count)
    return total


@kernel
def huber_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    matrix, products, delta = matrix_at(piece.extra), doubles(work.scratch), piece.p
    fill(out, 0.0, n)
    height = tile_height(matrix)
    for row in range(0, matrix.rows, height):
        count, targets = _multiply_tile(products, matrix, row, height, x), shift(doubles(piece.first), row)
        for r in range(count):
            products[r] = clip(products[r] - targets[r], -delta, delta)
        add_transposed(out, matrix, row, count, products)
