"""What the termination checks and the equilibration ask of a term."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from ....checks import Floats
from ....linalg.row_matrix import RowMatrix
from .sums import DualSums, FarkasSums, KKTSums, RecessionSums

# In place of the agent that holds a row: no one in particular, and all those who contribute to a total.
UNKNOWN, CONTRIBUTORS = -1, -2


class Multipliers(NamedTuple):
    """A term's multipliers y: a subgradient of it, near x but in general not at x.

    Where the term's conjugate is not known, `at` is the point of that subgradient, and `rounding` the error
    in each entry of a y that is a difference. The tangent that y gives there may lie above the term by up to `slack`.
    """

    y: Floats
    at: Any = None
    rounding: float = 0.0
    slack: float = 0.0

    @property
    def is_interior(self) -> bool:
        return isinstance(self, InteriorMultipliers)


class InteriorMultipliers(Multipliers):
    """They need only lie in the conjugate's domain, and the duality gap measures the rest."""


class Term(ABC):
    name = ""
    is_piecewise_quadratic = False
    rows: RowMatrix | None = None  # the term's data, if a matrix
    is_cost_row: Any = False  # which of those rows are losses or hinges
    holders: Sequence[tuple[int, Any]] = ()  # for each run of rows: its length, and the agent of all or of each

    @abstractmethod
    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        """Add the term's share of the objective and of the KKT residuals. Its multipliers are under its name."""

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        """Add what the duality gap needs beyond `add_kkt`."""
        return

    @abstractmethod
    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        """Add the term's slope far along the direction, or block the direction."""

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        """Add a typical diagonal of the objective's Hessian."""
        return

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """Add a typical size of the objective's gradient."""
        return


class SplitTerm(Term):
    """A constraint or nonsmooth cost, which has multipliers. They come in blocks that share a penalty."""

    @abstractmethod
    def row_scales(self, columns: Floats) -> Floats:
        """For each block, the factor that equilibrates it when the variables are `columns * x`."""

    def farkas_candidate(self, step: Floats) -> Floats | None:
        """A step in the multipliers with the entries of costs set to 0; or None if the term constrains nothing."""
        return None

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        """Move the candidate into the domain of the set's support function, and add its share."""
        raise NotImplementedError

    def rescaled_farkas(self, candidate: Multipliers, direction: Floats) -> Multipliers:
        """The candidate after a step of `farkas_refinement`. By default it is held fixed."""
        return candidate

    def add_farkas_change(self, y: Floats, direction: Floats, out: Floats) -> None:
        """Add that step's change in A'y, to first order."""
        return
