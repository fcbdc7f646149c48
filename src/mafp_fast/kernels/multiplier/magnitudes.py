"""Typical sizes of long vectors, in one pass and with no copies."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array, bits_of, float_from_bits, start

# Consecutive values go to different rows of counts, so that one addition need not wait for the last.
LANES = 4


@entry("f8(V, V, f8, f8, f8[:, ::1])")
def count_exponents(values: Array, factors: Array, least: float, limit: float, counts: Array) -> float:
    """For each abs(value) between `least` and `limit`, count the binary exponent of it times its factor, if given.

    `counts` has one row or `LANES`, with exponent 0 in the middle. Returns the largest such abs(value).
    """
    largest, width, mask, own = 0, counts.shape[1], len(counts) - 1, start(counts)
    for j in range(len(values)):  # without branches, which zeros at random places would mislead
        size = abs(values[j])
        scaled = size * factors[j] if len(factors) else size
        is_inside = (least < size) & (size < limit)
        largest = max(largest, bits_of(size) * is_inside)
        exponent = (bits_of(scaled) >> 52) - 1022  # as frexp gives it, without its call
        place = min(max(exponent + width // 2, 0), width - 1)
        own[(j & mask) * width + place] += is_inside & (scaled > 0.0) & (scaled < limit)
    return float_from_bits(largest)
