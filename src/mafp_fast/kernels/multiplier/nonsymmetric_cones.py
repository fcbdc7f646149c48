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
from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Array, Pointer


@inline
def _decompose(v: Triple, alpha: float) -> Decomposition:
    return decompose_power(v, alpha) if alpha else decompose_exponential(v)


@kernel
def _unit(a: Triple) -> Triple:
    size = largest(a)
    a = a[0] / size, a[1] / size, a[2] / size
    return scaled(a, 1.0 / math.sqrt(inner(a, a)))


@kernel
def nonsymmetric_derivatives(
    alpha: float, v: Pointer, diagonal: Pointer, first: Pointer, second: Pointer, penalty: float
) -> tuple[float, float]:
    """Overwrite v by the gradient there, fill what is not 0 of the diagonal and the axes, and return their multiples.

    On a curved boundary the Hessian is 0 along the ray, the penalty along the normal, and between those across both.
    """
    p, d, p_turn, d_turn = _decompose((v[0], v[1], v[2]), alpha)
    v[0], v[1], v[2] = scaled(d, penalty)
    if not largest(d) > 0.0:
        return 0.0, 0.0
    if largest(p) == 0.0 or largest(p_turn) + largest(d_turn) == 0.0:
        for j in range(3):
            diagonal[j] = penalty if p[j] == 0.0 else 0.0
        return 0.0, 0.0
    a, n = _unit(p), _unit(d)
    across = a[1] * n[2] - a[2] * n[1], a[2] * n[0] - a[0] * n[2], a[0] * n[1] - a[1] * n[0]
    first[0], first[1], first[2] = n
    second[0], second[1], second[2] = across
    of_p, of_d = abs(inner(p_turn, across)), abs(inner(d_turn, across))
    return penalty, penalty * (of_d / (of_p + of_d)) if of_d > 0.0 else 0.0


@entry("void(V, f8[:, ::1], f8[:, ::1])")
def decompose(alphas: Array, points: Array, polar: Array) -> None:
    """Overwrite each row of `points` by its projection on its cone, and write that on the polar cone."""
    for k in range(len(alphas)):
        p, d, _, _ = _decompose((points[k, 0], points[k, 1], points[k, 2]), alphas[k])
        for j in range(3):
            points[k, j], polar[k, j] = p[j], d[j]
