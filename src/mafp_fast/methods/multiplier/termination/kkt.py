"""The KKT residuals of a point x and multipliers y, on the unscaled data.

    feasibility     the distance from each A_k x to where y_k is a subgradient of g_k
    stationarity    grad f(x) + sum_k A_k' y_k, coordinate by coordinate
    gap             the duality gap, from `gap.py`

Each is reduced by its rounding error, and divided by a unit that follows the size of its terms.

A point of the interior-point method for cones lies strictly inside, where no multiplier is exactly a subgradient. Its
feasibility is then the violation alone, and a bound may have a multiplier at any distance. The gap prices both.
"""

import math
from typing import NamedTuple

import numpy as np

from ....checks import Floats
from ....kernels.multiplier import residuals
from ....kernels.multiplier.magnitudes import largest_magnitude
from ....rounding import allowance
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Multipliers
from ..terms.sums import NOWHERE, KKTSums, Largest, unit
from .dependence import exploits_rounding
from .gap import DualResidual, dual_residual


class Residuals(NamedTuple):
    """The point is optimal if none of the first five exceeds `tol`."""

    feasibility: float
    operator_error: float  # how far the worst operator is from leaving x in place
    stationarity: float
    gap: float
    resolution: float  # the gap's rounding error, over the most that a test may allow for
    rounding: float  # that error itself
    cone_rounding: float  # the share of the objective that rounding inside cones hides
    complementarity: float  # the gap without the dual residual's share
    absolute_feasibility: float  # with no allowance for large values
    objective: float
    violation: float
    excess: float
    on_bounds: Floats  # the multipliers of the variables' bounds
    operator_errors: dict[str, float]  # of this rank's operators
    gradient_units: Floats  # what each coordinate's stationarity was divided by
    gradient_sizes: Floats
    gap_unit: float
    objective_size: float  # at least `gap_unit`
    dual: DualResidual | None  # only near the answer
    exploits_rounding: bool  # of dependent columns; `resolution` is then at least 1
    # Where each residual is largest on this rank.
    least_feasible: Largest
    least_stationary: Largest
    least_complementary: Largest

    @property
    def optimality(self) -> float:
        return self._largest(self[:5])

    @property
    def kkt_error(self) -> float:
        """Without the dual residual's share of the gap, which stays large until the last round."""
        return self._largest((self.feasibility, self.operator_error, self.stationarity, self.complementarity))

    @property
    def relative_rounding(self) -> float:
        return self.rounding / self.objective_size

    def _largest(self, ratios: tuple[float, ...]) -> float:
        return max(ratios) if math.isfinite(sum(ratios) + 0.0 * self.objective) else math.inf


def kkt_residuals(
    model: Model,
    scaling: Scaling,
    x: Floats,
    multipliers: dict[str, Multipliers],
    tol: float,
    radii: Floats | None = None,
) -> Residuals:
    """x is within the variables' bounds. `radii` replace the distances from it that the gap covers."""
    comm, floor = model.comm, SETTINGS.size_floor
    largest, is_interior = comm.largest(largest_magnitude(x), any(own.is_interior for own in multipliers.values()))
    length = min(1.0, max(largest, floor * min(scaling.length, 1.0)))
    sums = KKTSums(length, model.coordinates.quadratic, tol, model.own_limits, allowance(0.0, scaling.size))
    sums.is_interior = bool(is_interior)
    for term in model.terms:
        term.add_kkt(x, multipliers, sums)
    model.space.sum(sums.vectors)
    model.coordinates.add_kkt(x, sums)
    sums.objective, sums.gap, sums.gap_rounding, sums.objective_rounding, sums.hidden_descent, in_cones = comm.total(
        sums.objective, sums.gap, sums.gap_rounding, sums.objective_rounding, sums.hidden_descent, sums.cone_rounding
    )

    gradient_units, on_bounds = np.empty(model.dim), np.empty(model.dim)
    sizes = sums.sizes, sums.noise, scaling.gradient_scales
    shares = floor, SETTINGS.rounding, SETTINGS.large_size_share
    slope, column = residuals.stationarity(
        model.coordinates.data, x, sums.gradient, *sizes, gradient_units, on_bounds, *shares, sums.is_interior
    )

    # Neither a constant nor rounding may loosen the test.
    objective = max(
        min(abs(sums.objective), abs(sums.objective - model.stated_constant)) - sums.objective_rounding, 0.0
    )
    gap_unit = float(unit(objective))
    if objective < floor:  # it may be 0 by cancellation, or because its terms vanish
        terms = sums.sizes + SETTINGS.vanishing_terms * scaling.gradient_scales
        gap_unit = max(objective, floor * min(1.0, model.space.dot(terms, np.maximum(np.abs(x), sums.length))))
    scale = max(objective, gap_unit)
    operator_errors = {
        name: max(move.relative, move.in_objective / scale) for name, move in sums.operator_moves.items()
    }
    worst = max(map(Largest, operator_errors.values(), operator_errors)) if operator_errors else NOWHERE
    feasibility, absolute_feasibility, violation, excess, operator_error, stationarity = comm.largest(
        sums.feasibility.value,
        sums.absolute_feasibility,
        sums.violation,
        max(sums.excess, worst.value),
        worst.value,
        slope,
    )
    gap = complementarity = max(sums.gap - sums.gap_rounding, 0.0) / gap_unit
    dual, is_exploit = None, False
    if max(feasibility, operator_error, stationarity, complementarity) <= SETTINGS.near_answer * tol:
        dual = dual_residual(model, scaling, x, multipliers, sums, (tol - complementarity) * gap_unit, radii)
        gap = max(sums.gap + dual.gap - sums.gap_rounding, 0.0) / gap_unit
        is_exploit = exploits_rounding(model, scaling, x, sums.sizes, scale)
    rounding = sums.gap_rounding + sums.hidden_descent
    resolution = rounding / (SETTINGS.rounding_allowance * max(objective, scaling.objective))
    # In 1 / x <= t, a huge x hides t and makes the typical objective huge too. So only the costs at x may excuse that.
    in_cones /= max(objective, sums.objective_rounding / SETTINGS.value_rounding, min(scaling.objective, 1.0))
    resolution = max(resolution, in_cones / SETTINGS.rounding_allowance)
    return Residuals(
        feasibility,
        operator_error,
        stationarity,
        gap,
        max(resolution, 1.0) if is_exploit else resolution,
        rounding,
        in_cones,
        complementarity,
        absolute_feasibility,
        sums.objective,
        violation,
        excess,
        on_bounds,
        operator_errors,
        gradient_units,
        sums.sizes,
        gap_unit,
        scale,
        dual,
        is_exploit,
        max(sums.feasibility, worst),
        Largest(slope, block=column),
        sums.largest_gap,
    )
