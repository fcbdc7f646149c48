"""Agents' data as plain arrays, from which both our problems and the peers' matrices are built."""

from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Indices


class Group(NamedTuple):
    """`agents` agents of one form, each over v = (x[support], own).

    The cost is curvature v^2 / 2 + slope v + l1 |v| - utility log(v), summed over the entries. The constraints are
    lower <= v <= upper, row_lower <= rows @ v <= row_upper, sum(v) = total and norm(v) <= radius. Each agent adds
    adds @ own to x[to]. None leaves a part out, except that `adds` and `to` then default as in `Contribution`.

    An array with two axes has a row for each agent, which may be one number. Any other value holds for all of them.
    `rows` is one sparse matrix for all, or a list with one for each.
    """

    agents: int
    private: int
    support: Indices | None = None
    curvature: Any = None
    slope: Any = 0.0
    l1: Any = None
    utility: Any = None
    lower: Any = -np.inf
    upper: Any = np.inf
    rows: Any = None
    row_lower: Any = -np.inf
    row_upper: Any = np.inf
    total: Any = None
    radius: Any = None
    contributes: bool = False
    adds: Any = None
    to: Indices | None = None
    # The bounds and the total reach the solver as one Python function.
    as_projection: bool = False

    @property
    def width(self) -> int:
        """The length of v."""
        return self.private + (0 if self.support is None else len(self.support))


def differs(value: Any) -> bool:
    """Whether a field of a `Group` has an entry for each agent."""
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 2)


def by_agent(value: Any, agents: int) -> Any:
    """A field of a `Group`, as a sequence with each agent's part."""
    if not differs(value):
        return [value] * agents
    return value[:, 0].tolist() if isinstance(value, np.ndarray) and value.shape[1] == 1 else value


def uniform(seed: int, agents: range, width: int) -> Floats:
    """`width` numbers in [0, 1) for each agent. They do not depend on which other agents are drawn."""
    bits = np.random.PCG64([seed, width])
    bits.advance(int(agents.start * width))
    return np.random.Generator(bits).random((len(agents), width))


def share_of(agents: int, rank: int, ranks: int, *, uneven: bool = False) -> range:
    """A rank's agents. Uneven shares grow with the rank, and of three or more ranks, rank 1 has none."""
    weights = 1 + 2 * np.arange(ranks) * uneven
    if uneven and ranks > 2:
        weights[1] = 0
    ends = agents * np.concatenate([[0], np.cumsum(weights)]) // weights.sum()
    return range(int(ends[rank]), int(ends[rank + 1]))
