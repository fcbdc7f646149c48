"""In words: which residual kept a point from passing, where, and what to try."""

import math

import numpy as np

from ..model.model import Model
from ..terms.sums import Largest
from .best_point import CheckedPoint

_CENTRE = "centre the columns that are nearly constant, such as times beside an intercept"


def diagnosis(model: Model, point: CheckedPoint, tol: float) -> tuple[str, str]:
    """What failed, and what to try if the solve stalled. All ranks ask together."""
    residuals = point.residuals
    if not math.isfinite(residuals.kkt_error):
        return f"the residuals are not finite at {_place(model, residuals.least_feasible)}", "rescale the data"
    if tol == 0.0:
        return "tol is 0, which turns the optimality test off", "raise tol"
    if residuals.kkt_error > tol:
        ratio = residuals.kkt_error
        if ratio == residuals.stationarity:
            failure, place = "the Lagrangian's gradient", f"column {residuals.least_stationary}"
            advice = f"rescale that column, {_CENTRE}, or raise tol"
        else:
            residual = "the feasibility residual" if residuals.excess > tol else "the multipliers' residual"
            is_feasibility = ratio in (residuals.feasibility, residuals.operator_error)
            failure = residual if is_feasibility else "the duality gap"
            place = _place(model, residuals.least_feasible if is_feasibility else residuals.least_complementary)
            advice = "check whether the constraints there only touch or nearly conflict, and loosen them or raise tol"
    elif residuals.gap > tol and residuals.dual is not None:
        ratio, failure, place = residuals.gap, "the duality gap", f"column {residuals.dual.largest}"
        advice = f"the objective may still fall along that column, so bound or penalise it, or {_CENTRE}"
    else:
        ratio, failure = residuals.resolution, "the rounding error of the objective"
        place = f"column {np.argmax(np.abs(point.x) * residuals.gradient_sizes)}"
        advice = f"float64 cannot decide, so move the origin nearer the answer, {_CENTRE}, or raise tol"
    return f"{failure} is {ratio:.1e} against tol {tol:g}, most of all at {place}", advice


def _place(model: Model, largest: Largest) -> str:
    """Of the ranks' largest values, the largest one's."""
    own = model.places[largest.term](largest.block) if largest.term else "the objective"
    everyone = model.comm.gather((largest.value, own))
    rank = max(range(len(everyone)), key=lambda rank: everyone[rank][0])
    return everyone[rank][1] + (f" on rank {rank}" if len(everyone) > 1 else "")
