"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np

from ..checks import Floats


def scaling_by(factors: Floats) -> Callable[[Floats], Floats]:
    """Not `factors.__mul__`: numpy may take an array that only its method holds for a temporary, and overwrite it."""
    return lambda v: factors * v


def conjugate_gradients(
    product: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    target: Floats,
    accuracy: float,
    limit: int,
    poll: Callable[[], None],
    dot: Callable[[Floats, Floats], float] = np.dot,
) -> tuple[Floats, bool]:
    """Returns the solution, and whether the residual fell by `accuracy` in the preconditioner's norm."""
    solution, residual = np.zeros(len(target)), target.copy()
    direction = precondition(residual)
    square = dot(residual, direction)
    enough = accuracy * accuracy * square
    for iteration in range(limit):
        if square <= enough:
            return solution, True
        image = product(direction)
        curvature = dot(direction, image)
        if not curvature > 0.0:
            return solution if iteration else direction, False
        solution += square / curvature * direction
        residual -= square / curvature * image
        search = precondition(residual)
        earlier, square = square, dot(residual, search)
        direction = search + square / earlier * direction
        poll()
    return solution, bool(square <= enough)
