"""Column and row equilibration, and the typical sizes that set the first penalties and the floors of the test.

Newton's method needs no scaled copy of the data: the scales only weight the penalties and the proximal term.
"""

import math
from typing import NamedTuple

import numpy as np

from .... import rounding
from ....checks import Floats
from ....kernels.multiplier import equilibration, magnitudes
from ....parallel.space import Space
from ..settings import SETTINGS
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from ..terms.totals import TotalsTerm
from .model import Model

_LONG_VECTOR = 5000  # repays counting in several lanes
_NONE = np.zeros(0)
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
    size: float  # the problem's, for the rule in `rounding`
    may_be_rounding: bool  # whether every length in the data is so small that it may be a rounded zero
    total_dim: int  # over all ranks

    @property
    def penalty(self) -> float:
        """In the equilibrated problem, a typical multiplier over a typical length."""
        return max(self.scaled_gradient / self.scaled_length, self.scaled_curvature) or 1.0 / self.scaled_length

    @property
    def objective(self) -> float:
        """A typical size of the objective. A stiff curvature does not count beside a slope, which it would hide."""
        return (self.scaled_gradient or self.penalty * self.scaled_length) * self.scaled_length * self.total_dim


def equilibrate(model: Model, x0: Floats, size: float | None = None) -> Scaling:
    """`size` is the problem's, if that is not to be taken from the model."""
    coordinates, space = model.coordinates, model.space
    sums = np.zeros((2, model.dim))
    diagonal, gradient = sums[0], sums[1]
    for term in model.terms:
        term.add_hessian_diagonal(x0, diagonal)
        term.add_gradient_scale(x0, gradient)
    space.sum(sums)
    diagonal += coordinates.quadratic
    gradient += np.abs(coordinates.linear) + coordinates.l1
    columns = _column_scales(model, diagonal)
    rows = {term.name: term.row_scales(columns) for term in model.split}

    to_minimum = np.empty(model.dim)
    level = equilibration.distances_to_minimum(gradient, diagonal, to_minimum)
    length, scaled_length, longest = _lengths(model, columns, rows, to_minimum, size or 0.0)
    may_be_rounding = size is None and 0.0 < longest <= rounding.rounded_zero(1.0) and not space.any(to_minimum)
    size = size or length or rounding.UNKNOWN_SIZE
    length, scaled_length = length or 1.0, scaled_length or 1.0
    lengths = scaled_length / columns
    if coordinates.has_utility:
        gradient += coordinates.marginals(np.maximum(x0, lengths))
        level = equilibration.distances_to_minimum(gradient, diagonal, to_minimum)
    scaled = _median(space, gradient, columns, 1), _median(space, diagonal, columns, 2), scaled_length
    np.maximum(lengths, to_minimum, out=lengths)
    is_costless = np.zeros(model.dim, dtype=bool)
    if model.comm.largest(level)[0]:
        np.multiply(diagonal, length, out=gradient, where=~(gradient > 0.0))
        is_costless = gradient == 0.0
        gradient[is_costless] = space.largest(gradient) or SETTINGS.gradient_scale_without_costs
    rest = *scaled, size, may_be_rounding, space.total_dim
    return Scaling(columns, rows, diagonal, gradient, length, lengths, is_costless, *rest)


def _lanes(space: Space) -> int:
    return magnitudes.LANES if space.total_dim > _LONG_VECTOR else 1


def _median(space: Space, values: Floats, divisors: Floats = _NONE, power: int = 0) -> float:
    counts = np.zeros((_lanes(space), magnitudes.EXPONENTS))
    magnitudes.count_ratios(values[space.counted], divisors[space.counted], power, rounding.INFINITE_SIZE, counts)
    return magnitudes.median(space.comm.sum(counts))


def _ruiz_scales(model: Model) -> tuple[Floats, np.ndarray]:
    """Of the linear constraints' columns; and which columns they read."""
    matrices = [term.rows for term in (model.find(SlabTerm), model.find(TotalsTerm)) if term is not None]
    columns, inverses = np.ones(model.dim), np.empty(model.dim)
    if not model.comm.largest(bool(matrices))[0]:
        return columns, np.zeros(model.dim, dtype=bool)
    if model.kept is not None and model.kept.get(_KEY, [None])[0] == matrices:
        return model.kept[_KEY][1:]
    scales = [1.0 / rows.row_norms for rows in matrices]
    for count in range(SETTINGS.equilibration_rounds):
        largest = np.zeros(model.dim)
        for rows, own in zip(matrices, scales, strict=True):
            rows.equilibrate(own, inverses if count else _NONE, largest)
        equilibration.scale_columns(model.space.max(largest), columns, inverses)
    read = largest > 0.0
    if model.kept is not None:
        model.kept[_KEY] = matrices, columns, read
    return columns, read


def _column_scales(model: Model, diagonal: Floats) -> Floats:
    """A variable that no linear constraint reads is scaled by its curvature."""
    space, (columns, read) = model.space, _ruiz_scales(model)
    if not space.all(read) and space.any(curved := ~read & (diagonal > 0.0)):
        reference = _median(space, diagonal * read, columns, 2) or _median(space, diagonal) or 1.0
        columns = np.where(curved, np.sqrt(diagonal / reference), columns)
    return space.adopt_first(columns if model.column_factors is None else columns * model.column_factors)


def _lengths(
    model: Model, columns: Floats, rows: dict[str, Floats], to_minimum: Floats, size: float
) -> tuple[float, float, float]:
    """Distances from the origin to a boundary or to a cost's minimum: a typical one, that scaled, and the longest.

    Those that are rounding in a problem of this size are left out. The typical ones are 0 if none remains.
    """
    own, comm, counted = model.coordinates, model.comm, model.space.counted
    # Tables of values, what divides them to give distances, and the factors that equilibrate those.
    distances: list[tuple[Floats, Floats, Floats]] = []
    for term in model.split:
        if isinstance(term, SlabTerm):
            distances.append((term.limits, term.norms, term.norms * rows[term.name]))
        elif isinstance(term, ConeTerm):
            scales = term.row_scales(np.ones(model.dim))
            distances.append(((term.radii * scales)[None], _NONE, rows[term.name] / scales))
    for values in (own.lower, own.upper, to_minimum) if own.has_bounds else (to_minimum,):
        distances.append((values[None, counted], _NONE, columns[counted]))

    def count(least: float) -> tuple[Floats, float, float]:
        counts, shortest, longest = np.zeros((2, _lanes(model.space), magnitudes.EXPONENTS)), math.inf, 0.0
        for table in distances:
            low, high = magnitudes.count_distances(*table, least, rounding.INFINITE_SIZE, counts)
            shortest, longest = min(shortest, low), max(longest, high)
        negated, longest = comm.largest(-shortest, longest)
        return counts, -negated, longest

    counts, shortest, longest = count(0.0)
    if shortest <= (least := max(rounding.rounded_zero(longest), rounding.allowance(0.0, size))):
        counts = count(least)[0]
    plain, scaled = map(magnitudes.median, comm.sum(counts))
    return plain, scaled, longest
