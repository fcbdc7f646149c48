"""A cone program's data, and how parameters give them.

    minimise x'Px / 2 + c'x + constant   subject to   b - Ax in K,   lower <= x <= upper

K is a zero cone, a nonnegative orthant, and second-order, semidefinite, exponential and power cones, in that order.
A semidefinite cone has a row for each entry of the upper triangle, by columns, with those off the diagonal multiplied
by sqrt(2). The dual z is in K's dual cone, and enters the Lagrangian's gradient as A'z.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices
from ..linalg.segments import offsets
from ..readonly import frozen_rows, with_values


class Cones(NamedTuple):
    """The rows of the first two, the sizes and orders of the next two, and how many there are of the last two."""

    zero: int
    nonneg: int
    soc: list[int]
    psd: list[int]
    exp: int
    power: int

    def sizes(self) -> Indices:
        """The rows of each cone. A linear row counts as one."""
        orders = np.array(self.psd, dtype=np.int64)
        parts = np.ones(self.zero + self.nonneg), self.soc, orders * (orders + 1) // 2, [3] * (self.exp + self.power)
        return np.concatenate(parts).astype(np.int64)


class ConeData(NamedTuple):
    """The matrices are canonical CSR arrays, which may store zeros. The totals among x equal `contributions @ x`."""

    P: Any
    c: Floats
    constant: float
    A: Any
    b: Floats
    cones: Cones
    exponents: Floats  # of the power cones
    lower: Floats
    upper: Floats
    contributions: Any = None


class Terms(NamedTuple):
    """Each adds value * parameters[parameter] to an entry of a matrix. The last parameter is the number 1."""

    rows: Indices
    columns: Indices
    parameters: Indices
    values: Floats

    @classmethod
    def of_tensor(cls, tensor: Any, height: int) -> "Terms":
        """From cvxpy's tensor, which has a row for each entry of the matrix, by columns."""
        entries = sp.coo_array(tensor)
        columns, rows = np.divmod(entries.row.astype(np.int64), max(height, 1))
        return cls(rows, columns, entries.col.astype(np.int64), entries.data).chosen(entries.data != 0.0)

    @classmethod
    def joined(cls, parts: list["Terms"]) -> "Terms":
        return cls(*map(np.concatenate, zip(NO_TERMS, *parts, strict=True)))

    def chosen(self, which: Any) -> "Terms":
        return Terms(self.rows[which], self.columns[which], self.parameters[which], self.values[which])


NO_TERMS = Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class ParametricData:
    """Data with a fixed pattern, whose numbers are one sparse product with the parameters.

    `slacks` are the terms of b - Ax and `cost` those of c'x + constant, with the constants in column `size`.
    """

    def __init__(
        self,
        size: int,
        parameters: int,
        cones: Cones,
        cost: Terms,
        quadratic: Terms,
        slacks: Terms,
        contributions: Terms | None = None,
        totals: int = 0,
    ) -> None:
        self._cones, height, is_constant = cones, int(cones.sizes().sum()), slacks.columns == size
        A, b = slacks.chosen(~is_constant), slacks.chosen(is_constant)
        matrices = [(A._replace(values=-A.values), height), (quadratic, size)]
        matrices += [] if contributions is None else [(contributions, totals)]
        parts, self._patterns = [(cost, cost.columns, size + 1), (b, b.rows, height)], []
        for terms, rows in matrices:
            pattern, places = _pattern(terms, rows, size)
            self._patterns.append(pattern)
            parts.append((terms, places, pattern.nnz))
        self._starts = offsets([count for _, _, count in parts]).tolist()
        numbers = Terms.joined(
            [
                terms._replace(rows=places + start)
                for (terms, places, _), start in zip(parts, self._starts, strict=False)
            ]
        )
        shape = self._starts[-1], parameters + 1
        self._map = sp.csr_array((numbers.values, (numbers.rows, numbers.parameters)), shape=shape)

    def at(self, parameters: Floats, exponents: Floats, lower: Floats, upper: Floats) -> ConeData:
        numbers = self._map @ parameters
        cost, b, *values = (numbers[start:end] for start, end in zip(self._starts, self._starts[1:], strict=False))
        A, P, *contributions = map(with_values, self._patterns, values)
        return ConeData(P, cost[:-1], float(cost[-1]), A, b, self._cones, exponents, lower, upper, *contributions)


def _pattern(terms: Terms, height: int, width: int) -> tuple[Any, Indices]:
    """A matrix of zeros with the terms' entries, and each term's place among these."""
    entries, places = np.unique(terms.rows * width + terms.columns, return_inverse=True)
    rows, columns = np.divmod(entries, max(width, 1))
    starts = offsets(np.bincount(rows, minlength=height)).astype(np.int32)
    return frozen_rows(np.zeros(len(entries)), columns.astype(np.int32), starts, (height, width)), places


def stacked(values: list[Any]) -> Floats:
    """Their entries in one vector, each by columns, as cvxpy orders them."""
    parts = (np.ravel(value.toarray() if sp.issparse(value) else value, order="F") for value in values)
    return np.concatenate([np.zeros(0), *parts])
