"""What the driver gives a method, and what it asks of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..checks import Floats, Indices
from ..packing.batches import Batch
from ..parallel.communicator import Communicator
from ..parallel.space import Space
from ..parallel.thread_pool import ThreadPool
from ..problem import Problem
from ..readonly import lazy
from ..result import Duals, Result, Status

_NO_TOTALS = np.zeros(0, dtype=np.int64)


@dataclass
class Kept:
    """What a `Solver` carries from one solve to the next. Whoever takes an item checks that it still serves."""

    items: dict[str, Any] = field(default_factory=dict)
    # The pieces, by batch and index, whose rows' limits were changed in place since the last solve.
    new_limits: set[tuple[Batch, int]] = field(default_factory=set)


@dataclass
class SolveContext:
    """The checked circumstances of one solve."""

    problem: Problem
    x0: Floats  # like a state's x, with this rank's own variables after the shared ones
    tol: float
    comm: Communicator
    pool: ThreadPool
    warm: Result | None
    wants_to_stop: Callable[[], bool]  # whether a time limit or Ctrl-C has come to this rank
    # It is no argument, so that a context that is derived from this one keeps nothing.
    kept: Kept | None = field(default=None, init=False)

    @lazy
    def space(self) -> Space:
        """All ranks must first ask for it together."""
        return Space(self.comm, self.problem.dim, self.problem._size)

    @lazy
    def totals(self) -> Indices:
        """The coordinates that an agent of any rank contributes to. All ranks must first ask for it together."""
        assembly = self.problem._assembly
        if not self.comm.largest(assembly.private is not None)[0]:
            return _NO_TOTALS
        return np.flatnonzero(self.comm.max(assembly.totals.is_total.astype(float)))

    def must_stop(self) -> bool:
        """All ranks ask together, and get one answer."""
        return bool(self.comm.total(self.wants_to_stop())[0])

    def measure(self, x: Floats) -> tuple[float, float]:
        """The objective as reported, and the violation, over all ranks."""
        cost, violation = self.problem._packing.measure(x)
        if len(self.totals):
            totals = self.problem._assembly.totals
            violation = np.maximum(violation, totals.violation(x[: self.problem.dim], self.comm.sum(totals.sums(x))))
        (cost,) = self.comm.total(cost + self.problem.constant)
        return self.problem._reported(cost), self.comm.largest(float(violation))[0]


class State(ABC):
    """A solve in progress."""

    x: Floats
    iteration = 0
    step = math.nan
    passes = 0  # over the agents' data
    status: Status | None = None
    optimality = math.inf
    nearby_error = math.inf  # of a stalled solve: like `optimality`, against points of about the size of x
    certificate: Duals | Floats | None = None
    subsolver = ""  # the one that took the last round
    # Whether iterations are few and long, so that each deserves a row of history.
    has_rounds = False

    @abstractmethod
    def advance(self, iterations: int) -> None:
        """Take up to this many iterations, and set `status` if the method has ended."""

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """The arrays from which `restore` continues the solve."""

    @abstractmethod
    def restore(self, arrays: dict[str, Any]) -> None: ...

    def estimate(self) -> tuple[float, float] | None:
        """The objective and violation at x, if the method knows them without another pass."""
        return None

    def finish(self) -> None:
        """Settle x before it is measured for the result."""
        return

    def diagnosis(self) -> tuple[str, str]:
        """Which residual kept x from being optimal, and what to try if the solve stalled."""
        step = f"the last step had length {self.step:.1e}" if self.iteration else "no iteration was completed"
        return f"x was not put to the optimality test, and {step}", 'use the method "multiplier"'

    def duals(self) -> Duals | None:
        return None

    def warm_hints(self) -> dict[str, Any]:
        return {}


class Method(ABC):
    """A method with its options."""

    name: ClassVar[str]
    _default_max_iter: ClassVar[int]

    @abstractmethod
    def _start(self, context: SolveContext) -> State: ...

    def _shared_options(self) -> str:
        """A digest of the options that all ranks must agree on."""
        return ""
