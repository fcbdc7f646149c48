"""The searches for a Farkas certificate and for a recession direction, by interior-point steps."""

import dataclasses

import numpy as np

from .....checks import Floats
from .....kernels.interior_point import records
from ...settings import SETTINGS
from ...termination.kkt import Residuals
from ..base import Round, Stop
from ..task import Start, Task
from .estimate import fits_in_memory
from .rounds import InteriorPoint
from .statement import Goal


class LeastViolation(InteriorPoint):
    """Minimises the sum of the rows' violations. If that is positive, its multipliers are a Farkas certificate."""

    _goal = Goal.LEAST_VIOLATION

    @property
    def _is_diverging(self) -> bool:
        return self._outcome in (records.POLISHED, records.STUCK)

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(self._x if self._is_near else self._start.x)


class SteepestRecession(InteriorPoint):
    """Diverging iterates give a direction only to a few digits. This linear program gives one to rounding."""

    _goal = Goal.DIRECTION

    @classmethod
    def fits(cls, task: Task) -> bool:
        return cls.obstacle(task) is None and fits_in_memory(task)

    def __init__(self, task: Task) -> None:
        super().__init__(dataclasses.replace(task, tol=0.0), Start(np.zeros(task.model.dim)))

    def direction(self, flop_limit: float) -> Floats | None:
        """None if a factorisation exceeds the limit, or the solve is stopped before it is known."""
        try:
            if not self.is_affordable(flop_limit):
                return None
        except Stop:
            return None
        for _ in range(SETTINGS.feasibility_search_rounds):
            self.solve_round(None)
            if self._outcome not in (records.ROUND_ENDED, records.DIVERGING):
                break
        return self._x
