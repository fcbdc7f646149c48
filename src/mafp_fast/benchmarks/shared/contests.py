"""A problem on which solvers are compared, and what counts as an answer to it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mafp_fast as mf

from ...checks import Floats

ACCURACY = 1e-6
TOPOLOGY = "caida/2024-08/3356"


class Conic(NamedTuple):
    """Minimise v'Pv / 2 + q'v subject to b - Av in the cones, where v begins with x.

    The rows are `linear` inequalities, one second-order cone of size `second_order`, and `exponential` triples.
    For SCS alone, the scaled triangle of a matrix of order `semidefinite` comes before the triples.
    """

    P: Any
    q: Floats
    A: Any
    b: Floats
    linear: int
    second_order: int = 0
    exponential: int = 0
    semidefinite: int = 0


class Contest(NamedTuple):
    """`build` makes the pieces and the problem from arrays. `answer` is the solution, where it was planted.

    `summing` is the work that turns the agents' data into a peer's, and is on the peer's clock.
    """

    dim: int
    build: Callable[[], mf.Problem]
    conic: Any  # a Conic, or None where each peer has a statement of its own
    objective: Callable[[Floats], float]
    violation: Callable[[Floats], float]
    answer: Floats | None = None
    summing: Callable[[], Any] = tuple

    def errors(self, x: Floats, optimum: float) -> tuple[float, float]:
        """The objective's relative error, and the violation."""
        with np.errstate(all="ignore"):
            return abs(self.objective(x) - optimum) / max(1.0, abs(optimum)), self.violation(x)

    def verifies(self, x: Floats, optimum: float) -> bool:
        return all(error <= ACCURACY for error in self.errors(x, optimum))
