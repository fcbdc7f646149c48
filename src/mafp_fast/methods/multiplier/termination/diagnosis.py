"""In words: which residual kept a point from passing, where, and what to try."""

import math

import numpy as np

from ..model.model import Model
from ..terms.sums import Largest
from ..terms.totals import TotalsTerm
from .best_point import CheckedPoint

_CENTRE = "centre the columns that are nearly constant, such as times beside an intercept"


def diagnosis(model: Model, point: CheckedPoint, tol: float) -> tuple[str, str]:
    """What failed, and what to try if the solve stalled. All ranks ask together."""
    residuals = point.residuals
    if not math.isfinite(residuals.kkt_error):
        return f"the residuals are not finite at {_place(model, residuals.least_feasible)}", "rescale the data"
    if tol == 0.0:
        return "tol is 0, which turns the optimality test off", "raise tol"
    if residuals.exploits_rounding:
        place = _largest_terms(model, point)
        failure = f"x is huge along columns that are dependent to rounding, most of all at {place}"
        return failure, f"drop one of those columns, add a ridge, or {_CENTRE}"
    if residuals.kkt_error > tol:
        ratio = residuals.kkt_error
        if ratio == residuals.stationarity:
            failure, place = "the Lagrangian's gradient", _column(model, residuals.least_stationary)
            advice = f"rescale that column, {_CENTRE}, or raise tol"
        else:
            residual = "the feasibility residual" if residuals.excess > tol else "the multipliers' residual"
            is_feasibility = ratio in (residuals.feasibility, residuals.operator_error)
            failure = residual if is_feasibility else "the duality gap"
            place = _place(model, residuals.least_feasible if is_feasibility else residuals.least_complementary)
            advice = "check whether the constraints there only touch or nearly conflict, and loosen them or raise tol"
    elif residuals.gap > tol and residuals.dual is not None:
        ratio, failure, place = residuals.gap, "the duality gap", _column(model, residuals.dual.largest)
        advice = f"the objective may still fall along that column, so bound or penalise it, or {_CENTRE}"
    else:
        ratio, failure = residuals.resolution, "the rounding error of the objective"
        place = _largest_terms(model, point)
        advice = f"float64 cannot decide, so move the origin nearer the answer, {_CENTRE}, or raise tol"
    return f"{failure} is {ratio:.1e} against tol {tol:g}, most of all at {place}", advice


def _largest_terms(model: Model, point: CheckedPoint) -> str:
    terms = np.append(np.abs(point.x) * point.residuals.gradient_sizes, 0.0)  # a rank may hold no variable
    return _column(model, Largest(terms.max(), block=int(terms.argmax())))


def _place(model: Model, largest: Largest) -> str:
    own = model.places[largest.term](largest.block) if largest.term else "the objective"
    return _of_largest(model, largest.value, own, is_shared=largest.term == TotalsTerm.name)


def _column(model: Model, largest: Largest) -> str:
    name = model.column_name(largest.block) if model.dim else ""
    return _of_largest(model, largest.value, name, is_shared=largest.block < model.space.shared)


def _of_largest(model: Model, value: float, place: str, *, is_shared: bool) -> str:
    """The place of the rank with the largest value."""
    comm = model.comm
    return comm.of_largest(value, place if is_shared or comm.size == 1 else f"{place} on rank {comm.rank}")
