"""Some columns of a `RowMatrix`, or its transpose, stored so that each column can be read alone."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices, Matrix
from ..kernels.linalg import columns
from ..kernels.linalg.columns import LENGTH, RECORD, ROWS, VALUES
from ..kernels.runtime.memory import address
from ..parallel.thread_pool import ThreadPool
from ..readonly import lazy
from .row_matrix import DENSE_PRODUCT_SECONDS, SPARSE_PRODUCT_SECONDS, RowMatrix, gram_slice_height
from .segments import offsets

# Entries that repay waking a thread.
_LEAST_THREAD_ENTRIES = 250_000
# Rows differ in length, so their pairs of entries are about this many times those of equal rows.
_UNEVEN_ROWS = 1.5


class ColumnMatrix:
    """It has `count` rows, and a record for each of its `dim` columns. `owners` keep their memory alive."""

    has_entries = True

    def __init__(self, records: Any, count: int, owners: list[Any], pool: ThreadPool) -> None:
        self.records, self.count, self.dim, self._owners, self._pool = records, count, len(records), owners, pool
        self.lengths = records[:, LENGTH]
        self.entries = int(self.lengths.sum())
        self.is_dense = not records[:, ROWS].any()
        self._threads = pool.worth(self.entries, _LEAST_THREAD_ENTRIES, self.dim)

    @staticmethod
    def gathered(rows: RowMatrix, chosen: Indices, pool: ThreadPool) -> "ColumnMatrix":
        """A copy of these columns."""
        if rows.is_dense:
            values = np.empty((len(chosen), rows.count))
            rows.each_share(lambda first, stop: columns.gather_dense(*rows.table, first, stop, chosen, values))
            return ColumnMatrix.of_dense(values.T, pool)
        records = np.zeros((len(chosen), RECORD), dtype=np.int64)
        rows.passes += 1
        lengths = records[:, LENGTH] = rows.column_entries[chosen]
        starts, is_chosen, places = offsets(lengths), np.zeros(rows.dim, np.uint8), np.empty(rows.dim, dtype=np.int64)
        is_chosen[chosen], places[chosen] = True, starts[:-1]
        values, indices = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int32)
        columns.gather_sparse(*rows.table, is_chosen, places, values, indices)
        records[:, VALUES], records[:, ROWS] = address(values) + 8 * starts[:-1], address(indices) + 4 * starts[:-1]
        return ColumnMatrix(records, rows.count, [values, indices], pool)

    @staticmethod
    def of_dense(matrix: Floats, pool: ThreadPool) -> "ColumnMatrix":
        values, records = np.ascontiguousarray(matrix.T), np.zeros((matrix.shape[1], RECORD), dtype=np.int64)
        records[:, VALUES], records[:, LENGTH] = address(values) + 8 * len(matrix) * np.arange(len(values)), len(matrix)
        return ColumnMatrix(records, len(matrix), [values], pool)

    @staticmethod
    def transpose_of(rows: RowMatrix, pool: ThreadPool) -> "ColumnMatrix":
        """It copies no entries."""
        records = np.empty((rows.count, RECORD), dtype=np.int64)
        columns.list_rows(*rows.table, records)
        return ColumnMatrix(records, rows.dim, [rows], pool)

    def take(self, chosen: Any) -> "ColumnMatrix":
        return ColumnMatrix(self.records[chosen], self.count, self._owners, self._pool)

    def beside(self, other: "ColumnMatrix") -> "ColumnMatrix":
        records = np.concatenate([self.records, other.records])
        return ColumnMatrix(records, self.count, self._owners + other._owners, self._pool)

    @lazy
    def _shares(self) -> list[slice]:
        work = offsets(self.lengths + 2)
        ends = np.searchsorted(work, np.linspace(0, work[-1], self._threads + 1)).tolist()
        return [slice(*ends[thread : thread + 2]) for thread in range(self._threads)]

    def _by_columns(self, kernel: Any, vector: Floats, out: Floats) -> None:
        if self._threads == 1:
            kernel(self.records, vector, out)
            return
        shares = self._shares
        self._pool.run(lambda k: kernel(self.records[shares[k]], vector, out[shares[k]]), self._threads)

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        result = np.empty(self.count) if out is None else out
        result[:] = 0.0
        if self._threads == 1:
            columns.add_combination(self.records, x, result, self.is_dense)
            return result

        def task(thread: int) -> Floats:
            own, share = np.zeros(self.count) if thread else result, self._shares[thread]
            columns.add_combination(self.records[share], x[share], own, self.is_dense)
            return own

        for own in self._pool.run(task, self._threads)[1:]:
            result += own
        return result

    def add_transposed(self, y: Floats, out: Floats) -> None:
        self._by_columns(columns.add_dots, y, out)

    def add_squares(self, weights: Floats, out: Floats) -> None:
        """Add the diagonal of A' diag(weights) A."""
        self._by_columns(columns.add_squares, weights, out)

    def row_squares(self, weights: Floats) -> Floats:
        """The diagonal of A diag(weights) A'."""
        out = np.zeros(self.count)
        columns.add_row_squares(self.records, weights, out)
        return out

    def transposed(self, rows: Indices, scales: Floats) -> Matrix:
        """The transpose of these rows times their scales, as an array or in CSR form. The rows must increase."""
        if self.is_dense:
            return self._packed(rows, scales)
        matrix = self._sparse_transpose()
        matrix = matrix if len(rows) == self.count else matrix[:, rows]
        matrix.data *= scales[matrix.indices]
        return matrix

    def _sparse_transpose(self) -> Matrix:
        values, indices = np.empty(self.entries), np.empty(self.entries, dtype=np.int32)
        columns.pack_sparse(self.records, values, indices)
        starts = offsets(self.lengths)
        return sp.csr_array((values, indices, starts.astype(np.int32)), shape=(self.dim, self.count))

    def _packed(self, rows: Indices, scales: Floats) -> Floats:
        out = np.empty((self.dim, len(rows)))
        columns.pack_dense(self.records, rows, scales, out)
        return out

    @lazy
    def _by_rows(self) -> RowMatrix:
        return RowMatrix([self._sparse_transpose().T.tocsr()], self.dim, self._pool)

    @property
    def gram_seconds(self) -> float:
        pairs = self.entries**2 / max(self.count, 1)
        return pairs * (DENSE_PRODUCT_SECONDS if self.is_dense else _UNEVEN_ROWS * SPARSE_PRODUCT_SECONDS)

    def add_gram(self, weights: Floats, out: Floats, known: int = 0) -> None:
        """Add A' diag(weights) A to the lower triangle of `out`. Dense columns leave out its first `known` rows."""
        if not self.is_dense:
            assert not known
            self._by_rows.add_gram(weights, out)
            return
        threads = self._pool.worth(self.entries, _LEAST_THREAD_ENTRIES, self.count)
        height = gram_slice_height(self.dim)

        def task(thread: int) -> Floats:
            total = np.zeros(out.shape) if thread else out
            for combine, is_used in ((np.add, ~(weights <= 0.0)), (np.subtract, weights < 0.0)):
                used = np.flatnonzero(is_used)
                own = used[len(used) * thread // threads : len(used) * (thread + 1) // threads]
                for top in range(0, len(own), height):
                    rows = own[top : top + height]
                    packed = self._packed(rows, np.sqrt(np.abs(weights[rows])))
                    new, corner, side = packed[known:], total[known:, known:], total[known:, :known]
                    combine(corner, new @ new.T, out=corner)
                    if known:
                        combine(side, new @ packed[:known].T, out=side)
            return total

        for total in self._pool.run(task, threads)[1:]:
            out += total
