"""The searches for a Farkas certificate and for a recession direction, by interior-point steps."""

import numpy as np

from .....checks import Floats
from .....kernels.interior_point import records
from .....linalg.sparse_ldl import Poll
from ...model.model import Model
from ...model.scaling import Scaling
from ...settings import SETTINGS
from ...termination.kkt import Residuals
from ..base import Stop, Subsolver
from ..least_distances import LeastDistances
from .rounds import InteriorPoint
from .statement import Goal


class LeastViolation(InteriorPoint):
    """Minimises the sum of the rows' violations. If that is positive, its multipliers are a Farkas certificate."""

    _goal = Goal.LEAST_VIOLATION

    @property
    def _is_diverging(self) -> bool:
        return self._outcome in (records.POLISHED, records.STUCK)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._outcome != records.STUCK:
            return self
        return LeastDistances(
            self._model, self._scaling, self._x if self._is_near else self._start, self._tol, self._poll
        )


class SteepestRecession(InteriorPoint):
    """Diverging iterates give a direction only to a few digits. This linear program gives one to rounding."""

    _goal = Goal.DIRECTION

    def __init__(self, model: Model, scaling: Scaling, poll: Poll) -> None:
        super().__init__(model, scaling, np.zeros(model.dim), 0.0, poll)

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
