"""The exact solution on the face that the iterates approach, which the optimality test needs.

Each item's cost is piecewise linear in its value. On a face the item is either pinned to a kink, with its multiplier
free, or on one piece, with that slope as its multiplier. That leaves linear equations. Proximal steps from the iterate
solve them, and stay near it where the solution is not unique. An item that then lies off its kink's slopes, or off its
piece, changes over for the next pass, as in a primal-dual active-set method.
"""

import math

from ..linalg.vectors import clip, copy, fill, larger
from ..runtime.compiler import exact, inline, kernel
from ..runtime.pointers import Record, shift
from .records import settings_at
from .systems import (
    clear_links,
    collect_links,
    largest,
    largest_remainder,
    maxima,
    multiply_accurately,
    refine,
    spread_links,
    sums,
)

# A pivot that takes its unknown out of the system.
_REMOVING_PIVOT = 1e100
# Values count as at least this share of the largest of their kind, whose rounding reaches them.
_NOISE = 1e-2


@inline
def _slopes_at(s: Record, i: int, value: float) -> tuple[float, float]:
    """The least and the greatest subgradient."""
    lower, upper, weight = s.lower[i], s.upper[i], s.weight[i]
    if i < s.variables:
        least = -math.inf if value <= lower else weight if value > 0.0 else -weight
        return least, math.inf if value >= upper else -weight if value < 0.0 else weight
    return -weight if value <= lower else 0.0, weight if value >= upper else 0.0


@inline
def _values_with(s: Record, i: int, slope: float) -> tuple[float, float]:
    """The ends of the piece."""
    lower, upper, weight = s.lower[i], s.upper[i], s.weight[i]
    if i < s.variables:
        return lower if slope <= -weight else 0.0, upper if slope >= weight else 0.0
    return (upper, math.inf) if slope > 0.0 else (-math.inf, lower) if slope < 0.0 else (lower, upper)


@inline
def _is_unknown(s: Record, i: int) -> bool:
    """Whether the item's entry of the point is free on the face."""
    return (s.is_pinned[i] != 0) == (i >= s.variables)


@inline
def _fall(s: Record, k: int) -> float:
    """The factor by which the last step cut a pair's slack, over that for its multiplier. Below 1, the slack is the
    one that tends to 0 (Tapia's indicator)."""
    slack, dual = s.slack[k], s.dual[k]
    return slack / (slack - s.primal_step * s.slack_move[k]) * (dual - s.dual_step * s.dual_move[k]) / dual


@kernel
def choose_face(s: Record) -> None:
    """Set `is_pinned`, and `level`: a pinned item's value, or another's slope."""
    nearest = s.sizes
    for i in range(s.size):
        is_equation = i >= s.variables and s.lower[i] == s.upper[i] and s.weight[i] == math.inf
        s.is_pinned[i], nearest[i] = is_equation, math.inf
        s.level[i] = s.lower[i] if is_equation else -s.weight[i] if i < s.variables else 0.0
    for k in range(s.sides):
        i = s.item[k]
        if k < s.capped and _fall(s, s.sides + k) >= 1.0:
            s.level[i] += 0.0 if s.is_pinned[i] else s.sign[k] * s.cap[k]
        elif _fall(s, k) < 1.0 and s.slack[k] / s.dual[k] < nearest[i]:
            s.is_pinned[i], s.level[i], nearest[i] = 1, s.limit[k], s.slack[k] / s.dual[k]


@kernel
def prepare_face(s: Record) -> None:
    """Set the diagonal. The proximal weights follow the barrier's, so values near a limit move least."""
    weight = settings_at(s.settings).polish_weight
    rho, delta = s.primal_regularisation * s.penalty, s.dual_regularisation / s.penalty
    for i in range(s.size):
        floor, typical = (rho, s.penalty) if i < s.variables else (delta, 1.0 / s.penalty)
        own = s.curvature[i] + floor + weight * min(s.stiffness[i], typical)
        s.values[i] = s.signs[i] * (own if _is_unknown(s, i) else _REMOVING_PIVOT)
    clear_links(s, s.values)


