"""An instance of the family, and a rank's share of it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import mafp_fast as mf

from . import forms
from .groups import Group, share_of
from .projections import BoxWithTotal
from .whole import Layout, Whole, whole


class Share:
    """One rank's data. Making it is off the clock, and building a problem from it is on the clock.

    `projections` holds the Python projections of the problem that was built last.
    """

    def __init__(self, groups: list[Group], centre: Group, holds_centre: bool) -> None:
        self.groups, self.centre, self.holds_centre = groups, centre, holds_centre
        self.projections: list[BoxWithTotal] = []

    def agents(self) -> list[Any]:
        self.projections = []
        groups = [*self.groups, *[self.centre] * self.holds_centre]
        return [agent for group in groups for agent in forms.with_own_variables(group, self.projections)]

    def problem(self, comm: Any = None) -> mf.Problem:
        """With `private` and `Contribution`."""
        return mf.Problem(self.agents(), self.centre.width, comm=comm)

    def problem_with_supports(self) -> mf.Problem:
        """Of a share that has every agent. Its x is the vector of `Whole`, and a last agent holds the linking rows."""
        layout, self.projections = Layout(self.groups, self.centre), []
        agents = [
            agent
            for group, supports in zip(layout.groups, layout.supports, strict=True)
            for agent in forms.with_supports(group, supports, self.projections)
        ]
        if layout.links is not None:
            agents.append(mf.Agent(constraint=mf.LinearConstraints(*layout.links)))
        return mf.Problem(agents, layout.size)

    def whole(self) -> Whole:
        """Of a share that has every agent."""
        return whole(Layout(self.groups, self.centre))


class Instance(NamedTuple):
    """`draw` makes the data of a range of the agents. `centre` is one more agent, with the costs and limits on x."""

    name: str
    agents: int
    draw: Callable[[range], list[Group]]
    centre: Group

    def share(self, rank: int = 0, ranks: int = 1, *, uneven: bool = False) -> Share:
        """By default all the agents. Rank 0 has the centre, as its last agent."""
        agents = share_of(self.agents, rank, ranks, uneven=uneven)
        return Share(self.draw(agents) if agents else [], self.centre, rank == 0)

    def with_infeasible_totals(self) -> "Instance":
        """For agents that must draw something in all: every total is at most 0."""
        return self._replace(centre=self.centre._replace(lower=-math.inf, upper=0.0))
