"""The augmented Lagrangian over all ranks, at the current point."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .....checks import Floats
from .....linalg.hessians import Part
from .....parallel.space import Space
from ...model.model import Model
from ...model.scaling import Scaling
from ...terms.base import Term
from ...terms.black_box import GradientTerm, ProxTerm
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ...terms.totals import TotalsTerm
from .terms.base import TermState
from .terms.black_box import GradientState, ProxEnvelope
from .terms.cones import ConeEnvelope
from .terms.coordinates import CoordinateEnvelope
from .terms.slabs import SlabEnvelope, TotalsEnvelope
from .terms.smooth import LossState, QuadraticState

Coordinates = TypeVar("Coordinates", bound=TermState)


class Lagrangian(NamedTuple, Generic[Coordinates]):
    """The sum over the ranks of `terms` and `coordinates`. Whatever it returns has been reduced, so ranks agree."""

    coordinates: Coordinates
    terms: list[TermState]
    space: Space
    kept: dict[str, Any] | None  # what a `Solver` carries to the next solve

    @property
    def _states(self) -> list[TermState]:
        return [*self.terms, self.coordinates]

    def recentre(self, x: Floats) -> None:
        for term in self._states:
            term.recentre(x)

    def gradient(self) -> Floats:
        gradient = np.zeros(self.space.dim)
        for term in self.terms:
            term.add_gradient(gradient)
        self.coordinates.add_gradient(gradient)
        return self.space.sum(gradient)

    def noise(self) -> Floats:
        """The rounding in the gradient near the centre, from terms that cannot keep their offsets exact."""
        out = np.zeros(self.space.dim)
        for term in self.terms:
            term.add_noise(out)
        return self.space.sum(out)

    def hessian(self) -> tuple[Floats, list[Part]]:
        """Where the gradient was last taken: a diagonal that is summed over the ranks, and this rank's parts."""
        diagonal = np.zeros(self.space.dim)
        parts = [part for term in self.terms for part in term.hessian(diagonal)]
        self.coordinates.hessian(diagonal)
        return self.space.sum(diagonal), parts

    def set_direction(self, direction: Floats) -> None:
        for term in self._states:
            term.set_direction(direction)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = second = 0.0
        for term in self._states:
            own_growth, own_second = term.line_derivatives(length)
            growth, second = growth + own_growth, second + own_second
        growth, second = self.space.comm.total(growth, second)
        return growth, second

    def move(self, length: float) -> None:
        for term in self._states:
            term.move(length)


# Newton rounds take the bounds and the l1 term by their envelope too. Working sets keep them out of it.
AugmentedLagrangian = Lagrangian[CoordinateEnvelope]


def state_of(term: Term, model: Model, scaling: Scaling) -> TermState:
    states: dict[type, Callable[[Any], TermState]] = {
        QuadraticTerm: QuadraticState,
        LossTerm: LossState,
        GradientTerm: GradientState,
        SlabTerm: lambda term: SlabEnvelope(term, scaling.rows[term.name]),
        TotalsTerm: lambda term: TotalsEnvelope(term, scaling.rows[term.name]),
        ConeTerm: lambda term: ConeEnvelope(term, scaling.rows[term.name], model.pool),
        ProxTerm: lambda term: ProxEnvelope(term, scaling.rows[term.name]),
    }
    return next(states[base] for base in type(term).__mro__ if base in states)(term)


def augmented_lagrangian(model: Model, scaling: Scaling) -> AugmentedLagrangian:
    """With multipliers and penalties of 0."""
    terms = [state_of(term, model, scaling) for term in model.terms]
    coordinates = CoordinateEnvelope(model.coordinates, scaling.columns, model.space)
    return Lagrangian(coordinates, terms, model.space, model.kept)