@kernel
def measure_terms(s: Record) -> None:
    """In `sizes`, the magnitudes of the terms of each item's equation."""
    point, sizes, values, columns, n = s.polished, s.sizes, s.values, s.columns, s.variables
    fill(sizes, 0.0, s.size)
    for i in range(s.size):
        total = abs(s.curvature[i] * point[i]) + (abs(s.linear[i]) + s.weight[i] if i < n else 0.0)
        for k in range(s.starts[i], s.starts[i + 1]):
            total += abs(values[k] * point[columns[k]])
            sizes[columns[k]] += abs(values[k] * point[i])
        sizes[i] = total
    collect_links(s, sizes)
    dual_size, primal_size = maxima(s, largest(sizes, 0, n), largest(point, 0, n))
    dual_noise = _NOISE * max(dual_size, _NOISE * s.penalty * s.length)
    primal_noise = _NOISE * max(primal_size, _NOISE * s.length)
    for i in range(s.size):
        sizes[i] += primal_noise if i >= n else dual_noise if s.linear[i] == 0.0 else 0.0


@kernel
def _face_residuals(s: Record) -> float:
    """Returns the largest, relative to its terms. `product` is left with each variable's multiplier or row's value."""
    point, product, remainder = s.polished, s.product, s.remainder
    multiply_accurately(s, point, product)
    for i in range(s.size):
        if i < s.variables:
            product[i] = -(product[i] + s.curvature[i] * point[i] + s.linear[i])
        else:
            product[i] -= s.curvature[i] * point[i]
        s.tolerances[i] = s.sizes[i] if _is_unknown(s, i) else 0.0
        remainder[i] = s.signs[i] * (product[i] - s.level[i]) / s.sizes[i] if _is_unknown(s, i) else 0.0
    return largest_remainder(s)


@kernel
def _hold_to_face(s: Record) -> None:
    for i in range(s.size):
        if not _is_unknown(s, i):
            s.polished[i] = s.level[i]
    spread_links(s, s.polished)


@exact
def solve_face(s: Record) -> float:
    """Returns the relative residual."""
    settings, point = settings_at(s.settings), s.polished
    copy(point, s.point, s.size)
    _hold_to_face(s)
    measure_terms(s)
    error = _face_residuals(s)
    for i in range(s.size):
        s.target[i] = s.signs[i] * s.curvature[i]
    for _ in range(int(settings.polish_solves)):
        refine(s, point, s.target, 0.5 * settings.polish_rounding, error)
        _hold_to_face(s)
        earlier, error = error, _face_residuals(s)
        if error <= settings.polish_rounding or not error < settings.polish_fall * earlier:
            break
    if settings.polish_rounding < error <= s.tol:
        # Nearly tied limits leave the rows inconsistent by a little, which the test allows. The gap needs the gradient
        # to be 0 to rounding, so that is refined alone.
        fill(shift(s.remainder, s.variables), 0.0, s.size - s.variables)
        refine(s, point, s.target, 0.5 * settings.polish_rounding, largest_remainder(s))
        _hold_to_face(s)
        error = _face_residuals(s)
    return error


@kernel
def correct_face(s: Record) -> float:
    """Clip the point to the face, and count the items that change over. Returns the largest relative violation."""
    rounding, n, point, worst = settings_at(s.settings).polish_rounding, s.variables, s.polished, 0.0
    largest_x, largest_y = maxima(s, max(largest(point, 0, n), _NOISE * s.length), largest(point, n, s.size))
    s.changes = 0
    for i in range(s.size):
        is_unknown = _is_unknown(s, i)
        low, high = _slopes_at(s, i, s.level[i]) if s.is_pinned[i] else _values_with(s, i, s.level[i])
        found = point[i] if is_unknown else s.product[i]
        allowed = clip(found, low, high)
        if allowed == found:
            continue
        size = s.sizes[i]
        if is_unknown:
            point[i], size = allowed, _NOISE * (largest_x if i < n else largest_y)
        if not abs(found - allowed) <= rounding * size:
            s.is_pinned[i], s.level[i], s.changes = 1 - s.is_pinned[i], allowed, s.changes + 1
            worst = larger(worst, abs(found - allowed) / size)
    spread_links(s, point)
    s.changes = int(sums(s, float(s.changes), 0.0, 0.0)[0])
    return maxima(s, worst, 0.0)[0]
