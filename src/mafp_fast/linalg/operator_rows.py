"""A linear map that is known only by its products, behind the interface of `RowMatrix`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats
from ..kernels.linalg import products
from ..parallel.thread_pool import ThreadPool
from ..readonly import lazy
from .row_matrix import RowMatrix

# Random products estimate each norm to about a quarter. So those within `_ALIKE` of the median are taken as equal,
# as a convolution's are: their noise would spoil a preconditioner.
_PROBES, _ALIKE = 8, 3.0
# A sum of magnitudes is at least the root of the sum of squares. This allows for rows of 16 like entries.
_MAGNITUDES_OVER_NORM = 4.0
# A product is taken to cost a call from Python, and this many matrix entries for each row and column.
_CALL_ENTRIES, _ENTRIES_PER_LINE, _ENTRY_SECONDS = 20_000, 10, 1e-9


class ProductMap:
    """left @ right, where either may be a matrix or have `matvec` and `rmatvec`."""

    def __init__(self, left: Any, right: Any) -> None:
        self._left, self._right, self.shape = left, right, (left.shape[0], right.shape[1])

    def matvec(self, x: Floats) -> Floats:
        for factor in (self._right, self._left):
            x = factor.matvec(x) if is_matrix_free(factor) else factor @ x
        return x

    def rmatvec(self, y: Floats) -> Floats:
        for factor in (self._left, self._right):
            y = factor.rmatvec(y) if is_matrix_free(factor) else factor.T @ y
        return y


def is_matrix_free(A: Any) -> bool:
    return hasattr(A, "rmatvec")


def matrix_product(left: Any, right: Any) -> Any:
    if is_matrix_free(left) or is_matrix_free(right):
        return ProductMap(left, right)
    if isinstance(left, np.ndarray) and sp.issparse(right) and 2 * right.nnz < right.shape[1]:
        left = sp.csr_array(left)  # or each agent would store zeros for all the others' variables
    product = left @ right
    return np.ascontiguousarray(product) if isinstance(product, np.ndarray) else product.tocsr().sorted_indices()


def scaled_rows(matrix: Any, factors: Floats) -> Any:
    """diag(factors) times a matrix or a matrix-free map."""
    if is_matrix_free(matrix):
        return matrix_product(sp.diags_array(factors, format="csr"), matrix)
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


class OperatorRows(RowMatrix):
    """Sums over entries are estimates, which take a_ij^2 as its row's share times its column's."""

    has_entries = False

    def __init__(self, A: Any, pool: ThreadPool) -> None:
        super().__init__([], A.shape[1], pool)
        self.map, self.count = A, A.shape[0]
        self.entries = _CALL_ENTRIES + _ENTRIES_PER_LINE * sum(A.shape)
        self.gram_seconds = 2 * _ENTRY_SECONDS * self.entries * self.dim

    @lazy
    def _squares(self) -> tuple[Floats, Floats]:
        """The rows' squared norms, and the columns'."""
        return _squared_norms(self.map.matvec, self.dim), _squared_norms(self.map.rmatvec, self.count)

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        self.passes += 1
        result = np.empty(self.count) if out is None else out
        result[:] = self.map.matvec(x)
        return result

    def multiply_with_sizes(self, x: Floats) -> tuple[Floats, Floats]:
        return self.multiply(x), self.fold_rows(products.MAGNITUDES, np.abs(x))

    def add_transposed(self, y: Floats, out: Floats) -> None:
        self.passes += 1
        out += self.map.rmatvec(y)

    def add_normal(self, weights: Floats, x: Floats, out: Floats) -> None:
        self.add_transposed(weights * self.multiply(x), out)

    def fold_rows(self, how: int, x: Floats) -> Floats:
        return _folded(how, *self._squares, x)

    def fold_columns(self, how: int, y: Floats, out: Floats) -> None:
        out += _folded(how, *self._squares[::-1], y)

    def column_sums(self, y: Floats, *, with_squares: bool = False) -> Floats:
        out = np.zeros((2 + with_squares, self.dim))
        self.add_transposed(y, out[0])
        self.fold_columns(products.MAGNITUDES, np.abs(y), out[1])
        if with_squares:
            self.fold_columns(products.SQUARES, np.ones(self.count), out[2])
        return out

    def add_gram(self, weights: Floats, out: Floats) -> None:
        for unit, row in zip(np.eye(self.dim), out, strict=True):
            self.add_normal(weights, unit, row)


def _squared_norms(product: Callable[[Floats], Floats], size: int) -> Floats:
    """Hutchinson's estimate, seeded so that solves repeat."""
    rng = np.random.default_rng(0)
    squares = np.mean([product(rng.standard_normal(size)) ** 2 for _ in range(_PROBES)], axis=0)
    median = float(np.median(squares))
    return np.where((squares < _ALIKE**2 * median) & (median < _ALIKE**2 * squares), median, squares)


def _folded(how: int, own: Floats, other: Floats, weights: Floats) -> Floats:
    assert how != products.LARGEST
    shares = other / (other.sum() or 1.0)
    if how == products.SQUARES:
        return own * float(shares @ weights)
    return _MAGNITUDES_OVER_NORM * np.sqrt(own * float(shares @ weights**2))
