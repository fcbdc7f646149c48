"""A problem as the multiplier method sees it."""

from typing import TypeVar

import numpy as np

from ...base import SolveContext
from ..terms.base import SplitTerm, Term
from ..terms.coordinates import CoordinateTerm
from ..terms.operators import OperatorTerm
from .duals import DualMap

T = TypeVar("T")


class Model:
    """`terms` are this rank's own, and `coordinates` is the same on every rank.

    `crossed` marks the variables whose stated bounds exclude each other by more than rounding.
    """

    def __init__(
        self,
        context: SolveContext,
        coordinates: CoordinateTerm,
        terms: list[Term],
        dual_map: DualMap,
        crossed: np.ndarray,
    ) -> None:
        self.comm, self.pool, self.dim = context.comm, context.pool, context.problem.dim
        self.coordinates, self.terms, self.dual_map, self.crossed = coordinates, terms, dual_map, crossed
        self.split = [term for term in terms if isinstance(term, SplitTerm)]
        (self.stated_constant,) = self.comm.total(context.problem.constant)
        self.has_operators = bool(self.comm.largest(self.find(OperatorTerm) is not None)[0])  # on any rank

    def find(self, term_type: type[T]) -> T | None:
        return next((term for term in self.terms if type(term) is term_type), None)

    def count_passes(self) -> int:
        """Matrix entries read so far, as a multiple of those that this rank holds."""
        matrices = [term.rows for term in self.terms if term.rows is not None]
        return sum(rows.passes * rows.entries for rows in matrices) // max(sum(rows.entries for rows in matrices), 1)
