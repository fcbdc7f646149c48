"""The test by which a column stays out of a working set."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array


@entry("void(V, V, V, V, V, f8, V, b1[::1])")
def excess_at_zero(
    gradient: Array, upward: Array, downward: Array, l1: Array, levels: Array, share: float, out: Array, is_near: Array
) -> None:
    """By how much each gradient outweighs the slopes that hold its variable at 0, with any `levels` added to those.

    `is_near` marks where it does, or falls short by less than this share of the l1 weight and level.
    """
    for j in range(len(out)):
        level = levels[j] if len(levels) else 0.0
        rising, falling = -gradient[j] - upward[j], gradient[j] - downward[j]
        out[j] = (rising if rising > falling else falling) - level
        is_near[j] = out[j] > -share * (l1[j] + level)
