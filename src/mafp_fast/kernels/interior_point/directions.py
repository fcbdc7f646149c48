"""The Newton system. With the sides eliminated, and Theta the sum of an item's theta, it is quasi-definite:

    [ P + Theta + rho                 A'               ] [dx]
    [        A           -(curvature + 1 / Theta + delta) ] [dy]

An equation has no sides and no 1 / Theta. rho and delta are the weights of proximal terms, centred at the iterate.
"""

from ..linalg.vectors import copy
from ..runtime.compiler import disjoint, exact, inline, kernel
from ..runtime.pointers import Pointer, Record, bits_of, float_from_bits, shift
from .cones.families import add_shifts, move_cones, scale_cones, subtract_scaled
from .records import settings_at
from .sides import add_multipliers, complete_pairs, linearise_sides, move_sides, theta_of
from .systems import clear_links, maxima, multiply, refine, solve


@kernel
def set_diagonal(s: Record) -> None:
    """From the items' `stiffness`, Theta, which for a row is replaced by 1 / Theta."""
    stiffness, curvature, diagonal = s.stiffness, s.curvature, s.values
    rho, delta = s.primal_regularisation * s.penalty, s.dual_regularisation / s.penalty
    free = s.free_regularisation * s.penalty
    for i in range(s.variables):
        diagonal[i] = curvature[i] + stiffness[i] + (rho if stiffness[i] > 0.0 else free)
    for i in range(s.variables, s.size):
        stiffness[i] = 1.0 / stiffness[i] if stiffness[i] > 0.0 else 0.0
        diagonal[i] = -(curvature[i] + stiffness[i] + delta)
    clear_links(s, diagonal)


@kernel
def linearise(s: Record) -> None:
    linearise_sides(s)
    set_diagonal(s)
    scale_cones(s)


@disjoint
def _remainders(out: Pointer, target: Pointer, diagonal: Pointer, move: Pointer, count: int, tolerance: float) -> int:
    bits, inverse = 0, 1.0 / tolerance
    for i in range(count):
        out[i] = (target[i] - out[i] - diagonal[i] * move[i]) * inverse
        bits = max(bits, bits_of(abs(out[i])))
    return bits


@exact
def refine_move(s: Record, move: Pointer) -> bool:
    """Until what the solve leaves is small beside the iterate's own residuals. Returns whether it got there."""
    settings = settings_at(s.settings)
    floor = max(settings.residual_floor * s.error, settings.least_error)
    dual_goal = settings.linear_accuracy * max(s.dual_residual, floor * s.dual_size)
    primal_goal = settings.linear_accuracy * max(s.primal_residual, floor * s.primal_size)
    return refine_to(s, move, dual_goal, primal_goal)


@exact
def refine_to(s: Record, move: Pointer, dual_goal: float, primal_goal: float) -> bool:
    """Until no equation misses by more than its goal. Returns whether it got there."""
    n = s.variables
    multiply(s, move, s.remainder)
    subtract_scaled(s, move, s.remainder)
    of_rows = shift(s.remainder, n), shift(s.target, n), shift(s.diagonal, n), shift(move, n), s.size - n, primal_goal
    bits = max(_remainders(s.remainder, s.target, s.diagonal, move, n, dual_goal), _remainders(*of_rows))
    error = maxima(s, float_from_bits(bits), 0.0)[0]
    if not error > 1.0:
        return error <= 1.0
    for i in range(s.size):
        s.tolerances[i] = dual_goal if i < n else primal_goal
    return refine(s, move, s.diagonal, 1.0, error)


@kernel
def _restore_balance(s: Record, move: Pointer, dual_move: Pointer) -> None:
    """A stiff side's dz is a difference of large terms. A row's dy is exact, so its sides' dz are made to sum to it."""
    item, sign, missing, n = s.item, s.sign, s.remainder, s.variables
    copy(missing, move, s.size)
    add_multipliers(s, dual_move, -1.0, missing)
    for run in range(s.run_count):
        for k in range(s.runs[run], s.runs[run + 1] if item[s.runs[run]] >= n else 0):
            theta = theta_of(s.slack, s.dual, k, s.sides if k < s.capped else 0)
            dual_move[k] += sign[k] * theta * s.stiffness[item[k]] * missing[item[k]]


@kernel
def set_target(s: Record) -> None:
    target, pulls, inverse, residual, share = s.target, s.pulls, s.stiffness, s.residual, s.residual_share
    for i in range(s.variables):
        target[i] = -share * residual[i] - pulls[i]
    for i in range(s.variables, s.size):
        target[i] = -share * residual[i] - pulls[i] * inverse[i]
    add_shifts(s, target)


@kernel
def solve_for_move(s: Record, move: Pointer) -> None:
    """The one that removes the residuals, and changes each pair's product by `wanted`, given the `pulls` for that."""
    set_target(s)
    solve(s, s.target, move)


@kernel
def move_pairs(s: Record, move: Pointer, slack_move: Pointer, dual_move: Pointer, is_near: bool) -> tuple[float, float]:
    """Returns the largest relative falls of a slack and of a multiplier."""
    changes, pulls, inverse, sides = s.remainder, s.pulls, s.stiffness, s.sides
    for i in range(s.variables, s.size):
        changes[i] = (move[i] - pulls[i]) * inverse[i]
    primal, dual = move_sides(s, move, changes, slack_move, dual_move)
    if is_near:
        _restore_balance(s, move, dual_move)
        primal = dual = 0.0
    for k in range(s.capped):
        dual_move[sides + k] = -dual_move[k]
    first = complete_pairs(s, slack_move, dual_move, 0, sides if is_near else s.capped)
    second = complete_pairs(s, slack_move, dual_move, sides, s.pairs)
    return max(primal, first[0], second[0]), max(dual, first[1], second[1])


@exact
def complete_direction(
    s: Record, move: Pointer, slack_move: Pointer, dual_move: Pointer, refined: bool
) -> tuple[bool, float, float]:
    """Find the moves of the sides and the cones.

    Returns whether they are as accurate as refinement should make them; and the longest steps, up to `reach`, that keep
    the slacks and the multipliers in their cones.
    """
    is_accurate = not refined or refine_move(s, move)
    is_near = refined and s.error < settings_at(s.settings).near_error
    (primal, dual), of_cones = move_pairs(s, move, slack_move, dual_move, is_near), move_cones(s, move)
    primal, dual = maxima(s, max(primal, of_cones[0]), max(dual, of_cones[1]))
    return is_accurate, 1.0 / max(primal, 1.0 / s.reach), 1.0 / max(dual, 1.0 / s.reach)


@inline
def find_direction(
    s: Record, move: Pointer, slack_move: Pointer, dual_move: Pointer, refined: bool
) -> tuple[bool, float, float]:
    solve_for_move(s, move)
    return complete_direction(s, move, slack_move, dual_move, refined)
