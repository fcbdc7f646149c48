"""The contributions of a rank's agents, checked and joined in one matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import BadType, BadValue, Floats, Indices, InputError, Matrix, are_below, rise
from ..contributions import Contribution
from ..readonly import lazy

# The square of a larger entry would come near to overflow.
_LARGEST_ENTRY = 1e150


class Contributors:
    """Consecutive agents with one matrix, and `private` variables each. They are checked and joined together."""

    def __init__(self, first: int, count: int, private: int, A: Matrix | None, to: Indices | None) -> None:
        """`to` has one row for all of them, or a row for each."""
        self.first, self.count, self.private, self.A = first, count, private, A
        self._rows_of_to: list[Any] = [to]
        self.height: int = private if A is None else A.shape[0]  # how many coordinates each contributes to

    def admit(self, agent: int, private: int, A: Matrix | None, to: Indices | None) -> bool:
        """Add a single agent, if it is the next and is like the others."""
        last = self._rows_of_to[-1]
        if agent != self.first + self.count or self.count != len(self._rows_of_to):
            return False
        if private != self.private or A is not self.A:
            return False
        if to is not last and (to is None or last is None or to.shape != last.shape):
            return False
        self.count += 1
        self._rows_of_to.append(to)
        return True

    @lazy
    def to(self) -> Indices | None:
        first = self._rows_of_to[0]
        if first is None:
            return None
        if all(to is first for to in self._rows_of_to):
            return first if first.ndim == 2 else first[None]
        return np.concatenate(self._rows_of_to).reshape(self.count, -1)

    def check(self, dim: int) -> None:
        A, to = self.A, self.to
        height = f"private is {self.height}" if A is None else f"A has {self.height} rows"
        if A is not None and A.shape[1] != self.private:
            raise self._refusal(f"A has {A.shape[1]} columns, but private is {self.private}")
        if A is not None and np.count_nonzero(np.abs(A if isinstance(A, np.ndarray) else A.data) > _LARGEST_ENTRY):
            raise self._refusal("A is too large to square; scale it")
        if to is None:
            if self.height != dim:
                raise self._refusal(f"{height}, but x has {dim} coordinates; say which it adds to with to")
            return
        if to.shape[1] != self.height:
            raise self._refusal(f"to lists {to.shape[1]} coordinates, but {height}")
        if len(to) == 1 and rise(to[0], [0, self.height]) and are_below(to, dim):
            return
        ordered = np.sort(to, axis=1)
        if np.count_nonzero(repeats := ordered[:, 1:] == ordered[:, :-1]):
            raise self._refusal("to repeats an index", int(np.argmax(repeats.any(axis=1))))
        if np.count_nonzero(beyond := ordered[:, -1:] >= dim):
            member = int(np.argmax(beyond))
            raise self._refusal(f"to reaches {ordered[member, -1]}, out of range for dim {dim}", member)

    def _refusal(self, cause: str, member: int = 0) -> BadValue:
        return BadValue(f"agent {self.first + member}: Contribution: {cause}")

    def entries(self, own_starts: Indices) -> tuple[Indices, Indices, Floats]:
        """Their rows, columns and values in `Totals.matrix`."""
        if (A := self.A) is None:
            rows = columns = np.arange(self.private)
            values = np.ones(self.private)
        elif isinstance(A, np.ndarray):
            rows, columns = np.nonzero(A)
            values = A[rows, columns]
        else:
            rows, columns, values = np.arange(self.height).repeat(A.indptr[1:] - A.indptr[:-1]), A.indices, A.data
        rows = rows if self.to is None else self.to[:, rows]
        columns = own_starts[self.first : self.first + self.count, None] + columns
        if self.count == 1:
            return rows.reshape(-1), columns[0], values
        return np.broadcast_to(rows, columns.shape).reshape(-1), columns.reshape(-1), np.tile(values, self.count)


def add_contributors(known: list[Contributors], first: int, count: int | None, private: int, given: object) -> None:
    """`count` is None for a single `Agent`. Sizes are checked by `Totals`."""
    try:
        if not isinstance(given, Contribution):
            raise BadType(f"contribution must be a Contribution; got {type(given).__name__}")
        given._raise_fault()
        if not private:
            raise BadValue("it has a contribution but no variables of its own; pass private")
        to = given.to
        if count is None and to is not None and to.ndim == 2:
            if 1 not in to.shape:
                raise BadValue(f"Contribution: to must be a vector of indices, but has shape {to.shape}")
            to = to.reshape(-1)
    except InputError as error:
        raise error.within(f"agent {first}") from None
    if count is not None or not (known and known[-1].admit(first, private, given.A, to)):
        known.append(Contributors(first, 1 if count is None else count, private, given.A, to))


def add_single_contributors(known: list[Contributors], first: int, private: list[int], given: list[Any]) -> None:
    """`add_contributors` for consecutive single agents, whose contributions are all of one type."""
    if len(set(map(id, given))) == 1 and len(set(private)) == 1 and getattr(given[0], "to", None) is None:
        add_contributors(known, first, len(given), private[0], given[0])
        return
    for agent, (size, own) in enumerate(zip(private, given, strict=True), first):
        add_contributors(known, agent, None, size, own)


class Totals:
    """`own_starts` says where each agent's own variables begin among all the variables, of which x has `dim`."""

    def __init__(self, contributors: list[Contributors], dim: int, own_starts: Indices) -> None:
        self._contributors, self._dim, self._own_starts = contributors, dim, own_starts
        self.is_total = np.zeros(dim, dtype=bool)
        for own in contributors:
            own.check(dim)
            if own.count:
                self.is_total[slice(None) if own.to is None else own.to] = True

    @lazy
    def matrix(self) -> Matrix:
        """It maps all the variables to the sum of this rank's contributions to x."""
        parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        parts += [own.entries(self._own_starts) for own in self._contributors]
        rows, columns, values = zip(*parts, strict=True)
        places = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
        return sp.csr_array((np.concatenate(values), places), shape=(self._dim, self._own_starts[-1]))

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
