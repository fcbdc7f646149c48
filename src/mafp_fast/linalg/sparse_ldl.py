"""Sparse LDL' factorisation.

scipy's is an LU that cannot say what it will cost, cannot be interrupted, and does not reuse its analysis. Its
ordering alone can take many minutes on a random sparse graph.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices
from ..kernels.linalg import ldl, ordering
from .segments import offsets

Poll: TypeAlias = Callable[[], None]  # may raise, to abandon the work

_ENTRIES_BETWEEN_POLLS = 5_000_000
_FLOPS_BETWEEN_POLLS = 1e8


def _fill_reducing_positions(
    size: int, rows: Indices, columns: Indices, flop_limit: float, poll: Poll
) -> Indices | None:
    """Minimum degree, with dense rows last since they would make it quadratic. None if the work passes the limit."""
    degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    is_dense = degrees > max(50.0, 10.0 * np.sqrt(size))
    kept = (rows != columns) & ~(is_dense[rows] | is_dense[columns])
    half = sp.csr_array((np.ones(kept.sum(), dtype=bool), (rows[kept], columns[kept])), shape=(size, size))
    graph = half + half.T
    nodes, counters = np.full((ordering.TABLE_ROWS, size), -1), np.zeros(4, dtype=np.int64)
    nodes[ordering.FIRST] = graph.indptr[:-1]
    nodes[ordering.LENGTH] = nodes[ordering.DEGREE] = np.diff(graph.indptr)
    adjacency, elements = graph.indices.astype(np.int32), np.empty(2 * graph.nnz + size, dtype=np.int32)
    while counters[ordering.DONE] < size:
        ordering.eliminate(nodes, adjacency, elements, counters, _ENTRIES_BETWEEN_POLLS)
        if max(counters[ordering.FLOPS], float(counters[ordering.LARGEST_CLIQUE]) ** 3 / 3) > flop_limit:
            return None
        poll()
    return np.argsort(np.lexsort((nodes[ordering.POSITION], is_dense)))


class SparseLDL:
    """For a symmetric pattern given as one triangle's entries, which may repeat.

    `flops` is the work of one factorisation. If it passes `flop_limit`, the analysis is abandoned.
    """

    def __init__(self, size: int, rows: Any, columns: Any, flop_limit: float, poll: Poll = lambda: None) -> None:
        self.flops = math.inf
        if (positions := _fill_reducing_positions(size, rows, columns, flop_limit, poll)) is None:
            return
        self._positions = positions
        rows, columns = self._positions[rows], self._positions[columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        self._entry_order = np.argsort(rows, kind="stable")
        self._indptr = offsets(np.bincount(rows, minlength=size))
        self._indices = columns[self._entry_order].astype(np.int32)
        self._parents, counts, self._ends = (np.zeros(size, dtype=np.int64) for _ in range(3))
        self.flops = ldl.count_fill(self._indptr, self._indices, self._parents, counts, self._ends, flop_limit)
        self._starts = offsets(counts)
        self.entries = int(self._starts[-1])
        self._factor: tuple[Any, ...] = ()

    def factorize(self, values: Floats, signs: Floats, poll: Poll = lambda: None) -> int:
        """`signs` are those that the pivots should have. Returns how many did not, and were replaced."""
        size = len(self._parents)
        if not self._factor:
            self._factor = (
                self._starts,
                self._ends,
                np.empty(self.entries, np.int32),
                np.empty(self.entries),
                np.empty(size),
            )
        matrix = self._indptr, self._indices, values[self._entry_order], self._permuted(signs), self._parents
        spare = np.full(2 * size, -1), np.zeros(size)
        row = repaired = 0
        while True:
            row, more = ldl.factor_rows(row, _FLOPS_BETWEEN_POLLS, *matrix, *self._factor, *spare)
            repaired += more
            if row == size:
                return repaired
            poll()

    def _permuted(self, vector: Floats) -> Floats:
        result = np.zeros(len(self._positions))
        result[self._positions[: len(vector)]] = vector
        return result

    def solve(self, vector: Floats) -> Floats:
        """A short vector is padded with zeros, and the answer cut to its length."""
        result = self._permuted(vector)
        ldl.solve_factored(*self._factor, result)
        return result[self._positions[: len(vector)]]
