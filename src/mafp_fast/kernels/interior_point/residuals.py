"""How far the iterate is from the answer."""

import math

from ..linalg.team import agree
from ..linalg.vectors import dot, fill, larger
from ..runtime.compiler import disjoint, exact, kernel
from ..runtime.pointers import Pointer, Record, bits_of, float_from_bits, shift
from .cones.families import measure_cones
from .sides import add_multipliers, find_side_residuals
from .systems import largest, multiply, spread_links

# What the workers reduce: four sums, and then the maxima.
_GAP, _OBJECTIVE, _PRIMAL_NORM, _DUAL_NORM, _PRIMAL, _DUAL, _PRIMAL_SIZE, _DUAL_SIZE = range(8)
_SUMS, _MAXIMA = 4, 4


@disjoint
def _measure_variables(
    out: Pointer,
    residual: Pointer,
    x: Pointer,
    product: Pointer,
    curvature: Pointer,
    linear: Pointer,
    l1: Pointer,
    count: int,
) -> None:
    objective = norm = 0.0
    worst = size = terms = 0
    for j in range(count):
        slope, gradient = linear[j] - l1[j], product[j] + curvature[j] * x[j]
        residual[j] += slope + gradient
        objective, norm = objective + x[j] * (slope + 0.5 * gradient), norm + abs(x[j])
        worst, size = max(worst, bits_of(abs(residual[j]))), max(size, bits_of(abs(x[j])))
        terms = max(terms, bits_of(abs(product[j])), bits_of(abs(linear[j])))
    out[_OBJECTIVE], out[_PRIMAL_NORM] = objective, norm
    out[_DUAL], out[_PRIMAL_SIZE], out[_DUAL_SIZE] = (
        float_from_bits(worst),
        float_from_bits(size),
        float_from_bits(terms),
    )


@kernel
def _measure_part(s: Record) -> None:
    point, product, value, residual, curvature, n = s.point, s.product, s.value, s.residual, s.curvature, s.variables
    weight, lower, upper, out = s.weight, s.lower, s.upper, s.reduced
    # A row with sides has their net multiplier.
    fill(residual, 0.0, s.size)
    add_multipliers(s, s.dual, 1.0, residual)
    for i in range(n, s.size):
        point[i] = residual[i] if (lower[i] < upper[i]) | (weight[i] < math.inf) else point[i]
    spread_links(s, point)
    multiply(s, point, product)
    _measure_variables(out, residual, point, product, curvature, s.linear, weight, n)
    objective = norm = 0.0
    for i in range(n, s.size):
        value[i] = product[i] - curvature[i] * point[i]
        residual[i] = 0.0 if (lower[i] < upper[i]) | (weight[i] < math.inf) else value[i] - lower[i]
        objective, norm = objective - 0.5 * point[i] * value[i], norm + abs(point[i])
    out[_OBJECTIVE] += objective + dot(s.cap, shift(s.slack, s.sides), s.capped)
    out[_GAP], out[_DUAL_NORM] = dot(s.slack, s.dual, s.pairs) + measure_cones(s), norm
    out[_PRIMAL] = larger(largest(residual, n, s.size), find_side_residuals(s))
    out[_PRIMAL_SIZE] = larger(out[_PRIMAL_SIZE], largest(value, n, s.size))
    out[_DUAL_SIZE] = larger(out[_DUAL_SIZE], largest(point, n, s.size))


@exact
def measure(s: Record) -> None:
    """The iterate's residuals, and its `error`: the largest of them and of the gap, each relative to its terms."""
    _measure_part(s)
    out = s.reduced
    agree(s.team, out, _SUMS, _MAXIMA)
    s.mu, s.primal_residual, s.dual_residual = out[_GAP] / max(s.all_pairs, 1.0), out[_PRIMAL], out[_DUAL]
    s.primal_size, s.dual_size = max(out[_PRIMAL_SIZE], s.length), max(out[_DUAL_SIZE], s.penalty * s.length)
    s.primal_norm, s.dual_norm, s.objective = out[_PRIMAL_NORM], out[_DUAL_NORM], out[_OBJECTIVE]
    relative_gap = out[_GAP] / max(abs(out[_OBJECTIVE]), s.objective_floor)
    s.error = larger(larger(s.primal_residual / s.primal_size, s.dual_residual / s.dual_size), relative_gap)
