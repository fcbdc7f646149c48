"""The subsolver: what it takes, what it expects to cost, and its rounds."""

import math
from typing import Any

import numpy as np

from .....checks import Floats
from ...settings import SETTINGS
from ...termination.kkt import Residuals
from ..base import BY_DUAL_ROUNDS, Round, Subsolver
from ..shared.lagrangian import augmented_lagrangian
from ..shared.settings import SHARED
from ..shared.terms.base import Envelope
from ..task import Start, Task
from .continuation import Continuation
from .estimate import expected_passes
from .settings import NEWTON
from .steps import Outcome, SemismoothNewton


class PrimalNewton(Subsolver):
    name = "newton"
    least_passes = NEWTON.few_passes

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        return expected_passes(task, start) * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, scaling, tol, poll, x = task.model, task.scaling, task.tol, task.poll, start.x
        self._comm, self._space = model.comm, model.space
        self._lagrangian = augmented_lagrangian(model, scaling)
        self._coordinates = self._lagrangian.coordinates
        self._own_envelopes = [term for term in self._lagrangian.terms if isinstance(term, Envelope)]
        self._envelopes = [self._coordinates, *self._own_envelopes]
        self._newton = SemismoothNewton(self._lagrangian, scaling.columns, poll)
        self._centre, self._is_flat = x.copy(), model.coordinates.quadratic == 0.0
        self._base = NEWTON.base_penalty * scaling.penalty
        self._regularisation = NEWTON.first_regularisation
        self._accuracy, self._is_warm = NEWTON.inner_accuracy, False
        if model.has_black_boxes and not scaling.scaled_curvature:
            self._regularisation = NEWTON.black_box_first_regularisation
            self._accuracy = NEWTON.black_box_inner_accuracy
        self._flatness = 1.0  # the least relative curvature seen
        self._condition_limit = NEWTON.usual_condition
        self._continuation = Continuation(tol, self._space)
        self._largest_residual = self._last_step = math.inf
        self._target = max(NEWTON.residual_target * tol, SHARED.least_residual_target)
        for envelope in self._envelopes:
            envelope.penalties[:] = self._base * envelope.row_scales**2
            envelope.fit_first_penalties(x, scaling.length)
        np.maximum(self._coordinates.penalties, scaling.hessian_diagonal, out=self._coordinates.penalties)
        if start.multipliers is not None:
            for envelope in self._envelopes:
                envelope.y[:] = start.multipliers[envelope.name]

    @property
    def patience(self) -> float:
        return NEWTON.patience

    @property
    def polish_target(self) -> float:
        """On the right active set of a piecewise quadratic, a round is one linear solve and gains many digits.

        That is cheap with a factorisation, except beside a warm solve's one or two rounds.
        """
        is_cheap = self._model.is_piecewise_quadratic and self._newton.is_direct and not self._is_warm
        return SHARED.polish_share * self._tol if is_cheap else self._tol

    @property
    def step_seconds(self) -> float:
        return self._newton.seconds

    def with_own_errors(self, residuals: Residuals) -> Residuals:
        return self._continuation.with_objective_error(residuals)

    def is_finished(self, last: Residuals) -> bool:
        return self._continuation.is_finished(self._centre, last)

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(self._start.x)

    def solve_round(self, last: Residuals | None) -> Round:
        coordinates, centre = self._coordinates, self._centre
        coordinates.regularisation[:] = self._regularisation * self._flatness * self._base * self._scaling.columns**2
        for envelope in self._envelopes:
            envelope.agree_on_state()
        self._lagrangian.recentre(centre)
        damping = None
        if last is not None and last.dual is not None:
            (largest,) = self._comm.largest(max(map(_largest_penalty, self._envelopes)))
            share = NEWTON.black_box_damping if self._model.has_black_boxes else NEWTON.damping
            damping = share * largest * self._scaling.columns**2
        noise = self._lagrangian.noise() if self._model.has_black_boxes else None

        def shortfall(gradient: Floats) -> float:
            errors = np.abs(gradient)
            return self._shortfall(errors if noise is None else np.maximum(errors - noise, 0.0), last)

        self._outcome = self._newton.minimise(shortfall, damping)
        self._centre = centre + coordinates.offset
        step = self._space.largest(np.abs(coordinates.offset * self._scaling.columns))
        self._step_growth, self._last_step = float(np.float64(step) / self._last_step), step
        steps = {envelope.name: envelope.update_multipliers() for envelope in self._envelopes}
        multipliers = {term.name: term.multipliers() for term in self._lagrangian.terms}
        return Round(
            coordinates.prox.copy(),
            multipliers,
            self._centre - centre,
            steps,
            self._outcome in (Outcome.ROUNDING, Outcome.INACCURATE),
        )

    def _shortfall(self, errors: Floats, last: Residuals | None) -> float:
        """The factor by which the gradient must still fall.

        It must be too small for the termination check to see, or else small beside the round's step. The second will
        not do in a round that may be the last, as the duality gap needs an exact one.
        """
        effect = math.inf if last is None else max(self._kkt_effect(errors, last), self._gap_effect(errors, last))
        unseen = effect / self._target
        if unseen <= 1.0 or (last is not None and last.dual is not None and self._may_be_last(last)):
            return unseen
        scaled = (errors / self._scaling.columns)[self._space.counted]
        step, square, has_errors = self._comm.total(
            sum(envelope.squared_step() for envelope in self._envelopes), float(scaled @ scaled), bool(scaled.any())
        )
        beside_step = float(np.sqrt(np.float64(square) / (self._base * step))) / self._accuracy
        return min(unseen, beside_step) if has_errors else 0.0

    def _may_be_last(self, last: Residuals) -> bool:
        """Whether the primal residuals have fallen enough since the last check to pass the next."""
        (now,) = self._comm.largest(max(envelope.largest_residual() for envelope in self._envelopes))
        return (
            max(last.feasibility, last.complementarity) * now <= self._tol * self._largest_residual
            or last.kkt_error <= self._tol
        )

    def _kkt_effect(self, errors: Floats, residuals: Residuals) -> float:
        """What these errors in the gradient do to stationarity, and to the objective over the length of x."""
        errors = np.maximum(errors - 0.5 * SETTINGS.rounding * residuals.gradient_sizes, 0.0)
        in_objective = self._space.dot(errors * self._is_flat, np.abs(self._centre)) / residuals.gap_unit
        return max(self._space.largest(errors / residuals.gradient_units), in_objective)

    def _gap_effect(self, errors: Floats, residuals: Residuals) -> float:
        """What these errors in the gradient add to the duality gap, or 0 where that is not yet measured."""
        if (dual := residuals.dual) is None:
            return 0.0
        return self._space.dot(np.maximum(errors - 0.5 * dual.allowances, 0.0), dual.distances) / residuals.gap_unit

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        passes_kkt = residuals.kkt_error <= self._tol
        before = [envelope.penalties.copy() for envelope in self._own_envelopes]
        proximal_gradient = np.abs(self._coordinates.regularisation * self._coordinates.offset)
        primal = max(residuals.feasibility, residuals.complementarity)
        dual = self._kkt_effect(proximal_gradient, residuals)
        if self._outcome is not Outcome.UNFINISHED:
            self._raise_penalties(wanted=self._wants_feasibility(residuals, primal), urgent=primal > dual)
            # The gap needs a far smaller dual residual than stationarity does.
            if max(dual, min(residuals.gap, self._gap_effect(proximal_gradient, residuals))) > self._target:
                self._lower_regularisation()
                dual = math.inf if passes_kkt else dual
        is_stiff = primal > dual and self._largest_own_penalty() >= NEWTON.stiff_penalty
        if is_stiff or self._step_growth >= NEWTON.growing_step:
            self._follow_valley(costs_only=not is_stiff)
        self._limit_condition(keep_penalties=primal > dual or not dual, is_near=residuals.dual is not None)
        self._continue_operators(residuals, before)

    def _wants_feasibility(self, residuals: Residuals, primal: float) -> bool:
        if residuals.kkt_error <= self._tol and residuals.absolute_feasibility > self.polish_target:
            return True
        return primal > self._target

    def _follow_valley(self, *, costs_only: bool) -> None:
        """If the rows nearly cancel along the last step, state the regularisation relative to that curvature.

        Lowering it round by round gets there too, but only after the penalties have grown too stiff for a long move.
        Constraints' rows also cancel along any edge, so they count only once stiff penalties have failed.
        """
        curvature = self._model.relative_curvature(self._coordinates.offset, costs_only=costs_only)
        if NEWTON.least_valley_curvature < curvature < NEWTON.valley_curvature * self._flatness:
            self._regularisation = min(self._regularisation * self._flatness / curvature, NEWTON.first_regularisation)
            self._flatness = curvature

    def _raise_penalties(self, *, wanted: bool, urgent: bool) -> None:
        (largest,) = self._comm.largest(max(float(term.residuals.max(initial=0.0)) for term in self._envelopes))
        if wanted and largest > 0.0:
            is_stuck = urgent and largest > NEWTON.slow_residual_fall * self._largest_residual
            least_growth = NEWTON.joint_penalty_growth if is_stuck else 1.0
            for envelope in self._envelopes:
                envelope.raise_penalties(self._base / self._flatness, largest, NEWTON.penalty_growth, least_growth)
        self._largest_residual = largest

    def _lower_regularisation(self) -> None:
        was_easy = self._newton.steps_taken <= NEWTON.few_newton_steps
        fall = NEWTON.fast_regularisation_fall if was_easy else NEWTON.regularisation_fall
        self._regularisation = max(self._regularisation / fall, NEWTON.least_regularisation)

    def _limit_condition(self, *, keep_penalties: bool, is_near: bool) -> None:
        """Bound the largest penalty over the regularisation, by changing whichever the next round needs less."""
        largest = self._largest_own_penalty()
        condition, limit = largest / self._regularisation, self._condition_limit
        # Near the answer a round aims at rounding level, so ending there is no failure.
        if self._outcome is Outcome.SOLVED or (self._outcome is Outcome.ROUNDING and is_near):
            limit = max(limit, min(NEWTON.condition_growth * limit, NEWTON.usual_condition))
            if not keep_penalties and self._newton.steps_taken <= NEWTON.easy_newton_steps:
                limit = max(limit, condition)
        else:
            limit = max(min(limit, condition) / NEWTON.condition_shrink, NEWTON.least_condition)
        self._condition_limit = limit
        if keep_penalties:
            self._regularisation = max(self._regularisation, largest / self._condition_limit)
        else:
            self._cap_penalties(self._condition_limit * self._regularisation)

    def _largest_own_penalty(self) -> float:
        """Over the base. The coordinates' count only where there are no others."""
        largest = max(map(_largest_penalty, self._own_envelopes), default=0.0)
        (largest,) = self._comm.largest(largest)
        return (largest or self._comm.largest(_largest_penalty(self._coordinates))[0]) / self._base

    def _cap_penalties(self, cap: float) -> None:
        for envelope in self._envelopes:
            np.minimum(envelope.penalties, cap * self._base * envelope.row_scales**2, out=envelope.penalties)

    def _continue_operators(self, residuals: Residuals, before: list[Floats]) -> None:
        """`before` holds the penalties of the round just solved. One that must grow does so by this rule alone."""
        if not residuals.operator_error or self._outcome is Outcome.UNFINISHED:
            self._continuation.pause()
            return
        pairs = [
            (own, old)
            for own, old in zip(self._own_envelopes, before, strict=True)
            if residuals.operator_errors.get(own.name)
        ]
        (largest,) = self._comm.largest(
            max((float(old[0] / own.row_scales[0] ** 2) for own, old in pairs), default=0.0)
        )
        room = NEWTON.operator_penalty_limit * self._base / (largest or math.inf)
        growths, self._centre = self._continuation.advance(self._centre, residuals, room)
        for envelope, penalties in pairs:
            if envelope.name in growths:
                envelope.penalties[:] = growths[envelope.name] * penalties

    def snapshot(self) -> dict[str, Any]:
        arrays = {name: array for envelope in self._envelopes for name, array in envelope.snapshot().items()}
        return arrays | {BY_DUAL_ROUNDS: np.array(False)}

    def restore(self, arrays: dict[str, Any]) -> None:
        fits = [envelope.restore(arrays) for envelope in self._envelopes]
        if self._comm.largest(not all(fits))[0]:
            return
        self._accuracy, self._is_warm = NEWTON.warm_inner_accuracy, True
        self._regularisation = NEWTON.warm_regularisation
        self._cap_penalties(NEWTON.warm_penalty_limit)


def _largest_penalty(envelope: Envelope) -> float:
    return float((envelope.penalties / envelope.row_scales**2).max(initial=0.0))
