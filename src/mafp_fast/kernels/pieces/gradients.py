"""Gradients of the smooth terms."""

from .. import layout
from ..linalg.matrices import add_symmetric, add_transposed, multiply, tile_height
from ..linalg.vectors import fill, set_scaled
from ..runtime.compiler import kernel
from ..runtime.pointers import Pointer, Record, doubles, matrix_at, shift
from .losses import loss_slopes
from .user import call_user


@kernel
def gradient(out: Pointer, piece: Record, x: Pointer, n: int, work: Record) -> None:
    kind = piece.kind
    first, second = doubles(piece.first), doubles(piece.second)
    first_scale, second_scale = piece.first_scale, piece.second_scale
    if kind == layout.QUADRATIC:
        set_scaled(out, second_scale, second, n)
        add_symmetric(out, matrix_at(piece.extra), x)
    elif kind == layout.SQUARED_DISTANCE:
        for j in range(n):
            out[j] = 2.0 * first_scale * first[j] * (x[j] - second_scale * second[j])
    elif kind == layout.DIAGONAL:
        for j in range(n):
            out[j] = first_scale * first[j] * x[j] + second_scale * second[j]
    elif kind == layout.USER:
        call_user(out, piece, x, 0.0, n, work)
    else:
        matrix, products = matrix_at(piece.extra), doubles(work.spare)
        fill(out, 0.0, n)
        height = tile_height(matrix)
        for row in range(0, matrix.rows, height):
            count = min(height, matrix.rows - row)
            multiply(products, matrix, row, count, x)
            loss_slopes(kind, products, shift(first, row), piece.p, count)
            add_transposed(out, matrix, row, count, products)
