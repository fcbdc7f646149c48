"""A model's terms on a working set of columns, with the other variables at 0."""

import copy
from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....linalg.arguments import Selection
from .....linalg.column_matrix import ColumnMatrix
from ...model.model import Model
from ...terms.base import Term
from ...terms.cones import ConeTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..shared.proximal_newton.settings import PROXIMAL
from .settings import WORKING_SETS


class Restriction:
    """The groups' norms are left out of `terms`. `cone_entries` marks the entries of the other cones that remain.

    Where the Gram matrix of all the columns costs only a few passes, all are used, and the rows are not copied.
    """

    def __init__(self, model: Model) -> None:
        self._dim, self._pool, self.cones = model.dim, model.pool, model.find(ConeTerm)
        self._with_rows: list[Any] = [term for term in model.terms if term.rows is not None]
        forming, entries = model.comm.total(
            sum(term.rows.gram_seconds for term in self._with_rows), sum(term.rows.entries for term in self._with_rows)
        )
        forming += PROXIMAL.gram_entry_seconds * model.dim**2
        repaid = WORKING_SETS.whole_gram_entry_seconds * entries + WORKING_SETS.whole_gram_seconds
        self.is_whole = forming <= repaid
        self.columns = np.zeros(0, dtype=np.int64)
        self._matrices: dict[str, ColumnMatrix] = {}
        self.terms: list[Term] = []

    def take_over(self, earlier: "Restriction") -> bool:
        """Start with the columns of an earlier model, if it had the same matrices."""
        if [term.rows for term in earlier._with_rows] != [term.rows for term in self._with_rows]:
            return False
        if earlier.is_whole != self.is_whole or not len(earlier.columns):
            return False
        self.columns, self._matrices = earlier.columns, earlier._matrices
        self.add(self.columns[:0])
        return True

    def add(self, added: Indices) -> None:
        self.columns = np.concatenate([self.columns, added])
        self.terms = [term if self.is_whole else self._restricted(term, added) for term in self._with_rows]
        if (cones := self.cones) is not None and not cones.is_norm.all():
            places = np.full(self._dim, -1)
            places[self.columns] = np.arange(len(self.columns))
            self.cone_entries = cones.by_entry(~cones.is_norm) & (places[cones.columns] >= 0)
            seen = Selection(places[cones.columns[self.cone_entries]], len(self.columns), distinct=False)
            self.terms.append(cones.part(~cones.is_norm, self.cone_entries, seen))

    def _restricted(self, term: Any, added: Indices) -> Term:
        if isinstance(term, QuadraticTerm):
            return QuadraticTerm(term.matrix[np.ix_(self.columns, self.columns)], self._pool)
        if len(added):
            old, new = self._matrices.get(term.name), ColumnMatrix.gathered(term.rows, added, self._pool)
            self._matrices[term.name] = new if old is None else old.beside(new)
        own = copy.copy(term)
        own.rows = self._matrices[term.name]
        if isinstance(term, LossTerm):
            own.column_norms = term.column_norms[self.columns]
        return own

    def whole(self, x: Floats) -> Floats:
        out = np.zeros(self._dim)
        out[self.columns] = x
        return out
