"""Newton steps on a quadratic that stop at bounds. A variable that meets its bound is deleted from the factor."""

import math

from ..linalg.vectors import clip, dot
from ..runtime.compiler import disjoint, entry
from ..runtime.pointers import Array, Pointer, shift, start


@disjoint
def _rotate(kept: Pointer, deleted: Pointer, cosine: float, sine: float, n: int) -> None:
    for k in range(n):
        kept[k], deleted[k] = cosine * kept[k] + sine * deleted[k], cosine * deleted[k] - sine * kept[k]


@entry("Tuple((i8, b1))(f8[:, ::1], V, V, V, V, V, i8)")
def step_with_deletions(
    factor: Array, target: Array, z: Array, lower: Array, upper: Array, direction: Array, limit: int
) -> tuple[int, bool]:
    """Move z along the d with R d = `target`, where R'R is the Hessian, until a step is whole or `limit` are taken.

    R is upper triangular, and a deleted variable has 0 on its diagonal. Returns the steps, and whether one was whole.
    """
    n, d = len(z), start(direction)
    for steps in range(1, limit + 1):
        length, blocking = 1.0, -1
        for i in range(n - 1, -1, -1):
            row = shift(start(factor), i * n + i)
            d[i] = (target[i] - dot(shift(row, 1), shift(d, i + 1), n - i - 1)) / row[0] if row[0] else 0.0
            room = (upper[i] if d[i] > 0.0 else lower[i]) - z[i]
            if abs(room) < length * abs(d[i]):
                length, blocking = room / d[i], i
        for i in range(n):
            z[i], target[i] = clip(z[i] + length * d[i], lower[i], upper[i]), (1.0 - length) * target[i]
        if blocking < 0:
            return steps, True
        z[blocking] = upper[blocking] if d[blocking] > 0.0 else lower[blocking]
        # Givens rotations fold the variable's row into those below it.
        deleted, rest = shift(start(factor), blocking * n), target[blocking]
        deleted[blocking] = 0.0
        for i in range(blocking + 1, n):
            row = shift(start(factor), i * n + i)
            if row[0] and deleted[i]:
                norm = math.sqrt(row[0] ** 2 + deleted[i] ** 2)
                cosine, sine = row[0] / norm, deleted[i] / norm
                _rotate(row, shift(deleted, i), cosine, sine, n - i)
                target[i], rest = cosine * target[i] + sine * rest, cosine * rest - sine * target[i]
    return limit, False
