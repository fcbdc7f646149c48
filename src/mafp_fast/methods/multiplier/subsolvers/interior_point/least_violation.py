"""The search for a feasible point by interior-point steps."""

from .....kernels.interior_point import records
from ...termination.kkt import Residuals
from ..base import Subsolver
from ..least_distances import LeastDistances
from .rounds import InteriorPoint


class LeastViolation(InteriorPoint):
    """Minimises the sum of the rows' violations. If that is positive, its multipliers are a Farkas certificate."""

    _is_elastic = True

    @property
    def _is_diverging(self) -> bool:
        return self._outcome in (records.POLISHED, records.STUCK)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._outcome != records.STUCK:
            return self
        return LeastDistances(
            self._model, self._scaling, self._x if self._is_near else self._start, self._tol, self._poll
        )
