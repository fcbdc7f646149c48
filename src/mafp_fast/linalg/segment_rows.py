"""V M, where each row of V is a vector over one segment of M's rows. V's values change, and its pattern does not."""

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices
from ..parallel.thread_pool import ThreadPool
from .arguments import Argument, MatrixArgument, Selection
from .operator_rows import OperatorRows, ProductMap
from .row_matrix import RowMatrix
from .segments import offsets, ranges


class SegmentRows:
    """Row k of V has `sizes[k]` values, and `entries` lists the rows of M that they multiply."""

    def __init__(self, argument: Argument, entries: Indices, sizes: Indices, pool: ThreadPool) -> None:
        self._argument, self._pool, self._scatter = argument, pool, None
        owners, self._order = np.repeat(np.arange(len(sizes)), sizes), slice(None)
        if isinstance(argument, Selection):
            columns = argument.columns[entries]
            if not np.all((columns[1:] > columns[:-1]) | (owners[1:] > owners[:-1])):
                self._order = np.lexsort((columns, owners))  # type: ignore[assignment]
            self._allocate(columns[self._order], sizes, argument.dim)
            return
        assert isinstance(argument, MatrixArgument)
        if not argument.rows.has_entries:
            self._allocate(entries, sizes, argument.size)
            return
        matrix = sp.csr_array((argument.rows.values(), argument.rows.triplets()), shape=(argument.size, argument.dim))
        counts = np.diff(matrix.indptr)[entries]
        read = ranges(matrix.indptr[entries], counts)
        keys, targets = _distinct(
            np.repeat(owners, counts) * argument.dim + matrix.indices[read], len(sizes) * argument.dim
        )
        self._scatter = sp.csc_array((matrix.data[read], targets, offsets(counts)), shape=(len(keys), len(entries)))
        self._allocate(keys % argument.dim, np.bincount(keys // argument.dim, minlength=len(sizes)), argument.dim)

    def _allocate(self, columns: Indices, sizes: Indices, dim: int) -> None:
        self._values = np.zeros(len(columns))
        if np.all(sizes == dim):
            self._matrix = self._values.reshape(-1, dim)
        else:
            sparse = self._matrix = sp.csr_array((self._values, columns, offsets(sizes)), shape=(len(sizes), dim))
            self._values = sparse.data
        self._rows = RowMatrix([self._matrix], dim, self._pool)

    def rows(self, values: Floats) -> RowMatrix:
        """V M for these values of V. The next call overwrites it."""
        self._values[:] = values[self._order] if self._scatter is None else self._scatter @ values
        if isinstance(self._argument, MatrixArgument) and isinstance(self._argument.rows, OperatorRows):
            return OperatorRows(ProductMap(self._matrix, self._argument.rows.map), self._pool)
        return self._rows


def _distinct(keys: Indices, limit: int) -> tuple[Indices, Indices]:
    """The distinct keys in order, and each key's place among them. Dense data needs no sort."""
    if limit > len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.bincount(keys, minlength=limit) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
