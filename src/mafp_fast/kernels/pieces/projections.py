"""Projections on the sets that have a closed form. Each overwrites x."""

import math

from ..linalg.vectors import add_scaled, clip, dot, squared_distance
from ..runtime.compiler import inline, kernel, ordered
from ..runtime.pointers import Pointer, Record, doubles, shift


@inline
def slab_correction(piece: Record, product: float) -> float:
    """The multiple of the stored normal that the projection subtracts. `second_scale` is 1 / its squared length."""
    product *= piece.first_scale
    return (product - clip(product, piece.p, piece.q)) * (piece.second_scale * piece.first_scale)


@inline
def project_slab(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    correction = slab_correction(piece, dot(doubles(piece.first), x, n))
    if correction != 0.0:
        add_scaled(x, -correction, doubles(piece.first), n)


@inline
def project_ball(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    center, scale, radius = doubles(piece.first), piece.first_scale, piece.p
    square = squared_distance(x, scale, center, n)
    if square > radius * radius:
        share = radius / math.sqrt(square)
        for j in range(n):
            x[j] = share * x[j] + (1.0 - share) * scale * center[j]


@kernel
def project_box(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    lower, upper = doubles(piece.first), doubles(piece.second)
    lower_scale, upper_scale = piece.first_scale, piece.second_scale
    for j in range(n):
        x[j] = clip(x[j], lower_scale * lower[j], upper_scale * upper[j])


@ordered
def _above_level(value: float, top: float, offset: float) -> float:
    """value - (top + offset), in the order that keeps a small offset from being lost beside a huge top."""
    return (value - top) - offset


@kernel
def _level_in_parts(x: Pointer, total: float, magnitudes: bool, n: int) -> tuple[float, float]:
    """`water_level` as the largest entry and an offset from it, by Michelot's iteration, which needs no sort."""
    top = -math.inf
    for j in range(n):
        top = max(top, abs(x[j]) if magnitudes else x[j])
    offset, above = -total, n + 1.0
    while True:
        mass = count = 0.0
        for j in range(n):
            height = _above_level(abs(x[j]) if magnitudes else x[j], top, 0.0)
            mass += height if height > offset else 0.0
            count += 1.0 if height > offset else 0.0
        if count == 0.0 or count >= above:
            return top, offset
        offset, above = (mass - total) / count, count


@kernel
def water_level(x: Pointer, total: float, magnitudes: bool, n: int) -> float:
    """The t with sum(max(v - t, 0)) = total, where v is x or abs(x)."""
    top, offset = _level_in_parts(x, total, magnitudes, n)
    return top + offset


@kernel
def project_simplex(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    top, offset = _level_in_parts(x, piece.p, False, n)
    for j in range(n):
        x[j] = clip(_above_level(x[j], top, offset), 0.0, math.inf)


@kernel
def project_l1_ball(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    length = 0.0
    for j in range(n):
        length += abs(x[j])
    if length > piece.p:
        top, offset = _level_in_parts(x, piece.p, True, n)
        for j in range(n):
            size = clip(_above_level(abs(x[j]), top, offset), 0.0, abs(x[j]))
            x[j] = size if x[j] > 0.0 else 0.0 - size  # not -size, which would give negative zeros


@kernel
def project_cone(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    length = math.sqrt(dot(shift(x, 1), shift(x, 1), n - 1))
    if length <= x[0]:
        return
    x[0] = clip(0.5 * (x[0] + length), 0.0, math.inf)
    share = x[0] / length if length > 0.0 else 0.0
    for j in range(1, n):
        x[j] *= share
