"""Projections on the sets that have a closed form. Each overwrites x."""

import math

from ..linalg.matrices import add_row, add_transposed, multiply, row_dot
from ..linalg.vectors import add_scaled, clip, dot, squared_distance
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at, shift
from .proxes import soft_threshold


@inline
def slab_pull(piece: Record, product: float) -> float:
    """The multiple of the stored normal that the projection subtracts. `second_scale` is 1 / its squared length."""
    product *= piece.first_scale
    return (product - clip(product, piece.p, piece.q)) * (piece.second_scale * piece.first_scale)


@inline
def project_slab(x: Pointer, piece: Record, n: int) -> None:
    pull = slab_pull(piece, dot(doubles(piece.first), x, n))
    if pull != 0.0:
        add_scaled(x, -pull, doubles(piece.first), n)


@inline
def row_excess(piece: Record, row: int, x: Pointer) -> float:
    product = row_dot(matrix_at(piece.extra), row, x)
    return product - clip(product, doubles(piece.first)[row], doubles(piece.second)[row])


@kernel
def project_slabs(x: Pointer, piece: Record) -> None:
    """Project on each row's slab in turn, the last first. `per_row` holds 1 / each row's squared length."""
    matrix = matrix_at(piece.extra)
    for row in range(matrix.rows - 1, -1, -1):
        excess = row_excess(piece, row, x)
        if excess != 0.0:
            add_row(x, -excess * doubles(matrix.per_row)[row], matrix, row)


@inline
def project_ball(x: Pointer, piece: Record, n: int) -> None:
    center, scale, radius = doubles(piece.first), piece.first_scale, piece.p
    square = squared_distance(x, scale, center, n)
    if square > radius * radius:
        share = radius / math.sqrt(square)
        for j in range(n):
            x[j] = share * x[j] + (1.0 - share) * scale * center[j]


@kernel
def project_box(x: Pointer, piece: Record, n: int) -> None:
    lower, upper = doubles(piece.first), doubles(piece.second)
    lower_scale, upper_scale = piece.first_scale, piece.second_scale
    for j in range(n):
        x[j] = clip(x[j], lower_scale * lower[j], upper_scale * upper[j])


@kernel
def water_level(x: Pointer, total: float, magnitudes: bool, n: int) -> float:
    """The t with sum(max(v - t, 0)) = total, where v is x or abs(x): Michelot's iteration, which needs no sort."""
    top = -math.inf
    for j in range(n):
        top = max(top, abs(x[j]) if magnitudes else x[j])
    depth, above = -total, n + 1.0
    while True:
        mass = count = 0.0
        for j in range(n):
            height = (abs(x[j]) if magnitudes else x[j]) - top
            mass += height if height > depth else 0.0
            count += 1.0 if height > depth else 0.0
        if count == 0.0 or count >= above:
            return top + depth
        depth, above = (mass - total) / count, count


@kernel
def project_simplex(x: Pointer, total: float, n: int) -> None:
    level = water_level(x, total, False, n)
    for j in range(n):
        x[j] = clip(x[j] - level, 0.0, math.inf)


@kernel
def project_l1_ball(x: Pointer, radius: float, n: int) -> None:
    length = 0.0
    for j in range(n):
        length += abs(x[j])
    if length > radius:
        level = water_level(x, radius, True, n)
        for j in range(n):
            x[j] = soft_threshold(x[j], level)


@kernel
def project_cone(x: Pointer, n: int) -> None:
    length = math.sqrt(dot(shift(x, 1), shift(x, 1), n - 1))
    if length <= x[0]:
        return
    x[0] = clip(0.5 * (x[0] + length), 0.0, math.inf)
    share = x[0] / length if length > 0.0 else 0.0
    for j in range(1, n):
        x[j] *= share


@kernel
def project_affine(x: Pointer, basis: Record, spare: Pointer) -> None:
    """`basis` has orthonormal rows, and its `per_row` holds their right-hand sides."""
    multiply(spare, basis, 0, basis.rows, x)
    for r in range(basis.rows):
        spare[r] = doubles(basis.per_row)[r] - spare[r]
    add_transposed(x, basis, 0, basis.rows, spare)
