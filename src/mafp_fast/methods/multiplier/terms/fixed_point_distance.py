"""A lower bound on the distance from z to the fixed points of a firmly nonexpansive T.

Each call, at p, gives a halfspace that holds them: (u - T(p)).(p - T(p)) <= 0. The deepest one gives the bound.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS


def distance_bound(operator: Callable[[Floats], Floats], z: Floats, move: Floats, near: float) -> float:
    """`move` is T(z) - z. While the bound is below `near`, slow directions that fast ones hide are looked for too."""
    size, length = float(np.linalg.norm(z)), float(np.linalg.norm(move))
    least = SETTINGS.least_operator_move * size
    if not least < length < math.inf:
        return 0.0 if length <= least else math.inf

    def depth_along(start: Floats, step: Floats) -> float:
        """A slow operator moves a point by far less than its distance, which calls farther along the move find out."""
        deepest = -math.inf
        for _ in range(SETTINGS.operator_probes):
            step = 2.0 * step
            image = operator(start + step)
            normal, apart = start + step - image, z - image
            if not (norm := float(np.linalg.norm(normal))) > least:
                break
            depth = (float(normal @ apart) - SETTINGS.value_rounding * size * float(np.linalg.norm(apart))) / norm
            if not depth - deepest > SETTINGS.probe_deepening * float(np.linalg.norm(step)):
                break
            deepest = depth
        return deepest

    bound = max(length, depth_along(z, move))
    if bound > near:
        return bound
    for point, rest in _anderson(operator, z, move, least):
        bound = max(bound, depth_along(point, rest))
        if bound > near:
            break
    return bound


def _anderson(
    operator: Callable[[Floats], Floats], z: Floats, move: Floats, least: float
) -> Iterator[tuple[Floats, Floats]]:
    """Anderson acceleration of T from z, which removes the fast directions from the move.

    It yields a point and its move each time that has shrunk by `anderson_fall`, and at the end.
    """
    offsets, moves, last = [np.zeros(len(z))], [move], float(np.linalg.norm(move))
    for steps_left in reversed(range(SETTINGS.anderson_steps)):
        offset, rest = offsets[-1], moves[-1]
        if len(moves) > 1:
            differences = np.array(moves[:-1]) - rest
            weights = np.linalg.lstsq(differences.T, -rest, rcond=SETTINGS.cancellation)[0]
            offset, rest = offset + weights @ (np.array(offsets[:-1]) - offset), rest + weights @ differences
        point = z + (offset + rest)
        offsets.append(point - z)
        moves.append(operator(point) - point)
        if not least < (length := float(np.linalg.norm(moves[-1]))) < math.inf:
            return
        if length < SETTINGS.anderson_fall * last or not steps_left:
            last = length
            yield point, moves[-1]
