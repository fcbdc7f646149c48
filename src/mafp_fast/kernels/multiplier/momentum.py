"""Nesterov's extrapolation, in one pass."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array


@entry("f8(V, V, V, f8)")
def extrapolate(new: Array, y: Array, ahead: Array, share: float) -> float:
    """`new` is a step from `ahead`. It replaces y, and `ahead` moves past it by this share of the change.

    Returns how far the step opposes that change.
    """
    opposed = 0.0
    for j in range(len(y)):
        change = new[j] - y[j]
        opposed += (ahead[j] - new[j]) * change
        y[j], ahead[j] = new[j], new[j] + share * change
    return opposed
