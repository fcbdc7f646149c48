"""Whether a point exploits the rounding between dependent columns.

Columns that differ only by rounding leave a direction d with A d nearly 0. Far enough along it that rounding fits the
data, and the KKT conditions hold. Such a point is mostly d, so d is found by removing from x all that the rows can see.
"""

import itertools
import math

import numpy as np

from .... import rounding
from ....checks import Floats
from ....linalg.arguments import Argument, MatrixArgument
from ....linalg.null_part import null_parts
from ....linalg.segments import offsets
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Term
from ..terms.cones import ConeTerm
from ..terms.smooth import LossTerm
from ..terms.totals import TotalsTerm


def exploits_rounding(model: Model, scaling: Scaling, x: Floats, gradient_sizes: Floats, objective: float) -> bool:
    """All ranks ask together. No pass is taken unless x is huge, or its terms are huge beside the objective."""
    space, own, shrunk = model.space, model.coordinates, np.abs(x) / SETTINGS.suspect_cancellation
    if not (space.dot(gradient_sizes, shrunk) > objective or space.any(shrunk > scaling.lengths)):
        return False
    arguments = [argument for term in model.terms if (argument := _argument(term)) is not None]
    if model.comm.largest(len(arguments) < len(model.terms))[0]:
        return False
    # A variable with a cost of its own, or with bounds that keep it from 0, has a reason to be where it is.
    is_free = (own.quadratic + own.l1 + own.utility == 0.0) & (own.lower <= 0.0) & (own.upper >= 0.0)
    rows = _Rows(model, arguments, scaling.columns, is_free)
    start = x * rows.column_norms
    size = space.norm(start)
    steps = null_parts(rows.multiply, rows.transposed, start, space.dot, rows.dot)
    found: tuple[Floats, float] | None = None
    for direction, image in itertools.islice(steps, SETTINGS.dependence_steps):
        if not (length := space.norm(direction)) > SETTINGS.dependent_share * size:
            break
        if found is None and image <= rounding.DEPENDENCE * length:
            found = direction, image
        if found is not None and image <= SETTINGS.exact_dependence * length:
            # Nothing is gained along repeated columns, so only the rest of the direction counts.
            return found[1] < rounding.DEPENDENCE * space.norm(found[0] - direction)
    return found is not None


def _argument(term: Term) -> Argument | None:
    """None where the entries are not known."""
    of_rows = None if term.rows is None else MatrixArgument(term.rows)
    argument = term.argument if isinstance(term, ConeTerm) else of_rows
    return None if isinstance(argument, MatrixArgument) and not argument.rows.has_entries else argument


class _Rows:
    """The rows of all terms, then the linear cost. Rows are equilibrated, and the free columns have unit norms."""

    def __init__(self, model: Model, arguments: list[Argument], columns: Floats, is_free: np.ndarray) -> None:
        self._space, self._comm, self._arguments = model.space, model.comm, arguments
        self._starts = offsets([argument.size for argument in arguments])
        self._scales = [argument.row_scales(columns) for argument in arguments]
        # The rows that every rank holds count once.
        self._counts = np.full(self._starts[-1] + 1, float(model.comm.rank == 0))
        squares = np.zeros(model.dim)
        for k, (term, argument, scales) in enumerate(zip(model.terms, arguments, self._scales, strict=True)):
            if isinstance(term, LossTerm):  # a short row of data has as much rounding as the others
                scales[:] = scales.min(initial=math.inf)
            if not isinstance(term, TotalsTerm):
                self._counts[self._starts[k] : self._starts[k + 1]] = 1.0
            argument.add_squares(scales**2, squares)
        linear = model.coordinates.linear * is_free
        self._linear = linear / (self._space.norm(linear / columns) or 1.0)
        self.column_norms = np.sqrt(self._space.sum(squares) + self._linear**2) * is_free
        self._inverses = np.divide(1.0, self.column_norms, out=np.zeros(model.dim), where=self.column_norms > 0.0)

    def multiply(self, v: Floats) -> Floats:
        x = v * self._inverses
        images = [scales * argument.multiply(x) for argument, scales in zip(self._arguments, self._scales, strict=True)]
        return np.concatenate([*images, [self._space.dot(self._linear, x)]])

    def transposed(self, y: Floats) -> Floats:
        out = np.zeros(len(self._linear))
        for argument, scales, start in zip(self._arguments, self._scales, self._starts, strict=False):
            argument.add_transposed(scales * y[start : start + argument.size], out)
        return (self._space.sum(out) + y[-1] * self._linear) * self._inverses

    def dot(self, first: Floats, second: Floats) -> float:
        return self._comm.total(float((first * self._counts) @ second))[0]
