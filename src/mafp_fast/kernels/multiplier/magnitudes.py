"""Typical sizes of long vectors, in one pass and with no copies."""

import math

from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array, Pointer, bits_of, float_from_bits, shift, start

# Medians are found among this many powers of 2, with 1 in the middle.
EXPONENTS = 400
# Consecutive values go to different rows of counts, so that one addition need not wait for the last.
LANES = 4
_ALL_BITS = 2**63 - 1


@inline
def _count(counts: Pointer, size: float, is_counted: bool) -> None:
    exponent = (bits_of(size) >> 52) - 1022  # as frexp gives it, without its call
    counts[min(max(exponent + EXPONENTS // 2, 0), EXPONENTS - 1)] += is_counted


@inline
def _median(counts: Pointer, lanes: int) -> float:
    total = below = 0.0
    for place in range(lanes * EXPONENTS):
        total += counts[place]
    for place in range(EXPONENTS if total else 0):
        for lane in range(lanes):
            below += counts[lane * EXPONENTS + place]
        if below > 0.5 * total:
            return 2.0 ** (place - EXPONENTS // 2 - 0.5)
    return 0.0


@entry("void(V, V, i8, f8, f8[:, ::1])")
def count_ratios(values: Array, divisors: Array, power: int, limit: float, counts: Array) -> None:
    """Count the binary exponents of the values / divisors^power between 0 and `limit`. `power` is 0, 1 or 2.

    `counts` has `EXPONENTS` columns, and one row or `LANES`.
    """
    for j in range(len(values)):
        size = values[j] / (1.0 if power == 0 else divisors[j] if power == 1 else divisors[j] * divisors[j])
        _count(shift(start(counts), (j & (len(counts) - 1)) * EXPONENTS), size, (size > 0.0) & (size < limit))


@entry("UniTuple(f8, 2)(f8[:, ::1], V, V, f8, f8, f8[:, :, ::1])")
def count_distances(
    values: Array, divisors: Array, factors: Array, least: float, limit: float, counts: Array
) -> tuple[float, float]:
    """Each abs(value) between `least` and `limit`, over its divisor if given, is a distance.

    Their binary exponents are counted in `counts[0]`, and those of their products with the factors in `counts[1]`.
    Returns the shortest and the longest.
    """
    shortest, longest, lanes, n = _ALL_BITS, 0, counts.shape[1], values.shape[1]
    for k in range(len(values)):
        own = shift(start(values), k * n)
        for j in range(n):  # without branches, which zeros at random places would mislead
            size = abs(own[j]) / divisors[j] if len(divisors) else abs(own[j])
            scaled, is_inside = size * factors[j], (least < size) & (size < limit)
            shortest = min(shortest, bits_of(size) if is_inside else _ALL_BITS)
            longest = max(longest, bits_of(size) * is_inside)
            lane = shift(start(counts), (j & (lanes - 1)) * EXPONENTS)
            _count(lane, size, is_inside)
            _count(shift(lane, lanes * EXPONENTS), scaled, is_inside & (scaled > 0.0) & (scaled < limit))
    return float_from_bits(shortest) if longest else math.inf, float_from_bits(longest)


@entry("f8(f8[:, ::1])")
def median(counts: Array) -> float:
    """Of the values whose exponents were counted, to a power of 2; or 0."""
    return _median(start(counts), len(counts))


@entry("b1(V, V, f8)")
def are_within_factor(first: Array, second: Array, factor: float) -> bool:
    """Whether each pair is equal, or has one sign and sizes that differ by at most this factor."""
    outside = 0
    for j in range(len(first)):
        a, b = first[j], second[j]
        outside += not ((abs(a) <= factor * abs(b)) & (abs(b) <= factor * abs(a)) & ((a < 0.0) == (b < 0.0)))
    return outside == 0


@entry("f8(V)")
def largest_magnitude(values: Array) -> float:
    """Magnitudes are ordered as their bits are, with NaN last."""
    largest = 0
    for j in range(len(values)):
        largest = max(largest, bits_of(abs(values[j])))
    return float_from_bits(largest)
