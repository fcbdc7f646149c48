"""Cones of three entries, known by a barrier f of the dual cone, with Hessian F (Dahl and Andersen).

With mu = s.z / 3, the shadow s~ = -f'(z), and z~ the point whose shadow is s, the scaling has H z = s and H z~ = s~:

    H = s s' / (3 mu) + ds ds' / (ds.dz) + mu a a' / (a' F^-1 a),    ds = s - mu s~,  dz = z - mu z~,  a = z x dz.

`state` has those three columns for each cone. F = g g' / psi^2 + G is never formed, since near the boundary its first
term would hide the second.
"""

import math
from typing import Any

from ...runtime.compiler import addressed, inline, kernel
from ...runtime.pointers import Record, shift
from ..records import program_at
from . import exponential, power
from .records import ABSORB, CORRECT, FALLS, MARGIN, MULTIPLY, SCALE, SIGNATURE, START, family_at
from .triples import Triple, cross, entrywise, inner, plus, read, scaled, times, unit, write

# Nearer the central path than this, ds and dz are mostly rounding, and H is mu F.
_CENTRAL = 1e-5
# The search for the boundary shrinks a step by this factor, and then bisects.
_SHRINKING, _BISECTIONS, _SHORTEST_STEP = 0.7, 6, 1e-12


@inline
def _centre(alpha: float) -> Triple:
    """The exponential cone has an alpha of 0."""
    return power.centre(alpha) if alpha else exponential.centre(alpha)


@kernel
def _is_inside(v: Triple, alpha: float, is_dual: bool) -> bool:
    if is_dual:
        return (power.dual_margin(v, alpha) if alpha else exponential.dual_margin(v, alpha)) > 0.0
    return (power.margin(v, alpha) if alpha else exponential.margin(v, alpha)) > 0.0


@kernel
def _derivatives(z: Triple, alpha: float) -> tuple[float, Triple, Triple, Triple, Triple]:
    return power.derivatives(z, alpha) if alpha else exponential.derivatives(z, alpha)


@inline
def _barrier(derivatives: Any) -> tuple[Triple, Triple, Triple]:
    """The shadow, g / psi, and G."""
    psi, gradient, hessian, weights, inverses = derivatives
    normal, slopes = scaled(1.0 / psi, gradient), entrywise(weights, inverses)
    own = entrywise(slopes, inverses)
    rest = (
        plus(scaled(own[0], unit(0)), -1.0 / psi, hessian[0]),
        plus(scaled(own[1], unit(1)), -1.0 / psi, hessian[1]),
        plus(scaled(own[2], unit(2)), -1.0 / psi, hessian[2]),
    )
    return plus(normal, 1.0, slopes), normal, rest


@kernel
def _solve(normal: Triple, rest: Triple, b: Triple) -> Triple:
    """F^-1 b, by the adjugate of a matrix plus an outer product."""
    adjugate = cross(rest[1], rest[2]), cross(rest[2], rest[0]), cross(rest[0], rest[1])
    determinant = inner(rest[0], adjugate[0]) + inner(normal, times(adjugate, normal))
    return scaled(1.0 / determinant, plus(times(adjugate, b), 1.0, cross(times(rest, cross(normal, b)), normal)))


@kernel
def _find_scaling(s: Triple, z: Triple, alpha: float) -> Triple:
    shadow, normal, rest = _barrier(_derivatives(z, alpha))
    mu = inner(s, z) / 3.0
    ds = plus(s, -mu, shadow)
    dz = plus(z, -mu, power.conjugate_point(s, alpha) if alpha else exponential.conjugate_point(s, alpha))
    product, axis = inner(ds, dz), cross(z, dz)
    length = inner(axis, _solve(normal, rest, axis))
    if not (product > _CENTRAL * mu and length > 0.0):
        terms = entrywise(shadow, z)
        k = 0 if abs(terms[0]) >= max(abs(terms[1]), abs(terms[2])) else 1 if abs(terms[1]) >= abs(terms[2]) else 2
        column = plus(rest[k], normal[k], normal)
        ds, product = plus(shadow, -3.0 / shadow[k], column), (9.0 * column[k] / shadow[k] ** 2 - 3.0) / mu
        axis = cross(z, unit(k))
        length = abs(inner(axis, _solve(normal, rest, axis)))
    first, second = scaled(1.0 / math.sqrt(3.0 * mu), s), scaled(1.0 / math.sqrt(product), ds)
    return first, second, scaled(math.sqrt(mu / length), axis)


