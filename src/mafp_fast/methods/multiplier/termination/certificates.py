"""Proofs of infeasibility and unboundedness, tried on the last step in the multipliers and in x.

A Farkas certificate is a y with  sum_k A_k' y_k = 0  and  sum_k max{y_k.z : z in set k} < 0.
A recession direction is a d that leaves no set, with P d = 0, along which the objective's slope stays negative.

Each must hold entry by entry, to near rounding. A test on norms would call a feasible problem infeasible whenever its
solutions are merely far away.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .... import rounding
from ....checks import Floats
from ....result import Duals
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Multipliers
from ..terms.sums import RecessionSums
from .farkas_refinement import farkas_sums, refinements


class MultiplierStep(NamedTuple):
    """A round's change in a term's multipliers, and for each entry what divides it in the equilibrated problem."""

    change: Floats
    row_scales: Floats


def crossed_bounds_certificate(model: Model, scaling: Scaling) -> Duals | None:
    if model.crossed is None:
        return None
    conflicts = 1.0 * (model.crossed > rounding.allowance(0.0, scaling.size))
    return model.dual_map.duals({}, conflicts, -conflicts) if model.space.any(conflicts) else None


def farkas_certificate(
    model: Model,
    scaling: Scaling,
    x: Floats,
    multipliers: dict[str, Multipliers],
    steps: dict[str, MultiplierStep],
    tol: float,
) -> Duals | None:
    """The step without its smallest entries, or a refinement of that, if it proves infeasibility.

    A conflict that the optimality test is sure to allow does not count: data often hold 1e-16 for a limit of 0.
    """
    whole = {
        term.name: y
        for term in model.split
        if term.name in steps and (y := term.farkas_candidate(steps[term.name].change)) is not None
    }
    sizes = {name: np.abs(y) / steps[name].row_scales for name, y in whole.items()}
    (largest,) = model.comm.largest(max((size.max(initial=0.0) for size in sizes.values()), default=0.0))
    if not 0.0 < largest < np.inf:
        return None
    lengths = np.maximum(np.abs(x), scaling.lengths)
    allowed = SETTINGS.size_floor * tol * min(scaling.length, model.least_cone_limit())
    candidates = [
        {
            name: multipliers[name]._replace(y=np.where(sizes[name] > threshold * largest, y, 0.0))
            for name, y in whole.items()
        }
        for threshold in SETTINGS.noise_thresholds
    ]
    refined = (better for candidate in candidates for better in refinements(model, candidate, scaling.lengths))
    for candidate in itertools.chain(candidates, refined):
        if (certificate := _check_farkas(model, candidate, lengths, allowed, scaling.size)) is not None:
            return certificate
    return None


def _check_farkas(
    model: Model, candidate: dict[str, Multipliers], lengths: Floats, allowed: float, problem_size: float
) -> Duals | None:
    """The result is scaled to a support of -1."""
    sums, space = farkas_sums(model, candidate), model.space
    weight = sum(float(np.abs(own.y).sum()) for own in candidate.values())
    support, support_size, weight = model.comm.total(sums.support, sums.support_size, weight)
    # Where a variable is bounded, its bound's multiplier cancels what the others leave of A'y.
    limits = np.where(sums.normal > 0.0, *model.bounding_box)
    cancelled = np.abs(sums.normal) <= SETTINGS.cancellation * sums.sizes + sums.errors
    at_limit = np.where(np.isfinite(limits), -sums.normal * limits, np.inf)
    rest = np.maximum(np.abs(sums.normal) - SETTINGS.rounding * sums.sizes - sums.errors, 0.0)
    at_radius = lengths * (SETTINGS.certificate_radius * rest + SETTINGS.black_box_certificate_radius * sums.errors)
    costs = np.where(cancelled, np.minimum(at_limit, at_radius), at_limit)
    if not weight > 0.0:
        return None
    # The constraints' average under the candidate is one row. If that has no entries, its norm counts as 1.
    norm, own = space.total(sums.sizes) / weight or 1.0, (support_size + space.total(np.abs(costs))) / weight
    margin = max(rounding.allowance(own, norm * problem_size), allowed * min(norm, 1.0))
    if not support + space.total(costs) < -margin * weight:
        return None
    size = -(support + space.total(np.where(cancelled, 0.0, costs)))
    is_stated = np.isfinite(np.where(sums.normal > 0.0, model.coordinates.lower, model.coordinates.upper))
    on_bounds = np.where(is_stated & ~cancelled, -sums.normal / size, 0.0)
    scaled = {name: own._replace(y=own.y / size) for name, own in candidate.items()}
    return model.dual_map.duals(scaled, on_bounds)


def recession_direction(model: Model, scaling: Scaling, step: Floats) -> Floats | None:
    """The step in x without its smallest entries, if the objective falls along that without limit."""
    sizes, free = np.abs(step) * scaling.columns, model.coordinates.unblocked(step)
    largest, largest_free, longest = map(model.space.largest, (sizes, np.abs(free) * scaling.columns, np.abs(free)))
    if not largest_free >= SETTINGS.unblocked_share * largest > 0.0:
        return None
    for threshold in SETTINGS.noise_thresholds:
        direction = np.where(sizes > threshold * largest, free, 0.0) / longest
        if _check_recession(model, scaling, direction):
            return direction
    return None


def _check_recession(model: Model, scaling: Scaling, direction: Floats) -> bool:
    sums = RecessionSums(model.dim)
    for term in model.terms:
        term.add_recession(direction, sums)
    space = model.space
    space.sum(sums.vectors)
    model.coordinates.add_recession(direction, sums)
    blocked, grazes_cone, sums.slope, sums.slope_size = model.comm.total(
        sums.blocked, sums.grazes_cone, sums.slope, sums.slope_size
    )
    if blocked or space.any(np.abs(sums.curvature) > SETTINGS.rounding * sums.curvature_sizes):
        return False
    if grazes_cone:
        steepest = space.largest(np.abs(model.coordinates.linear) / scaling.columns)
        steepest *= space.largest(np.abs(direction) * scaling.columns)
        return bool(sums.slope < -SETTINGS.grazing_slope * max(steepest, sums.slope_size))
    if sums.slope < -SETTINGS.cancellation * sums.slope_size:
        return True
    return sums.slope <= SETTINGS.level_slope * sums.slope_size and model.coordinates.gains_without_limit(direction)
