"""Mehrotra's predictor-corrector step, with one of Gondzio's centrality correctors.

The predictor aims every product t z at 0. The corrector aims at sigma mu, less the predictor's dt dz, where mu is the
products' mean and sigma is the cube of the share of it that the predictor would leave. Gondzio's corrector moves the
products of a longer step into a band about sigma mu, and is kept if it lengthens the step.

Among many blocks, a few pairs always cut the step short. So a short step is stretched, and those pairs stop short of 0.
The next step removes the residuals that this leaves.
"""

import math

from ..linalg.team import agree
from ..linalg.vectors import add_scaled, clip, larger
from ..runtime.compiler import exact, kernel
from ..runtime.pointers import Record, bits_of, float_from_bits, shift
from .cones.families import advance_cones
from .directions import find_direction
from .homogeneous import allowed_errors, find_homogeneous_step
from .records import TINY, settings_at
from .sides import find_pulls
from .systems import largest, maxima, sums


@exact
def _step_lengths(s: Record, primal: float, dual: float, share: float) -> tuple[float, float]:
    """From the steps to the boundary."""
    primal, dual = min(share * primal, 1.0), min(share * dual, 1.0)
    return (min(primal, dual), min(primal, dual)) if s.is_quadratic else (primal, dual)


@kernel
def _gap_after(s: Record, primal_step: float, dual_step: float) -> float:
    slack, dual, slack_move, dual_move, gap = s.slack, s.dual, s.slack_move, s.dual_move, 0.0
    for k in range(s.pairs):
        gap += (slack[k] + primal_step * slack_move[k]) * (dual[k] + dual_step * dual_move[k])
    return sums(s, gap, 0.0, 0.0)[0]


@kernel
def _aim_corrector(s: Record, aim: float, trust: float) -> None:
    wanted, slack_move, dual_move, weight = s.wanted, s.slack_move, s.dual_move, s.pair_weight
    for k in range(s.pairs):
        wanted[k] += aim * weight[k] - trust * slack_move[k] * dual_move[k]
    find_pulls(s)


@exact
def _predict(s: Record) -> float:
    """Leaves the corrector's changes in `wanted`, and returns sigma."""
    _, primal_step, dual_step = find_direction(s, s.move, s.slack_move, s.dual_move, False)
    primal_step, dual_step = _step_lengths(s, primal_step, dual_step, 1.0)
    settings = settings_at(s.settings)
    left = _gap_after(s, primal_step, dual_step) / (s.mu * s.all_pairs)
    sigma = clip(left * left * left, settings.least_centring, 1.0)
    trust = min(1.0, min(primal_step, dual_step) / settings.trusted_step)
    _aim_corrector(s, sigma * s.mu, primal_step * dual_step if s.idle >= settings.cautious_after else trust)
    return sigma


@kernel
def _aim_at_band(s: Record, primal_step: float, dual_step: float, low: float, high: float) -> None:
    slack, dual, wanted, slack_move, dual_move = s.slack, s.dual, s.wanted, s.slack_move, s.dual_move
    weight = s.pair_weight
    for k in range(s.pairs):
        product = (slack[k] + primal_step * slack_move[k]) * (dual[k] + dual_step * dual_move[k])
        wanted[k] += max(clip(product, low * weight[k], high * weight[k]) - product, -high * weight[k])
    find_pulls(s)


@exact
def _recentre(s: Record, aim: float, share: float) -> None:
    """Try Gondzio's corrector."""
    settings = settings_at(s.settings)
    reach, band = settings.corrector_reach, settings.centrality
    _aim_at_band(s, min(s.primal_step + reach, 1.0), min(s.dual_step + reach, 1.0), band * aim, aim / band)
    is_accurate, primal_step, dual_step = find_direction(s, s.other_move, s.other_slack_move, s.other_dual_move, True)
    primal_step, dual_step = _step_lengths(s, primal_step, dual_step, share)
    if is_accurate and primal_step + dual_step > s.primal_step + s.dual_step:
        s.move, s.other_move = s.other_move, s.move
        s.slack_move, s.other_slack_move = s.other_slack_move, s.slack_move
        s.dual_move, s.other_dual_move = s.other_dual_move, s.dual_move
        s.primal_step, s.dual_step = primal_step, dual_step


@exact
def _allowed_residual(s: Record, residual: float, size: float, prices: float) -> float:
    """What a proximal term may leave. A residual changes the objective by up to its product with the `prices`."""
    settings = settings_at(s.settings)
    floor = min(settings.residual_floor * s.error * size, settings.gap_floor * s.mu * s.all_pairs / (prices + TINY))
    return settings.proximal_share * max(residual, floor, settings.rounding * size)


@exact
def _lowered(s: Record, weight: float, move: float, allowed: float) -> float:
    settings = settings_at(s.settings)
    fall = clip(weight * move / allowed, 1.0, settings.regularisation_change)
    return max(weight / fall, settings.least_regularisation)


@kernel
def _largest_moves(s: Record) -> tuple[float, float, float]:
    """Of a variable, of one with no sides, and of a row's multiplier."""
    n, stiffness, diagonal, out, any_move, free_move = s.variables, s.stiffness, s.values, s.reduced, 0, 0
    move = s.other_move if s.has_cones else s.move
    for i in range(n):
        bits = bits_of(abs(move[i]))
        any_move, free_move = max(any_move, bits), max(free_move, bits * ((stiffness[i] == 0.0) & (diagonal[i] > 0.0)))
    out[0], out[1], out[2] = float_from_bits(any_move), float_from_bits(free_move), largest(move, n, s.size)
    agree(s.team, out, 0, 3)
    return out[0], out[1], out[2]


