"""What a solve returns."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .checks import Floats, Indices


class Status(enum.StrEnum):
    """Why a solve ended. Only `optimal`, `infeasible` and `unbounded` are claims about the problem."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


# After these, x and the multipliers are no start for another solve.
DIVERGED = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)


_NOTHING = np.zeros(0)


def _agent_number(agent: int, count: int) -> int:
    if not -count <= agent < count:
        raise IndexError(f"there is no agent {agent} among these {count:,}")
    return range(count)[agent]


class Duals(Sequence[list[Any]]):
    """`duals[i][k]` is the multiplier of agent i's k-th constraint. `flat` has them all in that order."""

    _prices: Floats | None = None  # those of the totals, which a `Result` shows as its own

    def __init__(self, flat: Floats, starts: Indices, is_number: Any, first_constraints: Indices) -> None:
        self.flat = flat
        self._starts, self._is_number, self._first_constraints = starts, is_number, first_constraints

    def __len__(self) -> int:
        return len(self._first_constraints) - 1

    def __getitem__(self, agent: Any) -> Any:
        if isinstance(agent, slice):
            return [self[index] for index in range(len(self))[agent]]
        agent = _agent_number(agent, len(self))
        return [
            self.flat[self._starts[k]] if self._is_number[k] else self.flat[self._starts[k] : self._starts[k + 1]]
            for k in range(self._first_constraints[agent], self._first_constraints[agent + 1])
        ]

    def __repr__(self) -> str:
        return f"Duals({len(self):,} agents, {len(self.flat):,} multipliers)"


class OwnVariables(Sequence[Floats]):
    """`private[i]` holds agent i's own variables. `flat` has them all in that order.

    `starts` says where each agent's begin, and is None if no agent has any.
    """

    def __init__(self, count: int = 0, flat: Floats = _NOTHING, starts: Indices | None = None) -> None:
        self._count, self.flat, self._starts = count, flat, starts

    def sizes(self) -> Indices:
        return np.zeros(self._count, dtype=np.int64) if self._starts is None else np.diff(self._starts)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, agent: Any) -> Any:
        if isinstance(agent, slice):
            return [self[index] for index in range(len(self))[agent]]
        agent = _agent_number(agent, len(self))
        return self.flat if self._starts is None else self.flat[self._starts[agent] : self._starts[agent + 1]]

    def __repr__(self) -> str:
        return f"OwnVariables({len(self):,} agents, {len(self.flat):,} variables)"


class Iterate(NamedTuple):
    """What a callback receives. `step` is the length of the last change in x."""

    iteration: int
    x: Floats
    step: float
    time: float


HISTORY_COLUMNS = ("iteration", "time", "objective", "violation", "step", "optimality", "passes")
_HISTORY_TYPES = [np.dtype(np.int64 if name == "iteration" else float) for name in HISTORY_COLUMNS]


def history_table(rows: Sequence[Sequence[float]]) -> dict[str, Any]:
    columns = zip(*rows, strict=True) if len(rows) else [()] * len(HISTORY_COLUMNS)
    return dict(zip(HISTORY_COLUMNS, map(np.array, columns, _HISTORY_TYPES), strict=True))


@dataclass(repr=False, eq=False)
class Result:
    """The point that a solve reached, and what is known of it.

    `objective` and `violation` are measured at `x`. `optimality` is the largest relative residual of the optimality
    test, or infinity where the test was not run. `history` maps column names to arrays. `certificate` is the
    multipliers that prove `infeasible`, or the direction that proves `unbounded`. Unless the status is `optimal`,
    `message` says what failed, where, and what to try. `subsolver` names the way in which the multiplier method took
    its last round, and is otherwise empty.

    `private[i]` holds the own variables of this rank's agent i. `prices` says for each coordinate of x what one more
    unit, contributed from outside, would save. It is 0 where no one contributes, and NaN where it is not known.
    """

    x: Floats
    status: Status
    objective: float
    violation: float
    optimality: float = math.inf
    iterations: int = 0
    time: float = 0.0
    duals: Duals | None = None
    history: dict[str, Any] = field(default_factory=lambda: history_table([]))
    certificate: Duals | Floats | None = None
    method: str = ""
    # Hints for a warm start, such as the multipliers of nonsmooth terms. Any that do not fit are ignored.
    _warm: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    subsolver: str = ""
    # Left out, as in what earlier releases stored, they are filled in for a problem without own variables.
    private: OwnVariables = None  # type: ignore[assignment]
    prices: Floats = None  # type: ignore[assignment]
    _nearby_error: float = math.inf  # the method's `nearby_error`, for the cvxpy back end; not stored

    def __post_init__(self) -> None:
        if self.private is None:
            self.private = OwnVariables(0 if self.duals is None else len(self.duals))
        if self.prices is None:
            self.prices = np.zeros(np.size(self.x))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        optimality = f"{self.optimality:.1e}" if self.optimality < math.inf else "not tested"
        return (
            f"Result: {self.status} by {self.method} after {self.iterations:,} iterations, {self.time:.3g} s\n"
            f"  objective   {self.objective:.10g}\n"
            f"  violation   {self.violation:.1e}\n"
            f"  optimality  {optimality}\n"
            f"  x           {np.array2string(self.x, precision=5, threshold=6, max_line_width=200)}"
        ) + "".join(f"\n  {name:<12}{text}" for name in ("subsolver", "message") if (text := getattr(self, name)))
