"""The rows of a state table.

A point is `CENTRE + OFFSET + length * DIRECTION`. The offset from the round's centre is kept apart, because a large
penalty would magnify the rounding in the sum.
"""

from ..runtime.compiler import inline, ordered
from ..runtime.pointers import Array, Pointer, shift, start

OFFSET, DIRECTION, GRADIENT, CURVATURE, CENTRE, MULTIPLIER, PENALTY = range(7)
SMOOTH_ROWS = CURVATURE + 1  # a smooth term has no centre, multiplier or penalty
SPLIT_ROWS = PENALTY + 1


@inline
def row(table: Array, index: int) -> Pointer:
    return shift(start(table), index * table.shape[1])


@ordered
def excess(centre: float, limit: float, offset: float) -> float:
    """How far the point is above a limit. The two large numbers cancel first."""
    return (centre - limit) + offset
