"""The parallel method as a numpy user would write it for each workload: one array operation across all agents."""

import functools
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...paper.examples import Example2Data
from ..shared.timing import Runner
from ..shared.workloads import L1_WEIGHT, Distances, schedule


def parallel_in_numpy(data: Distances | Example2Data) -> Runner:
    """The runner returns the last iterate."""
    return _for_distances(data) if isinstance(data, Distances) else _for_example2(data)


def _iterate(
    gradients: Callable[[Floats], Floats],
    prox_and_constrain: Callable[[Floats, float], Floats],
    shape: tuple[int, ...],
    iterations: int,
) -> Floats:
    """From the origin, which is the anchor too."""
    alpha, theta, step, beta = schedule(shape[0])._laws(1.0)
    x = previous = np.zeros(shape[1])
    directions = -gradients(x)
    for n in range(1, iterations + 1):
        z = x + theta(n) * (x - previous)
        directions *= beta(n)
        directions -= gradients(z)
        points = prox_and_constrain(z + step(n) * directions, step(n))
        previous, x = x, (1.0 - alpha(n)) * points.mean(axis=0)
    return x


def _for_distances(data: Distances) -> Runner:
    squares = np.vecdot(data.normals, data.normals)

    def prox_and_constrain(y: Floats, step: float) -> Floats:
        y -= np.clip(y, -step * L1_WEIGHT, step * L1_WEIGHT)
        y -= (np.maximum(np.vecdot(data.normals, y) - data.offsets, 0.0) / squares)[:, None] * data.normals
        return y

    return functools.partial(_iterate, lambda z: 2.0 * (z - data.centers), prox_and_constrain, data.centers.shape)


def _for_example2(data: Example2Data) -> Runner:
    values, vectors = np.linalg.eigh(data.A)

    def prox_and_constrain(y: Floats, step: float) -> Floats:
        parts = ((y - step * data.a)[:, None, :] @ vectors)[:, 0] / (1.0 + step * values)
        y = (vectors @ parts[:, :, None])[:, :, 0]
        projected = y.copy()
        for j in reversed(range(len(y))):  # halfspace j, with a unit normal, binds the agents from j on
            excess = np.maximum(projected[j:] @ data.normals[j] - data.offsets[j], 0.0)
            projected[j:] -= excess[:, None] * data.normals[j]
        projected /= np.maximum(np.linalg.norm(projected, axis=1, keepdims=True), 1.0)
        return 0.5 * (y + projected)

    return functools.partial(_iterate, lambda z: data.B @ z + data.b, prox_and_constrain, data.a.shape)
