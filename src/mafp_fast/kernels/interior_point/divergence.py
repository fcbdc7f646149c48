"""Signs that the program has no solution. They prove nothing, and only start the search for a certificate."""

import math

from ..linalg.team import agree
from ..runtime.compiler import exact, kernel
from ..runtime.pointers import Record
from .records import settings_at


@exact
def _outweighs(s: Record, linear: float, bound: float, quadratic: float) -> bool:
    return -linear > settings_at(s.settings).divergence * (bound + abs(quadratic))


@kernel
def is_diverging(s: Record) -> bool:
    """Whether the multipliers nearly prove that no point is feasible, or the point that no multipliers are.

    With a solution, the dual objective's linear part is bounded by the gradient times x, and the primal one's by the
    multipliers times the limits. Here the iterate's own sizes stand for the solution's.
    """
    support = limits = slope = gradients = quadratic = 0.0
    for k in range(s.sides):
        support += s.sign[k] * s.limit[k] * s.dual[k]
        limits += (abs(s.limit[k]) + abs(s.side_residual[k]) + s.length) * max(s.dual[k], s.penalty * s.length)
    for i in range(s.size):
        own = s.point[i]
        quadratic += own * (s.signs[i] * s.product[i] + s.curvature[i] * own)  # the terms in A cancel
        if i < s.variables:
            slope += s.linear[i] * own
            gradients += (abs(s.residual[i]) + abs(s.linear[i]) + s.weight[i]) * max(abs(own), s.length)
        elif s.lower[i] == s.upper[i] and s.weight[i] == math.inf:
            support += s.lower[i] * own
            limits += (abs(s.lower[i]) + abs(s.residual[i]) + s.length) * max(abs(own), s.penalty * s.length)
    out = s.reduced
    out[0], out[1], out[2], out[3], out[4] = support, gradients, slope, limits, quadratic
    agree(s.team, out, 5, 0)
    return _outweighs(s, out[0], out[1], out[4]) or _outweighs(s, out[2], out[3], out[4])
