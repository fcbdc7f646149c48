"""The KKT residuals of a point x and multipliers y, on the unscaled data.

    feasibility       the distance from each A_k x to where y_k is a subgradient of g_k
    stationarity      grad f(x) + sum_k A_k' y_k, coordinate by coordinate
    complementarity   the first weighted by the multipliers, plus the second weighted by x

Each is divided by a unit that follows the size of its terms. docs/methods.md states the test in full.
"""

import math
from typing import NamedTuple

import numpy as np

from ....checks import Floats
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Multipliers
from ..terms.operators import Cut
from ..terms.sums import KKTSums, unit


class Residuals(NamedTuple):
    """The point is optimal if none of the first three exceeds `tol`."""

    feasibility: float
    stationarity: float
    complementarity: float
    operator_residual: float  # above tol if more cuts would still refine a point that passes
    objective: float
    violation: float
    gradient_units: Floats  # what each coordinate's stationarity was divided by
    gap_unit: float
    primal_error: float  # the larger of feasibility and its share of complementarity
    on_bounds: Floats  # the multipliers of the variables' bounds
    new_cuts: list[Cut]  # those that the point breaks

    @property
    def optimality(self) -> float:
        measures = self.feasibility, self.stationarity, self.complementarity
        return max(measures) if all(map(math.isfinite, (*measures, self.objective))) else math.inf


def kkt_residuals(
    model: Model, scaling: Scaling, x: Floats, multipliers: dict[str, Multipliers], tol: float, at: Floats | None = None
) -> Residuals:
    """`at`, if not x, is the point whose zeros and active bounds go with the multipliers."""
    comm, magnitudes, floor = model.comm, np.abs(x), SETTINGS.size_floor
    length = min(1.0, max(magnitudes.max(), floor * min(scaling.length, 1.0)))
    sums = KKTSums(model.dim, length)
    for term in model.terms:
        term.add_kkt(x, multipliers, sums)
    comm.sum(sums.vectors)
    sums.objective, sums.gap = comm.total(sums.objective, sums.gap)
    sums.feasibility, sums.violation, sums.operator_residual = comm.largest(
        sums.feasibility, sums.violation, sums.operator_residual
    )
    on_bounds = model.coordinates.add_kkt(x, sums, at)

    gradient_scale = max(float(sums.sizes.max()), floor * float(scaling.gradient_scales.max()))
    units = unit(np.maximum(sums.sizes, _size_floors(scaling.gradient_scales, gradient_scale, tol)))
    residuals = np.abs(sums.gradient)
    gap = sums.gap + float(magnitudes @ np.maximum(residuals - 10 * SETTINGS.rounding * sums.sizes, 0.0))
    if magnitudes.max() > SETTINGS.runaway_length * scaling.length:
        gap += 1e-16 * float(magnitudes @ sums.sizes)
    # A constant must not loosen the test.
    objective = min(abs(sums.objective), abs(sums.objective - model.stated_constant))
    gap_unit = float(unit(max(objective, floor * min(1.0, gradient_scale * length))))
    return Residuals(
        sums.feasibility,
        float((residuals / units).max()),
        gap / gap_unit,
        sums.operator_residual,
        sums.objective,
        sums.violation,
        units,
        gap_unit,
        max(sums.feasibility, sums.gap / gap_unit),
        on_bounds,
        sums.new_cuts,
    )


def _size_floors(gradient_scales: Floats, largest: float, tol: float) -> Floats:
    """The least size taken for a coordinate's terms, which may all vanish at the answer.

    It must not hide the objective's gentlest slope, however far that could carry x, unless rounding does.
    """
    floors = SETTINGS.size_floor * np.where(gradient_scales > 0.0, np.minimum(gradient_scales, largest), largest)
    tol = max(tol, SETTINGS.least_tol)
    return np.minimum(np.maximum(np.minimum(floors, floors.min() / tol), SETTINGS.rounding * largest / tol), 1.0)
