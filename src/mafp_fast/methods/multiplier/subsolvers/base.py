"""What the outer loop asks of a subsolver."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ....checks import Floats
from ..termination.certificates import MultiplierStep
from ..termination.kkt import Residuals
from ..terms.base import Multipliers


class Stop(Exception):
    """A time limit or Ctrl-C, heard by all ranks in the middle of a round."""


class Round(NamedTuple):
    """A round's point and multipliers, and its steps in both. Multipliers are listed by their terms' names."""

    x: Floats
    multipliers: dict[str, Multipliers]
    x_step: Floats
    multiplier_steps: dict[str, MultiplierStep]
    reached_rounding: bool = False  # whether float64 kept the round from being solved as asked
    is_diverging: bool = False  # whether the steps should be tried as certificates at once


class Subsolver(ABC):
    """Holds the centre, the multipliers, the penalties and the proximal regularisation."""

    name: str  # as `Result.subsolver` gives it

    @abstractmethod
    def solve_round(self, last: Residuals | None) -> Round:
        """Minimise the augmented Lagrangian, as far as the last residuals warrant, and update the multipliers."""

    @abstractmethod
    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> "Subsolver":
        """Update the penalties and the regularisation. Returns the subsolver for the next round, usually this one."""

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


def stored_vector(arrays: dict[str, Any], name: str, size: int) -> Floats | None:
    """A snapshot's vector, if it is there, finite and of this size."""
    vector = np.asarray(arrays.get(name, np.nan), dtype=float)
    return vector if vector.shape == (size,) and np.isfinite(vector).all() else None