@kernel
def _correction(z: Triple, alpha: float, ds: Triple, p: Triple, aim: float, trust: float) -> Triple:
    """aim s~ + trust f'''[dz, F^-1 ds] / 2."""
    derivatives = psi, _, hessian, weights, inverses = _derivatives(z, alpha)
    shadow, normal, rest = _barrier(derivatives)
    q = _solve(normal, rest, ds)
    of_psi = power.third_derivative(z, alpha, p, q) if alpha else exponential.third_derivative(z, alpha, p, q)
    along_p, along_q, bent = inner(normal, p), inner(normal, q), times(hessian, q)
    third = scaled(inner(p, bent) / psi - 2.0 * along_p * along_q, normal)
    third = plus(third, 1.0 / psi, plus(plus(scaled(along_p, bent), along_q, times(hessian, p)), -1.0, of_psi))
    of_logs = entrywise(entrywise(weights, inverses), entrywise(entrywise(p, inverses), entrywise(q, inverses)))
    third = plus(third, -2.0, of_logs)
    return plus(scaled(aim, shadow), 0.5 * trust, third) if inner(third, third) < math.inf else scaled(aim, shadow)


@kernel
def _shortened(step: float, v: Triple, move: Triple, alpha: float, is_dual: bool) -> float:
    outside = step
    while step > _SHORTEST_STEP and not _is_inside(plus(v, step, move), alpha, is_dual):
        outside, step = step, _SHRINKING * step
    for _ in range(_BISECTIONS if outside > step else 0):
        middle = 0.5 * (step + outside)
        step, outside = (middle, outside) if _is_inside(plus(v, middle, move), alpha, is_dual) else (step, middle)
    return step


@inline
def _scale(s: Record, f: Record, k: int) -> None:
    a, b, c = _find_scaling(read(f.slack, k), read(f.dual, k), f.parameter[3 * k])
    own, diagonal = shift(f.state, 9 * k), shift(s.values, f.first)
    write(own, 0, a)
    write(own, 1, b)
    write(own, 2, c)
    rows = (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])
    squares = inner(rows[0], rows[0]), inner(rows[1], rows[1]), inner(rows[2], rows[2])
    write(diagonal, k, plus(read(diagonal, k), -1.0, squares))
    write(f.entries, k, (-inner(rows[1], rows[0]), -inner(rows[2], rows[0]), -inner(rows[2], rows[1])))


@addressed(SIGNATURE)
def run(program: int, family: int, operation: int, a: float, b: float) -> int:
    s, f = program_at(program), family_at(family)
    primal = dual = a if operation == FALLS else 0.0
    for k in range(f.count):
        slack, z, alpha, dz = read(f.slack, k), read(f.dual, k), f.parameter[3 * k], read(f.dual_move, k)
        if operation == MULTIPLY:
            first, second, third = read(f.state, 3 * k), read(f.state, 3 * k + 1), read(f.state, 3 * k + 2)
            image = plus(scaled(inner(first, dz), first), inner(second, dz), second)
            write(f.image, k, plus(image, inner(third, dz), third))
        elif operation == FALLS:
            primal = _shortened(primal, slack, read(f.slack_move, k), alpha, False)
            dual = _shortened(dual, z, dz, alpha, True)
        elif operation == SCALE:
            _scale(s, f, k)
        elif operation == CORRECT:
            write(f.shift, k, plus(read(f.shift, k), 1.0, _correction(z, alpha, read(f.slack_move, k), dz, a, b)))
        elif operation == ABSORB:
            move = read(f.slack_move, k)
            if not (_is_inside(plus(slack, a, move), alpha, False) and _is_inside(plus(slack, -a, move), alpha, False)):
                write(f.slack_move, k, (0.0, 0.0, 0.0))
        elif operation == MARGIN:
            primal, dual = max(primal, math.sqrt(inner(slack, slack))), max(dual, math.sqrt(inner(z, z)))
        elif operation == START:  # only the centre is sure to be near the central path
            write(f.slack, k, scaled(a, _centre(alpha)))
            write(f.dual, k, scaled(b, _centre(alpha)))
    f.primal_fall, f.dual_fall = (1.0 / primal, 1.0 / dual) if operation == FALLS else (primal, dual)
    return 0
