"""The exponential cone. Its dual has the barrier  -log(psi) - log(-u) - log(w),  with  psi = v - u - u log(-w / u)."""

import math

from ...runtime.compiler import inline
from .triples import Triple

_NEWTON_STEPS, _SETTLED = 40, 1e-8  # the error after a step is its square


@inline
def centre(_alpha: float) -> Triple:
    """The point that is minus the barrier's gradient at itself."""
    return -1.051383945322714, 0.556409619469370, 1.258967884768947


@inline
def margin(s: Triple, _alpha: float) -> float:
    """Positive inside the cone."""
    return math.log(s[2] / s[1]) - s[0] / s[1] if s[1] > 0.0 and s[2] > 0.0 else -1.0


@inline
def dual_margin(z: Triple, _alpha: float) -> float:
    return z[1] - z[0] - z[0] * math.log(-z[2] / z[0]) if z[0] < 0.0 < z[2] else -1.0


@inline
def derivatives(z: Triple, _alpha: float) -> tuple[float, Triple, Triple, Triple, Triple]:
    """psi, its gradient and its Hessian; the weights of the barrier's other logarithms, and 1 over their arguments."""
    u, v, w = z
    log = math.log(-w / u)
    hessian = (1.0 / u, 0.0, -1.0 / w), (0.0, 0.0, 0.0), (-1.0 / w, 0.0, u / (w * w))
    return v - u - u * log, (-log, 1.0, -u / w), hessian, (1.0, 0.0, 1.0), (1.0 / u, 0.0, 1.0 / w)


@inline
def third_derivative(z: Triple, _alpha: float, p: Triple, q: Triple) -> Triple:
    """Of psi, along p and q."""
    u, _, w = z
    both = p[2] * q[2] / (w * w)
    return both - p[0] * q[0] / (u * u), 0.0, (p[0] * q[2] + p[2] * q[0]) / (w * w) - 2.0 * u * both / w


@inline
def conjugate_point(s: Triple, alpha: float) -> Triple:
    """The z at which the barrier's gradient is -s. For q = -1 / (u s_1), q + log(1 + q) is the margin of s."""
    goal = margin(s, alpha)
    q = 0.5 * goal
    for _ in range(_NEWTON_STEPS):
        step = (goal - q - math.log1p(q)) / (1.0 + 1.0 / (1.0 + q))
        q += step
        if not step > _SETTLED * q:
            break
    u = -1.0 / (q * s[1])
    return u, 1.0 / s[1] + u - u * (q + s[0] / s[1]), (1.0 + 1.0 / q) / s[2]
