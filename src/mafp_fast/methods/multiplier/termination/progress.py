"""Whether more rounds are worth taking."""

import math

from ..settings import SETTINGS
from .kkt import Residuals


class Progress:
    """Progress is a cut in the least KKT error so far; or, once that passes, in the gap or the objective."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._kkt_error = self._gap = self._objective = self._polish_error = math.inf
        self.idle_rounds = 0  # since the last progress
        self._rounds_at_rounding = 0  # those of the idle rounds that rounding limited

    def record(self, residuals: Residuals, reached_rounding: bool) -> None:
        is_near, passes_kkt = residuals.dual is not None, residuals.kkt_error <= self._tol
        self.idle_rounds += 1
        self._rounds_at_rounding += reached_rounding or passes_kkt
        if self._kkt_error > self._tol and residuals.kkt_error < SETTINGS.progress * self._kkt_error:
            self._kkt_error, self.idle_rounds = residuals.kkt_error, 0
        if passes_kkt and residuals.gap < SETTINGS.progress * self._gap:
            self._gap, self.idle_rounds = residuals.gap, 0
        # Along a nearly flat valley the residuals are small all the way, and only the objective shows the descent.
        if is_near and residuals.objective < self._objective - SETTINGS.near_answer * self._tol * residuals.gap_unit:
            self._objective, self.idle_rounds, self._gap = residuals.objective, 0, math.inf
        if not self.idle_rounds:
            self._rounds_at_rounding = 0

    def has_stalled(self, residuals: Residuals, is_still: bool) -> bool:
        is_undecidable = residuals.resolution > self._tol >= max(residuals.kkt_error, residuals.gap)
        is_undecidable |= residuals.exploits_rounding and residuals.kkt_error <= self._tol
        at_rounding = self._rounds_at_rounding >= SETTINGS.rounds_at_rounding
        return is_undecidable or at_rounding or (is_still and self.idle_rounds > SETTINGS.rounds_before_stall)

    def is_polished(self, best: Residuals, target: float) -> bool:
        """Call once a round, from the first point that passes. Polishing also ends once it gains little."""
        earlier, self._polish_error = self._polish_error, best.absolute_feasibility
        return not target < self._polish_error <= SETTINGS.progress * earlier
