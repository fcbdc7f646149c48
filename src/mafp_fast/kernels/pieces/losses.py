"""Losses of a row's product with x. exp and log are polynomials here, since libm's do not vectorise."""

import math

from .. import layout
from ..linalg.vectors import clip
from ..runtime.compiler import disjoint, kernel, ordered
from ..runtime.pointers import Pointer, bits_of, float_from_bits

_LOG2_E = 1.0 / math.log(2.0)
# log(2) in two parts; the first has so few bits that its product with an exponent is exact.
_LOG2_HEAD = 0.6931471803691238
_LOG2_TAIL = 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(16, -1, -1))
_ATANH_HEAD, _ATANH_TAIL = _ATANH_SERIES[:9], _ATANH_SERIES[9:]


@ordered
def _exp_of_minus(magnitude: float) -> float:
    """exp(-magnitude) for magnitude >= 0; flushed to 0 before it turns subnormal and slow."""
    power = -clip(magnitude, 0.0, 600.0)
    rounded = power * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest = (power - twos * _LOG2_HEAD) - twos * _LOG2_TAIL
    series = 0.0
    for k in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    value = series * float_from_bits((bits_of(rounded) + 1023) << 52)
    return 0.0 if magnitude > 600.0 else value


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


@kernel
def loss_slopes(kind: int, products: Pointer, targets: Pointer, delta: float, count: int) -> None:
    """Replace each product by the loss's derivative there. The squared loss is Huber's with an infinite delta."""
    if kind == layout.LOGISTIC_LOSS:
        logistic_slopes(products, targets, count)
    else:
        for r in range(count):
            products[r] = clip(products[r] - targets[r], -delta, delta)


@kernel
def loss_total(kind: int, products: Pointer, targets: Pointer, delta: float, count: int) -> float:
    if kind == layout.LOGISTIC_LOSS:
        return logistic_total(products, targets, count)
    total = 0.0
    for r in range(count):
        residual = products[r] - targets[r]
        slope = clip(residual, -delta, delta)
        total += slope * (residual - 0.5 * slope)
    return total
