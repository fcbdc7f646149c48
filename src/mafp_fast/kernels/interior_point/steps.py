"""Mehrotra's predictor-corrector step, with Gondzio's centrality correctors.

The predictor aims every product t z at 0. The corrector aims at sigma mu, less the predictor's dt dz, where mu is the
products' mean and sigma is the cube of the share of it that the predictor would leave. Each further corrector moves
the products of a longer step into a band about sigma mu, and is kept if it lengthens the step.
"""

import math

from ..linalg.vectors import add_scaled, clip, dot, fill, larger
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Pointer, Record, bits_of, float_from_bits, shift
from .directions import find_direction
from .records import settings_at
from .systems import largest, multiply

_ROUNDING = 2.0**-50
_TINY = 1e-300  # keeps a divisor positive


@kernel
def measure(s: Record) -> None:
    """The iterate's residuals, and its `error`: the largest of them and of the gap, each relative to its terms."""
    point, product, value, residual, curvature, n = s.point, s.product, s.value, s.residual, s.curvature, s.variables
    item, sign, slack, dual, limit, sides = s.item, s.sign, s.slack, s.dual, s.limit, s.sides
    linear, weight, lower, upper, side_residual = s.linear, s.weight, s.lower, s.upper, s.side_residual
    # A row with sides has their net multiplier.
    fill(residual, 0.0, s.size)
    for k in range(sides):
        residual[item[k]] += sign[k] * dual[k]
    for i in range(n, s.size):
        if lower[i] < upper[i] or weight[i] < math.inf:
            point[i] = residual[i]
    multiply(s, point, product)
    objective = 0.0
    for i in range(n):
        value[i], gradient = point[i], product[i] + curvature[i] * point[i]
        residual[i] += linear[i] - weight[i] + gradient
        objective += point[i] * (linear[i] - weight[i] + 0.5 * gradient)
    for i in range(n, s.size):
        value[i] = product[i] - curvature[i] * point[i]
        residual[i] = 0.0 if lower[i] < upper[i] or weight[i] < math.inf else value[i] - lower[i]
        objective -= 0.5 * point[i] * value[i]
    for k in range(sides):
        side_residual[k] = sign[k] * (value[item[k]] - limit[k]) + slack[k]
    for k in range(s.capped):
        side_residual[k] -= slack[sides + k]
        objective += s.cap[k] * slack[sides + k]
    for k in range(sides):  # a stiff side would magnify rounding
        if abs(side_residual[k]) <= _ROUNDING * (slack[k] + abs(limit[k])):
            side_residual[k] = 0.0
    primal = larger(largest(residual, n, s.size), largest(side_residual, 0, sides))
    gap = dot(slack, dual, s.pairs)
    s.mu, s.primal_residual, s.dual_residual = gap / max(s.pairs, 1), primal, largest(residual, 0, n)
    s.primal_size = max(largest(value, 0, s.size), s.length)
    s.dual_size = max(largest(product, 0, n), largest(linear, 0, n), largest(point, n, s.size), s.penalty * s.length)
    relative_gap = gap / max(abs(objective), s.objective_floor)
    s.error = larger(larger(primal / s.primal_size, s.dual_residual / s.dual_size), relative_gap)


@kernel
def _to_boundary(values: Pointer, moves: Pointer, count: int) -> float:
    """The longest step that keeps the values positive, up to 2."""
    bits = bits_of(0.5)  # positive floats are in the order of their bits, and integers' maxima vectorise
    for k in range(count):
        bits = max(bits, bits_of(-moves[k] / values[k]))
    return 1.0 / float_from_bits(bits)


@inline
def _step_lengths(s: Record, slack_move: Pointer, dual_move: Pointer, share: float) -> tuple[float, float]:
    primal = min(share * _to_boundary(s.slack, slack_move, s.pairs), 1.0)
    dual = min(share * _to_boundary(s.dual, dual_move, s.pairs), 1.0)
    if s.is_quadratic:
        return min(primal, dual), min(primal, dual)
    return primal, dual


@kernel
def _predict(s: Record) -> float:
    """Leaves the corrector's changes in `wanted`, and returns sigma."""
    slack, dual, wanted, slack_move, dual_move = s.slack, s.dual, s.wanted, s.slack_move, s.dual_move
    for k in range(s.pairs):
        wanted[k] = -slack[k] * dual[k]
    find_direction(s, s.move, slack_move, dual_move, False)
    primal_step, dual_step = _step_lengths(s, slack_move, dual_move, 1.0)
    gap = 0.0
    for k in range(s.pairs):
        gap += (slack[k] + primal_step * slack_move[k]) * (dual[k] + dual_step * dual_move[k])
    settings = settings_at(s.settings)
    sigma = clip((gap / (s.mu * s.pairs)) ** 3, settings.least_centring, 1.0)
    aim, trust = sigma * s.mu, min(1.0, min(primal_step, dual_step) / settings.trusted_step)
    if s.idle >= settings.cautious_after:
        trust = primal_step * dual_step
    for k in range(s.pairs):
        wanted[k] += aim - trust * slack_move[k] * dual_move[k]
    return sigma


