"""The step of the homogeneous self-dual embedding, for programs with cones (Ye, Todd and Mizuno; Goulart and Chen).

The embedding multiplies the data by tau. Here the iterate is divided by tau after every step, so that tau is always 1.
A change t in tau then only adds to the plain direction t times f, the one that removes the residuals and twice the
products. The embedding adds a pair, tau kappa = mu, and an equation for the duality gap, which gives t. That equation
is stated here by the residuals, and so holds no difference of the two objectives:

    (gap + kappa - B(f)) t = B(plain direction) + w + (1 - sigma) (gap + kappa),

    B(d) = dx.(dual residual) - dy.(primal residual).

Here w is the change in the sum of the products that the plain direction aims at. So when the iterate outgrows its
start, t is negative and mu rises, where a plain step would stay short.
"""

from ..linalg.vectors import add_scaled, clip, dot
from ..runtime.compiler import exact, kernel
from ..runtime.pointers import Pointer, Record, shift
from .cones.families import aimed_change, correct_cones, lower_cones
from .directions import complete_direction, move_pairs, refine_move, set_target, solve_for_move
from .records import settings_at
from .sides import find_pulls
from .systems import sums


@kernel
def _lower_products(s: Record, share: float) -> None:
    """Aim lower, by this share of each product."""
    wanted, slack, dual = s.wanted, s.slack, s.dual
    for k in range(s.pairs):
        wanted[k] -= share * slack[k] * dual[k]
    lower_cones(s, share)
    find_pulls(s)


@kernel
def _solve_for_balance(s: Record, move: Pointer) -> tuple[float, float]:
    """Returns B, and the change in the gap that the direction aims at."""
    solve_for_move(s, move)
    if s.inexact_solves:
        refine_move(s, move)
    move_pairs(s, move, s.slack_move, s.dual_move, False)
    n, wanted, change = s.variables, s.wanted, aimed_change(s)
    for k in range(s.pairs):
        change += wanted[k]
    primal = dot(shift(move, n), shift(s.residual, n), s.size - n) + dot(s.dual_move, s.side_residual, s.sides)
    return sums(s, dot(move, s.residual, n) - primal, change, 0.0)[:2]


@exact
def _add_change(s: Record, change: float, lowered: float, is_refined: bool) -> tuple[bool, float]:
    """Add this multiple of f, of which the aim already holds `lowered`. Returns the accuracy, and the longest step."""
    add_scaled(s.move, change, s.other_move, s.size)
    s.residual_share += change
    _lower_products(s, 2.0 * change - lowered)
    if is_refined:
        set_target(s)
    s.reach = 1.0 / max(settings_at(s.settings).cone_share + change, 1.0 - settings_at(s.settings).cone_share)
    is_accurate, primal, dual = complete_direction(s, s.move, s.slack_move, s.dual_move, is_refined)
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
    """Set the moves and the step. Returns whether the solve was accurate."""
    settings, kappa, total = settings_at(s.settings), s.kappa, s.mu * s.all_pairs + s.kappa
    plain = _solve_for_balance(s, s.move)[0]
    _lower_products(s, 1.0)
    resistance = total - _solve_for_balance(s, s.other_move)[0]
    inverse = 1.0 / max(resistance, kappa)
    change = plain * inverse
    step = _add_change(s, change, 1.0, s.error < settings.refined_predictor)[1]
    step = min(_longest_step(s, step, change, -kappa), 1.0)
    sigma = clip((1.0 - step) * (1.0 - step) * (1.0 - step), settings.least_centring, 1.0)
    aim, trust = sigma * total / (s.all_pairs + 1.0), min(1.0, step / settings.trusted_step)
    _correct(s, aim, trust)
    s.residual_share, wanted = 1.0 - sigma, aim - kappa + trust * change * (1.0 + change) * kappa
    _lower_products(s, -2.0 * change - trust * change * (1.0 + change))
    plain, aimed = _solve_for_balance(s, s.move)
    change = (plain + aimed + wanted + (1.0 - sigma) * total) * inverse
    is_accurate, step = _add_change(s, change, 0.0, True)
    step = min(settings.cone_share * _longest_step(s, step, change, wanted), 1.0)
    s.primal_step = s.dual_step = step / (1.0 + step * change)
    s.next_kappa = (kappa + step * (wanted - kappa * change)) / (1.0 + step * change)
    s.residual_share, s.shrinking = 1.0, 1.0 - step * (1.0 - sigma)
    return is_accurate
