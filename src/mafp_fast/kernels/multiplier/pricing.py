"""The test by which a column stays out of a working set."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array


@entry("void(V, V, V, V, V)")
def excess_at_zero(gradient: Array, upward: Array, downward: Array, levels: Array, out: Array) -> None:
    """By how much each gradient outweighs the slopes that hold its variable at 0, with any `levels` added to those."""
    for j in range(len(out)):
        rising, falling = -gradient[j] - upward[j], gradient[j] - downward[j]
        out[j] = (rising if rising > falling else falling) - (levels[j] if len(levels) else 0.0)
