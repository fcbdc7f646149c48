"""What the outer loop asks of a subsolver."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....checks import Floats
from ..termination.certificates import MultiplierStep
from ..termination.kkt import Residuals
from ..terms.base import Multipliers
from .task import Start, Task


class Stop(Exception):
    """A time limit, Ctrl-C or a spent budget, heard by all ranks in the middle of a round."""


class Round(NamedTuple):
    """A round's point and multipliers, and its steps in both. Multipliers are listed by their terms' names."""

    x: Floats
    multipliers: dict[str, Multipliers]
    x_step: Floats
    multiplier_steps: dict[str, MultiplierStep]
    reached_rounding: bool = False  # whether float64 kept the round from being solved as asked
    is_diverging: bool = False  # whether the steps should be tried as certificates at once


class Subsolver(ABC):
    """Holds the centre, the multipliers, the penalties and the proximal regularisation.

    All ranks call each method together, and get the same answer.
    """

    name: ClassVar[str]  # as `Result.subsolver` gives it
    least_passes: ClassVar[float] = 0.0  # over the data, in a solve that goes well
    passes_each_poll: ClassVar[float] = 1.0  # beyond `step_seconds`

    def __init__(self, task: Task, start: Start) -> None:
        self._task, self._start = task, start
        self._model, self._scaling, self._tol, self._poll = task.model, task.scaling, task.tol, task.poll

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        """What keeps it from the model, if anything."""
        return None

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        """The modelled time of a solve. Infinite where it is known to crawl, or once it is sure to exceed `limit`."""
        return cls.least_passes * task.size.pass_seconds

    @property
    def patience(self) -> float:
        """How many interior-point solves it may cost before it gives way."""
        return math.inf

    @abstractmethod
    def solve_round(self, last: Residuals | None) -> Round:
        """Minimise the augmented Lagrangian, as far as the last residuals warrant, and update the multipliers."""

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        """Whether another subsolver should take the next round."""
        return False

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        """By default the last round's point and multipliers."""
        own, multipliers = self._model.coordinates, {name: own.y for name, own in last.multipliers.items()}
        multipliers[own.name] = residuals.on_bounds + own.l1 * np.sign(last.x) - own.marginals(last.x)
        return Start(last.x, multipliers=multipliers)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        """Update the penalties and the regularisation for the next round."""
        return

    @property
    @abstractmethod
    def polish_target(self) -> float:
        """The absolute feasibility residual to which a point that passes is worth polishing."""

    @property
    def step_seconds(self) -> float:
        """The modelled time of its steps so far, beyond a pass over the data for each poll."""
        return 0.0

    def with_own_errors(self, residuals: Residuals) -> Residuals:
        """The last round's residuals, raised by any error that only a comparison of rounds shows."""
        return residuals

    def is_finished(self, last: Residuals) -> bool:
        """Whether more rounds would leave a point that has passed about where it is."""
        return True

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """The arrays for a warm start or a checkpoint. Their names are part of the file format."""

    def checkpoint(self) -> dict[str, Any]:
        """A snapshot, with any arrays that serve this very problem alone."""
        return self.snapshot()

    @abstractmethod
    def restore(self, arrays: dict[str, Any]) -> None:
        """Take what fits of a snapshot, which may be of another problem."""


# The key in a snapshot that says whether dual rounds wrote it.
BY_DUAL_ROUNDS = "by_prices"


def stored_by_dual_rounds(task: Task, start: Start) -> bool | None:
    """Whether Newton rounds in the multipliers wrote the snapshot, or those in x. None if neither did."""
    arrays = start.snapshot or {}
    by_dual = float(np.any(arrays.get(BY_DUAL_ROUNDS, False)))
    is_lacking, by_dual = task.model.comm.largest(BY_DUAL_ROUNDS not in arrays, by_dual)
    return None if is_lacking else bool(by_dual)


def stored_vector(arrays: dict[str, Any], name: str, size: int) -> Floats | None:
    """A snapshot's vector, if it is there, finite and of this size."""
    vector = np.asarray(arrays.get(name, np.nan), dtype=float)
    return vector if vector.shape == (size,) and np.isfinite(vector).all() else None
