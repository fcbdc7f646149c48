"""A problem as the multiplier method sees it, and the way back to the user's constraints."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...checks import Floats, Indices
from ...linalg.segments import offsets
from ...packing.assembly import Assembly
from ...packing.batches import CONSTRAINT, Batch, DualShape
from ...result import Duals
from ..base import SolveContext
from .coordinate_term import CoordinateTerm
from .terms import SplitTerm, Term

T = TypeVar("T")


class Bounds(NamedTuple):
    columns: Indices
    lower: Floats
    upper: Floats
    dual_places: Indices | None


class Reporter(NamedTuple):
    """`write(multipliers[run], duals)` hands some of a term's multipliers to the user."""

    term: str
    run: slice
    write: Callable[[Floats, Floats], None]


class DualLayout:
    """Where each constraint's multipliers lie in `Duals.flat`."""

    def __init__(self, assembly: Assembly) -> None:
        self._first_constraints = offsets(assembly.constraint_counts)
        sizes = np.zeros(self._first_constraints[-1], dtype=np.int64)
        self._is_number = np.zeros(len(sizes), dtype=bool)
        for batch in assembly.batches:
            if batch.role != CONSTRAINT:
                continue
            places = self._places(batch)
            if batch.dual_shape is DualShape.NUMBER:
                sizes[places], self._is_number[places] = 1, True
            elif batch.dual_shape is DualShape.ROWS:
                sizes[places] = [piece.A.shape[0] for piece in batch.pieces]
            else:
                sizes[places] = batch.sizes
        self._starts = offsets(sizes)

    @staticmethod
    def _places(batch: Batch) -> Indices:
        return batch.slots - 2 * (batch.agents + 1)

    def starts_of(self, batch: Batch) -> Indices | None:
        return self._starts[self._places(batch)] if batch.role == CONSTRAINT else None

    def zeros(self) -> Duals:
        return Duals(np.zeros(self._starts[-1]), self._starts, self._is_number, self._first_constraints)


class Model:
    """`terms` are this rank's own, and `coordinates` is the same on every rank."""

    dual_layout: DualLayout

    def __init__(
        self,
        context: SolveContext,
        coordinates: CoordinateTerm,
        terms: list[Term],
        bounds: list[Bounds],
        reporters: list[Reporter],
    ) -> None:
        self.comm, self.dim = context.comm, context.problem.dim
        (self.stated_constant,) = self.comm.total(context.problem.constant)
        self.coordinates, self.terms = coordinates, terms
        self.split = [term for term in terms if isinstance(term, SplitTerm)]
        # Whether a term gains and loses multipliers between rounds, on any rank.
        self.has_cuts = bool(self.comm.largest(any(term.name == "cuts" for term in terms))[0])
        self._bounds, self._reporters = bounds, reporters
        self._stated_bounds = coordinates.lower.copy(), coordinates.upper.copy()

    def find(self, term_type: type[T]) -> T | None:
        return next((term for term in self.terms if type(term) is term_type), None)

    def duals(self, multipliers: dict[str, Floats], on_upper: Floats, on_lower: Floats) -> Duals:
        """`on_upper` and `on_lower` are the multipliers of the variables' joint bounds, positive and negative."""
        duals = self.dual_layout.zeros()
        for reporter in self._reporters:
            if reporter.term in multipliers:
                reporter.write(multipliers[reporter.term][reporter.run], duals.flat)
        self._hand_to_tightest("lower", self._stated_bounds[0], on_lower, duals.flat)
        self._hand_to_tightest("upper", self._stated_bounds[1], on_upper, duals.flat)
        return duals

    def _hand_to_tightest(self, side: str, joint: Floats, multipliers: Floats, flat: Floats) -> None:
        """A joint bound's multiplier goes to the first constraint that states that bound."""
        if not multipliers.any():
            return
        nobody = len(flat)
        owners = np.full(self.dim, nobody)
        for bounds in self._bounds:
            if bounds.dual_places is not None:
                tight = getattr(bounds, side) == joint[bounds.columns]
                np.minimum.at(owners, bounds.columns[tight], bounds.dual_places[tight])
        seniority = np.where(owners < nobody, float(self.comm.size - self.comm.rank), 0.0)
        mine = (owners < nobody) & (seniority == self.comm.max(seniority.copy()))
        flat[owners[mine]] += multipliers[mine]
