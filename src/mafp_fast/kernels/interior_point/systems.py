"""Products and solves with the Newton system's matrix K, their refinement, and sums over the workers.

The factor is that of a nearby matrix, as it is regularised and may have lost pivots. It preconditions generalised
conjugate residuals, which need about one step for each direction in which the two differ.
"""

import math

from ..linalg.team import agree, collect, spread, team_at
from ..linalg.vectors import add_scaled, dot, fill
from ..runtime.compiler import exact, inline, kernel, ordered
from ..runtime.pointers import Pointer, Record, address_of, bits_of, call_address, float_from_bits, shift
from .cones.families import subtract_scaled
from .records import KRYLOV_STEPS

# Steps end after this many in a row that leave more than this share of the residual's square.
_IDLE_STEPS, _IDLE_SHARE = 2, 0.8


@kernel
def sums(s: Record, first: float, second: float, third: float) -> tuple[float, float, float]:
    """Over the workers."""
    s.reduced[0], s.reduced[1], s.reduced[2] = first, second, third
    agree(s.team, s.reduced, 3, 0)
    return s.reduced[0], s.reduced[1], s.reduced[2]


@kernel
def maxima(s: Record, first: float, second: float) -> tuple[float, float]:
    s.reduced[0], s.reduced[1] = first, second
    agree(s.team, s.reduced, 0, 2)
    return s.reduced[0], s.reduced[1]


@inline
def clear_links(s: Record, v: Pointer) -> None:
    """On all workers but the leader."""
    if not team_at(s.team).is_leader:
        fill(shift(v, s.first_link), 0.0, s.stop_link - s.first_link)


@kernel
def collect_links(s: Record, v: Pointer) -> None:
    collect(s.team, shift(v, s.first_link), s.stop_link - s.first_link)
    clear_links(s, v)


@kernel
def spread_links(s: Record, v: Pointer) -> None:
    spread(s.team, shift(v, s.first_link), s.stop_link - s.first_link)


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
    starts, all_values, all_columns, dense_start = s.starts, s.values, s.columns, s.dense_start
    first = s.variables if starts[s.variables] == starts[0] else 0
    fill(out, 0.0, first)
    for i in range(first, s.size):
        values, count = shift(all_values, starts[i]), starts[i + 1] - starts[i]
        if dense_start[i] >= 0:
            out[i] = dot(values, shift(v, dense_start[i]), count)
            add_scaled(shift(out, dense_start[i]), v[i], values, count)
        else:
            out[i] = _sparse_row_product(out, values, shift(all_columns, starts[i]), count, v, v[i])
    collect_links(s, out)


@ordered
def _add_compensated(sums: Pointer, errors: Pointer, i: int, term: float) -> None:
    total = sums[i] + term
    taken = total - sums[i]
    sums[i], errors[i] = total, errors[i] + ((sums[i] - (total - taken)) + (term - taken))


@kernel
def multiply_accurately(s: Record, v: Pointer, out: Pointer) -> None:
    """`multiply`, for the final point. A plain sum over many like blocks errs by more than the test allows."""
    if s.first_link == s.stop_link:
        multiply(s, v, out)
        return
    starts, values, columns, errors = s.starts, s.values, s.columns, s.pulls
    fill(out, 0.0, s.size)
    fill(errors, 0.0, s.size)
    first, stop = s.first_link, s.stop_link
    for i in range(s.size):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            for target, term in ((i, values[k] * v[j]), (j + 0, values[k] * v[i])):
                if first <= target < stop:
                    _add_compensated(out, errors, target, term)
                else:
                    out[target] += term
    add_scaled(shift(out, first), 1.0, shift(errors, first), stop - first)
    collect_links(s, out)


@inline
def solve(s: Record, target: Pointer, out: Pointer) -> None:
    fill(shift(target, s.size), 0.0, s.nodes)
    call_address(s.solve, (s.factor, address_of(target), address_of(out)))


@kernel
def largest(v: Pointer, first: int, stop: int) -> float:
    """Of the magnitudes; NaN if any is. Their bits are in the same order, and integers' maxima vectorise."""
    bits = 0
    for i in range(first, stop):
        bits = max(bits, bits_of(abs(v[i])))
    return float_from_bits(bits)


@inline
def largest_remainder(s: Record) -> float:
    return maxima(s, largest(s.remainder, 0, s.size), 0.0)[0]


@kernel
def _new_direction(s: Record, step: int, diagonal: Pointer) -> None:
    """The preconditioned remainder and its image, which is made orthogonal to the earlier ones."""
    size, remainder, tolerances, stride = s.size, s.remainder, s.tolerances, s.stride
    direction, image = shift(s.krylov, 2 * step * stride), shift(s.krylov, (2 * step + 1) * stride)
    for i in range(size):
        direction[i] = remainder[i] * tolerances[i]
    solve(s, direction, direction)
    multiply(s, direction, image)
    subtract_scaled(s, direction, image)
    for i in range(size):
        image[i] = (image[i] + diagonal[i] * direction[i]) / tolerances[i] if tolerances[i] else 0.0
    for earlier in range(step):
        other = shift(s.krylov, (2 * earlier + 1) * stride)
        overlap = sums(s, dot(image, other, size), 0.0, 0.0)[0]
        add_scaled(image, -overlap, other, size)
        add_scaled(direction, -overlap, shift(other, -stride), size)


@exact
def refine(s: Record, solution: Pointer, diagonal: Pointer, goal: float, error: float) -> bool:
    """Add to `solution` until no entry of `remainder` exceeds the goal. Returns whether none does.

    `remainder` is the residual over `tolerances`, for K with this diagonal, and `error` is its largest entry.
    A tolerance of 0 drops an equation.
    """
    size, remainder, idle = s.size, s.remainder, 0
    for step in range(KRYLOV_STEPS):
        if not error > goal or idle == _IDLE_STEPS:
            break
        _new_direction(s, step, diagonal)
        direction, image = shift(s.krylov, 2 * step * s.stride), shift(s.krylov, (2 * step + 1) * s.stride)
        own = dot(image, image, size), dot(image, remainder, size), dot(remainder, remainder, size)
        square, overlap, left = sums(s, *own)
        scale = 1.0 / math.sqrt(square)
        if not 0.0 < scale < math.inf:
            break
        for i in range(s.stride + size):
            direction[i] *= scale
        length = overlap * scale
        idle = idle + 1 if length * length < (1.0 - _IDLE_SHARE) * left else 0
        add_scaled(solution, length, direction, size)
        add_scaled(remainder, -length, image, size)
        error = largest_remainder(s)
    return error <= goal
