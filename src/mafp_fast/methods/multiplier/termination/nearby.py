"""A weaker test for a solve that has stalled: whether any point of about the same size is better.

Where the infimum is approached only as x grows, as in some semidefinite programs, no multipliers pass the full test.
"""

import math

import numpy as np

from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from .best_point import CheckedPoint
from .kkt import Residuals, kkt_residuals


def nearer(old: CheckedPoint | None, new: CheckedPoint, tol: float) -> CheckedPoint | None:
    """The one with the less KKT error, of those that rounding does not hide."""
    is_nearer = new.residuals.resolution <= tol and (old is None or new.residuals.kkt_error < old.residuals.kkt_error)
    return new if is_nearer else old


def nearby_error(model: Model, scaling: Scaling, bound: CheckedPoint, returned: Residuals) -> float:
    """The returned point's largest relative residual. Its objective is held against the dual bound of another point."""
    radii = np.maximum(np.abs(bound.x), scaling.lengths)
    if model.space.any(radii > SETTINGS.gap_radius * scaling.lengths):  # it is running away
        return math.inf
    own = kkt_residuals(model, scaling, bound.x, bound.multipliers, SETTINGS.nearby_tol, radii)
    if own.dual is None or own.exploits_rounding or returned.exploits_rounding:
        return math.inf
    gap = (own.gap * own.gap_unit + abs(returned.objective - own.objective)) / own.objective_size
    return max(gap, own.stationarity, own.feasibility, own.operator_error, returned.feasibility)
