"""Rounds that minimise the augmented Lagrangian over x, and the rules for their penalties and regularisation.

After a round solved exactly, the primal residual is (y_new - y) / rho and the dual residual is sigma D^2 (c - x). So
the penalties rho grow while the first is too large, and the regularisation sigma falls while the second is.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.state import GRADIENT
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..termination.kkt import Residuals
from .base import BY_DUAL_ROUNDS, Round, Subsolver
from .lagrangian import augmented_lagrangian
from .semismooth_newton import Outcome, SemismoothNewton
from .states.base import Envelope
from .states.slabs import CutEnvelope

_TINY = 1e-300  # keeps a divisor positive


class PrimalNewton(Subsolver):
    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scaling, self._tol, self._comm = model, scaling, tol, model.comm
        self._lagrangian = augmented_lagrangian(model, scaling)
        self._coordinates = self._lagrangian.coordinates
        self._own_envelopes = [term for term in self._lagrangian.terms if isinstance(term, Envelope)]
        self._envelopes = [self._coordinates, *self._own_envelopes]
        self._cuts = next((term for term in self._own_envelopes if isinstance(term, CutEnvelope)), None)
        self._newton = SemismoothNewton(self._lagrangian, scaling.columns, poll)
        self._centre = x.copy()
        self._base = SETTINGS.base_penalty * scaling.penalty
        self._regularisation = SETTINGS.cut_regularisation if model.has_operators else SETTINGS.first_regularisation
        self._accuracy = SETTINGS.inner_accuracy
        self._condition_limit = SETTINGS.largest_condition
        self._cut_penalty = SETTINGS.first_cut_penalty
        self._largest_residual = math.inf
        for envelope in self._envelopes:
            envelope.penalties[:] = self._base * envelope.row_scales**2
        np.maximum(self._coordinates.penalties, scaling.hessian_diagonal, out=self._coordinates.penalties)

    def set_multipliers(self, multipliers: dict[str, Floats]) -> None:
        for envelope in self._envelopes:
            envelope.y[:] = multipliers[envelope.name]

    def solve_round(self, last: Residuals | None) -> Round:
        coordinates, centre = self._coordinates, self._centre
        coordinates.regularisation[:] = self._regularisation * self._base * self._scaling.columns**2
        self._lagrangian.recentre(centre)
        self._outcome = self._newton.minimise(lambda gradient: self._is_solved(np.abs(gradient), last))
        self._centre = centre + coordinates.offset
        steps = {envelope.name: envelope.update_multipliers() for envelope in self._envelopes}
        multipliers = {envelope.name: envelope.multipliers() for envelope in self._own_envelopes}
        return Round(coordinates.prox.copy(), multipliers, self._centre - centre, steps)

    def _is_solved(self, errors: Floats, last: Residuals | None) -> bool:
        """The gradient must be too small for the termination check to see, or small beside the round's step."""
        if last is not None and self._as_checked(errors, last) <= SETTINGS.residual_target * self._tol:
            return True
        coordinates, scaled = self._coordinates, errors / self._scaling.columns
        (step,) = self._comm.total(sum(envelope.squared_step() for envelope in self._own_envelopes))
        step += coordinates.squared_step() + float(
            (coordinates.regularisation * coordinates.offset) @ coordinates.offset
        )
        return bool(scaled @ scaled / self._base <= self._accuracy**2 * step)

    def _as_checked(self, errors: Floats, residuals: Residuals) -> float:
        """What the termination check would make of these errors in the gradient."""
        in_gap = float(errors @ np.abs(self._centre)) / residuals.gap_unit
        return max(float((errors / residuals.gradient_units).max()), in_gap)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        coordinates, earlier_regularisation = self._coordinates, self._regularisation
        primal = residuals.primal_error
        dual = self._as_checked(np.abs(coordinates.regularisation * coordinates.offset), residuals)
        target = max(SETTINGS.residual_target * self._tol, SETTINGS.least_residual_target)
        if self._outcome is not Outcome.UNFINISHED:
            # Clipping x to its bounds turns their primal residual into an error in stationarity.
            unexplained = residuals.optimality > max(SETTINGS.clipping_evidence * dual, target)
            was_clipped = self._outcome is Outcome.SOLVED and unexplained
            self._raise_penalties(wanted=primal > target or was_clipped, urgent=primal > dual)
            if dual > target:
                self._lower_regularisation()
        self._limit_condition(keep_penalties=primal > dual)
        if self._model.coordinates.has_utility:
            self._follow_utility_curvature()
        if self._model.has_operators:
            self._add_cuts(residuals, earlier_regularisation)
        return self

    def _raise_penalties(self, *, wanted: bool, urgent: bool) -> None:
        (largest,) = self._comm.largest(max(float(term.residuals.max(initial=0.0)) for term in self._envelopes))
        if wanted and largest > 0.0:
            is_stuck = urgent and largest > SETTINGS.slow_residual_fall * self._largest_residual
            was_easy = self._newton.steps_taken < SETTINGS.many_newton_steps
            growth = SETTINGS.penalty_growth if was_easy else SETTINGS.gentle_penalty_growth
            for envelope in self._envelopes:
                envelope.raise_penalties(
                    self._base, largest, growth, SETTINGS.joint_penalty_growth if is_stuck else 1.0
                )
        self._largest_residual = largest

    def _lower_regularisation(self) -> None:
        was_easy = self._newton.steps_taken <= SETTINGS.few_newton_steps
        fall = SETTINGS.fast_regularisation_fall if was_easy else SETTINGS.regularisation_fall
        self._regularisation = max(self._regularisation / fall, SETTINGS.least_regularisation)

    def _limit_condition(self, *, keep_penalties: bool) -> None:
        """Bound the largest penalty over the regularisation, by changing whichever the next round needs less."""
        largest = max(map(_largest_penalty, self._own_envelopes), default=0.0)
        largest = (self._comm.largest(largest)[0] or _largest_penalty(self._coordinates)) / self._base
        if self._outcome is Outcome.SOLVED:
            self._condition_limit = min(SETTINGS.condition_growth * self._condition_limit, SETTINGS.largest_condition)
        else:
            condition = min(self._condition_limit, largest / self._regularisation)
            self._condition_limit = max(condition / SETTINGS.condition_shrink, SETTINGS.least_condition)
        if keep_penalties:
            self._regularisation = max(self._regularisation, largest / self._condition_limit)
        else:
            self._cap_penalties(self._condition_limit * self._regularisation)

    def _cap_penalties(self, cap: float) -> None:
        for envelope in self._envelopes:
            np.minimum(envelope.penalties, cap * self._base * envelope.row_scales**2, out=envelope.penalties)

    def _follow_utility_curvature(self) -> None:
        penalties, curvature = (
            self._coordinates.penalties,
            self._model.coordinates.utility_curvature(self._coordinates.prox),
        )
        np.fmax(penalties, SETTINGS.utility_penalty * np.minimum(curvature, penalties), out=penalties)

    def _add_cuts(self, residuals: Residuals, earlier_regularisation: float) -> None:
        """Cuts have no curvature. While new ones keep coming, the regularisation replaces the true boundary's."""
        scaling, x = self._scaling, self._centre
        if residuals.operator_residual > self._tol:
            inside = max(1.0 - residuals.violation / max(float(np.linalg.norm(x)), _TINY), 0.0)
            radius = inside * float(np.abs(x * scaling.columns).max())
            radius = max(radius, SETTINGS.least_cut_radius * scaling.scaled_length)
            wanted = (scaling.scaled_gradient / radius - scaling.scaled_curvature) / self._base
            most = SETTINGS.cut_regularisation_growth * earlier_regularisation
            self._regularisation = max(self._regularisation, min(wanted, most))
        self._cut_penalty = min(SETTINGS.cut_penalty_growth * self._cut_penalty, SETTINGS.cut_penalty_limit)
        if self._cuts is not None:
            self._cuts.add_cuts(residuals.new_cuts, self._cut_penalty * self._base)

    def snapshot(self) -> dict[str, Any]:
        arrays = {name: array for envelope in self._envelopes for name, array in envelope.snapshot().items()}
        return arrays | {BY_DUAL_ROUNDS: np.array(False)}

    def restore(self, arrays: dict[str, Any]) -> None:
        fits = [envelope.restore(arrays) for envelope in self._envelopes]
        if self._comm.largest(not all(fits))[0]:
            return
        self._accuracy = SETTINGS.warm_inner_accuracy
        if not self._model.has_operators:
            self._regularisation = SETTINGS.warm_regularisation
        self._cap_penalties(SETTINGS.warm_penalty_limit)


def _largest_penalty(envelope: Envelope) -> float:
    return float((envelope.penalties / envelope.row_scales**2).max(initial=0.0))


class LeastDistances(PrimalNewton):
    """Rounds with no costs that start from multipliers of 0, and so minimise the squared distances to the sets.

    Where the sets do not meet, the distances that remain are a cleaner Farkas certificate than diverging multipliers.
    """

    def solve_round(self, last: Residuals | None) -> Round:
        for envelope in self._envelopes:
            envelope.y[:] = 0.0
        return super().solve_round(last)

    def _is_solved(self, errors: Floats, last: Residuals | None) -> bool:
        sizes = (np.abs(e.table[GRADIENT]).max(initial=0.0) / e.row_scales.max(initial=_TINY) for e in self._envelopes)
        (largest,) = self._comm.largest(max(sizes))
        return bool((errors / self._scaling.columns).max() <= SETTINGS.feasibility_inner_accuracy * largest)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        lowered = self._regularisation / SETTINGS.feasibility_regularisation_fall
        self._regularisation = max(lowered, SETTINGS.feasibility_least_regularisation)
        if self._cuts is not None:
            self._cuts.add_cuts(residuals.new_cuts, self._base)
        return self
