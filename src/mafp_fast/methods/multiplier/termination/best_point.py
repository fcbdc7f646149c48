"""The best point that a solve has seen."""

from typing import NamedTuple

from ....checks import Floats
from ..terms.base import Multipliers
from .kkt import Residuals


class CheckedPoint(NamedTuple):
    x: Floats
    multipliers: dict[str, Multipliers]
    residuals: Residuals


def better(old: CheckedPoint | None, new: CheckedPoint, tol: float) -> CheckedPoint:
    """One that passes; else one with a lower objective and no more violation; else the one with the less KKT error."""
    if old is None:
        return new
    first, second = old.residuals, new.residuals
    if min(first.optimality, second.optimality) <= tol:
        return min(new, old, key=lambda point: _rank_of_passing(point.residuals, tol))
    rise = (second.objective - first.objective) / min(first.gap_unit, second.gap_unit)
    if abs(rise) > tol and rise * (max(second.excess, tol) - max(first.excess, tol)) >= 0.0:
        return old if rise > 0.0 else new
    return new if second.kkt_error <= first.kkt_error else old


def _rank_of_passing(residuals: Residuals, tol: float) -> tuple[bool, float]:
    return residuals.optimality > tol, max(residuals.absolute_feasibility, residuals.operator_error)
