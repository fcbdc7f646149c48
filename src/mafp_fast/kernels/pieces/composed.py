"""A set applied to Ax + b."""

from ..linalg.matrices import add_transposed, multiply
from ..linalg.vectors import add_scaled, copy
from ..runtime.compiler import kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at, piece_at, shift
from .dispatch import apply_prox


@kernel
def apply_composed(x: Pointer, piece: Record, step: float, n: int, work: Record) -> None:
    """x -= p A'(v - P(v)) at v = Ax + b.

    `extra` is the MATRIX, `first` holds b, and `second` is the set's record. The set may use `q` floats of scratch.
    """
    matrix = matrix_at(piece.extra)
    v = shift(doubles(work.scratch), int(piece.q))
    moved = shift(v, matrix.rows)
    multiply(v, matrix, 0, matrix.rows, x)
    add_scaled(v, 1.0, doubles(piece.first), matrix.rows)
    copy(moved, v, matrix.rows)
    apply_prox(moved, piece_at(piece.second), 1.0, matrix.rows, work)
    for r in range(matrix.rows):
        moved[r] = piece.p * (moved[r] - v[r])
    add_transposed(x, matrix, 0, matrix.rows, moved)


@kernel
def measured_in_python(x: Pointer, piece: Record, n: int, work: Record) -> float:
    """Nothing is added here, since A or the piece inside may be a user's function."""
    return 0.0
