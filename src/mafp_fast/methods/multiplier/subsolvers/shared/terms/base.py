"""What the primal Newton iteration asks of each term."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ......checks import Floats
from ......kernels.multiplier.state import DIRECTION, GRADIENT, MULTIPLIER, OFFSET, PENALTY, SPLIT_ROWS
from ......linalg.hessians import Part
from ....termination.certificates import MultiplierStep
from ....terms.base import Multipliers
from ...base import stored_vector
from ..settings import SHARED


class TermState(ABC):
    """A term at the current point, which it follows through `recentre`, `set_direction` and `move`."""

    name: str
    has_fixed_pattern = True  # whether its Hessian's sparsity is known beforehand

    @abstractmethod
    def recentre(self, x: Floats) -> None:
        """Start a round at x."""

    @abstractmethod
    def add_gradient(self, out: Floats) -> None: ...

    @abstractmethod
    def hessian(self, diagonal: Floats) -> list[Part]:
        """The Hessian where the gradient was last taken: what is added to `diagonal`, and the parts returned."""

    @abstractmethod
    def set_direction(self, direction: Floats) -> None: ...

    @abstractmethod
    def line_derivatives(self, length: float) -> tuple[float, float]:
        """At a step length along the direction, the growth of the derivative and the second derivative."""

    @abstractmethod
    def move(self, length: float) -> None: ...

    @abstractmethod
    def multipliers(self) -> Multipliers:
        """At the end of a round."""

    def add_noise(self, out: Floats) -> None:
        return

    def quadratic_model(self) -> "TermState":
        """A cheap model of the term where its gradient was last taken, or else the term itself."""
        return self


class Envelope(TermState):
    """A constraint or nonsmooth cost g, as the Moreau envelope of g at A x + y / rho.

    `penalties` (rho), `row_scales` and `residuals` have one entry for each block.
    """

    _counted = slice(None)  # the blocks that this rank adds to a sum over the ranks

    def __init__(self, name: str, entries: int, row_scales: Floats) -> None:
        self.name, self.row_scales = name, row_scales
        self.table = np.zeros((SPLIT_ROWS, entries))
        self.y, self.penalties = self.table[MULTIPLIER], self.table[PENALTY, : len(row_scales)]
        self.residuals = self._earlier_residuals = np.full(len(row_scales), np.inf)

    def move(self, length: float) -> None:
        self.table[OFFSET] += length * self.table[DIRECTION]

    def _adopt_first(self, rows: Floats) -> None:
        """In these rows of the table, take rank 0's values for the entries that every rank holds."""

    def agree_on_state(self) -> None:
        """Before a round, so that the ranks' copies of multipliers and penalties cannot drift apart."""
        self._adopt_first(self.table[MULTIPLIER : PENALTY + 1])

    def block_norms(self, entries: Floats) -> Floats:
        return np.abs(entries)

    def by_entry(self, by_block: Floats) -> Floats:
        return by_block

    def squared_step(self) -> float:
        """The squared length of the multipliers' step if the round ended here, weighted by 1 / rho."""
        change = self.block_norms(self.table[GRADIENT] - self.y)[self._counted]
        return float((change / self.penalties[self._counted]) @ change)

    def largest_residual(self) -> float:
        """The largest equilibrated primal residual if the round ended here."""
        return float(
            (self.block_norms(self.table[GRADIENT] - self.y) / self.penalties * self.row_scales).max(initial=0.0)
        )

    def update_multipliers(self) -> MultiplierStep:
        """y <- the envelope's gradient."""
        self._adopt_first(self.table[GRADIENT])
        change = self.table[GRADIENT] - self.y
        self._earlier_residuals = self.residuals
        self.residuals = self.block_norms(change) / self.penalties * self.row_scales
        self.y[:] = self.table[GRADIENT]
        return MultiplierStep(change, self.by_entry(self.row_scales))

    def multipliers(self) -> Multipliers:
        return Multipliers(self.y.copy())

    def raise_penalties(self, base: float, largest_residual: float, growth: float, least_growth: float) -> None:
        """Blocks whose residual is not falling fast grow most, by `growth` for the largest residual."""
        earlier = self._earlier_residuals
        slow = (self.residuals > SHARED.fast_residual_fall * earlier) | np.isinf(earlier)
        factors = np.maximum(slow * growth * np.sqrt(self.residuals / largest_residual), least_growth)
        np.minimum(self.penalties * factors, np.maximum(self.penalty_limits(base), self.penalties), out=self.penalties)

    def fit_first_penalties(self, x: Floats, length: float) -> None:
        return

    def penalty_limits(self, base: float) -> Floats:
        return SHARED.penalty_limit * base * self.row_scales**2

    def snapshot(self) -> dict[str, Any]:
        return {f"{self.name}.multipliers": self.y.copy(), f"{self.name}.penalties": self.penalties.copy()}

    def restore(self, arrays: dict[str, Any]) -> bool:
        """Returns whether the arrays fit."""
        y = stored_vector(arrays, f"{self.name}.multipliers", len(self.y))
        penalties = stored_vector(arrays, f"{self.name}.penalties", len(self.penalties))
        if y is None or penalties is None or not (penalties > 0.0).all():
            return False
        self.y[:], self.penalties[:] = y, penalties
        return True
