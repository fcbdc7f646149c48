"""What the multiplier method asks of a term of the augmented Lagrangian."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...checks import Floats
from ...kernels.envelopes import AIM, MULTIPLIER, OFFSET, SLOPE
from .curvature import Part
from .ledgers import Audit, Recession, Separation
import os
def P(n,d): return float(os.environ.get(n,d))

class Term(ABC):
    """All of a rank's pieces of one form. It follows the inner iterate through `centre`, `aim` and `move`."""

    name = ""
    has_fixed_pattern = True

    @property
    def passes(self) -> int:
        return 0

    @abstractmethod
    def centre(self, x: Floats) -> None:
        """Start a round at x."""

    @abstractmethod
    def add_gradient(self, out: Floats) -> None: ...

    @abstractmethod
    def curvature(self, diagonal: Floats) -> list[Part]:
        """The Hessian where the gradient was last taken: what is added to `diagonal`, and the parts returned."""

    @abstractmethod
    def aim(self, direction: Floats) -> None: ...

    @abstractmethod
    def bend(self, length: float) -> tuple[float, float]:
        """At a length along the direction, the growth of the derivative and the second derivative."""

    @abstractmethod
    def move(self, length: float) -> None: ...

    @abstractmethod
    def audit(self, x: Floats, audit: Audit) -> None:
        """Add this term's share of the optimality test, from x and the multipliers alone."""

    def recede(self, direction: Floats, recession: Recession) -> None:
        """A term that cannot be seen into blocks every direction."""
        recession.blocked = True

    def add_stiffness(self, out: Floats) -> None:
        """Add a typical diagonal of the objective's Hessian."""
        return

    def add_pull(self, out: Floats) -> None:
        """Add a typical size of the objective's gradient."""
        return


class SplitTerm(Term):
    """A constraint or nonsmooth cost, which enters through its Moreau envelope and keeps multipliers.

    `penalties` has one entry for each block, and `metric` turns a block's residual into the scaled problem's.
    """

    table: Floats
    penalties: Floats
    metric: Floats
    residuals: Floats
    change: Floats

    def _start(self, rows: int, entries: int, blocks: int) -> None:
        self.table = np.zeros((rows, entries))
        self.change = np.zeros(entries)
        self.residuals = np.full(blocks, np.inf)
        self._earlier_residuals = self.residuals

    @property
    def multipliers(self) -> Floats:
        return self.table[MULTIPLIER]

    @abstractmethod
    def set_metric(self, columns: Floats) -> None:
        """`columns` scales x: the scaled variables are columns * x."""

    def move(self, length: float) -> None:
        self.table[OFFSET] += length * self.table[AIM]

    def _block_lengths(self, entries: Floats) -> Floats:
        return np.abs(entries)

    def commit(self) -> None:
        """End a round: the envelope's gradient becomes the multipliers."""
        self.change = self.table[SLOPE] - self.multipliers
        self._earlier_residuals = self.residuals
        self.residuals = self._block_lengths(self.change) / self.penalties * self.metric
        self.multipliers[:] = self.table[SLOPE]

    def tighten(self, base: float, largest: float, boldness: float, least: float) -> None:
        """Raise the penalties of blocks whose residual is not falling fast, the worst ones most."""
        slow = (self.residuals > P("TH",0.05) * self._earlier_residuals) | np.isinf(self._earlier_residuals)
        factors = np.where(slow, np.maximum(boldness * (self.residuals / largest)**P("PW",.5), least), least)
        np.minimum(self.penalties * factors, np.maximum(self._ceiling(base), self.penalties), out=self.penalties)

    def _ceiling(self, base: float) -> Floats:
        """How far the penalties may grow before rounding in the envelope's gradient would spoil it."""
        return 1e16 * base * self.metric**2

    def separate(self, threshold: float, separation: Separation) -> None:
        """Offer the last change in the multipliers as proof of infeasibility, less entries below the threshold."""
        return

    def largest_change(self) -> float:
        return 0.0

    def hints(self) -> dict[str, Any]:
        return {"multipliers": self.multipliers.copy(), "penalties": self.penalties.copy()}

    def take_hints(self, hints: dict[str, Any]) -> bool:
        multipliers, penalties = hints.get("multipliers"), hints.get("penalties")
        if np.shape(multipliers) != self.multipliers.shape or np.shape(penalties) != self.penalties.shape:
            return False
        if not (np.isfinite(multipliers).all() and np.isfinite(penalties).all() and np.all(np.greater(penalties, 0))):
            return False
        self.multipliers[:], self.penalties[:] = multipliers, penalties
        return True
