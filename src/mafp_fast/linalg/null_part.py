"""The part of a vector that a matrix maps to 0, by conjugate gradients on the normal equations (CGLS)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..checks import Floats

Product = Callable[[Floats], Floats]
Dot = Callable[[Floats, Floats], float]


def null_parts(
    multiply: Product, transposed: Product, v: Floats, dot: Dot = np.dot, row_dot: Dot = np.dot
) -> Iterator[tuple[Floats, float]]:
    """Vectors d that tend to the projection of v on the null space, each with norm(A d). The first is v.

    The directions that A shortens most are removed last.
    """
    image = multiply(v)
    direction, earlier = np.zeros(len(v)), math.inf
    while True:
        yield v, math.sqrt(row_dot(image, image))
        gradient = transposed(image)
        square = dot(gradient, gradient)
        direction, earlier = gradient + square / earlier * direction, square
        change = multiply(direction)
        if not (curvature := row_dot(change, change)) > 0.0 or not square > 0.0:
            return
        v, image = v - square / curvature * direction, image - square / curvature * change
