"""Mehrotra's starting point: least-squares estimates of x and of the multipliers, moved well inside the orthant."""

import math

from ..linalg.vectors import clip
from ..runtime.compiler import inline, kernel
from ..runtime.pointers import Record
from .cones.families import estimate_cones, start_cones
from .directions import set_diagonal
from .records import settings_at
from .systems import maxima, multiply, solve, sums


@kernel
def prepare_start(s: Record) -> None:
    """Each item but an equation is drawn to its limits' nearest point to 0, with the typical penalty."""
    for i in range(s.size):
        is_equation = s.variables <= i < s.first_cone and s.lower[i] == s.upper[i] and s.weight[i] == math.inf
        s.stiffness[i] = 0.0 if is_equation else s.penalty
    set_diagonal(s)


@inline
def _estimate(s: Record) -> None:
    """Set `point`, and in `slack` and `dual` what it implies for each side, of either sign."""
    n, point, target, value, net = s.variables, s.point, s.target, s.value, s.residual
    for i in range(s.size):
        target[i] = clip(0.0, s.lower[i], s.upper[i]) * (s.penalty if i < n else 1.0)
        s.move[i] = -s.linear[i] if i < n else 0.0
    solve(s, target, point)
    solve(s, s.move, s.move)
    for i in range(s.size):
        if s.is_quadratic:
            point[i] += s.move[i]
        elif i >= n:
            point[i] = s.move[i]
    multiply(s, point, s.product)
    for i in range(s.size):
        own = s.product[i] + s.signs[i] * s.curvature[i] * point[i]
        value[i], net[i] = (point[i], s.weight[i] - s.linear[i] - own) if i < n else (own, point[i])
    for k in range(s.sides):
        i = s.item[k]
        s.slack[k], s.dual[k] = s.sign[k] * (s.limit[k] - value[i]), s.sign[k] * net[i]
        if s.upper[i] - s.lower[i] < math.inf:  # the other side takes a multiplier of the other sign
            s.dual[k] = max(s.dual[k], 0.0)


@kernel
def find_start(s: Record) -> None:
    """A pair's shifts are the root of its weight times the common ones."""
    settings, slack, dual, sides, roots = settings_at(s.settings), s.slack, s.dual, s.sides, s.wanted
    _estimate(s)
    for k in range(sides):
        roots[k] = math.sqrt(s.pair_weight[k])
    slack_shift, dual_shift = estimate_cones(s)
    for k in range(s.capped, sides):
        slack_shift, dual_shift = max(slack_shift, -slack[k] / roots[k]), max(dual_shift, -dual[k] / roots[k])
    slack_shift, dual_shift = maxima(s, slack_shift, dual_shift)
    slack_shift = settings.start_shift * slack_shift + settings.least_shift * s.length
    dual_shift = settings.start_shift * dual_shift + settings.least_shift * s.length * s.penalty
    # A limit far beyond the others, such as one that stands for infinity, must not set the scale.
    far = settings.start_spread * max(slack_shift, s.length)
    gap = slack_sum = dual_sum = 0.0
    for k in range(sides):
        if abs(slack[k]) < far * roots[k]:
            t, z = (abs(slack[k]), s.cap[k] / 2) if k < s.capped else (slack[k], dual[k] + dual_shift * roots[k])
            t += slack_shift * roots[k]
            gap, slack_sum, dual_sum = gap + t * z, slack_sum + t * roots[k], dual_sum + z * roots[k]
    gap, slack_sum, dual_sum = sums(s, gap, slack_sum, dual_sum)
    if gap > 0.0:
        slack_shift, dual_shift = slack_shift + 0.5 * gap / dual_sum, dual_shift + 0.5 * gap / slack_sum
    start_cones(s, slack_shift, dual_shift)
    for k in range(s.capped):
        room = slack[k]
        dual[k] = min(0.5 * s.cap[k], max(dual[k], 0.0) + dual_shift * roots[k])
        dual[sides + k] = s.cap[k] - dual[k]
        slack[k] = max(room, 0.0) + slack_shift * roots[k]
        slack[sides + k] = max(-room, 0.0) + slack_shift * roots[k] * dual[k] / dual[sides + k]
    for k in range(s.capped, sides):
        dual[k] = (dual[k] + dual_shift * roots[k]) * (far * roots[k] / slack[k] if slack[k] > far * roots[k] else 1.0)
        slack[k] += slack_shift * roots[k]
        # Limits that differ by rounding would otherwise get multipliers that hide all the others.
        width = max(s.upper[s.item[k]] - s.lower[s.item[k]], slack[k] / settings.start_spread)
        if slack[k] > width:  # the answer's slack is no larger
            slack[k], dual[k] = width, dual[k] * slack[k] / width
