"""Column and row equilibration, and the typical sizes that set the first penalties and the floors of the test.

Newton's method needs no scaled copy of the data: the scales only weight the penalties and the proximal term.
"""

from typing import NamedTuple

import numpy as np

from ....checks import Floats
from ....kernels.linalg import products
from ....kernels.multiplier.magnitudes import LANES, count_exponents
from ..settings import SETTINGS
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from .model import Model

_EXPONENT_RANGE = 200  # medians are found among the powers of 2 from minus this to this
_LONG_VECTOR = 5000  # repays counting in several lanes
_LEAST_ROW = 1e-150  # a zero row's scale stays finite when squared
_NO_FACTORS = np.zeros(0)
_KEY = "column scales"


class Scaling(NamedTuple):
    columns: Floats  # the equilibrated variables are columns * x
    rows: dict[str, Floats]  # for each split term, what equilibrates its blocks
    hessian_diagonal: Floats  # a typical one, of the objective
    gradient_scales: Floats  # typical sizes of the objective's gradient, never 0
    length: float  # a typical size of a variable
    lengths: Floats  # and one for each variable
    is_costless: np.ndarray  # the variables that no cost reads
    # Typical sizes in the equilibrated problem.
    scaled_gradient: float
    scaled_curvature: float
    scaled_length: float

    @property
    def penalty(self) -> float:
        """In the equilibrated problem, a typical multiplier over a typical length."""
        return max(self.scaled_gradient / self.scaled_length, self.scaled_curvature) or 1.0 / self.scaled_length

    @property
    def objective(self) -> float:
        """A typical size of the objective. A stiff curvature does not count beside a slope, which it would hide."""
        return (self.scaled_gradient or self.penalty * self.scaled_length) * self.scaled_length * len(self.columns)


def equilibrate(model: Model, x0: Floats) -> Scaling:
    coordinates = model.coordinates
    diagonal, gradient = sums = np.zeros((2, model.dim))
    for term in model.terms:
        term.add_hessian_diagonal(x0, diagonal)
        term.add_gradient_scale(x0, gradient)
    model.comm.sum(sums)
    diagonal += coordinates.quadratic
    gradient += np.abs(coordinates.linear) + coordinates.l1
    columns = _column_scales(model, diagonal)
    rows = {term.name: term.row_scales(columns) for term in model.split}

    to_minimum = gradient / np.where(diagonal > 0.0, diagonal, np.inf)
    length, scaled_length = _lengths(model, columns, rows, to_minimum)
    lengths = scaled_length / columns
    if coordinates.has_utility:
        gradient += coordinates.marginals(np.maximum(x0, lengths))
        to_minimum = gradient / np.where(diagonal > 0.0, diagonal, np.inf)
    scaled = _median(gradient / columns), _median(diagonal / columns**2), scaled_length
    np.maximum(lengths, to_minimum, out=lengths)
    is_costless = ~(gradient > 0.0)
    if np.count_nonzero(is_costless):
        np.multiply(diagonal, length, out=gradient, where=is_costless)
        is_costless = gradient == 0.0
        gradient[is_costless] = gradient.max() or SETTINGS.gradient_scale_without_costs
    return Scaling(columns, rows, diagonal, gradient, length, lengths, is_costless, *scaled)


def _median(values: Floats) -> float:
    """Of the positive finite values, to a power of 2; or 0."""
    return _median_of_counts(_counts([(values, _NO_FACTORS)], 0.0)[0])


def _counts(vectors: list[tuple[Floats, Floats]], least: float) -> tuple[Floats, float]:
    """How many magnitudes, times their factors, have each exponent; and the largest. Ranks can add up such counts."""
    is_long = bool(vectors) and len(vectors[-1][0]) > _LONG_VECTOR
    counts = np.zeros((LANES if is_long else 1, 2 * _EXPONENT_RANGE))
    largest = [count_exponents(values, factors, least, SETTINGS.infinite_size, counts) for values, factors in vectors]
    return counts.sum(axis=0) if is_long else counts[0], max(largest, default=0.0)


def _median_of_counts(counts: Floats) -> float:
    below = counts.cumsum()
    if not below[-1]:
        return 0.0
    return 2.0 ** (int(below.searchsorted(0.5 * below[-1], side="right")) - _EXPONENT_RANGE - 0.5)


def _ruiz_scales(model: Model) -> tuple[Floats, np.ndarray]:
    """Of the linear constraints' columns; and which columns they read."""
    slabs, columns, read = model.find(SlabTerm), np.ones(model.dim), np.zeros(model.dim, dtype=bool)
    if not model.comm.largest(slabs is not None)[0]:
        return columns, read
    if slabs is not None and model.kept is not None and model.kept.get(_KEY, [None])[0] is slabs.rows:
        return model.kept[_KEY][1:]
    rows = np.ones(0) if slabs is None else 1.0 / slabs.norms
    for count in range(SETTINGS.equilibration_rounds):
        largest = np.zeros(model.dim)
        if slabs is not None:
            if count:
                rows = np.sqrt(rows / np.maximum(slabs.rows.fold_rows(products.LARGEST, 1.0 / columns), _LEAST_ROW))
            slabs.rows.fold_columns(products.LARGEST, rows, largest)
        read = model.comm.max(largest) > 0.0
        columns = np.where(read, np.sqrt(largest * columns), 1.0)
    if slabs is not None and model.kept is not None:
        model.kept[_KEY] = slabs.rows, columns, read
    return columns, read


def _column_scales(model: Model, diagonal: Floats) -> Floats:
    """A variable that no linear constraint reads is scaled by its curvature."""
    columns, read = _ruiz_scales(model)
    curved = ~read & (diagonal > 0.0)
    if curved.any():
        reference = _median(diagonal[read] / columns[read] ** 2) or _median(diagonal) or 1.0
        columns = np.where(curved, np.sqrt(diagonal / reference), columns)
    return columns


def _lengths(model: Model, columns: Floats, rows: dict[str, Floats], to_minimum: Floats) -> tuple[float, float]:
    """Typical distances from the origin to a boundary or to a cost's minimum: as given, and equilibrated."""
    own, comm = model.coordinates, model.comm
    distances: list[tuple[Floats, Floats]] = []  # with the factors that equilibrate them
    for term in model.split:
        if isinstance(term, SlabTerm):
            distances += [(limits / term.norms, term.norms * rows[term.name]) for limits in (term.lower, term.upper)]
        elif isinstance(term, ConeTerm):
            scales = term.row_scales(np.ones(model.dim))
            distances.append((term.radii * scales, rows[term.name] / scales))
    if comm.rank == 0:
        distances += [(vector, columns) for vector in (own.lower, own.upper) if len(own.bounded)]
        distances.append((to_minimum, columns))
    unscaled = [(values, _NO_FACTORS) for values, _ in distances]
    (longest,) = comm.largest(_counts(unscaled, 0.0)[1])
    least = SETTINGS.rounded_zero * min(longest, SETTINGS.longest_reference)
    plain, scaled = (_median_of_counts(comm.sum(_counts(vectors, least)[0])) for vectors in (unscaled, distances))
    return plain or 1.0, scaled or 1.0
