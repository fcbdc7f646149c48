"""The optimality test. It reads the point, the multipliers and the unscaled data, and not how they were found."""

import math
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from .ledgers import ROUNDING, Audit, unit
from .model import Model
from .scales import Scales

# Sizes are taken to be at least this share of a typical one, so that an answer of 0 can be certified.
_FLOOR = 1e-3
_RUNAWAY = 1e9


class Verdict(NamedTuple):
    """Each of the first three is relative: the point is optimal if none exceeds `tol`."""

    feasibility: float
    stationarity: float
    complementarity: float
    unfinished: float  # above tol if more rounds would still sharpen a point that passes
    objective: float
    violation: float
    gradient_units: Floats  # what each coordinate's stationarity was divided by
    gap_unit: float
    primal_error: float  # the larger of feasibility and its share of complementarity

    @property
    def optimality(self) -> float:
        measures = self.feasibility, self.stationarity, self.complementarity
        return max(measures) if all(map(math.isfinite, (*measures, self.objective))) else math.inf


def judge(model: Model, scales: Scales, x: Floats, tol: float, kinks: Floats | None = None) -> Verdict:
    comm, magnitudes = model.comm, np.abs(x)
    length = min(1.0, max(magnitudes.max(), _FLOOR * min(scales.length, 1.0)))
    audit = Audit(model.dim, length)
    for term in model.terms:
        term.audit(x, audit)
    comm.sum(audit.vectors)
    audit.objective, audit.gap = comm.total(audit.objective, audit.gap)
    audit.feasibility, audit.violation, audit.unfinished = comm.largest(
        audit.feasibility, audit.violation, audit.unfinished
    )
    model.coordinates.audit(x, audit, kinks)

    pull = max(float(audit.sizes.max()), _FLOOR * float(scales.pulls.max()))
    units = unit(np.maximum(audit.sizes, _size_floors(scales.pulls, pull, tol)))
    residuals = np.abs(audit.gradient)
    gap = audit.gap + float(magnitudes @ np.maximum(residuals - 10 * ROUNDING * audit.sizes, 0.0))
    if magnitudes.max() > _RUNAWAY * scales.length:
        # Here rounding may have swallowed the slope that drove x so far, so it counts against the point.
        gap += 1e-16 * float(magnitudes @ audit.sizes)
    # A constant must not loosen the test.
    objective = min(abs(audit.objective), abs(audit.objective - model.stated_constant))
    gap_unit = float(unit(max(objective, _FLOOR * min(1.0, pull * length))))
    stationarity = float((residuals / units).max())
    return Verdict(
        audit.feasibility,
        stationarity,
        gap / gap_unit,
        audit.unfinished,
        audit.objective,
        audit.violation,
        units,
        gap_unit,
        max(audit.feasibility, audit.gap / gap_unit),
    )


def _size_floors(pulls: Floats, largest: float, tol: float) -> Floats:
    """The least size taken for a coordinate's terms, which may all vanish at the answer.

    It must not hide the objective's gentlest slope, however far that could carry x, unless rounding does.
    """
    floors = _FLOOR * np.where(pulls > 0.0, np.minimum(pulls, largest), largest)
    tol = max(tol, 1e-9)
    return np.minimum(np.maximum(np.minimum(floors, floors.min() / tol), ROUNDING * largest / tol), 1.0)
