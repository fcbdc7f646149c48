"""The rows of all of a rank's agents as one matrix, with passes shared among threads."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices, Matrix
from ..kernels import layout
from ..kernels.linalg import products
from ..kernels.linalg.matrices import FEW_COLUMNS, TILE_ROWS, WIDE
from ..kernels.multiplier.equilibration import scale_rows
from ..kernels.runtime.memory import Memory, address
from ..parallel.thread_pool import ThreadPool
from ..readonly import lazy
from .segments import offsets

# Entries that repay waking a thread, and those in a slice of dense rows that BLAS gets at once.
_LEAST_THREAD_ENTRIES = 250_000
_GRAM_SLICE_ENTRIES = 2**17
# A plain sum of this many terms is within about 1e-14 of their magnitudes, even if they are all alike.
_LONG_COLUMN = 512
# A block of a sum has enough rows and entries that adding it to the total costs little.
_LEAST_BLOCK_ROWS, _BLOCK_ENTRIES_PER_COLUMN = 128, 16
# A vector longer than this does not stay in the second-level cache.
_LONG_VECTOR = 20_000
# Measured seconds for each product in a sparse and in a dense Gram matrix.
SPARSE_PRODUCT_SECONDS, DENSE_PRODUCT_SECONDS = 5e-10, 4e-11


class RowMatrix:
    """Dense and sparse blocks, one above the other. Large dense blocks are the pieces' own arrays, not copies."""

    has_entries = True

    def __init__(self, blocks: list[Matrix], dim: int, pool: ThreadPool) -> None:
        self.blocks, self.dim, self._pool = blocks, dim, pool
        self.count = self.entries = self.passes = 0
        self.is_dense, has_dense, self._memory = True, False, Memory()
        starts, records = [0], []
        for block in blocks:
            self.count, self.entries = self.count + block.shape[0], self.entries + block.size
            self.is_dense &= isinstance(block, np.ndarray)
            has_dense |= isinstance(block, np.ndarray)
            starts.append(self.count)
            records.append(self._memory.matrix_fields(block))
        with_sparse = products.MIXED_PASSES if has_dense else products.SPARSE_PASSES
        self._kernels = products.DENSE_PASSES if self.is_dense else with_sparse
        self._starts, self._table = np.array(starts, np.int64), np.array(records, np.int64)  # of MATRIX records
        self._address = address(self._table)
        self.table = self._address, self._starts  # as the kernels take it
        self._is_wide_and_dense = self.is_dense and self.entries >= _LEAST_THREAD_ENTRIES and dim >= WIDE
        self._threads = pool.worth(self.entries, _LEAST_THREAD_ENTRIES, self.count)
        self._shares = [0, self.count]
        if self._threads > 1:
            work = offsets(self._row_sizes() + 2)
            self._shares = np.searchsorted(work, np.linspace(0, work[-1], self._threads + 1)).tolist()

    def _row_sizes(self) -> Any:
        return np.concatenate([np.diff(b.indptr) if sp.issparse(b) else np.full(len(b), self.dim) for b in self.blocks])

    def each_share(self, task: Callable[[int, int], Any]) -> list[Any]:
        self.passes += 1
        if self._threads == 1:
            return [task(0, self.count)]
        return self._pool.run(lambda thread: task(self._shares[thread], self._shares[thread + 1]), self._threads)

    def _reduce(self, out: Floats, task: Callable[[int, int, Floats], Any], combine: Any = np.add) -> None:
        """Each thread adds into a vector of its own, and those are combined in order."""
        if self._threads == 1:
            self.passes += 1
            task(0, self.count, out)
            return

        def into_own(first: int, stop: int) -> Floats:
            own = np.zeros(out.shape)
            task(first, stop, own)
            return own

        for own in self.each_share(into_own):
            combine(out, own, out=out)

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        result = np.empty(self.count) if out is None else out
        if self._is_wide_and_dense and len(used := np.flatnonzero(x)) * FEW_COLUMNS < self.dim:
            self.each_share(lambda a, b: products.multiply_few_columns(*self.table, a, b, used, x, result))
        else:
            self.each_share(lambda a, b: self._kernels.row_pass(*self.table, a, b, products.PRODUCT, x, result))
        return result

    def multiply_with_sizes(self, x: Floats) -> tuple[Floats, Floats]:
        """In one pass: A x, and abs(A) abs(x)."""
        values, sizes = np.empty(self.count), np.empty(self.count)
        self.each_share(
            lambda a, b: self._kernels.multiply_with_sizes(self._address, self._starts, a, b, x, values, sizes)
        )
        return values, sizes

    def add_symmetric(self, x: Floats, out: Floats) -> None:
        """out += A x for one symmetric block. On one thread, a dense one is read below its diagonal alone."""
        if self._threads > 1:
            out += self.multiply(x)
        else:
            self.passes += 1
            products.add_symmetric_product(self._address, x, out)

    def add_transposed(self, y: Floats, out: Floats) -> None:
        """Long columns are summed in blocks: on sorted data, a plain sum's error grows with its length."""
        columns, height = self._long_columns, self._block_height

        def task(first: int, stop: int, own: Floats) -> None:
            if len(columns):
                zeros = np.zeros(2 * self.dim)
                products.add_transposed_in_blocks(
                    self._address, self._starts, first, stop, height, columns, y, own, zeros
                )
            else:
                self._kernels.row_pass(self._address, self._starts, first, stop, products.TRANSPOSED, own, y)

        self._reduce(out, task)

    def column_sums(self, y: Floats, *, with_squares: bool = False) -> Floats:
        """In one pass: A'y as `add_transposed` sums it, abs(A)' abs(y), and if asked, the columns' squared norms."""
        out, columns, height = np.zeros((2 + with_squares, self.dim)), self._long_columns, self._block_height

        def task(first: int, stop: int, own: Floats) -> None:
            zeros = np.zeros(self.dim + len(columns) if len(columns) else 0)
            self._kernels.add_column_sums(*self.table, first, stop, height, columns, y, own, zeros)

        self._reduce(out, task)
        return out

    @lazy
    def row_norms(self) -> Floats:
        """1 for a row of zeros."""
        norms = np.sqrt(self.fold_rows(products.SQUARES, np.ones(self.dim)))
        if np.count_nonzero(norms) < self.count:
            norms[norms == 0.0] = 1.0
        return norms

    @lazy
    def column_entries(self) -> Indices:
        counts = np.zeros(self.dim, dtype=np.int64)
        products.count_column_entries(self._address, len(self.blocks), counts)
        return counts

    @lazy
    def _block_height(self) -> int:
        rows = _BLOCK_ENTRIES_PER_COLUMN * len(self._long_columns) * self.count // max(self.entries, 1)
        return max(_LEAST_BLOCK_ROWS, rows)

    @lazy
    def _long_columns(self) -> Indices:
        if self.count <= _LONG_COLUMN:
            return np.zeros(0, dtype=np.int64)
        if self.entries >= _LONG_COLUMN * self.dim:  # most are, which spares counting
            return np.arange(self.dim)
        return np.flatnonzero(self.column_entries > _LONG_COLUMN)

    def add_normal(self, weights: Floats, x: Floats, out: Floats) -> None:
        """out += A' (weights * A x)."""

        def task(first: int, stop: int, own: Floats) -> None:
            self._kernels.add_normal(self._address, self._starts, first, stop, weights, x, own, np.empty(TILE_ROWS))

        self._reduce(out, task)

    def fold_rows(self, how: int, x: Floats) -> Floats:
        """For each row, the sum of abs(a) * x or a^2 * x."""
        assert how != products.LARGEST
        out = np.empty(self.count)
        self.each_share(lambda a, b: self._kernels.sum_entries(self._address, self._starts, a, b, how, True, x, out))
        return out

    def fold_columns(self, how: int, y: Floats, out: Floats) -> None:
        def task(first: int, stop: int, own: Floats) -> None:
            self._kernels.sum_entries(self._address, self._starts, first, stop, how, False, own, y)

        self._reduce(out, task, np.maximum if how == products.LARGEST else np.add)

    def equilibrate(self, scales: Floats, inverses: Floats, largest: Floats) -> None:
        """The rows' half of a round of Ruiz's iteration, as `scale_rows` describes it."""
        self._reduce(largest, lambda a, b, own: scale_rows(*self.table, a, b, scales, inverses, own), np.maximum)

    def add_gram(self, weights: Floats, out: Floats) -> None:
        """Add A' diag(weights) A to the lower triangle of `out`. Sparse rows must have sorted columns."""

        def task(first: int, stop: int, own: Floats) -> None:
            if any(isinstance(block, np.ndarray) for block in self.blocks):
                self._add_dense_gram(first, stop, weights, own)
            for index, block in enumerate(() if self.is_dense else self.blocks):
                if not isinstance(block, np.ndarray):
                    top, record = int(self._starts[index]), self._address + index * layout.MATRIX_BYTES
                    low, high = max(first - top, 0), min(stop - top, block.shape[0])
                    products.add_sparse_gram(record, low, high, weights[top:], own.reshape(-1))

        self._reduce(out, task)

    def _add_dense_gram(self, first: int, stop: int, weights: Floats, out: Floats) -> None:
        packed = np.empty((min(gram_slice_height(self.dim), stop - first), self.dim))
        for sign in (1.0, -1.0) if weights.min(initial=0.0) < 0.0 else (1.0,):
            row = first
            while row < stop:
                count, row = products.pack_dense_rows(*self.table, row, stop, weights, sign, packed)
                if count:
                    # numpy sees the symmetry, and does half the work.
                    (np.add if sign > 0.0 else np.subtract)(out, packed[:count].T @ packed[:count], out=out)

    def outer_product(self, weights: Floats) -> Callable[[Floats], Floats]:
        """The map from v to A (weights * A' v)."""
        if self._by_columns is None:

            def by_rows(v: Floats) -> Floats:
                spread = np.zeros(self.dim)
                self.add_transposed(v, spread)
                return self.multiply(spread * weights)

            return by_rows
        columns, order = self._by_columns
        ordered = weights[order]

        def by_columns(v: Floats) -> Floats:
            out = np.zeros(self.count)
            columns.add_normal(ordered, v, out)
            self.passes += 1
            return out

        return by_columns

    @lazy
    def _by_columns(self) -> tuple["RowMatrix", Any] | None:
        """A wide sparse matrix by columns touches the short vector at random, which stays in cache, not the long one.

        The columns are sorted by length, so that the loops over them are predicted.
        """
        if not (self.blocks and all(map(sp.issparse, self.blocks))) or self.dim < max(self.count, _LONG_VECTOR):
            return None
        columns = (self.blocks[0] if len(self.blocks) == 1 else sp.vstack(self.blocks, format="csr")).T.tocsr()
        order = np.argsort(np.minimum(np.diff(columns.indptr), 255).astype(np.uint8), kind="stable")
        return RowMatrix([columns[order]], self.count, self._pool), order

    @lazy
    def gram_seconds(self) -> float:
        """A rough cost of `add_gram`, in the model that chooses a linear solver."""
        sparse = sum(float(np.sum(np.diff(b.indptr).astype(float) ** 2)) for b in self.blocks if sp.issparse(b))
        dense = self.dim * sum(b.size for b in self.blocks if not sp.issparse(b))
        return SPARSE_PRODUCT_SECONDS * sparse + DENSE_PRODUCT_SECONDS * dense

    def triplets(self) -> tuple[Any, Any]:
        """The row and column of each entry, in the order of `values`."""
        columns = [b.indices if sp.issparse(b) else np.tile(np.arange(self.dim), len(b)) for b in self.blocks]
        return np.repeat(np.arange(self.count), self._row_sizes()), np.concatenate(columns)

    def values(self) -> Floats:
        return np.concatenate(
            [block.reshape(-1) if isinstance(block, np.ndarray) else block.data for block in self.blocks]
        )


def gram_slice_height(width: int) -> int:
    """Rows for one call of BLAS: they stay in cache, or are enough to outweigh adding up the result."""
    return max(2 * width, _GRAM_SLICE_ENTRIES // max(width, 1))
