"""exp and log as polynomials, since libm's do not vectorise."""

import math

from ..runtime.compiler import ordered
from ..runtime.pointers import bits_of, float_from_bits
from .vectors import clip

_ROOT_TWO = math.sqrt(2.0)
_LOG2_E = 1.0 / math.log(2.0)
# log(2) in two parts; the first has so few bits that its product with an exponent is exact.
_LOG2_HEAD = 0.6931471803691238
_LOG2_TAIL = 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# exp(-600) is 3e-261: products with it stay clear of the subnormal numbers, which are slow.
LARGEST_EXPONENT = 600.0
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # of a float64
# Enough terms for full precision on the reduced ranges.
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(16, -1, -1))
_ATANH_HEAD, _ATANH_TAIL = _ATANH_SERIES[:9], _ATANH_SERIES[9:]


@ordered
def exp(power: float) -> float:
    """For a power of at most `LARGEST_EXPONENT` in size."""
    rounded = power * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest = (power - twos * _LOG2_HEAD) - twos * _LOG2_TAIL
    series = 0.0
    for k in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    return series * float_from_bits((bits_of(rounded) + _EXPONENT_BIAS) << _FRACTION_BITS)


@ordered
def exp_of_minus(magnitude: float) -> float:
    """exp(-magnitude) for magnitude >= 0, or 0 if that is negligible."""
    value = exp(-clip(magnitude, 0.0, LARGEST_EXPONENT))
    return 0.0 if magnitude > LARGEST_EXPONENT else value


@ordered
def exp_of_any(power: float) -> float:
    """exp(power), infinite where that overflows, and 0 where it is negligible."""
    root = exp(0.5 * clip(power, -LARGEST_EXPONENT, 2.0 * LARGEST_EXPONENT))
    return 0.0 if power < -LARGEST_EXPONENT else root * root


@ordered
def log_one_plus(small: float) -> float:
    """log(1 + small) for small in [0, 1]."""
    ratio = small / (2.0 + small)
    series = 0.0
    # LLVM would leave one loop this long rolled, and a loop inside keeps the caller's from vectorising.
    for k in range(len(_ATANH_HEAD)):
        series = series * (ratio * ratio) + _ATANH_HEAD[k]
    for k in range(len(_ATANH_TAIL)):
        series = series * (ratio * ratio) + _ATANH_TAIL[k]
    return series * ratio


@ordered
def rough_log(value: float) -> float:
    """To six digits, for a positive normal number."""
    twos = (bits_of(value * _ROOT_TWO) >> _FRACTION_BITS) - _EXPONENT_BIAS
    fraction = float_from_bits(bits_of(value) - (twos << _FRACTION_BITS))
    ratio = (fraction - 1.0) / (fraction + 1.0)
    square = ratio * ratio
    return twos * _LOG2_HEAD + ratio * (2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0))))


@ordered
def x_log_x(value: float) -> float:
    """For a value that is not negative. It calls libm, so a loop over it does not vectorise."""
    return 0.0 if value == 0.0 else value * math.log(value)
