"""What follows a step of the embedding: another, a test of the point or of a certificate, or the end."""

import math

from ..linalg.vectors import copy
from ..runtime.compiler import exact, inline
from ..runtime.pointers import Record
from .divergence import is_diverging
from .records import BALANCING, DIVERGING, RUNNING, STUCK, settings_at

# A step is slow if it leaves more than this share of the error, or of tau.
_SLOW = 0.5


@inline
def is_out_of_patience(s: Record) -> bool:
    settings = settings_at(s.settings)
    return s.idle >= (settings.near_patience if s.best_error <= settings.near_balance else settings.cone_patience)


@inline
def _count_idle_steps(s: Record) -> None:
    """Far from the answer the error may rise for many steps. The embedding's residuals never do."""
    settings = settings_at(s.settings)
    was_near = s.best_error <= settings.near_balance
    is_near = was_near or s.error <= settings.near_balance
    merit = s.error if is_near else max(s.distance, settings.least_tau)
    s.idle += 1
    if merit < settings.cone_progress * s.merit or is_near != was_near:
        s.merit, s.idle = merit, 0


@inline
def _is_worth_testing(s: Record) -> bool:
    """Near the answer, rounding can end the progress at any step. So the first slow step there is tested too."""
    settings = settings_at(s.settings)
    is_slow = s.best_error <= settings.near_balance and _SLOW * s.best_error < s.error
    if is_slow and not s.tests:
        return s.error * settings.balance_fall < s.best_error
    allowed_gap = s.tol * max(1.0, settings.large_objective * abs(s.objective))
    return s.error <= s.polish_error and (is_slow or s.mu * s.all_pairs <= settings.tested_gap * allowed_gap)


@exact
def after_homogeneous_step(s: Record) -> int:
    settings = settings_at(s.settings)
    s.distance, s.tau, s.kappa = s.distance * s.shrinking, s.tau / s.growth, s.next_kappa
    if not s.error < math.inf:
        return STUCK
    _count_idle_steps(s)
    is_tested = _is_worth_testing(s)
    if s.error < s.best_error:
        s.best_error = s.error
        copy(s.best, s.point, s.size)
    if is_tested:
        s.phase, s.tests, s.polish_error = BALANCING, s.tests + 1, settings.balance_fall * s.error
        return RUNNING
    if is_out_of_patience(s) or s.error <= settings.least_error or s.tau < settings.least_tau:
        return STUCK
    is_ripe = s.tau < settings.certificate_tau or _SLOW * s.growth < 1.0
    if is_ripe and s.tau < settings.certificate_fall * s.tried_tau and is_diverging(s):
        s.tried_tau = s.tau
        return DIVERGING
    return RUNNING
