"""The problem that the agents solve together."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from . import checks
from .agents import Agent, Agents
from .checks import BadType
from .packing.assembly import Assembly
from .packing.batches import ROLES
from .packing.records import Packing
from .parallel.communicator import communicator_of
from .pieces.scipy_constraints import from_scipy


class Problem:
    """Minimise `constant` plus the sum of the agents' costs, over the points that meet every agent's constraint.

    `agents` holds `Agent` and `Agents` objects in any mix. `dim` may be left out where the data fixes it.
    With `maximize`, the costs are minus what is to be maximised: the same sum is minimised, and objectives are
    reported with the sign turned. With `comm`, all ranks build their shares together, and one's refusal reaches all.
    """

    def __init__(
        self,
        agents: Iterable[Agent | Agents] | Agent | Agents,
        dim: int | None = None,
        *,
        constant: float = 0.0,
        maximize: bool = False,
        comm: Any = None,
    ) -> None:
        with communicator_of(comm).sharing_failure():
            if not isinstance(agents, Agent | Agents | Iterable):
                raise BadType(f"agents must be a list of Agent objects; got {type(agents).__name__}")
            self._groups = (agents,) if isinstance(agents, Agent | Agents) else tuple(agents)
            self._constant = checks.number(constant, "constant", checks.FINITE)
            if not isinstance(maximize, int | np.bool_):
                raise BadType(f"maximize must be True or False; got {maximize!r}")
            self._maximize = bool(maximize)
            self._assembly = Assembly(self._groups, dim, as_piece=from_scipy)
            self._packing = Packing(self._assembly)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._assembly.dim

    @property
    def agents(self) -> tuple[Agent | Agents, ...]:
        """The agents as they were given. Iterate over the problem to get each member of an `Agents` singly."""
        return self._groups

    @property
    def constant(self) -> float:
        """What is added to the agents' costs."""
        return self._constant

    @property
    def maximize(self) -> bool:
        """Whether objectives are reported with the sign turned."""
        return self._maximize

    def __len__(self) -> int:
        return self._assembly.count

    def __iter__(self) -> Iterator[Agent]:
        for group in self._groups:
            yield from (group[index] for index in range(len(group))) if isinstance(group, Agents) else (group,)

    def objective(self, x: Any) -> float:
        """The objective at x. Indicators count as 0; `violation` measures them."""
        return self._reported(self._packing.measure(self._point(x))[0] + self._constant)

    def violation(self, x: Any) -> float:
        """The largest distance from x to a set or to a row's slab, or by which an operator moves x."""
        return self._packing.measure(self._point(x))[1]

    def _point(self, x: Any, name: str = "x") -> checks.Floats:
        return np.array(checks.vector(x, name, self.dim))

    def _reported(self, cost: float) -> float:
        return -cost if self._maximize else cost

    def __reduce__(self) -> Any:
        # The packed tables hold addresses, which mean nothing in another process.
        return _rebuild, (self._groups, self.dim, self._constant, self._maximize)

    def __repr__(self) -> str:
        agents = f"{len(self):,} agent{'s' * (len(self) != 1)}"
        lines = [f"Problem: {'maximise' if self._maximize else 'minimise'} over {self.dim:,} variables, {agents}"]
        for role in ROLES:
            counts: Counter[str] = Counter()
            for batch in self._assembly.batches:
                if batch.role == role:
                    counts[batch.name] += len(batch)
            if counts:
                lines.append(f"  {role:<11}" + ", ".join(f"{name} x {count:,}" for name, count in counts.items()))
        return "\n".join(lines)


def _rebuild(groups: Any, dim: int, constant: float, maximize: bool) -> Problem:
    return Problem(groups, dim, constant=constant, maximize=maximize)
