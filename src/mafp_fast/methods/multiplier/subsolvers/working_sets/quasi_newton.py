"""Users' smooth costs on a working set. A Hessian by differences would take a call for each product, so a BFGS matrix
stands for it, and a step takes one call of each gradient. That call also prices the columns outside the set.
"""

from typing import NamedTuple

import numpy as np

from .....checks import Floats, Indices
from .....linalg.bfgs import LimitedBFGS
from .....linalg.column_matrix import ColumnMatrix
from .....linalg.hessians import Part, RowsPart
from ...model.model import Model
from ...terms.base import Multipliers
from ...terms.black_box import GradientTerm
from ..shared.terms.base import TermState
from .settings import WORKING_SETS


class _Evaluation(NamedTuple):
    """This rank's terms at a point: each one's gradient by name, and their sum."""

    by_term: dict[str, Multipliers]
    gradient: Floats


class QuasiNewtonState(TermState):
    """The sum of the `GradientTerm`s. All ranks have one, and call it together. Rank 0 alone adds the matrix."""

    name = "quasi-Newton"

    def __init__(self, model: Model) -> None:
        self._terms = [term for term in model.terms if isinstance(term, GradientTerm)]
        self._model, self._matrix, self._steps = model, LimitedBFGS(), 0
        diagonal, readers = sums = np.zeros((2, model.dim))
        for term in self._terms:
            diagonal[term.seen] += term.diagonal
            readers[term.seen] += 1.0
        model.comm.sum(sums)
        # Where the cost is flat at the start, it may curve later.
        self._diagonal = np.where((readers > 0.0) & ~(diagonal > 0.0), diagonal.mean() or 1.0, diagonal)

    @property
    def gradient(self) -> Floats:
        """This rank's, on all columns."""
        return self._here.gradient

    @property
    def multipliers_by_term(self) -> dict[str, Multipliers]:
        return self._here.by_term

    @property
    def is_slow(self) -> bool:
        """Whether the steps have taken as many calls as Newton rounds would with whole Hessians."""
        return self._steps > WORKING_SETS.quasi_newton_patience * self._model.dim

    def _evaluate(self, x: Floats) -> _Evaluation:
        by_term, gradient = {}, np.zeros(len(x))
        for term in self._terms:
            by_term[term.name] = own = Multipliers(term.gradient_at(seen := term.argument.multiply(x)), seen)
            term.argument.add_transposed(own.y, gradient)
        return _Evaluation(by_term, gradient)

    def measure(self, x: Floats) -> None:
        """Go to this point, and find this rank's `cost` there and the `rounding` that the termination check allows."""
        self._here, self.cost, rounding = self._evaluate(x), 0.0, np.zeros(len(x))
        for term in self._terms:
            self.cost += term.cost(seen := x[term.seen])
            rounding[term.seen] += term.rounding(seen)
        self.rounding = self._model.comm.sum(rounding)

    def widen(self, columns: Indices) -> None:
        """The vectors of the methods below are on these columns, which begin with the earlier ones."""
        own = self._model.coordinates
        self._columns, self._bounds = columns, (own.lower[columns], own.upper[columns])
        pairs = int(np.clip(WORKING_SETS.bfgs_entries // len(columns), *WORKING_SETS.bfgs_pairs))
        self._matrix.widen(self._diagonal[columns], pairs)

    def recentre(self, x: Floats) -> None:
        self._x = x

    def add_gradient(self, out: Floats) -> None:
        out += self.gradient[self._columns]

    def hessian(self, diagonal: Floats) -> list[Part]:
        if self._model.comm.rank:
            return []
        diagonal += self._matrix.diagonal
        if not len((rest := self._matrix.rest).weights):
            return []
        return [RowsPart(ColumnMatrix.of_dense(rest.axes, self._model.pool), rest.weights)]  # type: ignore[arg-type]

    def set_direction(self, direction: Floats) -> None:
        self._direction, self._tried = direction, {0.0: self._here}

    def _point(self, length: float) -> Floats:
        # Rounding may cross a bound, beyond which the user's function need not be defined.
        return np.clip(self._x + length * self._direction, *self._bounds)

    def _along(self, length: float) -> _Evaluation:
        if length not in self._tried:
            x = np.zeros(self._model.dim)
            x[self._columns] = self._point(length)
            self._tried = {length: self._evaluate(x)}
        return self._tried[length]

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = float((self._along(length).gradient[self._columns] - self.gradient[self._columns]) @ self._direction)
        return growth, growth / length

    def move(self, length: float) -> None:
        x, there = self._point(length), self._along(length)
        change = self._model.comm.sum(there.gradient[self._columns] - self.gradient[self._columns])
        self._matrix.update(x - self._x, change)
        self._x, self._here, self._steps = x, there, self._steps + 1

    def multipliers(self) -> Multipliers:
        return Multipliers(self.gradient)
