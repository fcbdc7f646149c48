"""The step of the homogeneous self-dual embedding, for programs with cones (Ye, Todd and Mizuno; Goulart and Chen).

The embedding multiplies the data by tau. Here the iterate v = (x, y) is divided by tau after every step, so that tau is
always 1. A change t in tau then only adds to the plain direction t times f, the one that removes the residuals and
twice the products. For a direction d, the embedding's own move is D = d + t v, and the proximal weights R act on that.

The embedding adds a pair, tau kappa = mu, and an equation for the duality gap, which gives t. That equation is stated
here by the residuals, and so holds no difference of the two objectives:

    (gap + kappa - B(f)) t = B(plain direction) + w + (1 - sigma) (gap + kappa),

    B(d) = dx.(dual residual) - dy.(primal residual) - v'R D.

Here w is the change in the sum of the products that the plain direction aims at. So when the iterate outgrows its
start, t is negative and mu rises, where a plain step would stay short. If there is no solution, it grows without limit
along a certificate.
"""

from ..linalg.vectors import add_scaled, copy, dot
from ..runtime.compiler import exact, kernel
from ..runtime.pointers import Pointer, Record, shift
from .cones.families import aimed_change, correct_cones, lower_cones
from .directions import complete_direction, move_pairs, refine_to, set_target
from .records import TINY, settings_at
from .sides import find_pulls
from .systems import clear_links, largest_remainder, solve, sums


@exact
def allowed_errors(s: Record) -> tuple[float, float]:
    """What a solve may leave of the dual and the primal equations. Times the iterate, errors change the duality gap."""
    settings, total = settings_at(s.settings), s.mu * s.all_pairs + s.kappa
    floor = settings.cone_floor * min(s.error, s.tau)
    dual = min(max(s.dual_residual, floor * s.dual_size), total / (s.primal_norm + TINY))
    primal = min(max(s.primal_residual, floor * s.primal_size), total / (s.dual_norm + TINY))
    dual, primal = max(dual, settings.least_error * s.dual_size), max(primal, settings.least_error * s.primal_size)
    return settings.cone_accuracy * dual, settings.cone_accuracy * primal


@exact
def _refine(s: Record, move: Pointer) -> bool:
    """Returns whether the move is accurate enough to take."""
    return refine_to(s, move, *allowed_errors(s)) or largest_remainder(s) <= settings_at(s.settings).cone_leeway


@kernel
def _find_proximal_slopes(s: Record) -> None:
    """`level` gets R v, with the signs of the Newton system."""
    level, point, stiffness, delta = s.level, s.point, s.stiffness, s.dual_regularisation / s.penalty
    rho, free = s.primal_regularisation * s.penalty, s.free_regularisation * s.penalty
    for i in range(s.variables):
        level[i] = (rho if stiffness[i] > 0.0 else free) * point[i]
    for i in range(s.variables, s.size):
        level[i] = -delta * point[i]
    clear_links(s, level)


@kernel
def _set_target(s: Record, change: float) -> None:
    set_target(s)
    add_scaled(s.target, -change, s.level, s.size)


@kernel
def _lower_products(s: Record, share: float) -> None:
    """Aim lower, by this share of each product."""
    wanted, slack, dual = s.wanted, s.slack, s.dual
    for k in range(s.pairs):
        wanted[k] -= share * slack[k] * dual[k]
    lower_cones(s, share)
    find_pulls(s)


@kernel
def _solve_for_gap(s: Record, move: Pointer, change: float) -> tuple[float, float]:
    """The direction that goes with this change in tau. Returns its B, and the change in the gap that it aims at."""
    _set_target(s, change)
    solve(s, s.target, move)
    if s.inexact_solves:
        _refine(s, move)
    move_pairs(s, move, s.slack_move, s.dual_move, False)
    n, wanted, level, signs, point = s.variables, s.wanted, s.level, s.signs, s.point
    aimed, proximal = aimed_change(s), 0.0
    for k in range(s.pairs):
        aimed += wanted[k]
    for i in range(s.size):
        proximal += signs[i] * level[i] * (move[i] + change * point[i])
    primal = dot(shift(move, n), shift(s.residual, n), s.size - n) + dot(s.dual_move, s.side_residual, s.sides)
    return sums(s, dot(move, s.residual, n) - primal - proximal, aimed, 0.0)[:2]


@exact
def _add_change(s: Record, change: float, lowered: float, is_refined: bool) -> tuple[bool, float]:
    """Add this multiple of f, of which the aim already holds `lowered`. Returns the accuracy, and the longest step."""
    share, is_accurate = settings_at(s.settings).cone_share, True
    add_scaled(s.move, change, s.other_move, s.size)
    s.residual_share += change
    _lower_products(s, 2.0 * change - lowered)
    if is_refined:
        _set_target(s, change)
        is_accurate = _refine(s, s.move)
    s.reach = 1.0 / max(share + change, 1.0 - share)
    _, primal, dual = complete_direction(s, s.move, s.slack_move, s.dual_move, False)
    return is_accurate, 1.0 / max(1.0 / min(primal, dual) - change, 0.5)


@kernel
def _correct(s: Record, aim: float, trust: float) -> None:
    wanted, slack_move, dual_move, weight = s.wanted, s.slack_move, s.dual_move, s.pair_weight
    for k in range(s.pairs):
        wanted[k] += aim * weight[k] - trust * slack_move[k] * dual_move[k]
    correct_cones(s, aim, trust)


@exact
def _longest_step(s: Record, step: float, change: float, wanted: float) -> float:
    """Also for tau and kappa, whose product is to change by `wanted`."""
    return 1.0 / max(1.0 / step, -change, change - wanted / s.kappa)


@exact
def find_homogeneous_step(s: Record) -> bool:
    """Set the moves and the step, and `other_move` to D. Returns whether the solve was accurate."""
    settings, kappa, total = settings_at(s.settings), s.kappa, s.mu * s.all_pairs + s.kappa
    _find_proximal_slopes(s)
    plain = _solve_for_gap(s, s.move, 0.0)[0]
    _lower_products(s, 1.0)
    inverse = 1.0 / max(total - _solve_for_gap(s, s.other_move, 1.0)[0], kappa)
    change = plain * inverse
    step = min(_longest_step(s, _add_change(s, change, 1.0, False)[1], change, -kappa), 1.0)
    sigma, trust = max((1.0 - step) * (1.0 - step), settings.least_centring), min(1.0, step / settings.trusted_step)
    aim, second = sigma * total / (s.all_pairs + 1.0), trust * change * (1.0 + change)
    _correct(s, aim, trust)
    s.residual_share, wanted = 1.0 - sigma, aim - kappa + second * kappa
    _lower_products(s, -2.0 * change - second)
    plain, aimed = _solve_for_gap(s, s.move, 0.0)
    change = (plain + aimed + wanted + (1.0 - sigma) * total) * inverse
    is_accurate, step = _add_change(s, change, 0.0, True)
    step = min(settings.cone_share * _longest_step(s, step, change, wanted), 1.0)
    s.growth, s.shrinking, s.residual_share = 1.0 / (1.0 + step * change), 1.0 - step * (1.0 - sigma), 1.0
    s.primal_step = s.dual_step = step * s.growth
    s.next_kappa = (kappa + step * (wanted - kappa * change)) * s.growth
    copy(s.other_move, s.move, s.size)
    add_scaled(s.other_move, change, s.point, s.size)
    return is_accurate
