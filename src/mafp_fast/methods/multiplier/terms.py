"""What the multiplier method asks of a term of the augmented Lagrangian."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...checks import Floats
from ...kernels.multiplier.envelopes import AIM, MULTIPLIER, OFFSET, SLOPE
from ...linalg.row_matrix import RowMatrix
from .curvature import Part
from .ledgers import Audit, Recession, Separation


class Term(ABC):
    """All of a rank's pieces of one form. It follows the inner iterate through `centre`, `aim` and `move`."""

    name = ""
    has_fixed_pattern = True
    rows: RowMatrix | None = None  # the term's data, if a matrix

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

    def stand_in(self) -> "Term":
        """A cheap quadratic model of the term where its gradient was last taken, or else the term itself."""
        return self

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

    def block_lengths(self, entries: Floats) -> Floats:
        return np.abs(entries)

    def commit(self) -> None:
        """End a round: the envelope's gradient becomes the multipliers."""
        self.change = self.table[SLOPE] - self.multipliers
        self._earlier_residuals = self.residuals
        self.residuals = self.block_lengths(self.change) / self.penalties * self.metric
        self.multipliers[:] = self.table[SLOPE]

    def tighten(self, base: float, largest: float, boldness: float, least: float) -> None:
        """Raise the penalties of blocks whose residual is not falling fast, the worst ones most."""
        slow = (self.residuals > 0.05 * self._earlier_residuals) | np.isinf(self._earlier_residuals)
        factors = np.where(slow, np.maximum(boldness * np.sqrt(self.residuals / largest), least), least)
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
        multipliers, penalties = (np.asarray(hints.get(key, [[]])) for key in ("multipliers", "penalties"))
        if multipliers.shape != self.multipliers.shape or penalties.shape != self.penalties.shape:
            return False
        if not (np.isfinite(multipliers).all() and np.isfinite(penalties).all() and (penalties > 0).all()):
            return False
        self.multipliers[:], self.penalties[:] = multipliers, penalties
        return True
