"""How long a subsolver may go on: until it has cost a multiple of an interior-point solve.

That solve takes a few dozen factorisations, whatever the active set, so its cost is the one that can be foreseen. The
other subsolvers may need no factorisation, or thousands of steps.
"""

import math
import weakref
from typing import Any

from .base import Stop, Subsolver
from .task import Start, Task

# The costs are compared each time the subsolver's has grown by this factor, as a comparison may extend an analysis.
_REVIEW_GROWTH = 1.25


class Budget:
    """A subsolver's poll. It ends the round once the budget is spent."""

    def __init__(self, task: Task, start: Start, rival: type[Subsolver]) -> None:
        self._task, self._start, self._rival = task, Start(start.x), rival
        self._subsolver: Any = None
        self._polls, self._next_review, self.is_spent = 0, 0.0, False

    def watch(self, subsolver: Subsolver) -> None:
        # Weakly, since a cycle would keep the problem's matrices in memory after the solve.
        self._subsolver = weakref.proxy(subsolver)
        self._patience = subsolver.patience

    def __call__(self) -> None:
        self._task.poll()
        if self._subsolver is not None and self._patience < math.inf and not self.is_spent:
            self._review()
        if self.is_spent:
            raise Stop

    def _review(self) -> None:
        task, subsolver = self._task, self._subsolver
        self._polls += 1
        (spent,) = task.model.comm.total(subsolver.step_seconds)
        spent += self._polls * subsolver.passes_each_poll * task.size.pass_seconds
        if spent <= self._next_review:
            return
        self._next_review, limit = _REVIEW_GROWTH * spent, spent / self._patience
        if limit <= self._rival.least_passes * task.size.pass_seconds:
            return
        if self._rival.obstacle(task) is None:
            self.is_spent = self._rival.expected_seconds(task, self._start, limit) < limit
        else:
            self._patience = math.inf
