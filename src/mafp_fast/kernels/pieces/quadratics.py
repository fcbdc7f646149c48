"""Values, gradients and proxes of the quadratic costs."""

from ..linalg.matrices import add_symmetric, add_transposed, multiply, tile_height
from ..linalg.vectors import add_scaled, copy, dot, fill, set_scaled
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at, shift

# Conjugate gradients stop when the residual has fallen to rounding level, 1e-15 of its first length.
_CG_SQUARED_TOLERANCE = 1e-30
# They would end in n steps, but rounding spoils conjugacy.
_CG_STEPS_PER_VARIABLE = 10


@kernel
def squared_distance_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    weights, center, weight_scale, center_scale = _vectors(piece)
    total = 0.0
    for j in range(n):
        total += weight_scale * weights[j] * (x[j] - center_scale * center[j]) ** 2
    return total


@inline
def squared_distance_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    weights, center, weight_scale, center_scale = _vectors(piece)
    for j in range(n):
        out[j] = 2.0 * weight_scale * weights[j] * (x[j] - center_scale * center[j])


@inline
def _vectors(piece: Record) -> tuple[Pointer, Pointer, float, float]:
    return doubles(piece.first), doubles(piece.second), piece.first_scale, piece.second_scale


@inline
def _value_from_gradient(gradient: Pointer, x: Pointer, piece: Record, n: int) -> float:
    """x'Qx / 2 + q'x = (gradient + q)'x / 2."""
    return 0.5 * (dot(gradient, x, n) + piece.second_scale * dot(doubles(piece.second), x, n))


@kernel
def diagonal_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    diagonal_gradient(doubles(work.y), x, piece, n, work)
    return _value_from_gradient(doubles(work.y), x, piece, n)


@inline
def diagonal_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    diagonal, linear, diagonal_scale, linear_scale = _vectors(piece)
    for j in range(n):
        out[j] = diagonal_scale * diagonal[j] * x[j] + linear_scale * linear[j]


@kernel
def prox_diagonal(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    diagonal, linear = doubles(piece.first), doubles(piece.second)
    diagonal_scale, linear_scale = step * piece.first_scale, step * piece.second_scale
    for j in range(n):
        x[j] = (x[j] - linear_scale * linear[j]) / (1.0 + diagonal_scale * diagonal[j])


@kernel
def quadratic_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    quadratic_gradient(doubles(work.y), x, piece, n, work)
    return _value_from_gradient(doubles(work.y), x, piece, n)


@inline
def quadratic_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
    set_scaled(out, piece.second_scale, doubles(piece.second), n)
    add_symmetric(out, matrix_at(piece.extra), x)


@kernel
def prox_quadratic(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Solve (I + step Q) y = x - step q, in Q's eigenvectors where they are stored."""
    add_scaled(x, -step * piece.second_scale, doubles(piece.second), n)
    matrix, scratch = matrix_at(piece.extra), doubles(work.scratch)
    if matrix.basis == 0:
        _solve_shifted(x, matrix, step, n, scratch)
        return
    basis = matrix_at(matrix.basis)
    eigenvalues, parts = doubles(basis.per_row), shift(scratch, n)
    for j in range(n):
        scratch[j] = x[j]
        x[j] = 0.0
    height = tile_height(basis)
    for row in range(0, n, height):
        count = min(height, n - row)
        multiply(parts, basis, row, count, scratch)
        for r in range(count):
            parts[r] /= 1.0 + step * eigenvalues[row + r]
        add_transposed(x, basis, row, count, parts)


@kernel
def _solve_shifted(x: Pointer, matrix: Record, step: float, n: int, scratch: Pointer) -> None:
    """Conjugate gradients to full precision, for a sparse Q whose eigenvectors would be too large."""
    residual, direction, product = scratch, shift(scratch, n), shift(scratch, 2 * n)
    copy(residual, x, n)
    copy(direction, x, n)
    square = dot(x, x, n)
    enough = _CG_SQUARED_TOLERANCE * square
    fill(x, 0.0 * square, n)  # NaN stays NaN
    for _ in range(_CG_STEPS_PER_VARIABLE * n):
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
