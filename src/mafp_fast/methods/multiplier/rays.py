"""Proofs of infeasibility and unboundedness, read from the last change in the multipliers and in x.

A candidate must hold entry by entry, to near rounding. A test on norms would call a feasible problem infeasible
whenever its solutions are merely far away.
"""

import numpy as np

from ...checks import Floats
from ...result import Duals
from .cone_term import ConeTerm
from .ledgers import ROUNDING, Recession, Separation
from .model import Model
from .scales import Scales

# Entries below these shares of the largest are tried as noise.
_THRESHOLDS = (1e-11, 1e-7, 1e-3)
_CANCELLATION = 1e-9
# A proof must exclude every point up to this many times the size of the iterate and of the data.
_REACH = 1e6
# Constraints that miss each other by a smaller share than this may differ by rounding alone.
_LEAST_CONFLICT = 1e-11


def crossed_bounds(model: Model) -> Duals | None:
    """The proof if some variable's bounds exclude each other. Those crossed by rounding alone are joined."""
    own = model.coordinates
    crossed = own.lower > own.upper
    if not crossed.any():
        return None
    real = crossed & (own.lower - own.upper > _LEAST_CONFLICT * (np.abs(own.lower) + np.abs(own.upper)))
    own.lower[crossed] = own.upper[crossed]
    return model.duals({}, 1.0 * real, -1.0 * real) if real.any() else None


def prove_infeasible(model: Model, scales: Scales, x: Floats) -> Duals | None:
    own, comm = model.coordinates, model.comm
    (largest,) = comm.largest(max((term.largest_change() for term in model.split), default=0.0))
    if not 0.0 < largest < np.inf:
        return None
    lower, upper = own.lower.copy(), own.upper.copy()
    if (cones := model.find(ConeTerm)) is not None:
        cones.confine(lower, upper)
    lower, upper = comm.max(lower), -comm.max(-upper)
    reach = _REACH * max(float(np.abs(x).max()), scales.length)
    for threshold in _THRESHOLDS:
        proof = Separation(model.dim)
        for term in model.split:
            term.separate(threshold * largest, proof)
        comm.sum(proof.vectors)
        support, support_size = comm.total(proof.support, proof.support_size)
        # Where a variable is bounded, its bound takes up what the other multipliers leave of A'y.
        limits = np.where(proof.normal > 0.0, lower, upper)
        cancelled = np.abs(proof.normal) <= _CANCELLATION * proof.sizes
        at_limit = np.where(np.isfinite(limits), -proof.normal * limits, np.inf)
        costs = np.where(cancelled, np.minimum(at_limit, reach * np.abs(proof.normal)), at_limit)
        if support + costs.sum() < -_LEAST_CONFLICT * (support_size + np.abs(costs).sum()):
            size = -(support + costs[~cancelled].sum())
            is_bounded = np.isfinite(np.where(proof.normal > 0.0, own.lower, own.upper))
            on_bounds = np.where(is_bounded & ~cancelled, -proof.normal / size, 0.0)
            multipliers = {name: y / size for name, y in proof.multipliers.items()}
            return model.duals(multipliers, np.maximum(on_bounds, 0.0), np.minimum(on_bounds, 0.0))
    return None


def find_descent_ray(model: Model, scales: Scales, step: Floats) -> Floats | None:
    """A direction that no constraint blocks, and along which the objective falls for ever."""
    own, comm = model.coordinates, model.comm
    scaled = np.abs(step) * scales.columns
    free = own.unblocked(step)
    if not np.abs(free * scales.columns).max() >= 0.5 * scaled.max() > 0.0:
        return None
    for threshold in _THRESHOLDS:
        direction = np.where(scaled > threshold * scaled.max(), free, 0.0) / np.abs(free).max()
        ray = Recession(model.dim)
        for term in model.terms:
            term.recede(direction, ray)
        comm.sum(ray.vectors)
        blocked, ray.slope, ray.slope_size = comm.total(ray.blocked, ray.slope, ray.slope_size)
        own.recede(direction, ray)
        if blocked or np.any(np.abs(ray.bend) > ROUNDING * ray.bend_sizes):
            continue
        is_level = ray.slope <= 1e-15 * ray.slope_size
        if ray.slope < -_CANCELLATION * ray.slope_size or (is_level and own.gains_without_limit(direction)):
            return direction
    return None
