"""The sizes that a problem's own data suggest. They set the first penalties and the floors of the optimality test."""

from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...kernels.linalg import products
from ...parallel.communicator import Communicator
from .cone_term import ConeTerm
from .model import Model
from .slab_term import SlabTerm

_EQUILIBRATION_ROUNDS = 4
_EXPONENTS = 200
_ALONE = Communicator()


class Scales(NamedTuple):
    columns: Floats  # columns * x are the scaled variables
    stiffness: Floats  # a typical diagonal of the objective's Hessian
    scaled_pull: float
    scaled_curvature: float
    scaled_length: float
    length: float  # a typical size of a variable
    pulls: Floats  # typical sizes of the objective's gradient, never all 0

    @property
    def penalty(self) -> float:
        """In the scaled problem, a typical multiplier over a typical length."""
        return max(self.scaled_pull / self.scaled_length, self.scaled_curvature) or 1.0 / self.scaled_length


def measure_scales(model: Model, x0: Floats) -> Scales:
    """Also gives each term its metric. Newton's method needs no scaled copy of the data, only these weights."""
    own, comm = model.coordinates, model.comm
    stiffness, pull = sums = np.zeros((2, model.dim))
    for term in model.terms:
        term.add_stiffness(stiffness)
        term.add_pull(pull)
    comm.sum(sums)
    stiffness += own.quadratic
    pull += np.abs(own.linear) + own.l1
    columns = _equilibrate(model, stiffness)
    for split in (own, *model.split):
        split.set_metric(columns)

    length, scaled_length = _lengths(model, columns, stiffness, pull)
    if own.has_utility:
        typical = np.maximum(x0, scaled_length / columns)
        pull += own.marginals(typical)
    scaled = _typical(pull / columns), _typical(stiffness / columns**2), scaled_length
    pulls = pull if pull.any() else stiffness * length if stiffness.any() else np.full(model.dim, 1e3)
    return Scales(columns, stiffness, *scaled, length, pulls)


def _typical(values: Floats, comm: Communicator = _ALONE) -> float:
    """The median of the positive finite values, to a power of 2, or 0. Ranks can add up counts of exponents."""
    exponents = np.frexp(values[(values > 0.0) & (values < 1e19)])[1]
    counts = comm.sum(
        np.bincount(np.maximum(exponents + _EXPONENTS, 0), minlength=2 * _EXPONENTS).astype(float)
    ).cumsum()
    return (
        2.0 ** (int(np.searchsorted(counts, 0.5 * counts[-1], side="right")) - _EXPONENTS - 0.5) if counts[-1] else 0.0
    )


def _equilibrate(model: Model, stiffness: Floats) -> Floats:
    """Ruiz's scaling of the linear constraints. A variable that none of them reads is scaled by its curvature."""
    slabs, columns, read = model.find(SlabTerm), np.ones(model.dim), np.zeros(model.dim, dtype=bool)
    if model.comm.largest(slabs is not None)[0]:
        rows = np.ones(0) if slabs is None else 1.0 / slabs.norms
        for _ in range(_EQUILIBRATION_ROUNDS):
            largest = np.zeros(model.dim)
            if slabs is not None:
                slabs.rows.fold_columns(products.LARGEST, rows, largest)
            read = model.comm.max(largest) > 0.0
            columns = np.where(read, np.sqrt(largest * columns), 1.0)
            if slabs is not None:
                rows = np.sqrt(rows / np.maximum(slabs.rows.fold_rows(products.LARGEST, 1.0 / columns), 1e-150))
    curved = ~read & (stiffness > 0.0)
    if curved.any():
        reference = _typical(stiffness[read] / columns[read] ** 2) or _typical(stiffness[curved]) or 1.0
        columns[curved] = np.sqrt(stiffness[curved] / reference)
    return columns


def _lengths(model: Model, columns: Floats, stiffness: Floats, pull: Floats) -> tuple[float, float]:
    """Typical distances from the origin to a boundary or to a cost's minimum: as given, and scaled."""
    own = model.coordinates
    pairs = []
    if (slabs := model.find(SlabTerm)) is not None:
        limits = np.abs(np.stack([slabs.lower, slabs.upper]))
        pairs.append((limits / slabs.norms, limits * slabs.metric))
    if (cones := model.find(ConeTerm)) is not None:
        pairs.append((cones.radii, cones.radii * cones.metric))
    if model.comm.rank == 0:
        shared = np.abs(np.stack([own.lower, own.upper, pull / np.where(stiffness > 0.0, stiffness, np.inf)]))
        pairs.append((shared, shared * columns))
    plain, scaled = (np.concatenate([np.zeros(0), *(pair[k].ravel() for pair in pairs)]) for k in range(2))
    (longest,) = model.comm.largest(np.max(plain, where=plain < 1e19, initial=0.0))
    real = plain > 1e-13 * min(longest, 1e3)  # the rest are zeros that carry rounding
    return _typical(plain[real], model.comm) or 1.0, _typical(scaled[real], model.comm) or 1.0
