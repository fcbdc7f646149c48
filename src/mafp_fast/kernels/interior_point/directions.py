"""The Newton system. A side has a slack t, a multiplier z and a residual r; a capped one also an excess e, and
g = cap - z. To change t z by p and e g by q, while the item's value changes by dv, it needs

    dz = theta (sign dv + h),    theta = 1 / (t / z + e / g),    h = r + p / z - q / g.

With the sides eliminated, and Theta the sum of an item's theta, what remains is quasi-definite:

    [ P + Theta + rho                 A'               ] [dx]
    [        A           -(curvature + 1 / Theta + delta) ] [dy]

An equation has no sides and no 1 / Theta. rho and delta are the weights of proximal terms, centred at the iterate.
"""

from ..linalg.vectors import fill
from ..runtime.compiler import kernel
from ..runtime.pointers import Pointer, Record
from .records import settings_at
from .systems import multiply, refine, solve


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


@kernel
def linearise(s: Record) -> None:
    slack, dual, theta, stiffness, item, sides = s.slack, s.dual, s.side_stiffness, s.stiffness, s.item, s.sides
    for k in range(s.capped):
        theta[k] = 1.0 / (slack[k] / dual[k] + slack[sides + k] / dual[sides + k])
    for k in range(s.capped, sides):
        theta[k] = dual[k] / slack[k]
    fill(stiffness, 0.0, s.size)
    for k in range(sides):
        stiffness[item[k]] += theta[k]
    set_diagonal(s)


@kernel
def _refine(s: Record, move: Pointer) -> bool:
    """Until what the solve leaves is small beside the iterate's own residuals. Returns whether it got there."""
    settings, remainder, target, diagonal = settings_at(s.settings), s.remainder, s.target, s.values
    floor = max(settings.residual_floor * s.error, settings.least_error)
    dual_goal = settings.linear_accuracy * max(s.dual_residual, floor * s.dual_size)
    primal_goal = settings.linear_accuracy * max(s.primal_residual, floor * s.primal_size)
    multiply(s, move, remainder)
    tolerances, n = s.tolerances, s.variables
    for i in range(s.size):
        tolerances[i] = dual_goal if i < n else primal_goal
        remainder[i] = (target[i] - remainder[i] - diagonal[i] * move[i]) / tolerances[i]
    return refine(s, move, diagonal, 1.0)


@kernel
def _restore_balance(s: Record, move: Pointer, dual_move: Pointer) -> None:
    """A stiff side's dz is a difference of large terms. A row's dy is exact, so its sides' dz are made to sum to it."""
    item, sign, theta, missing, n = s.item, s.sign, s.side_stiffness, s.remainder, s.variables
    for i in range(s.size):
        missing[i] = move[i]
    for k in range(s.sides):
        missing[item[k]] -= sign[k] * dual_move[k]
    for k in range(s.sides):
        if item[k] >= n:
            dual_move[k] += sign[k] * theta[k] * s.stiffness[item[k]] * missing[item[k]]


@kernel
def find_direction(s: Record, move: Pointer, slack_move: Pointer, dual_move: Pointer, refined: bool) -> bool:
    """The moves that remove the residuals, and change each pair's product by `wanted`. Returns whether they are
    as accurate as refinement should make them."""
    slack, dual, wanted, theta, h, sides = s.slack, s.dual, s.wanted, s.side_stiffness, s.shift, s.sides
    item, sign, target, pulls, inverse, residual = s.item, s.sign, s.target, s.product, s.stiffness, s.residual
    side_residual = s.side_residual
    for k in range(sides):
        h[k] = side_residual[k] + wanted[k] / dual[k]
    for k in range(s.capped):
        h[k] -= wanted[sides + k] / dual[sides + k]
    fill(pulls, 0.0, s.size)
    for k in range(sides):
        pulls[item[k]] += sign[k] * theta[k] * h[k]
    for i in range(s.variables):
        target[i] = -residual[i] - pulls[i]
    for i in range(s.variables, s.size):
        target[i] = -residual[i] - pulls[i] * inverse[i]
    solve(s, target, move)
    is_accurate = not refined or _refine(s, move)
    changes = s.remainder  # in the items' values
    for i in range(s.variables):
        changes[i] = move[i]
    for i in range(s.variables, s.size):
        changes[i] = (move[i] - pulls[i]) * inverse[i]
    for k in range(sides):
        dual_move[k] = theta[k] * (sign[k] * changes[item[k]] + h[k])
    if refined and s.error < settings_at(s.settings).near_error:
        _restore_balance(s, move, dual_move)
    for k in range(s.capped):
        dual_move[sides + k] = -dual_move[k]
    for k in range(s.pairs):
        slack_move[k] = (wanted[k] - slack[k] * dual_move[k]) / dual[k]
    return is_accurate
