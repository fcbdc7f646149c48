"""The contributions of a rank's agents, checked and joined in one matrix."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks import BadType, BadValue, Floats, Indices, InputError, Matrix
from ..contributions import Contribution
from ..readonly import lazy


class Contributors(NamedTuple):
    """Consecutive agents with one `Contribution`, and `private` variables each."""

    first: int
    count: int  # type: ignore[assignment]
    private: int
    contribution: Contribution
    to: Indices | None  # with one row for all of them, or a row for each

    @property
    def height(self) -> int:
        """How many coordinates each contributes to."""
        return self.private if self.contribution.A is None else self.contribution.A.shape[0]


def checked_contributors(first: int, count: int | None, private: int, contribution: object) -> Contributors:
    """All but what depends on `dim`. `count` is None for a single `Agent`."""
    try:
        if not isinstance(contribution, Contribution):
            raise BadType(f"contribution must be a Contribution; got {type(contribution).__name__}")
        contribution._raise_fault()
        if not private:
            raise BadValue("it has a contribution but no variables of its own; pass private")
        A, to = contribution.A, contribution.to
        if A is not None and A.shape[1] != private:
            raise BadValue(f"Contribution: A has {A.shape[1]} columns, but private is {private}")
        if to is not None and to.ndim == 2 and count is None and 1 not in to.shape:
            raise BadValue(f"Contribution: to must be a vector of indices, but has shape {to.shape}")
        if to is not None and (to.ndim == 1 or count is None):
            to = to.reshape(1, -1)
        checked = Contributors(first, 1 if count is None else count, private, contribution, to)
        if to is not None and to.shape[1] != checked.height:
            raise BadValue(f"Contribution: to lists {to.shape[1]} coordinates, but {_height_in_words(checked)}")
        if to is not None and (np.diff(np.sort(to, axis=1), axis=1) == 0).any():
            raise BadValue("Contribution: to repeats an index")
    except InputError as error:
        raise error.within(f"agent {first}") from None
    return checked


def _height_in_words(own: Contributors) -> str:
    return f"private is {own.height}" if own.contribution.A is None else f"A has {own.height} rows"


class Totals:
    """`own_starts` says where each agent's own variables begin among all the variables, of which x has `dim`."""

    def __init__(self, contributors: list[Contributors], dim: int, own_starts: Indices) -> None:
        self._contributors, self._dim, self._own_starts = contributors, dim, own_starts
        self.is_total = np.zeros(dim, dtype=bool)
        for own in contributors:
            if own.to is None and own.height != dim:
                raise BadValue(
                    f"agent {own.first}: Contribution: {_height_in_words(own)}, but x has {dim} coordinates; "
                    "say which it adds to with to"
                )
            if own.to is not None and own.to.max(initial=-1) >= dim:
                agent = own.first + int(np.argmax(own.to.max(axis=1) >= dim))
                raise BadValue(f"agent {agent}: Contribution: to reaches {own.to.max()}, out of range for dim {dim}")
            if own.count:
                self.is_total[slice(None) if own.to is None else own.to] = True

    @lazy
    def matrix(self) -> Matrix:
        """It maps all the variables to the sum of this rank's contributions to x."""
        parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        parts += [self._entries(own) for own in self._contributors]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        return sp.csr_array((values, places), shape=(self._dim, self._own_starts[-1]))

    def _entries(self, own: Contributors) -> tuple[Indices, Indices, Floats]:
        if own.contribution.A is None:
            rows = columns = np.arange(own.private)
            values = np.ones(own.private)
        else:
            rows, columns, values = own.contribution._entries
        rows = rows if own.to is None else own.to[:, rows]
        columns = self._own_starts[own.first : own.first + own.count, None] + columns
        if own.count == 1:
            return rows.reshape(-1), columns[0], values
        return np.broadcast_to(rows, columns.shape).reshape(-1), columns.reshape(-1), np.tile(values, own.count)

    def balance_rows(self, totals: Indices, *, with_x: bool) -> Matrix:
        """For each of these coordinates, the total less the contributions. Of several ranks, one has the part in x."""
        rows = -self.matrix[totals]
        if not with_x:
            return rows
        arrays = (np.insert(old, rows.indptr[:-1], new) for old, new in ((rows.data, 1.0), (rows.indices, totals)))
        return sp.csr_array((*arrays, rows.indptr + np.arange(len(totals) + 1, dtype=np.int32)), shape=rows.shape)

    def sums(self, variables: Floats) -> Floats:
        """What ranks add up for `violation`: the contributions, their rows' squared norms, and who contributes."""
        matrix = self.matrix
        return np.array([matrix @ variables, matrix.power(2) @ np.ones(len(variables)), self.is_total])

    @staticmethod
    def violation(x: Floats, sums: Floats) -> float:
        """The largest distance to the hyperplane on which a total equals its contributions."""
        return float((np.abs(x - sums[0]) / np.sqrt(1.0 + sums[1])).max(initial=0.0, where=sums[2] > 0.0))
