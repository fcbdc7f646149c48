"""The Moreau envelope of what acts on each coordinate alone: bounds, an l1 term and a utility."""

from ..linalg.vectors import clip
from ..pieces.proxes import log_root, power_root
from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array, start
from .state import CENTRE, CURVATURE, DIRECTION, GRADIENT, MULTIPLIER, OFFSET, PENALTY, excess, row

LOWER, UPPER, L1_WEIGHT, UTILITY_WEIGHT, ALPHA = DATA_ROWS = range(5)
UTILITIES = True  # a flag for `Entry.without`


@inline
def _utility_prox(value: float, weight: float, alpha: float) -> float:
    return log_root(value, weight) if alpha == 1.0 else power_root(value, weight, alpha)


@inline
def marginal_utility(x: float, weight: float, alpha: float) -> float:
    return weight / x if alpha == 1.0 else weight * x**-alpha


@entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], V, f8, b1)")
def coordinate_envelope(data: Array, state: Array, proxes: Array, length: float, store: bool) -> tuple[float, float]:
    """With `store`, `GRADIENT`, `CURVATURE` and `proxes` are written."""
    growth = second = 0.0
    for j in range(state.shape[1]):
        direction, penalty, y = row(state, DIRECTION)[j], row(state, PENALTY)[j], row(state, MULTIPLIER)[j]
        offset, centre = row(state, OFFSET)[j] + length * direction, row(state, CENTRE)[j]
        lower, upper = row(data, LOWER)[j], row(data, UPPER)[j]
        l1, utility = row(data, L1_WEIGHT)[j], row(data, UTILITY_WEIGHT)[j]
        # The envelope's gradient if the prox is at the upper bound, at the lower bound, or at 0.
        at_upper, at_lower = y + penalty * excess(centre, upper, offset), y + penalty * excess(centre, lower, offset)
        at_zero, curvature = y + penalty * (centre + offset), penalty
        if UTILITIES and utility > 0.0:
            alpha = row(data, ALPHA)[j]
            prox = _utility_prox((at_zero - l1) / penalty, utility / penalty, alpha)
            if prox >= upper:
                prox, gradient = upper, at_upper
            elif prox <= lower:
                prox, gradient = lower, at_lower
            else:
                marginal = marginal_utility(prox, utility, alpha)
                gradient, curvature = l1 - marginal, 1.0 / (1.0 / penalty + prox / (alpha * marginal))
        elif at_upper >= (l1 if upper > 0.0 else -l1) or lower == upper:
            prox, gradient = upper, at_upper
        elif at_lower <= (l1 if lower >= 0.0 else -l1):
            prox, gradient = lower, at_lower
        elif abs(at_zero) < l1:
            prox, gradient = 0.0, at_zero
        else:
            gradient, curvature = l1 if at_zero > 0.0 else -l1, 0.0
            prox = clip(centre + offset + (y - gradient) / penalty, lower, upper)
        growth += (gradient - row(state, GRADIENT)[j]) * direction
        second += curvature * direction * direction
        if store:
            row(state, GRADIENT)[j], row(state, CURVATURE)[j], start(proxes)[j] = gradient, curvature, prox
    return growth, second


envelope_without_utilities = coordinate_envelope.without("UTILITIES")
