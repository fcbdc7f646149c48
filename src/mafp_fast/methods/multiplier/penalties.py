"""Rounds that work on x, and the rules by which their penalties and damping change."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...kernels.multiplier.envelopes import OFFSET, SLOPE
from .cut_term import CutTerm
from .model import Model
from .newton import Newton, Outcome
from .optimality import Verdict
from .scales import Scales
from .terms import SplitTerm

# Penalties and damping are stated for the scaled variables, as multiples of a base that the data suggest.
_BASE_FACTOR = 10.0
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-40
# The largest penalty over the damping bounds the condition number, so it is kept within these.
_WIDEST_SPAN = 1e14
_NARROWEST_SPAN = 1e8
_LARGEST_CUT_PENALTY = 1e7


class PenaltyRounds:
    def __init__(self, model: Model, scales: Scales, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scales, self._tol = model, scales, tol
        self._own, self._comm = model.coordinates, model.comm
        self._split = [self._own, *model.split]
        self._newton = Newton(model, scales.columns, poll)
        self.x = x.copy()
        self._base = _BASE_FACTOR * scales.penalty
        self._damping = 0.1 if model.has_cuts else _FIRST_DAMPING
        self._accuracy = 0.1
        self._span = _WIDEST_SPAN
        self._cut_penalty = 1e2
        self._largest_residual = math.inf
        for term in self._split:
            term.penalties[:] = self._base * term.metric**2
        np.maximum(self._own.penalties, scales.stiffness, out=self._own.penalties)

    def resume(self) -> None:
        """Near the answer a round can be bold. Old penalties are cut back, or a sweep would raise them for ever."""
        self._accuracy = 1e-4
        if not self._model.has_cuts:
            self._damping = 1e-7
        self._cap_penalties(1e6)

    def take_round(self, verdict: Verdict | None) -> Floats:
        """Returns the point to be judged."""
        self._own.damping[:] = self._damping * self._base * self._scales.columns**2
        for term in (self._own, *self._model.terms):
            term.centre(self.x)
        self._outcome = self._newton.minimise(lambda gradient: self._is_solved(np.abs(gradient), verdict))
        self.x = self._own.point
        for split in self._split:
            split.commit()
        return self._own.nearest

    def _is_solved(self, errors: Floats, verdict: Verdict | None) -> bool:
        """The error must be too small for the test to see, or small beside the change that the round makes."""
        if verdict is not None and self._as_tested(errors, verdict) <= 0.1 * self._tol:
            return True
        offset, scaled = self._own.table[OFFSET], errors / self._scales.columns
        (change,) = self._comm.total(sum(map(_multiplier_change, self._model.split)))
        change += _multiplier_change(self._own) + float((self._own.damping * offset) @ offset)
        return bool(scaled @ scaled / self._base <= self._accuracy**2 * change)

    def _as_tested(self, errors: Floats, verdict: Verdict) -> float:
        """What the optimality test would make of these errors in the gradient."""
        return max(float((errors / verdict.gradient_units).max()), float(errors @ np.abs(self.x)) / verdict.gap_unit)

    def adapt(self, verdict: Verdict) -> None:
        """Higher penalties buy feasibility, and lower damping buys stationarity."""
        own, earlier_damping = self._own, self._damping
        primal, dual = verdict.primal_error, self._as_tested(np.abs(own.damping * own.table[OFFSET]), verdict)
        enough = max(0.1 * self._tol, 1e-13)
        if self._outcome is not Outcome.UNFINISHED:
            # Snapping x to its bounds shows their residual as an error in stationarity.
            snapped = self._outcome is Outcome.SOLVED and verdict.optimality > max(10 * dual, enough)
            self._tighten(wanted=primal > enough or snapped, urgent=primal > dual)
            if dual > enough:
                self._damping = max(self._damping / (10.0 if self._newton.steps_taken > 2 else 100.0), _LEAST_DAMPING)
        self._keep_span(for_feasibility=primal > dual)
        if own.has_utility:
            np.fmax(
                own.penalties, 10.0 * np.minimum(own.utility_curvature(own.nearest), own.penalties), out=own.penalties
            )
        if self._model.has_cuts:
            self._renew_cuts(verdict, earlier_damping)

    def _tighten(self, *, wanted: bool, urgent: bool) -> None:
        (largest,) = self._comm.largest(max(float(term.residuals.max(initial=0.0)) for term in self._split))
        if wanted and largest > 0.0:
            # A residual can wander along a chain of constraints, so if the largest does not fall, all are raised.
            least = 4.0 if urgent and largest > 0.25 * self._largest_residual else 1.0
            for term in self._split:
                term.tighten(self._base, largest, 30.0 if self._newton.steps_taken < 30 else 5.5, least)
        self._largest_residual = largest

    def _keep_span(self, *, for_feasibility: bool) -> None:
        """Of penalties and damping, whichever the next round needs less gives way."""
        firmest = max((float((t.penalties / t.metric**2).max(initial=0.0)) for t in self._model.split), default=0.0)
        firmest = (
            self._comm.largest(firmest)[0] or float((self._own.penalties / self._own.metric**2).max())
        ) / self._base
        if self._outcome is Outcome.SOLVED:
            self._span = min(2.0 * self._span, _WIDEST_SPAN)
        else:
            self._span = max(min(self._span, firmest / self._damping) / 10.0, _NARROWEST_SPAN)
        if for_feasibility:
            self._damping = max(self._damping, firmest / self._span)
        else:
            self._cap_penalties(self._span * self._damping)

    def _cap_penalties(self, cap: float) -> None:
        for term in self._split:
            np.minimum(term.penalties, cap * self._base * term.metric**2, out=term.penalties)

    def _renew_cuts(self, verdict: Verdict, earlier_damping: float) -> None:
        """Cuts have no curvature. While new ones keep coming, damping stands in for that of the true boundary."""
        scales = self._scales
        if verdict.unfinished > self._tol:
            inside = max(1.0 - verdict.violation / max(float(np.linalg.norm(self.x)), 1e-300), 0.0)
            length = max(inside * float(np.abs(self.x * scales.columns).max()), 0.1 * scales.scaled_length)
            wanted = (scales.scaled_pull / length - scales.scaled_curvature) / self._base
            self._damping = max(self._damping, min(wanted, 100.0 * earlier_damping))
        self._cut_penalty = min(10.0 * self._cut_penalty, _LARGEST_CUT_PENALTY)
        if (cuts := self._model.find(CutTerm)) is not None:
            cuts.renew(self._cut_penalty * self._base)


def _multiplier_change(term: SplitTerm) -> float:
    change = term.block_lengths(term.table[SLOPE] - term.multipliers)
    return float((change / term.penalties) @ change)


class NearestPointRounds(PenaltyRounds):
    """Rounds that forget their multipliers, and so minimise the squared distances to the sets.

    Where the sets do not meet, the distances that remain are a cleaner proof than a diverging solve gives.
    """

    def take_round(self, verdict: Verdict | None) -> Floats:
        for term in self._split:
            term.multipliers[:] = 0.0
        return super().take_round(verdict)

    def _is_solved(self, errors: Floats, verdict: Verdict | None) -> bool:
        """A proof needs every digit."""
        forces = [np.abs(t.table[SLOPE]).max(initial=0.0) / t.metric.max(initial=1e-300) for t in self._split]
        return bool((errors / self._scales.columns).max() <= 1e-15 * self._comm.largest(max(forces))[0])

    def adapt(self, verdict: Verdict) -> None:
        self._damping = max(self._damping / 30.0, 1e-13)
        if (cuts := self._model.find(CutTerm)) is not None:
            cuts.renew(self._base)
