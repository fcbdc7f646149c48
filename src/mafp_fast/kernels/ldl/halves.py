"""The two halves of a solve with a bordered factor. Between them, the caller solves for the border."""

from ..linalg.vectors import gather, scatter
from ..runtime.compiler import entry
from ..runtime.pointers import Array, start
from .records import factor_at
from .triangular import backward, forward


@entry("i8(i8, V, b1)")
def half_solve(factor: int, vector: Array, is_forward: bool) -> int:
    """In place. The forward half leaves the Schur complement's target in the border; the other reads its solution."""
    f = factor_at(factor)
    gather(f.vector, start(vector), f.order, f.size)
    if is_forward:
        forward(f)
    else:
        backward(f)
    scatter(start(vector), f.order, f.vector, f.size)
    return 0
