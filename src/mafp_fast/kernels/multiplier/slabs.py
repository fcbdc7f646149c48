"""The Moreau envelope of rows between limits."""

from ..linalg.vectors import clip
from ..runtime.compiler import disjoint, entry
from ..runtime.pointers import Array, Pointer, start
from .state import CENTRE, CURVATURE, DIRECTION, GRADIENT, MULTIPLIER, OFFSET, PENALTY, excess, row

LOWER, UPPER, WEIGHT = DATA_ROWS = range(3)


@disjoint
def _slab_loop(
    gradients: Pointer, curvatures: Pointer, data: Pointer, state: Pointer, n: int, length: float, store: bool
) -> tuple[float, float]:
    growth = second = 0.0
    for r in range(n):
        direction, penalty, weight = state[DIRECTION * n + r], state[PENALTY * n + r], data[WEIGHT * n + r]
        offset, centre = state[OFFSET * n + r] + length * direction, state[CENTRE * n + r]
        above = state[MULTIPLIER * n + r] + penalty * excess(centre, data[UPPER * n + r], offset)
        below = state[MULTIPLIER * n + r] + penalty * excess(centre, data[LOWER * n + r], offset)
        unclipped = clip(0.0, above, below)
        gradient = clip(unclipped, -weight, weight)
        curvature = penalty if ((above >= 0.0) | (below <= 0.0)) & (gradient == unclipped) else 0.0
        growth += (gradient - gradients[r]) * direction
        second += curvature * direction * direction
        if store:
            gradients[r], curvatures[r] = gradient, curvature
    return growth, second


@entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], f8, b1)")
def slab_envelope(data: Array, state: Array, length: float, store: bool) -> tuple[float, float]:
    """Each row costs `WEIGHT` for a unit outside its limits. With `store`, `GRADIENT` and `CURVATURE` are written."""
    gradients, curvatures = row(state, GRADIENT), row(state, CURVATURE)
    return _slab_loop(gradients, curvatures, start(data), start(state), state.shape[1], length, store)
