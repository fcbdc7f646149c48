"""Products and solves with the Newton system's matrix K, and their refinement.

The factor is that of a nearby matrix, as it is regularised and may have lost pivots. It preconditions generalised
conjugate residuals, which need about one step for each direction in which the two differ.
"""

import math

from ..linalg.vectors import add_scaled, dot
from ..runtime.compiler import inline, kernel, ordered
from ..runtime.pointers import Pointer, Record, address_of, bits_of, call_address, float_from_bits, shift
from .records import KRYLOV_STEPS

# A run of consecutive columns at least this long is multiplied as a dense vector.
_LEAST_RUN = 16
# Steps end after this many in a row that leave more than this share of the residual's square.
_IDLE_STEPS, _IDLE_SHARE = 2, 0.8


@ordered
def _sparse_row_product(out: Pointer, values: Pointer, columns: Pointer, count: int, v: Pointer, own: float) -> float:
    total = 0.0
    for k in range(count):
        total += values[k] * v[columns[k]]
        out[columns[k]] += values[k] * own
    return total


@kernel
def multiply(s: Record, v: Pointer, out: Pointer) -> None:
    """out = K without its diagonal, times v."""
    starts, all_values, all_columns = s.starts, s.values, s.columns
    for i in range(s.size):
        values, columns, count = shift(all_values, starts[i]), shift(all_columns, starts[i]), starts[i + 1] - starts[i]
        if count >= _LEAST_RUN and columns[count - 1] - columns[0] == count - 1:
            out[i] = dot(values, shift(v, columns[0]), count)
            add_scaled(shift(out, columns[0]), v[i], values, count)
        else:
            out[i] = _sparse_row_product(out, values, columns, count, v, v[i])


@inline
def solve(s: Record, target: Pointer, out: Pointer) -> None:
    call_address(s.solve, (s.factor, address_of(target), address_of(out)))


@kernel
def largest(v: Pointer, first: int, stop: int) -> float:
    """Of the magnitudes; NaN if any is. Their bits are in the same order, and integers' maxima vectorise."""
    bits = 0
    for i in range(first, stop):
        bits = max(bits, bits_of(abs(v[i])))
    return float_from_bits(bits)


@kernel
def refine(s: Record, solution: Pointer, diagonal: Pointer, goal: float) -> bool:
    """Add to `solution` until no entry of `remainder` exceeds the goal. Returns whether none does.

    `remainder` is the residual over `tolerances`, for K with this diagonal. A tolerance of 0 drops an equation.
    """
    size, remainder, tolerances, idle = s.size, s.remainder, s.tolerances, 0
    for step in range(KRYLOV_STEPS):
        if not largest(remainder, 0, size) > goal or idle == _IDLE_STEPS:
            break
        direction, image = shift(s.krylov, 2 * step * size), shift(s.krylov, (2 * step + 1) * size)
        for i in range(size):
            direction[i] = remainder[i] * tolerances[i]
        solve(s, direction, direction)
        multiply(s, direction, image)
        for i in range(size):
            image[i] = (image[i] + diagonal[i] * direction[i]) / tolerances[i] if tolerances[i] else 0.0
        for earlier in range(step):
            other = shift(s.krylov, (2 * earlier + 1) * size)
            overlap = dot(image, other, size)
            add_scaled(image, -overlap, other, size)
            add_scaled(direction, -overlap, shift(other, -size), size)
        scale = 1.0 / math.sqrt(dot(image, image, size))
        if not 0.0 < scale < math.inf:
            break
        for i in range(2 * size):
            direction[i] *= scale
        length = dot(image, remainder, size)
        idle = idle + 1 if length**2 < (1.0 - _IDLE_SHARE) * dot(remainder, remainder, size) else 0
        add_scaled(solution, length, direction, size)
        add_scaled(remainder, -length, image, size)
    return largest(remainder, 0, size) <= goal
