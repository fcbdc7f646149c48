"""The total variation of a sequence. Difference j has the weight `first_scale * first[j]`.

v is the prox of y exactly if u[j], the sum of y - v up to j, ends at 0, stays within w[j] = step * weight of 0, and is
-w[j] where v rises after j and w[j] where it falls. A scan for the constant runs of v is fastest on most signals, but
rereads a smooth one many times. It then hands the rest to dynamic programming, so the worst case is O(n).
"""

import math

from ..linalg.vectors import clip, fill, larger
from ..runtime.compiler import kernel, ordered
from ..runtime.pointers import Pointer, Record, doubles, shift

# The scan may read the whole signal this many times, and this many more entries for each that it has settled.
# Dynamic programming costs about as much as ten reads.
_FREE_PASSES = 2
_READS_PER_SETTLED = 10


def scratch_needed(n: int) -> int:
    return 5 * n


@kernel
def total_variation_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    weights, total = doubles(piece.first), 0.0
    for j in range(n - 1):
        total += weights[j] * abs(x[j + 1] - x[j])
    return piece.first_scale * total


@ordered
def _scan(x: Pointer, weights: Pointer, scale: float, n: int) -> int:
    """Settle runs from the left, and return the first index of what is left: a problem of the same form.

    Each entry of a run bounds the run's level from both sides, through u. Once the bounds cross, the run ends at the
    entry that set the older one. Levels are taken from the run's first entry, so that an offset costs no accuracy.
    """
    start, carried, reads, last = 0, 0.0, 0, n - 1
    while start < n:
        if reads > _FREE_PASSES * n + _READS_PER_SETTLED * start:
            x[start] += carried
            break
        base, total, length = x[start], carried, 1.0
        width = scale * weights[start] if start < last else 0.0
        low = below = total - width
        high = above = total + width
        at_low = at_high = j = start
        while j < last:
            j += 1
            total += x[j] - base
            length += 1.0
            share = 1.0 / length
            width = scale * weights[j] if j < last else 0.0
            below, above = (total - width) * share, (total + width) * share
            if (below > high) | (above < low):
                break
            at_low = j if below >= low else at_low
            at_high = j if above <= high else at_high
            low = low if low > below else below
            high = high if high < above else above
        reads += j - start
        if below > high:
            level, end, carried = high, at_high, -scale * weights[at_high]
        elif above < low:
            level, end, carried = low, at_low, scale * weights[at_low]
        else:
            level, end = below, last
        for k in range(start, end + 1):
            x[k] = base + level
        start = end + 1
    return start


@ordered
def _dynamic_programming(x: Pointer, weights: Pointer, scale: float, n: int, scratch: Pointer) -> None:
    """Let g be the derivative in v[k] of the least cost of the entries up to k. It is piecewise linear and rising.

    The next g is this one clipped to [-w[k], w[k]], plus v - y[k + 1]. Going back, v[k] is v[k + 1] clipped to where
    that clipping began and ended. g's knots are `knots[left : right + 1]`; after knot i its slope is k - `since[i]`.
    Each step adds two knots, and removes those that it passes.
    """
    knots, since, ceilings = scratch, shift(scratch, 2 * n), shift(scratch, 4 * n)
    spread = 0.0
    for k in range(n):
        spread = larger(spread, abs(x[k] - x[0]))
    if not spread < math.inf:
        fill(x, math.nan, n)
        return
    # No u is larger than this. A weight far above it would cost the knots their accuracy.
    widest = 2.0 * n * spread
    left = right = n
    knots[left], earlier = x[0], 0.0
    for k in range(n):
        y, width = x[k], min(scale * weights[k], widest) if k < n - 1 else 0.0
        since[right] = k - 1.0
        at_left, at_right = knots[left] - y - earlier, knots[right] - y + earlier
        if at_left >= -width:
            left -= 1
            knots[left], since[left] = knots[left + 1] - (at_left + width), k - 1.0
        else:
            while left < right:
                further = at_left + (k - since[left]) * (knots[left + 1] - knots[left])
                if further >= -width:
                    break
                left, at_left = left + 1, further
            knots[left] -= (at_left + width) / (k - since[left])
            if left == right:
                at_right = -width
        if at_right <= width:
            right += 1
            knots[right] = knots[right - 1] + (width - at_right)
        else:
            while right > left + 1:
                further = at_right - (k - since[right - 1]) * (knots[right] - knots[right - 1])
                if further <= width:
                    break
                right, at_right = right - 1, further
            knots[right] -= (at_right - width) / (k - since[right - 1])
        x[k], ceilings[k], earlier = knots[left], knots[right], width
    for k in range(n - 2, -1, -1):
        x[k] = clip(x[k + 1], x[k], ceilings[k])


@kernel
def prox_total_variation(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    weights, scale = doubles(piece.first), step * piece.first_scale
    settled = _scan(x, weights, scale, n)
    if settled < n:
        _dynamic_programming(shift(x, settled), shift(weights, settled), scale, n - settled, doubles(work.scratch))