@exact
def _adapt_regularisation(s: Record) -> None:
    """A proximal term leaves its weight times the move in the residual. It is lowered where that holds progress up."""
    move, free_move, dual_move = _largest_moves(s)
    if s.has_cones:
        share, (dual, primal) = settings_at(s.settings).cone_proximal_share, allowed_errors(s)
        dual, primal = share * dual, share * primal
    else:
        dual = _allowed_residual(s, s.dual_residual, s.dual_size, s.primal_norm)
        primal = _allowed_residual(s, s.primal_residual, s.primal_size, s.dual_norm)
    s.primal_regularisation = _lowered(s, s.primal_regularisation, s.penalty * move, dual)
    s.free_regularisation = _lowered(s, s.free_regularisation, s.penalty * free_move, dual)
    s.dual_regularisation = _lowered(s, s.dual_regularisation, dual_move / s.penalty, primal)


@kernel
def _restart(s: Record) -> None:
    """Steps stay short if the start was small beside the answer. So move far inside."""
    settings, slack_shift, dual_shift = settings_at(s.settings), 0.0, 0.0
    for k in range(s.pairs):
        slack_shift = max(slack_shift, -(s.slack_move[k] + s.slack[k]) / math.sqrt(s.pair_weight[k]))
        dual_shift = max(dual_shift, -(s.dual_move[k] + s.dual[k]) / math.sqrt(s.pair_weight[k]))
    slack_shift, dual_shift = maxima(s, slack_shift, dual_shift)
    for k in range(s.capped, s.sides):
        s.slack[k] += settings.restart_shift * slack_shift * math.sqrt(s.pair_weight[k])
        s.dual[k] += settings.restart_shift * dual_shift * math.sqrt(s.pair_weight[k])
    s.restarts, s.short_steps, s.idle, s.merit = s.restarts + 1, 0, 0, math.inf


@kernel
def _advance(s: Record, kept: float) -> None:
    """Slacks and multipliers keep at least this share of their values."""
    n, slack, dual, slack_move, dual_move = s.variables, s.slack, s.dual, s.slack_move, s.dual_move
    primal_step, dual_step, sides = s.primal_step, s.dual_step, s.sides
    add_scaled(s.point, primal_step, s.move, n)
    add_scaled(shift(s.point, n), dual_step, shift(s.move, n), s.size - n)
    for k in range(s.capped):  # the two multipliers must still add up to the cap
        dual_move[k] = clip(
            dual_move[k], (kept - 1.0) * dual[k] / dual_step, (1.0 - kept) * dual[sides + k] / dual_step
        )
        dual_move[sides + k] = -dual_move[k]
    for k in range(s.pairs):
        slack[k] = larger(slack[k] + primal_step * slack_move[k], kept * slack[k])
    for k in range(s.pairs):
        dual[k] = larger(dual[k] + dual_step * dual_move[k], kept * dual[k])
    advance_cones(s)


@exact
def _stretch_step(s: Record) -> bool:
    settings = settings_at(s.settings)
    long = settings.long_step
    if (
        min(s.primal_step, s.dual_step) >= long
        or s.error <= settings.overshoot_error
        or s.idle >= settings.cautious_after
    ):
        return False
    s.primal_step = max(s.primal_step, min(settings.overshoot * s.primal_step, long))
    s.dual_step = max(s.dual_step, min(settings.overshoot * s.dual_step, long))
    return True


@exact
def _accept(s: Record, is_accurate: bool) -> bool:
    """Adapt the regularisation to the direction. One that is too inexact is refused, unless no more can be added."""
    settings = settings_at(s.settings)
    if is_accurate:
        _adapt_regularisation(s)
    elif min(s.primal_regularisation, s.dual_regularisation) < settings.most_regularisation:
        growth = settings.regularisation_change
        s.inexact_solves += 1
        s.free_regularisation = min(growth * s.free_regularisation, settings.most_regularisation)
        s.primal_regularisation = min(growth * s.primal_regularisation, settings.most_regularisation)
        s.dual_regularisation = min(growth * s.dual_regularisation, settings.most_regularisation)
        return False
    return True


@exact
def take_step(s: Record) -> bool:
    """With the factor of the linearised system. Returns False if that was too inexact."""
    if s.has_cones:
        if not _accept(s, find_homogeneous_step(s)):
            return False
        _advance(s, 0.0)
        return True
    settings = settings_at(s.settings)
    sigma = _predict(s) if s.all_pairs else 0.0
    is_accurate, primal_step, dual_step = find_direction(s, s.move, s.slack_move, s.dual_move, True)
    if not _accept(s, is_accurate):
        return False
    share = max(settings.boundary_share, 1.0 - max(sigma, settings.least_margin))
    s.primal_step, s.dual_step = _step_lengths(s, primal_step, dual_step, share)
    if s.has_corrector and min(s.primal_step, s.dual_step) < settings.long_step:
        _recentre(s, sigma * s.mu, share)
    s.short_steps = s.short_steps + 1 if min(s.primal_step, s.dual_step) < settings.short_step else 0
    # Near the answer, short steps after inexact solves are due to rounding, which a restart would only put off.
    may_restart = s.restarts < settings.restarts and (s.error > settings.restart_error or not s.inexact_solves)
    if s.short_steps >= settings.short_steps and may_restart and s.least_error > settings.converged_error:
        _restart(s)
    else:
        _advance(s, settings.kept_share if _stretch_step(s) else 0.0)
    return True
