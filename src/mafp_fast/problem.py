"""The problem that the agents solve together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from typing import Any

import numpy as np

from . import checks
from .agents import Agent, Agents
from .checks import BadType, BadValue, Floats
from .linalg.segments import offsets, ranges
from .packing.assembly import Assembly
from .packing.batches import ROLES
from .packing.records import Packing
from .parallel.communicator import communicator_of
from .pieces.rows import LinearConstraints
from .pieces.scipy_constraints import from_scipy
from .result import OwnVariables


class Problem:
    """Minimise `constant` plus the sum of the agents' costs, over the points that meet every agent's constraint.

    `agents` holds `Agent` and `Agents` objects in any mix. `dim` counts x, without the agents' own variables, and may
    be left out where the data fixes it.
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
        with (ranks := communicator_of(comm)).sharing_failure():
            if not isinstance(agents, Agent | Agents | Iterable):
                raise BadType(f"agents must be a list of Agent objects; got {type(agents).__name__}")
            groups = (agents,) if isinstance(agents, Agent | Agents) else tuple(agents)
            constant = checks.number(constant, "constant", checks.FINITE)
            if not isinstance(maximize, int | np.bool_):
                raise BadType(f"maximize must be True or False; got {maximize!r}")
            self._build(groups, dim, constant, bool(maximize), ranks.size > 1)

    def _build(self, groups: Any, dim: int | None, constant: float, maximize: bool, is_one_of_several: bool) -> None:
        self._groups: tuple[Agent | Agents, ...] = groups
        self._constant, self._maximize, self._is_one_of_several = constant, maximize, is_one_of_several
        self._assembly = Assembly(groups, dim, as_piece=from_scipy, may_be_empty=is_one_of_several)
        self._packing = Packing(self._assembly)

    @property
    def dim(self) -> int:
        """The number of variables in x. The agents' own are not counted."""
        return self._assembly.shared

    @property
    def _size(self) -> int:
        """Methods work on one vector: x, and then the own variables of this rank's agents."""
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

    def objective(self, x: Any, private: Any = None) -> float:
        """The objective at x. Indicators count as 0; `violation` measures them.

        `private` has each agent's own variables, as `Result.private` does. It is needed if any agent has some.
        """
        return self._reported(self._packing.measure(self._variables(x, private))[0] + self._constant)

    def violation(self, x: Any, private: Any = None) -> float:
        """The largest distance from x to a set or to a row's slab, or by which an operator moves x.

        A total and its contributions count as a row, unless the problem is one rank's share.
        """
        variables, totals = self._variables(x, private), self._assembly.totals
        violation = self._packing.measure(variables)[1]
        if self._is_one_of_several or not totals.is_total.any():
            return violation
        return float(np.maximum(violation, totals.violation(variables[: self.dim], totals.sums(variables))))

    def _point(self, x: Any, name: str = "x") -> Floats:
        return np.array(checks.vector(x, name, self.dim))

    def _padded(self, x: Floats) -> Floats:
        """With own variables of 0."""
        return x if self._size == self.dim else np.concatenate([x, np.zeros(self._size - self.dim)])

    def _variables(self, x: Any, private: Any, name: str = "private") -> Floats:
        if (sizes := self._assembly.private) is None:
            return self._point(x)
        # Agents without variables of their own may have come or gone since the result.
        if isinstance(private, OwnVariables) and np.array_equal((own := private.sizes())[own > 0], sizes[sizes > 0]):
            return np.concatenate([self._point(x), checks.vector(private.flat, name, len(private.flat))])
        if private is None:
            raise BadValue(f"agent {np.argmax(sizes > 0)} has variables of its own; pass private, as in a Result")
        if not isinstance(private, Sized) or len(private) != len(self):
            raise BadValue(f"{name} must have a vector for each of the {len(self):,} agents")
        parts = (checks.vector(private[i], f"{name}[{i}]", sizes[i]) for i in np.flatnonzero(sizes))  # type: ignore[index]
        return np.concatenate([self._point(x), *parts])

    def _flattened(self) -> "Problem":
        """The same problem over one long x, with supports. A last agent holds the rows that balance the totals."""
        assembly, groups, first = self._assembly, list[Agent | Agents](), 0
        for group in self._groups:
            own = slice(first, first := first + (len(group) if isinstance(group, Agents) else 1))
            sizes = assembly.sizes[own]
            support = assembly.supports[ranges(assembly.support_starts[own], sizes)]
            groups.append(group._with_support(support, offsets(sizes)))
        if len(totals := np.flatnonzero(assembly.totals.is_total)):
            rows = assembly.totals.balance_rows(totals, with_x=True)
            groups.append(Agent(constraint=LinearConstraints(rows, 0.0, 0.0)))
        return Problem(groups, self._size, constant=self._constant, maximize=self._maximize)

    def _reported(self, cost: float) -> float:
        return -cost if self._maximize else cost

    def __reduce__(self) -> Any:
        # The packed tables hold addresses, which mean nothing in another process.
        return _rebuild, (self._groups, self.dim, self._constant, self._maximize, self._is_one_of_several)

    def __repr__(self) -> str:
        agents = f"{len(self):,} agent{'s' * (len(self) != 1)}"
        lines = [f"Problem: {'maximise' if self._maximize else 'minimise'} over {self.dim:,} variables, {agents}"]
        if self._size > self.dim:
            lines[0] += f" with {self._size - self.dim:,} variables of their own"
        for role in ROLES:
            counts: Counter[str] = Counter()
            for batch in self._assembly.batches:
                if batch.role == role:
                    counts[batch.name] += len(batch)
            if counts:
                lines.append(f"  {role:<11}" + ", ".join(f"{name} x {count:,}" for name, count in counts.items()))
        return "\n".join(lines)


def _rebuild(groups: Any, dim: int, constant: float, maximize: bool, is_one_of_several: bool = False) -> Problem:
    """From parts that a `Problem` has accepted. Pickles name this function."""
    problem = object.__new__(Problem)
    problem._build(tuple(groups), dim, constant, maximize, is_one_of_several)
    return problem
