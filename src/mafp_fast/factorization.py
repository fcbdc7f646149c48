"""Sparse LDL' factorisation.

scipy's is an LU that cannot say what it will cost, cannot be interrupted, and does not reuse its analysis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .batches import offsets
from .checks import Floats, Indices
from .kernels import ldl

_FLOPS_BETWEEN_POLLS = 1e8


def _fill_reducing_positions(size: int, rows: Indices, columns: Indices) -> Indices:
    """Minimum degree, with dense rows last, since they would make it quadratic."""
    from scipy.sparse.linalg import spilu

    apart = rows != columns
    rows, columns = rows[apart], columns[apart]
    degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    is_dense = degrees > max(50.0, 10.0 * np.sqrt(size))
    kept = ~(is_dense[rows] | is_dense[columns])
    pattern = sp.csc_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(size, size))
    dominant = sp.csc_matrix(pattern + pattern.T + sp.diags_array(1e6 * (degrees + 1.0)))
    dominant.indices, dominant.indptr = dominant.indices.astype(np.int32), dominant.indptr.astype(np.int32)
    # scipy offers its ordering only with a factorisation; one that drops every entry costs next to nothing.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    order = np.lexsort((spilu(dominant, drop_tol=0.5, fill_factor=1, panel_size=1, relax=1, **options).perm_c, is_dense))
    return np.argsort(order)


class SparseLDL:
    """For a symmetric pattern given as one triangle's entries, which may repeat.

    `flops` is the work of one factorisation. If it passes `flop_limit`, the analysis is abandoned.
    """

    def __init__(self, size: int, rows: Any, columns: Any, flop_limit: float) -> None:
        self._positions = _fill_reducing_positions(size, rows, columns)
        rows, columns = self._positions[rows], self._positions[columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        self._entry_order = np.argsort(rows, kind="stable")
        self._indptr = offsets(np.bincount(rows, minlength=size))
        self._indices = columns[self._entry_order].astype(np.int32)
        self._parents, counts, self._ends = (np.zeros(size, dtype=np.int64) for _ in range(3))
        self.flops: float = ldl.count_fill(self._indptr, self._indices, self._parents, counts, self._ends, flop_limit)
        self._starts = offsets(counts)
        self.entries = int(self._starts[-1])
        self._factor: tuple[Any, ...] = ()

    def factorize(self, values: Floats, signs: Floats, poll: Callable[[], None] = lambda: None) -> int:
        """`signs` are those that the pivots should have. Returns how many did not, and were replaced."""
        size = len(self._parents)
        if not self._factor:
            self._factor = self._starts, self._ends, np.empty(self.entries, np.int32), np.empty(self.entries), np.empty(size)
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
