"""The products of a loss's rows with x, a tile at a time."""

from ..linalg.matrices import FEW_COLUMNS, TILE_ROWS, WIDE, multiply
from ..linalg.vectors import gathered_dot
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, doubles, longs, shift

_FEW_ROWS = 8  # listing the support costs about as much as reading this many rows


@inline
def multiply_tile(products: Pointer, matrix: Record, row: int, height: int, x: Pointer) -> int:
    """The products of the tile that starts at this row. Returns their number."""
    count = min(height, matrix.rows - row)
    multiply(products, matrix, row, count, x)
    return count


@kernel
def list_support(x: Pointer, matrix: Record, work: Record) -> int:
    """List x's nonzero entries after the tile, if they are so few that long dense rows are best read there alone.

    Returns their number, or -1.
    """
    if matrix.indices != 0 or matrix.columns < WIDE or matrix.rows < _FEW_ROWS:
        return -1
    support, count = shift(longs(work.scratch), TILE_ROWS), 0
    for j in range(matrix.columns):
        support[count] = j
        count += x[j] != 0.0
    return count if count * FEW_COLUMNS < matrix.columns else -1


@inline
def multiply_tile_on(support: int, work: Record, matrix: Record, row: int, height: int, x: Pointer) -> int:
    products = doubles(work.scratch)
    if support < 0:
        return multiply_tile(products, matrix, row, height, x)
    count, columns = min(height, matrix.rows - row), shift(longs(work.scratch), TILE_ROWS)
    for r in range(count):
        products[r] = gathered_dot(shift(doubles(matrix.values), (row + r) * matrix.columns), x, columns, support)
    return count
