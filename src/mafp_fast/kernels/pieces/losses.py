"""Losses of the products of a matrix's rows with x. `extra` is the MATRIX, and `first` holds the rows' targets.

exp and log are polynomials here, since libm's do not vectorise.
"""

import math

from ..linalg.matrices import add_transposed, multiply, tile_height
from ..linalg.vectors import clip, fill
from ..runtime.compiler import disjoint, inline, kernel, ordered
from ..runtime.pointers import Pointer, Record, bits_of, doubles, float_from_bits, matrix_at, shift

_LOG2_E = 1.0 / math.log(2.0)
# log(2) in two parts; the first has so few bits that its product with an exponent is exact.
_LOG2_HEAD = 0.6931471803691238
_LOG2_TAIL = 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# exp(-600) is 3e-261: products with it stay clear of the subnormal numbers, which are slow.
_LARGEST_EXPONENT = 600.0
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # of a float64
# Enough terms for full precision on the reduced ranges.
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(16, -1, -1))
_ATANH_HEAD, _ATANH_TAIL = _ATANH_SERIES[:9], _ATANH_SERIES[9:]


@ordered
def _exp_of_minus(magnitude: float) -> float:
    """exp(-magnitude) for magnitude >= 0, or 0 if that is negligible."""
    power = -clip(magnitude, 0.0, _LARGEST_EXPONENT)
    rounded = power * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest = (power - twos * _LOG2_HEAD) - twos * _LOG2_TAIL
    series = 0.0
    for k in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    value = series * float_from_bits((bits_of(rounded) + _EXPONENT_BIAS) << _FRACTION_BITS)
    return 0.0 if magnitude > _LARGEST_EXPONENT else value


@ordered
def _log_one_plus(small: float) -> float:
    """log(1 + small) for small in [0, 1]."""
    ratio = small / (2.0 + small)
    series = 0.0
    # LLVM would leave one loop this long rolled, and a loop inside keeps the caller's from vectorising.
    for k in range(len(_ATANH_HEAD)):
        series = series * (ratio * ratio) + _ATANH_HEAD[k]
    for k in range(len(_ATANH_TAIL)):
        series = series * (ratio * ratio) + _ATANH_TAIL[k]
    return series * ratio


@disjoint
def logistic_slopes(products: Pointer, labels: Pointer, count: int) -> None:
    for r in range(count):
        margin = labels[r] * products[r]
        tail = _exp_of_minus(abs(margin))
        products[r] = -labels[r] * (tail if margin > 0.0 else 1.0) / (1.0 + tail)


@disjoint
def logistic_total(products: Pointer, labels: Pointer, count: int) -> float:
    total = 0.0
    for r in range(count):
        margin = labels[r] * products[r]
        total += _log_one_plus(_exp_of_minus(abs(margin))) - clip(margin, -math.inf, 0.0)
    return total


@inline
def _multiply_tile(products: Pointer, matrix: Record, row: int, height: int, x: Pointer) -> int:
    """The products of the tile that starts at this row. Returns their number."""
    count = min(height, matrix.rows - row)
    multiply(products, matrix, row, count, x)
    return count


@kernel
def logistic_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    matrix, products, total = matrix_at(piece.extra), doubles(work.scratch), 0.0
    height = tile_height(matrix)
    for row in range(0, matrix.rows, height):
        count = _multiply_tile(products, matrix, row, height, x)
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
    height = tile_height(matrix)
    for row in range(0, matrix.rows, height):
        count = _multiply_tile(products, matrix, row, height, x)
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
