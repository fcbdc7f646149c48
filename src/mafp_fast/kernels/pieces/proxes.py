"""Proxes of the nonsmooth terms. Each overwrites x."""

import math

from ..linalg.matrices import add_symmetric, add_transposed, multiply, tile_height
from ..linalg.vectors import add_scaled, clip, copy, dot, fill, set_scaled
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, ints, longs, matrix_at, shift


@inline
def soft_threshold(value: float, threshold: float) -> float:
    return value - clip(value, -threshold, threshold)


@inline
def prox_l1(x: Pointer, piece: Record, step: float, n: int) -> None:
    weights, scale = doubles(piece.first), step * piece.first_scale
    for j in range(n):
        x[j] = soft_threshold(x[j], scale * weights[j])


@kernel
def prox_elastic_net(x: Pointer, piece: Record, step: float, n: int) -> None:
    prox_l1(x, piece, step, n)
    ridge, scale = doubles(piece.second), step * piece.second_scale
    for j in range(n):
        x[j] /= 1.0 + scale * ridge[j]


@kernel
def prox_dead_zone(x: Pointer, piece: Record, step: float, n: int) -> None:
    widths, scale = doubles(piece.first), piece.first_scale
    for j in range(n):
        x[j] -= clip(soft_threshold(x[j], scale * widths[j]), -step, step)


@kernel
def prox_l2_norm(x: Pointer, piece: Record, step: float, n: int) -> None:
    """Prox of norm(w * x): x_j shrinks by t / (t + step w_j^2), where t is that norm at the answer."""
    weights, scale = doubles(piece.first), piece.first_scale
    length = 0.0
    for _ in range(100):
        # Newton's method on 1 / sqrt(total) - 1 rises to the root, in one step if the weights are equal.
        total = slope = 0.0
        for j in range(n):
            weight = scale * weights[j]
            inverse = 1.0 / (length + step * weight * weight) if weight > 0.0 else 0.0
            total += (weight * x[j] * inverse) ** 2
            slope += (weight * x[j] * inverse) ** 2 * inverse
        if not total > 1.0 + 1e-15:
            break
        length += total * (math.sqrt(total) - 1.0) / slope
    for j in range(n):
        weight = scale * weights[j]
        x[j] *= length / (length + step * weight * weight) if weight > 0.0 else 1.0


@inline
def group_length(groups: Record, group: int, x: Pointer) -> float:
    members, starts = ints(groups.indices), longs(groups.indptr)
    square = 0.0
    for k in range(starts[group], starts[group + 1]):
        square += x[members[k]] ** 2
    return math.sqrt(square)


@kernel
def prox_group_l1(x: Pointer, piece: Record, step: float) -> None:
    groups = matrix_at(piece.extra)
    members, starts = ints(groups.indices), longs(groups.indptr)
    for group in range(groups.rows):
        length, threshold = group_length(groups, group, x), step * doubles(piece.first)[group]
        factor = 1.0 - threshold / length if length > threshold else 0.0
        for k in range(starts[group], starts[group + 1]):
            x[members[k]] *= factor


@inline
def log_root(value: float, weight: float) -> float:
    """The x >= 0 with x - weight / x = value, by whichever formula does not cancel."""
    wide = abs(value) + math.sqrt(value * value + 4.0 * weight)
    return 2.0 * weight / wide if value < 0.0 else 0.5 * wide


@kernel
def power_root(value: float, weight: float, alpha: float) -> float:
    """The x >= 0 with x - weight / x^alpha = value."""
    if weight == 0.0:
        return clip(value, 0.0, math.inf)
    # The function is concave and increasing, so Newton's method rises to the root from a lower bound.
    balance = weight ** (1.0 / (1.0 + alpha))
    if value >= 0.0:
        x = max(value, balance)
    else:
        x = (weight / (balance - value)) ** (1.0 / alpha)
        if x == 0.0:
            return 0.0
    for _ in range(200):
        marginal = weight * x**-alpha
        rise = (value + marginal - x) / (x + alpha * marginal)
        x += rise * x
        if not rise > 1e-9:
            break
    return x


@kernel
def prox_utility(x: Pointer, piece: Record, step: float, n: int) -> None:
    weights, scale, alpha = doubles(piece.first), step * piece.first_scale, piece.p
    if alpha == 1.0:
        for j in range(n):
            x[j] = log_root(x[j], scale * weights[j])
    else:
        for j in range(n):
            x[j] = power_root(x[j], scale * weights[j], alpha)


@kernel
def prox_diagonal(x: Pointer, piece: Record, step: float, n: int) -> None:
    diagonal, linear = doubles(piece.first), doubles(piece.second)
    diagonal_scale, linear_scale = step * piece.first_scale, step * piece.second_scale
    for j in range(n):
        x[j] = (x[j] - linear_scale * linear[j]) / (1.0 + diagonal_scale * diagonal[j])


@kernel
def prox_quadratic(x: Pointer, piece: Record, step: float, n: int, spare: Pointer) -> None:
    """Solve (I + step Q) y = x - step q, in Q's eigenvectors where they are stored."""
    add_scaled(x, -step * piece.second_scale, doubles(piece.second), n)
    matrix = matrix_at(piece.extra)
    if matrix.basis == 0:
        _solve_shifted(x, matrix, step, n, spare)
        return
    basis = matrix_at(matrix.basis)
    eigenvalues, parts = doubles(basis.per_row), shift(spare, n)
    for j in range(n):
        spare[j] = x[j]
        x[j] = 0.0
    height = tile_height(basis)
    for row in range(0, n, height):
        count = min(height, n - row)
        multiply(parts, basis, row, count, spare)
        for r in range(count):
            parts[r] /= 1.0 + step * eigenvalues[row + r]
        add_transposed(x, basis, row, count, parts)


@kernel
def _solve_shifted(x: Pointer, matrix: Record, step: float, n: int, spare: Pointer) -> None:
    """Conjugate gradients to full precision, for a sparse Q whose eigenvectors would be too large."""
    residual, direction, product = spare, shift(spare, n), shift(spare, 2 * n)
    copy(residual, x, n)
    copy(direction, x, n)
    square = dot(x, x, n)
    enough = 1e-30 * square
    fill(x, 0.0 * square, n)  # NaN stays NaN
    for _ in range(10 * n):
        if not square > enough:
            break
        set_scaled(product, 1.0 / step, direction, n)
        add_symmetric(product, matrix, direction)
        length = square / dot(direction, product, n)
        add_scaled(x, length / step, direction, n)
        add_scaled(residual, -length, product, n)
        earlier, square = square, dot(residual, residual, n)
        for j in range(n):
            direction[j] = residual[j] + square / earlier * direction[j]
