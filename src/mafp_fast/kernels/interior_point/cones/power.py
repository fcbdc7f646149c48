"""The power cone. With beta = 1 - alpha, its dual has the barrier  -log(psi) - beta log(u) - alpha log(v),  where

psi = phi - w^2,    phi = (u / alpha)^(2 alpha) (v / beta)^(2 beta).
"""

import math

from ...runtime.compiler import inline
from .triples import Triple, entrywise, inner, plus, scaled

_NEWTON_STEPS, _SETTLED = 40, 1e-8  # the error after a step is its square
_WIDEST_MARGIN = 100.0  # beyond it the third entry is 0 to rounding


@inline
def centre(alpha: float) -> Triple:
    """The point that is minus the barrier's gradient at itself."""
    return math.sqrt(1.0 + alpha), math.sqrt(2.0 - alpha), 0.0


@inline
def margin(s: Triple, alpha: float) -> float:
    """Positive inside the cone."""
    if not (s[0] > 0.0 and s[1] > 0.0):
        return -1.0
    if s[2] == 0.0:
        return _WIDEST_MARGIN
    return min(alpha * math.log(s[0] / abs(s[2])) + (1.0 - alpha) * math.log(s[1] / abs(s[2])), _WIDEST_MARGIN)


@inline
def dual_margin(z: Triple, alpha: float) -> float:
    return margin((z[0] / alpha, z[1] / (1.0 - alpha), z[2]), alpha)


@inline
def _phi(z: Triple, alpha: float) -> tuple[float, Triple, Triple]:
    """With the gradient of its logarithm, and minus the diagonal of that logarithm's Hessian."""
    beta = 1.0 - alpha
    slopes = 2.0 * alpha / z[0], 2.0 * beta / z[1], 0.0
    phi = (z[1] / beta * (z[0] * beta / (z[1] * alpha)) ** alpha) ** 2
    return phi, slopes, (slopes[0] / z[0], slopes[1] / z[1], 0.0)


@inline
def derivatives(z: Triple, alpha: float) -> tuple[float, Triple, Triple, Triple, Triple]:
    """psi, its gradient and its Hessian; the weights of the barrier's other logarithms, and 1 over their arguments."""
    phi, (a, b, _), bends = _phi(z, alpha)
    hessian = (
        (phi * (a * a - bends[0]), phi * a * b, 0.0),
        (phi * a * b, phi * (b * b - bends[1]), 0.0),
        (0.0, 0.0, -2.0),
    )
    gradient = phi * a, phi * b, -2.0 * z[2]
    return phi - z[2] * z[2], gradient, hessian, (1.0 - alpha, alpha, 0.0), (1.0 / z[0], 1.0 / z[1], 0.0)


@inline
def third_derivative(z: Triple, alpha: float, p: Triple, q: Triple) -> Triple:
    """Of psi, along p and q."""
    phi, slopes, bends = _phi(z, alpha)
    along_p, along_q, bent = inner(slopes, p), inner(slopes, q), entrywise(bends, q)
    total = plus(scaled(along_p * along_q - inner(p, bent), slopes), -along_p, bent)
    total = plus(total, -along_q, entrywise(bends, p))
    return scaled(phi, plus(total, 2.0, entrywise(bent, (p[0] / z[0], p[1] / z[1], 0.0))))


@inline
def conjugate_point(s: Triple, alpha: float) -> Triple:
    """The z at which the barrier's gradient is -s. Newton's method finds r = log(1 + q), where q = psi / w^2."""
    beta, goal = 1.0 - alpha, 2.0 * margin(s, alpha)
    first, second, r = (1.0 + alpha) / (2.0 * alpha), (1.0 + beta) / (2.0 * beta), 0.5 * goal
    for _ in range(_NEWTON_STEPS):
        q = math.expm1(r)
        value = 2.0 * alpha * math.log1p(first * q) + 2.0 * beta * math.log1p(second * q) - r
        slope = (1.0 + q) * ((1.0 + alpha) / (1.0 + first * q) + (1.0 + beta) / (1.0 + second * q)) - 1.0
        r += (goal - value) / slope
        if not abs(goal - value) > _SETTLED * goal:
            break
    t = 1.0 / math.expm1(r)
    w = -2.0 * t / s[2] if goal < 2.0 * _WIDEST_MARGIN else 0.0
    return (2.0 * alpha * t + 1.0 + alpha) / s[0], (2.0 * beta * t + 1.0 + beta) / s[1], w