@kernel
def _recentre(s: Record, aim: float, share: float) -> bool:
    """Try one of Gondzio's correctors. Returns whether another is worth trying."""
    settings, slack, dual, wanted = settings_at(s.settings), s.slack, s.dual, s.wanted
    slack_move, dual_move, low, high = s.slack_move, s.dual_move, settings.centrality * aim, aim / settings.centrality
    reach = settings.corrector_reach
    primal_step, dual_step = min(s.primal_step + reach, 1.0), min(s.dual_step + reach, 1.0)
    for k in range(s.pairs):
        product = (slack[k] + primal_step * slack_move[k]) * (dual[k] + dual_step * dual_move[k])
        wanted[k] += max(clip(product, low, high) - product, -high)
    if not find_direction(s, s.other_move, s.other_slack_move, s.other_dual_move, True):
        return False
    primal_step, dual_step = _step_lengths(s, s.other_slack_move, s.other_dual_move, share)
    gain = primal_step + dual_step - s.primal_step - s.dual_step
    if gain > 0.0:
        s.move, s.other_move = s.other_move, s.move
        s.slack_move, s.other_slack_move = s.other_slack_move, s.slack_move
        s.dual_move, s.other_dual_move = s.other_dual_move, s.dual_move
        s.primal_step, s.dual_step = primal_step, dual_step
    return gain >= settings.corrector_gain


@inline
def _allowed_residual(s: Record, residual: float, size: float, prices: Pointer, count: int) -> float:
    """What a proximal term may leave. A residual changes the objective by up to its product with the `prices`."""
    settings, total = settings_at(s.settings), _TINY
    for i in range(count):
        total += abs(prices[i])
    floor = min(settings.residual_floor * s.error * size, settings.gap_floor * s.mu * s.pairs / total)
    return settings.proximal_share * max(residual, floor, settings.rounding * size)


@inline
def _lowered(s: Record, weight: float, move: float, allowed: float) -> float:
    settings = settings_at(s.settings)
    fall = clip(weight * move / allowed, 1.0, settings.regularisation_change)
    return max(weight / fall, settings.least_regularisation)


@kernel
def _adapt_regularisation(s: Record) -> None:
    """A proximal term leaves its weight times the move in the residual. It is lowered where that holds progress up."""
    n, move, stiffness, free_move = s.variables, s.move, s.stiffness, 0.0
    for i in range(n):
        if stiffness[i] == 0.0:
            free_move = max(free_move, abs(move[i]))
    dual = _allowed_residual(s, s.dual_residual, s.dual_size, s.point, n)
    primal = _allowed_residual(s, s.primal_residual, s.primal_size, shift(s.point, n), s.size - n)
    s.primal_regularisation = _lowered(s, s.primal_regularisation, s.penalty * largest(move, 0, n), dual)
    s.free_regularisation = _lowered(s, s.free_regularisation, s.penalty * free_move, dual)
    s.dual_regularisation = _lowered(s, s.dual_regularisation, largest(move, n, s.size) / s.penalty, primal)


@inline
def _restart(s: Record) -> None:
    """Steps stay short if the start was small beside the answer. So move far inside."""
    slack_shift = dual_shift = 0.0
    for k in range(s.pairs):
        slack_shift = max(slack_shift, -s.slack_move[k] - s.slack[k])
        dual_shift = max(dual_shift, -s.dual_move[k] - s.dual[k])
    for k in range(s.capped, s.sides):
        s.slack[k] += settings_at(s.settings).restart_shift * slack_shift
        s.dual[k] += settings_at(s.settings).restart_shift * dual_shift
    s.restarts, s.short_steps, s.idle, s.merit = (
        s.restarts + 1,
        -int(settings_at(s.settings).restart_grace),
        0,
        math.inf,
    )


@kernel
def take_step(s: Record) -> bool:
    """With the factor of the linearised system. Returns False, with more regularisation, if that was too inexact."""
    settings = settings_at(s.settings)
    sigma = _predict(s) if s.pairs else 0.0
    if find_direction(s, s.move, s.slack_move, s.dual_move, True):
        _adapt_regularisation(s)
    elif min(s.primal_regularisation, s.dual_regularisation) < settings.most_regularisation:
        growth = settings.regularisation_change
        s.inexact_solves += 1
        s.free_regularisation = min(growth * s.free_regularisation, settings.most_regularisation)
        s.primal_regularisation = min(growth * s.primal_regularisation, settings.most_regularisation)
        s.dual_regularisation = min(growth * s.dual_regularisation, settings.most_regularisation)
        return False
    share = max(settings.boundary_share, 1.0 - max(sigma, settings.least_margin))
    s.primal_step, s.dual_step = _step_lengths(s, s.slack_move, s.dual_move, share)
    for _ in range(s.correctors):
        if min(s.primal_step, s.dual_step) > 1.0 - settings.corrector_gain or not _recentre(s, sigma * s.mu, share):
            break
    n = s.variables
    s.short_steps = s.short_steps + 1 if min(s.primal_step, s.dual_step) < settings.short_step else 0
    # Near the answer, short steps after inexact solves are due to rounding, which a restart would only put off.
    may_restart = s.restarts < settings.restarts and (s.error > settings.restart_error or not s.inexact_solves)
    if s.short_steps >= settings.short_steps and may_restart:
        _restart(s)
        return True
    add_scaled(s.point, s.primal_step, s.move, n)
    add_scaled(shift(s.point, n), s.dual_step, shift(s.move, n), s.size - n)
    add_scaled(s.slack, s.primal_step, s.slack_move, s.pairs)
    add_scaled(s.dual, s.dual_step, s.dual_move, s.pairs)
    return True
