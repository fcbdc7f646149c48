"""The exact prox of cap * sum(max(Ax - b, 0)). An infinite cap makes it the projection on a polyhedron.

This is a dual active-set method in the manner of Goldfarb and Idnani. The rows in the working set hold with
equality, and are kept as `triangle @ basis` with orthonormal `basis`. Every other multiplier is 0 or the cap.
"""

import math

from ..linalg.matrices import add_row, row_dot
from ..linalg.vectors import add_scaled, copy, dot, fill
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, address_of, doubles, longs, shift

# A row counts as met if it is off by no more than this share of the terms that form its residual.
_ROUNDING = 1e-14
# A row depends on the working set if the squared sine of its angle with their span is below this.
_LEAST_SQUARED_SINE = 1e-24
# A dependent row gathers the rounding errors of the rows that imply it, so it gets this much more room.
_DEPENDENT_ROW_ALLOWANCE = 1e3
# The method is finite. This limit, far above what it takes, stops a cycle that rounding might cause.
_PASSES_PER_WORKING_ROW = 1000


def scratch_needed(rows: int, n: int) -> int:
    capacity = min(rows, n) + 1
    return 2 * rows + capacity * (n + capacity + 2)


@inline
def _rotate(first: Pointer, second: Pointer, cosine: float, sine: float, stride: int, count: int) -> None:
    for j in range(0, count * stride, stride):
        first[j], second[j] = cosine * first[j] + sine * second[j], cosine * second[j] - sine * first[j]


@kernel
def _drop(place: int, size: int, members: Pointer, triangle: Pointer, basis: Pointer, capacity: int, n: int) -> None:
    """Take a row out of the working set, and restore the triangle by plane rotations."""
    for k in range(place, size - 1):
        members[k] = members[k + 1]
        copy(shift(triangle, k * capacity), shift(triangle, (k + 1) * capacity), k + 2)
    for k in range(place, size - 1):
        corner = shift(triangle, k * capacity + k)
        length = math.sqrt(corner[0] ** 2 + corner[1] ** 2)
        cosine, sine = corner[0] / length, corner[1] / length
        _rotate(corner, shift(corner, 1), cosine, sine, capacity, size - 1 - k)
        _rotate(shift(basis, k * n), shift(basis, (k + 1) * n), cosine, sine, 1, n)


@kernel
def _split(
    rest: Pointer, parts: Pointer, rates: Pointer, triangle: Pointer, basis: Pointer, size: int, capacity: int, n: int
) -> None:
    """Orthogonalise `rest` against the basis. What is removed has the coefficients `parts` there, `rates` in rows."""
    fill(parts, 0.0, size)
    for _ in range(2):  # the second pass removes the first one's rounding
        for k in range(size):
            part = dot(shift(basis, k * n), rest, n)
            parts[k] += part
            add_scaled(rest, -part, shift(basis, k * n), n)
    copy(rates, parts, size)
    for k in range(size - 1, -1, -1):
        rates[k] /= triangle[k * capacity + k]
        for earlier in range(k):
            rates[earlier] -= rates[k] * triangle[k * capacity + earlier]


@kernel
def prox_excess(x: Pointer, matrix: Record, limits: Pointer, cap: float, n: int, scratch: Pointer) -> None:
    """Overwrite x with its prox, or with NaN if the polyhedron is empty. `per_row` holds 1 / squared row lengths."""
    rows, inverse_squares = matrix.rows, doubles(matrix.per_row)
    capacity = min(rows, n) + 1
    multipliers, working = scratch, shift(scratch, rows)
    members, rates = longs(address_of(shift(scratch, 2 * rows))), shift(scratch, 2 * rows + capacity)
    triangle = shift(rates, capacity)
    basis = shift(triangle, capacity * capacity)
    fill(scratch, 0.0, 2 * rows)
    size = row = passed = 0
    largest_norm = math.sqrt(dot(x, x, n))
    for _ in range(_PASSES_PER_WORKING_ROW * (rows + 1) * capacity):
        if passed >= rows:
            return
        row = row + 1 if row + 1 < rows else 0
        passed += 1
        if working[row] != 0.0 or inverse_squares[row] == 0.0:
            continue
        sign = 1.0 if multipliers[row] == 0.0 else -1.0
        error = sign * (row_dot(matrix, row, x) - limits[row])
        rounding = _ROUNDING * (abs(limits[row]) + largest_norm / math.sqrt(inverse_squares[row]))
        if not error > rounding:
            continue
        while True:
            rest, parts = shift(basis, size * n), shift(triangle, size * capacity)
            fill(rest, 0.0, n)
            add_row(rest, 1.0, matrix, row)
            _split(rest, parts, rates, triangle, basis, size, capacity, n)
            square = dot(rest, rest, n)
            independent = size < capacity - 1 and square * inverse_squares[row] > _LEAST_SQUARED_SINE
            at_bound = multipliers[row] == 0.0 or multipliers[row] == cap
            if not independent and at_bound and error < _DEPENDENT_ROW_ALLOWANCE * rounding:
                break  # a repeated or implied row, off by rounding alone
            passed = 0
            to_equality = error / square if independent else math.inf
            to_bound = cap - multipliers[row] if sign > 0.0 else multipliers[row]
            length, blocker = min(to_equality, to_bound), -1
            for k in range(size):
                rate, held = sign * rates[k], multipliers[members[k]]
                room = held / rate if rate > 0.0 else (held - cap) / rate
                if rate != 0.0 and room < length:
                    length, blocker = room, k
            if length == math.inf:
                fill(x, math.nan, n)
                return
            if independent:
                add_scaled(x, -sign * length, rest, n)
                error -= length * square
                largest_norm = max(largest_norm, math.sqrt(dot(x, x, n)))
            multipliers[row] += sign * length
            for k in range(size):
                multipliers[members[k]] = min(max(multipliers[members[k]] - sign * length * rates[k], 0.0), cap)
            if blocker >= 0:
                multipliers[members[blocker]] = 0.0 if sign * rates[blocker] > 0.0 else cap
                working[members[blocker]] = 0.0
                _drop(blocker, size, members, triangle, basis, capacity, n)
                size -= 1
                continue
            if to_bound <= to_equality:
                multipliers[row] = cap if sign > 0.0 else 0.0
            else:
                parts[size] = math.sqrt(square)
                for j in range(n):
                    rest[j] /= parts[size]
                members[size], working[row] = row, 1.0
                size += 1
            break
    fill(x, math.nan, n)
