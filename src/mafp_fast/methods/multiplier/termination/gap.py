"""The dual residual's share of the duality gap.

Write the objective as F(x) = h(x) + sum_k g_k(A_k x), where h acts on each coordinate alone and the g_k now include
the smooth terms. For any multipliers y, and any z with abs(z - x) <= R, convexity gives

    F(x) - F(z) <= sum_k [g_k(A_k x) + g_k*(y_k) - y_k'A_k x] + sum_j abs(r_j) d_j.

Here r is the least subgradient of h(x) + sum_k y_k'A_k x, and d_j is how far coordinate j can go downhill before h
stops it, or R_j. R is so large that where nothing stops a coordinate, r_j must be 0 to rounding. A gradient that is
merely small does not pass, as it may be the slope of a long, nearly flat valley.

Where no cost can be negative, once each loss is counted from its least value, a better point z has
sum_j w_j abs(z_j) <= F(x), with w the weights of the l1 terms and norms. That bounds the sum of the d_j, and gives the
gap that scaling the multipliers gives for a lasso.

A smooth term's multiplier need not be its gradient at x. So the rounding in A x costs only its square.
"""

import math
from typing import NamedTuple

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.residuals import coordinate_gaps
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Multipliers
from ..terms.sums import DualSums, KKTSums, Largest


class DualResidual(NamedTuple):
    gap: float  # with the smooth terms' Fenchel-Young gaps
    largest: Largest  # this rank's share, and its coordinate with the most
    # An error e in the gradient adds about `distances @ max(e - allowances, 0)` to the gap.
    allowances: Floats
    distances: Floats


def dual_residual(
    model: Model,
    scaling: Scaling,
    x: Floats,
    multipliers: dict[str, Multipliers],
    kkt: KKTSums,
    enough: float,
    radii: Floats | None,
) -> DualResidual:
    """A gap of `enough` ends the search for a smaller one."""
    if model.norm_weights is not None:
        # The smooth terms' gradients at x then usually serve as their multipliers, which spares a pass.
        at_x = _with_sums(model, scaling, x, kkt, None, radii)
        if at_x.gap <= enough:
            return at_x
    sums = DualSums(model.dim)
    for term in model.terms:
        term.add_dual(x, multipliers, sums)
    model.space.sum(sums.vectors)
    (sums.gap,) = model.comm.total(sums.gap)
    return _with_sums(model, scaling, x, kkt, sums, radii)


def _with_sums(
    model: Model, scaling: Scaling, x: Floats, kkt: KKTSums, sums: DualSums | None, radii: Floats | None
) -> DualResidual:
    coordinates, weights = model.coordinates, model.norm_weights
    allowances, distances = SETTINGS.rounding * kkt.sizes, np.empty(model.dim)
    gradient, smooth_gap = kkt.gradient, 0.0
    if sums is not None:
        allowances += sums.rounding
        gradient, smooth_gap = gradient + sums.gradient, sums.gap
    if model.space.any(scaling.is_costless):
        # Such a variable may be read only by rows whose multipliers are the rounding errors of others.
        noise = SETTINGS.multiplier_noise * model.space.largest(kkt.sizes / scaling.columns)
        allowances[scaling.is_costless] += noise * scaling.columns[scaling.is_costless]
    lower, upper = model.bounding_box
    reach = (scaling.lengths, SETTINGS.gap_radius) if radii is None else (radii, 1.0)
    limits = lower, coordinates.with_implied_bounds(upper), *reach
    least = 0.0 if weights is None else model.least_loss
    costs = abs(kkt.objective - coordinates.constant - least) + SETTINGS.rounding * (abs(coordinates.constant) - least)
    budget = (coordinates.l1, math.inf) if weights is None else (weights, costs)
    gap, largest = coordinate_gaps(
        coordinates.data,
        coordinates.quadratic,
        *limits,
        *budget,
        x,
        gradient,
        allowances,
        distances,
        model.space.first_counted,
    )
    return DualResidual(smooth_gap + model.comm.total(gap)[0], Largest(gap, block=largest), allowances, distances)
