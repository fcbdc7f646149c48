"""The loop: factorise, and then start, step or polish. It can pause inside a factorisation."""

import math

from ..runtime.compiler import entry, exact, inline
from ..runtime.pointers import Record, call_address
from .balance import balance_multipliers, prepare_balance
from .cone_progress import after_homogeneous_step, is_out_of_patience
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


@exact
def _merit(s: Record) -> float:
    """The measure of progress: the largest of mu and the residuals, over their first values."""
    of_mu = s.mu / s.first_mu if s.all_pairs else 0.0
    return max(of_mu, s.primal_residual / s.first_primal, s.dual_residual / s.first_dual)


@exact
def _after_step(s: Record) -> int:
    settings = settings_at(s.settings)
    if not s.error < math.inf:
        return STUCK
    merit = _merit(s)
    s.idle += 1
    if merit < settings.progress * s.merit:
        s.merit, s.idle = merit, 0
    if s.error < settings.error_progress * s.least_error:
        s.least_error, s.idle = s.error, 0
    is_stuck = s.idle >= settings.patience or s.error <= settings.least_error
    if s.error <= s.polish_error:
        s.polish_error, s.changes = settings.polish_fall * s.error, _ANY_COUNT
        if s.error <= settings.least_error:
            s.idle = int(settings.patience)
        s.phase, s.polish_passes = POLISHING, 0
        choose_face(s)
        return RUNNING
    if is_stuck:
        return STUCK
    if s.idle and not s.has_diverged and is_diverging(s):
        s.has_diverged = 1
        return DIVERGING
    return RUNNING


@inline
def _is_stuck_after_refusal(s: Record) -> bool:
    return is_out_of_patience(s) if s.has_cones else s.idle > settings_at(s.settings).patience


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
            outcome = after_homogeneous_step(s) if s.has_cones else _after_step(s)
            if outcome == RUNNING and s.phase == STEPPING and s.iterations >= s.last_iteration:
                outcome = ROUND_ENDED
        else:
            s.idle += 1
            outcome = STUCK if _is_stuck_after_refusal(s) else RUNNING
        budget -= s.iteration_work
        if outcome == RUNNING and budget <= 0:
            outcome = PAUSED
    return outcome
