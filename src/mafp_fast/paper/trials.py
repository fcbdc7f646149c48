"""One run of one method on one seeded instance, under the paper's conventions."""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..methods.paper.options import PaperMethod, ProxMann
from ..problem import Problem
from ..result import Iterate, Result
from ..schedules import Schedule
from ..solving.driver import solve
from .examples import example1, example2


class Instance(NamedTuple):
    """A problem with its sets X_i, and the paper's random points x_0, x_1 and u."""

    problem: Problem
    bounds: Any
    answer: Floats
    previous: Floats
    start: Floats
    anchor: Floats

    def method(self, kind: type[PaperMethod], schedule: Schedule | None) -> PaperMethod:
        """The method with equation 4's projection and the paper's stopping rule."""
        return kind(
            schedule=schedule,
            anchor=None if kind is ProxMann else self.anchor,
            previous=self.previous,
            bound_y=self.bounds,
            stop_scale=10.0 * float(max(np.linalg.norm(self.start), np.linalg.norm(self.previous))),
        )

    def solve(self, kind: type[PaperMethod], schedule: Schedule | None, **options: Any) -> Result:
        return solve(self.problem, self.method(kind, schedule), x0=self.start, progress=False, **options)

    def path(self, kind: type[PaperMethod], schedule: Schedule | None, iterations: int) -> Floats:
        """The start and the iterates after it, a row each."""
        points = [self.start]

        def keep(iterate: Iterate) -> None:
            points.append(iterate.x)

        self.solve(kind, schedule, tol=0, max_iter=iterations, history=False, callback=keep)
        return np.array(points)

    def distance(self, x: Floats) -> Any:
        """From one point, or from each row, to the true answer."""
        return np.linalg.norm(x - self.answer, axis=-1)


def instance1(seed: int) -> Instance:
    example = example1(seed)
    previous, start = _random_points(seed, 2, 3)
    return Instance(example.problem, example.bounds, example.answer, previous, start, anchor=previous)


def instance2(seed: int, setting: str) -> Instance:
    example = example2(seed=seed, setting=setting)
    points = _random_points(seed, 2 + len(example.problem), example.problem.dim)
    return Instance(example.problem, example.bounds, example.answer, points[0], points[1], anchor=points[2:])


def _random_points(seed: int, count: int, dim: int) -> Floats:
    # A stream of their own, or the points would repeat the numbers in the problem's matrices.
    return np.random.default_rng([seed, 1]).standard_normal((count, dim))


def step_lengths(path: Floats) -> Floats:
    """How far each iteration moved a point. For the iterate, that is the paper's E(n)."""
    return np.linalg.norm(np.diff(path, axis=0), axis=-1)
