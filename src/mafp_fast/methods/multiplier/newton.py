"""Rounds that minimise the augmented Lagrangian over x by semismooth Newton steps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats
from ...kernels.envelopes import OFFSET, SLOPE
from .cut_term import CutTerm
from .line_search import best_length
from .linear_solvers import NewtonSystems
from .model import Model
from .optimality import Verdict
from .scales import Scales

import os
def P(n,d): return float(os.environ.get(n,d))
_FIRST_PENALTY = P("FP",10.0)
_FIRST_DAMPING = P("FD",1e-3)
_LEAST_DAMPING = P("LD",1e-40)
_WIDEST_SPAN=P("SP",1e14)
_MOST_STEPS = int(P("MS",200))
_BOLD=P("BO",30); _FORCE=P("FO",0.1); _DD=P("DD",10)


class Stop(Exception):
    """A time limit or Ctrl-C, heard by all ranks in the middle of a round."""


class NewtonRounds:
    """Penalties and damping are multiples of `scales.penalty`, in the scaled variables."""

    def __init__(self, model: Model, scales: Scales, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scales, self._tol, self._poll = model, scales, tol, poll
        self._own, self._team = model.coordinates, model.team
        self._split = [self._own, *model.split]
        self.x = x.copy()
        self._damping = 0.1 if model.reshapes else _FIRST_DAMPING
        self._accuracy = _FORCE
        self._base = _FIRST_PENALTY * scales.penalty
        self._cut_penalty = 1e2
        self.steps = 0
        self._largest_residual = math.inf
        self._rebases = 0
        self._span = _WIDEST_SPAN
        self._steps_in_round = 0
        for term in self._split:
            term.penalties[:] = self._base * term.metric**2
        np.maximum(self._own.penalties, scales.stiffness, out=self._own.penalties)
        fixed_pattern = all(term.has_fixed_pattern for term in model.terms)
        self._systems = NewtonSystems(model.dim, model.team, poll, fixed_pattern=fixed_pattern)

    def hints(self) -> dict[str, Any]:
        return {"newton": np.array([self._damping, self._base])}

    def resume(self, hints: dict[str, Any]) -> None:
        """Near the answer, a round may be as bold as the last one was."""
        self._damping, self._accuracy = 1e-7, 1e-6

    def take_round(self, verdict: Verdict | None) -> Floats:
        """Returns the point to be judged."""
        own, scales = self._own, self._scales
        own.damping[:] = self._damping * self._base * scales.columns**2
        for term in (own, *self._model.terms):
            term.centre(self.x)
        try:
            self._minimise(verdict)
        except Stop:
            self._outcome = "unfinished"
            self._gradient()
        self.x = own.point
        for split in self._split:
            split.commit()
        return own.nearest

    def _gradient(self) -> Floats:
        gradient = np.zeros(self._model.dim)
        for term in self._model.terms:
            term.add_gradient(gradient)
        self._own.add_gradient(self._team.sum(gradient))
        return gradient

    def _minimise(self, verdict: Verdict | None) -> None:
        weights = 1.0 / self._scales.columns
        gradient = self._gradient()
        first = best = float(np.abs(gradient * weights).max())
        self._outcome, idle = "unfinished", 0
        for step in range(_MOST_STEPS):
            self._steps_in_round = step
            if not math.isfinite(best):
                return
            if step and self._is_solved(gradient, weights, verdict):
                self._outcome = "solved"
                return
            self._poll()
            length = self._newton_step(gradient, min(0.1, math.sqrt(best / first)) if first else 0.1)
            gradient = self._gradient()
            size = float(np.abs(gradient * weights).max())
            # Full steps that gain nothing mean that rounding has the last word.
            idle = idle + 1 if size > 0.5 * best and not 0.0 < abs(length - 1.0) - 0.1 < math.inf else 0 if size < best else idle
            best = min(best, size) if size == size else size
            if length == 0.0 or idle >= 5:
                self._outcome = "noisy"
                return

    def _is_solved(self, gradient: Floats, weights: Floats, verdict: Verdict | None) -> bool:
        """The error must be small beside the change that the round makes, or too small for the test to see."""
        magnitudes = np.abs(gradient)
        if verdict is not None:
            margin = 0.1 * self._tol
            if np.all(magnitudes <= margin * verdict.gradient_units) and magnitudes @ np.abs(self.x) <= margin * verdict.gap_unit:
                return True
        # Rockafellar's relative criterion, with the first penalty as the exchange rate between x and y.
        own = self._own
        def moved(term):
            change = term._block_lengths(term.table[SLOPE] - term.multipliers)
            return float((change / term.penalties) @ change)
        (change,) = self._team.total(sum(moved(term) for term in self._model.split))
        change += moved(own) + float((own.damping * own.table[OFFSET]) @ own.table[OFFSET])
        scaled = magnitudes * weights
        return bool(scaled @ scaled / self._base <= self._accuracy**2 * change)

    def _newton_step(self, gradient: Floats, accuracy: float) -> float:
        own, terms, team = self._own, self._model.terms, self._team
        diagonal = np.zeros(len(gradient))
        parts = [part for term in terms for part in term.curvature(diagonal)]
        own.curvature(team.sum(diagonal))
        direction = self._systems.solve(diagonal, parts, -gradient, 0.1 * accuracy)
        slope = float(gradient @ direction)
        if not slope < 0.0:
            direction = -gradient / (diagonal + self._base * self._scales.columns**2)
            slope = float(gradient @ direction)
            if not slope < 0.0:
                return 0.0
        for term in (own, *terms):
            term.aim(direction)

        def bend(length: float) -> tuple[float, float]:
            growth = second = 0.0
            for term in terms:
                more, sharper = term.bend(length)
                growth, second = growth + more, second + sharper
            growth, second = team.total(growth, second)
            more, sharper = own.bend(length)
            return growth + more, second + sharper

        length = best_length(bend, slope, P("LS",0.05))
        for term in (own, *terms):
            term.move(length)
        self.steps += 1
        return length

    def _dual_error(self, verdict: Verdict) -> float:
        """The proximal term's share of the optimality test's residuals."""
        pull = np.abs(self._own.damping * self._own.table[OFFSET])
        return max(float((pull / verdict.gradient_units).max()), float(pull @ np.abs(self.x)) / verdict.gap_unit)

    def _firmest(self) -> float:
        own = max(float((term.penalties / term.metric**2).max(initial=0.0)) for term in self._model.split or [self._own])
        return self._team.largest(own)[0] / self._base

    def _keep_span(self, for_feasibility: bool) -> None:
        """Penalties over damping is the systems' condition number. Whichever the round needs less gives way."""
        if for_feasibility:
            self._damping = max(self._damping, self._firmest() / self._span)
        else:
            for term in self._split:
                np.minimum(term.penalties, self._span * self._damping * self._base * term.metric**2, out=term.penalties)

    def _rebase(self) -> None:
        """The data can suggest a length far too short, as when limits of 0 carry rounding. The iterate knows better."""
        factor = self._scales.penalty_at(float(np.abs(self.x * self._scales.columns).max())) / self._base
        if factor < 1e-4 and self._rebases < 3:
            self._rebases += 1
            self._base *= factor
            for term in self._split:
                term.penalties *= factor

    def adapt(self, verdict: Verdict) -> None:
        """Make the next round bolder, unless this one was too hard."""
        earlier_damping = self._damping
        primal, dual = verdict.primal_error, self._dual_error(verdict)
        enough = max(0.1 * self._tol, 1e-13)
        if self._outcome != "unfinished":
            (largest,) = self._team.largest(max(float(term.residuals.max(initial=0.0)) for term in self._split))
            boldness = _BOLD if self._steps_in_round < 30 else _BOLD**0.5
            # Snapping x to its bounds shows their residual as an error in stationarity.
            if largest > 0.0 and (primal > enough or (self._outcome == "solved" and verdict.optimality > 10 * dual)):
                least = P("GF",4) if largest > P("GT",0.25) * self._largest_residual and primal > dual else 1.0
                for term in self._split:
                    term.tighten(self._base, largest, boldness, least)
            self._largest_residual = largest
            if dual > enough:
                self._damping = max(self._damping / (_DD if self._steps_in_round > 2 else P("DE",100)), _LEAST_DAMPING)
        if self._outcome == "noisy" or (self._outcome == "unfinished" and P("UN",1)):
            self._span = max(min(self._span, self._firmest() / self._damping) / P("SD",10), P("SM",1e8))
        else:
            self._span = min(self._span * P("SU",2), _WIDEST_SPAN)
        self._keep_span(primal > dual)
        if dual > primal:
            self._rebase()
        own = self._own
        if own.has_utility:
            wanted = np.minimum(10.0 * own.utility_curvature(own.nearest), 10.0 * own.penalties)
            np.fmax(own.penalties, wanted, out=own.penalties)
        if self._model.reshapes:
            self._renew_cuts(verdict, earlier_damping)

    def _renew_cuts(self, verdict: Verdict, earlier_damping: float) -> None:
        """Cuts have no curvature. While new ones keep coming, damping stands in for that of the true boundary."""
        scales = self._scales
        if verdict.unfinished > self._tol:
            share = max(1.0 - verdict.violation / max(float(np.linalg.norm(self.x)), 1e-300), 0.0)
            length = max(share * float(np.abs(self.x * scales.columns).max()), P("CL",0.1) * scales.scaled_length)
            wanted = (P("CD",1) * scales.scaled_pull / length - scales.scaled_curvature) / self._base
            self._damping = max(self._damping, min(wanted, 100.0 * earlier_damping))
        if (cuts := self._model.find(CutTerm)) is not None:
            self._cut_penalty = min(10.0 * self._cut_penalty, P("CP",1e7))
            cuts.renew(self._cut_penalty * self._base)


class NearestPointRounds(NewtonRounds):
    """Rounds that forget their multipliers, and so minimise the squared distances to the sets.

    Where the sets do not meet, the distances that remain are a cleaner proof than a diverging solve gives.
    """

    def take_round(self, verdict: Verdict | None) -> Floats:
        for term in self._split:
            term.multipliers[:] = 0.0
        return super().take_round(verdict)

    def _is_solved(self, gradient: Floats, weights: Floats, verdict: Verdict | None) -> bool:
        """A proof needs every digit."""
        forces = [float(np.abs(term.table[SLOPE]).max(initial=0.0) / term.metric.max(initial=1e-300)) for term in self._split]
        return bool(np.abs(gradient * weights).max() <= 1e-15 * self._team.largest(max(forces))[0])

    def adapt(self, verdict: Verdict) -> None:
        self._damping = max(self._damping / 30.0, 1e-13)
        if (cuts := self._model.find(CutTerm)) is not None:
            cuts.renew(self._base)
