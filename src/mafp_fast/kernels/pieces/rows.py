"""Pieces made of the rows of a matrix.

`extra` is the MATRIX, whose `per_row` holds 1 / each row's squared length. `first` and `second` are the rows' limits.
"""

import math

from ..linalg.matrices import add_row, add_transposed, multiply, row_dot
from ..linalg.vectors import clip, larger
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at
from .active_set import prox_excess


@inline
def _row_excess(piece: Record, row: int, x: Pointer) -> float:
    product = row_dot(matrix_at(piece.extra), row, x)
    return product - clip(product, doubles(piece.first)[row], doubles(piece.second)[row])


@kernel
def farthest_row_distance(x: Pointer, piece: Record, n: int, work: Record) -> float:
    matrix, worst = matrix_at(piece.extra), 0.0
    for row in range(matrix.rows):
        worst = larger(worst, abs(_row_excess(piece, row, x)) * math.sqrt(doubles(matrix.per_row)[row]))
    return worst


@kernel
def project_slabs(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """Project on each row's slab in turn, the last first."""
    matrix = matrix_at(piece.extra)
    for row in range(matrix.rows - 1, -1, -1):
        excess = _row_excess(piece, row, x)
        if excess != 0.0:
            add_row(x, -excess * doubles(matrix.per_row)[row], matrix, row)


@kernel
def project_affine(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """The matrix's `basis` has orthonormal rows, and its `per_row` holds their right-hand sides."""
    basis, residuals = matrix_at(matrix_at(piece.extra).basis), doubles(work.scratch)
    multiply(residuals, basis, 0, basis.rows, x)
    for r in range(basis.rows):
        residuals[r] = doubles(basis.per_row)[r] - residuals[r]
    add_transposed(x, basis, 0, basis.rows, residuals)


@kernel
def project_polyhedron(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    prox_excess(x, matrix_at(piece.extra), doubles(piece.second), math.inf, n, doubles(work.scratch))


@kernel
def hinge_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """`p` times the sum of the rows' excesses over their upper limits."""
    matrix, limits, total = matrix_at(piece.extra), doubles(piece.second), 0.0
    for row in range(matrix.rows):
        total += piece.p * clip(row_dot(matrix, row, x) - limits[row], 0.0, math.inf)
    return total


@kernel
def prox_hinge(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    if step * piece.p > 0.0:
        prox_excess(x, matrix_at(piece.extra), doubles(piece.second), step * piece.p, n, doubles(work.scratch))
