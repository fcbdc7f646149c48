"""The Moreau envelopes of exponential and power cones. `alpha` is 0 for an exponential cone."""

import math

from ..pieces.nonsymmetric_cones import (
    Decomposition,
    Triple,
    decompose_exponential,
    decompose_power,
    inner,
    largest,
    scaled,
)
from ..runtime.compiler import entry, exact, inline, kernel
from ..runtime.pointers import Array, Pointer

# Veltkamp's factor for a leading part of 30 bits. The square of what that leaves is below rounding.
_SPLITTER = 2.0**23 + 1.0
# If either projection is below this share of the point, rounding the point may cross a kink of the gradient.
_NEAR_KINK = 2.0**-26


@inline
def _decompose(v: Triple, alpha: float) -> Decomposition:
    return decompose_power(v, alpha) if alpha else decompose_exponential(v)


@kernel
def _unit(a: Triple) -> Triple:
    size = largest(a)
    a = a[0] / size, a[1] / size, a[2] / size
    return scaled(a, 1.0 / math.sqrt(inner(a, a)))


@exact
def _shortened(centre: float, offset: float) -> tuple[float, float]:
    """The sum rounded to 30 bits, and the rest of it."""
    total = centre + offset
    raised = _SPLITTER * total
    short = raised - (raised - total)
    return short, (centre - short) + offset


@kernel
def nonsymmetric_derivatives(
    alpha: float, centre: Pointer, v: Pointer, diagonal: Pointer, first: Pointer, second: Pointer, penalty: float
) -> tuple[float, float]:
    """Overwrite v by the gradient at centre + v, fill the diagonal and the axes, and return the axes' multiples.

    On a curved boundary the Hessian is 0 along the ray, the penalty along the normal, and between those across both.
    A large penalty would magnify a projection's rounding, which differs from step to step. So the projection is taken
    at a rounded point, which small steps do not change, and the Hessian adds the rest.
    """
    x, y, z = _shortened(centre[0], v[0]), _shortened(centre[1], v[1]), _shortened(centre[2], v[2])
    point, rest = (x[0], y[0], z[0]), (x[1], y[1], z[1])
    p, d, p_turn, d_turn = _decompose(point, alpha)
    is_curved = largest(p_turn) + largest(d_turn) > 0.0
    if not (is_curved and min(largest(p), largest(d)) > _NEAR_KINK * largest(point)):
        rest = 0.0, 0.0, 0.0
        p, d, p_turn, d_turn = _decompose((centre[0] + v[0], centre[1] + v[1], centre[2] + v[2]), alpha)
    for j in range(3):
        v[j], diagonal[j], first[j], second[j] = penalty * d[j], 0.0, 0.0, 0.0
    if not largest(d) > 0.0:
        return 0.0, 0.0
    if largest(p) == 0.0 or largest(p_turn) + largest(d_turn) == 0.0:
        for j in range(3):
            diagonal[j] = penalty if p[j] == 0.0 else 0.0
        return 0.0, 0.0
    a, n = _unit(p), _unit(d)
    across = a[1] * n[2] - a[2] * n[1], a[2] * n[0] - a[0] * n[2], a[0] * n[1] - a[1] * n[0]
    of_p, of_d = abs(inner(p_turn, across)), abs(inner(d_turn, across))
    curvature = penalty * (of_d / (of_p + of_d)) if of_d > 0.0 else 0.0
    along_normal, along_across = penalty * inner(n, rest), curvature * inner(across, rest)
    for j in range(3):
        v[j], first[j], second[j] = v[j] + along_normal * n[j] + along_across * across[j], n[j], across[j]
    return penalty, curvature


@entry("void(V, f8[:, ::1], f8[:, ::1])")
def decompose(alphas: Array, points: Array, polar: Array) -> None:
    """Overwrite each row of `points` by its projection on its cone, and write that on the polar cone."""
    for k in range(len(alphas)):
        p, d, _, _ = _decompose((points[k, 0], points[k, 1], points[k, 2]), alphas[k])
        for j in range(3):
            points[k, j], polar[k, j] = p[j], d[j]
