"""The search for a feasible point."""

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.state import GRADIENT
from ...termination.kkt import Residuals
from ..base import Round
from .rounds import PrimalNewton
from .settings import NEWTON

_TINY = 1e-300  # keeps a divisor positive


class LeastDistances(PrimalNewton):
    """Rounds with no costs that start from multipliers of 0, and so minimise the squared distances to the sets.

    Where the sets do not meet, the distances that remain are a cleaner Farkas certificate than diverging multipliers.
    """

    def solve_round(self, last: Residuals | None) -> Round:
        for envelope in self._envelopes:
            envelope.y[:] = 0.0
        return super().solve_round(last)

    def _shortfall(self, errors: Floats, last: Residuals | None) -> float:
        sizes = (np.abs(e.table[GRADIENT]).max(initial=0.0) / e.row_scales.max(initial=_TINY) for e in self._envelopes)
        largest, error = self._comm.largest(max(sizes), (errors / self._scaling.columns).max(initial=0.0))
        return float(error / max(NEWTON.feasibility_inner_accuracy * largest, _TINY))

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        lowered = self._regularisation / NEWTON.feasibility_regularisation_fall
        self._regularisation = max(lowered, NEWTON.least_regularisation)
