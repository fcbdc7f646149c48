"""The loop: factorise, and then start, step or polish. It can pause inside a factorisation."""

import math

from ..linalg.vectors import copy
from ..runtime.compiler import entry, exact, inline
from ..runtime.pointers import Record, call_address
from .balance import balance_multipliers, prepare_balance
from .directions import linearise
from .divergence import is_diverging
from .polish import choose_face, correct_face, prepare_face, solve_face
from .records import (
    BALANCING,
    DIVERGING,
    PAUSED,
    POLISHED,
    POLISHING,
    RESUMING,
    ROUND_ENDED,
    RUNNING,
    STARTING,
    STEPPING,
    STUCK,
    program_at,
    settings_at,
)
from .residuals import measure
from .start import find_start, prepare_start
from .steps import take_step

_ANY_COUNT = 2**62
_SLOW_FALL = 0.5  # a step that leaves more of the error than this is slow


@exact
def _merit(s: Record) -> float:
    """The measure of progress. Without cones it is the largest of mu and the residuals, over their first values."""
    settings = settings_at(s.settings)
    if not s.has_cones:
        of_mu = s.mu / s.first_mu if s.all_pairs else 0.0
        return max(of_mu, s.primal_residual / s.first_primal, s.dual_residual / s.first_dual)
    if s.best_error <= settings.near_balance:
        return s.error
    return max(s.distance, settings.least_error * settings.least_error)


@exact
def _keep_best(s: Record) -> None:
    """With cones, rounding can end the progress at any step near the answer. The first slow step there is tested."""
    settings = settings_at(s.settings)
    is_slow = _SLOW_FALL * s.best_error < s.error < s.best_error / settings.polish_fall
    if s.best_error <= settings.near_balance and is_slow and not s.polish_passes:
        s.polish_error = max(s.polish_error, s.error)
    if s.error < s.best_error:
        if s.error <= settings.near_balance < s.best_error:
            s.merit = s.error
        s.best_error = s.error
        copy(s.best, s.point, s.size)


@exact
def _after_step(s: Record) -> int:
    settings = settings_at(s.settings)
    if not s.error < math.inf:
        return STUCK
    merit, patience = _merit(s), settings.cone_patience if s.best_error <= settings.near_balance else settings.patience
    s.idle += 1
    if merit < settings.progress * s.merit:
        s.merit, s.idle = merit, 0
    if s.error < settings.error_progress * s.least_error:
        s.least_error, s.idle = s.error, 0
    is_stuck = s.idle >= patience or s.error <= settings.least_error
    if s.has_cones:
        _keep_best(s)
    if s.error <= s.polish_error:
        s.polish_error, s.changes = settings.polish_fall * s.error, _ANY_COUNT
        if s.error <= settings.least_error:
            s.idle = int(settings.patience)
        if s.has_cones:
            s.phase, s.polish_passes = BALANCING, 1
        else:
            s.phase, s.polish_passes = POLISHING, 0
            choose_face(s)
        return RUNNING
    if is_stuck:
        return STUCK
    if (s.idle or s.distance < settings.certificate_distance) and not s.has_diverged and is_diverging(s):
        s.has_diverged = 1
        return DIVERGING
    return RUNNING


@inline
def _is_stuck_after_refusal(s: Record) -> bool:
    """With cones, more regularisation does not take the error below that of the first test."""
    settings = settings_at(s.settings)
    return s.idle > settings.patience or s.best_error <= settings.balance_error


@exact
def _polish(s: Record) -> int:
    settings, earlier = settings_at(s.settings), s.changes
    residual = solve_face(s)
    violation = correct_face(s)
    s.polish_passes += 1
    if not (0 < s.changes <= earlier and s.polish_passes < settings.polish_passes):
        s.phase = STEPPING
    return POLISHED if residual <= s.tol and violation <= s.tol else RUNNING


@inline
def _factorise(s: Record, budget: int) -> bool:
    """Returns whether the factor is complete."""
    if not s.is_factorising:
        if s.phase == STARTING:
            prepare_start(s)
        else:
            if s.phase == RESUMING:
                measure(s)
                s.phase, s.kappa = STEPPING, s.mu
            linearise(s)
            if s.phase == POLISHING:
                prepare_face(s)
            elif s.phase == BALANCING:
                prepare_balance(s)
    s.is_factorising = 1 - call_address(s.factorise, (s.factor, 0, budget))
    return not s.is_factorising


@entry("i8(i8, i8)")
def iterate(program: int, budget: int) -> int:
    """Go on for about `budget` of work, or to `last_iteration`. Returns why it stopped."""
    s, outcome = program_at(program), RUNNING
    while outcome == RUNNING:
        if not _factorise(s, budget):
            return PAUSED
        if s.phase == POLISHING:
            outcome = _polish(s)
        elif s.phase == BALANCING:
            s.phase, outcome = STEPPING, POLISHED if balance_multipliers(s) else RUNNING
        elif s.phase == STARTING:
            find_start(s)
            measure(s)
            s.kappa = s.mu
            s.first_mu, s.first_primal = s.mu, max(s.primal_residual, s.primal_size)
            s.first_dual, s.phase = max(s.dual_residual, s.dual_size), STEPPING
        elif take_step(s):
            measure(s)
            s.iterations += 1
            outcome = _after_step(s)
            if outcome == RUNNING and s.phase == STEPPING and s.iterations >= s.last_iteration:
                outcome = ROUND_ENDED
        else:
            s.idle += 1
            outcome = STUCK if _is_stuck_after_refusal(s) else RUNNING
        budget -= s.iteration_work
        if outcome == RUNNING and budget <= 0:
            outcome = PAUSED
    return outcome
