"""Typical sizes of long vectors, in one pass and with no copies."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array, bits_of


@entry("f8(V, V, f8, f8, V)")
def count_exponents(values: Array, factors: Array, least: float, limit: float, counts: Array) -> float:
    """For each abs(value) between `least` and `limit`, count the binary exponent of it times its factor, if given.

    The middle of `counts` is exponent 0. Returns the largest such abs(value).
    """
    largest, middle = 0.0, len(counts) // 2
    for j in range(len(values)):
        size = abs(values[j])
        if least < size < limit:
            largest = max(largest, size)
            scaled = size * factors[j] if len(factors) else size
            if 0.0 < scaled < limit:
                exponent = (bits_of(scaled) >> 52) - 1022  # as frexp gives it, without its call
                counts[max(exponent + middle, 0)] += 1.0
    return largest
