"""A Hessian as a sum of parts, each of which can be multiplied by or made dense."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices, Matrix
from ..kernels.linalg import products
from ..readonly import lazy
from .jacobians import LowRank
from .row_matrix import RowMatrix

# The least that a product from Python costs, and what one entry of a matrix does.
_CALL_SECONDS, _ENTRY_SECONDS = 5e-6, 7e-10
_DENSE_PRODUCT_SECONDS = 8e-11


class Part(ABC):
    """A matrix with a semidefinite symmetric part.

    `entries` and `dense_seconds` say roughly what a product and `add_dense` cost.
    """

    entries = 0
    dense_seconds = 0.0
    is_symmetric = True

    @abstractmethod
    def add_product(self, v: Floats, out: Floats) -> None: ...

    @abstractmethod
    def add_diagonal(self, out: Floats) -> None: ...

    @abstractmethod
    def add_dense(self, out: Floats) -> None:
        """Add the symmetric part. Only the lower triangle of `out` need be right."""


class MatrixPart(Part):
    """A constant matrix."""

    def __init__(self, matrix: Matrix, rows: RowMatrix) -> None:
        self.matrix, self.rows, self.entries = matrix, rows, matrix.size

    @lazy
    def lower(self) -> Any:
        return sp.tril(self.matrix, format="coo")

    def add_product(self, v: Floats, out: Floats) -> None:
        self.rows.add_symmetric(v, out)

    def add_diagonal(self, out: Floats) -> None:
        out += self.matrix.diagonal()

    def add_dense(self, out: Floats) -> None:
        if isinstance(self.matrix, np.ndarray):
            out += self.matrix
        else:
            out[self.lower.row, self.lower.col] += self.lower.data


class RowsPart(Part):
    """A' diag(weights) A. The term that owns `weights` changes them in place."""

    def __init__(self, rows: RowMatrix, weights: Floats) -> None:
        self.rows, self.weights, self.entries = rows, weights, rows.entries

    @property
    def dense_seconds(self) -> float:  # type: ignore[override]
        return self.rows.gram_seconds

    def add_product(self, v: Floats, out: Floats) -> None:
        self.rows.add_normal(self.weights, v, out)

    def add_diagonal(self, out: Floats) -> None:
        self.rows.fold_columns(products.SQUARES, self.weights, out)

    def add_dense(self, out: Floats) -> None:
        self.rows.add_gram(self.weights, out)


class LaggingRowsPart(RowsPart):
    """Keeps its dense matrix until the weights have drifted: most Newton steps change the active set alone."""

    def __init__(self, rows: RowMatrix, weights: Floats, drift: float) -> None:
        """`drift` is the relative change in the weights, in the 1-norm, that the dense matrix may lag by."""
        super().__init__(rows, weights)
        self._drift = drift
        self._gram: Floats | None = None
        self._formed_with = weights

    def gram(self) -> Floats:
        if self._gram is None or np.abs(self.weights - self._formed_with).sum() > self._drift * self.weights.sum():
            lower, self._formed_with = np.zeros((self.rows.dim, self.rows.dim)), self.weights.copy()
            self.rows.add_gram(self.weights, lower)
            self._gram = np.tril(lower) + np.tril(lower, -1).T
        return self._gram

    def check_along(self, rates: Floats) -> None:
        """Drop the matrix if it misjudges the curvature of a direction whose rows change at these rates.

        The drift does not show light rows, which may be all that curves some direction, as on separable data.
        """
        if self._gram is not None and self._drift:
            squares = rates * rates
            present, lagging = float(self.weights @ squares), float(self._formed_with @ squares)
            if not 0.5 * lagging <= present <= 2.0 * lagging:
                self._gram = None

    def correct(self, step: Floats, gradient_change: Floats) -> None:
        """A BFGS update of the lagging matrix, without which Newton's method would converge only linearly."""
        if self._gram is None:
            return
        predicted = self._gram @ step
        expected, seen = float(step @ predicted), float(step @ gradient_change)
        # A larger disagreement is rounding, or a change that calls for a new matrix.
        if 0.5 * expected < seen < 2.0 * expected:
            self._gram += np.outer(gradient_change, gradient_change / seen) - np.outer(predicted, predicted / expected)

    def add_dense(self, out: Floats) -> None:
        out += self.gram()


class LowRankPart(Part):
    """It is 0 off `columns`, which are all the variables if None."""

    def __init__(self, matrix: LowRank, columns: Indices | None = None) -> None:
        self.matrix, self.columns, self.entries = matrix, columns, 2 * matrix.axes.size
        self._seen = slice(None) if columns is None else columns
        self.dense_seconds = _DENSE_PRODUCT_SECONDS * matrix.axes.size * matrix.axes.shape[1]

    def widened(self, dim: int) -> LowRank:
        """With a column for every variable."""
        if self.columns is None:
            return self.matrix
        axes = np.zeros((len(self.matrix.axes), dim))
        axes[:, self.columns] = self.matrix.axes
        return LowRank(axes, self.matrix.weights)

    def add_product(self, v: Floats, out: Floats) -> None:
        out[self._seen] += self.matrix.multiply(v[self._seen])

    def add_diagonal(self, out: Floats) -> None:
        out[self._seen] += np.einsum("k,kj,kj->j", self.matrix.weights, self.matrix.axes, self.matrix.axes)

    def add_dense(self, out: Floats) -> None:
        axes, weights = self.widened(len(out))
        out += (axes.T * weights) @ axes


class RemainderPart(Part):
    """What other parts lack of a map that they approximate. It counts in products alone, which take `seconds` each."""

    def __init__(self, add_product: Callable[[Floats, Floats], None], seconds: float, is_symmetric: bool) -> None:
        self._add_product, self.is_symmetric, self.entries = add_product, is_symmetric, int(seconds / _ENTRY_SECONDS)

    def add_product(self, v: Floats, out: Floats) -> None:
        self._add_product(v, out)

    def add_diagonal(self, out: Floats) -> None:
        return

    def add_dense(self, out: Floats) -> None:
        return


class ProductPart(Part):
    """Known by its products, which take `seconds` each, and an estimate of its diagonal. It is 0 off `columns`."""

    def __init__(
        self,
        add_product: Callable[[Floats, Floats], None],
        diagonal: Floats,
        columns: Indices,
        seconds: float,
        is_symmetric: bool,
    ) -> None:
        self._add_product, self.is_symmetric = add_product, is_symmetric
        self._diagonal, self.columns, self._dim = diagonal[columns], columns, len(diagonal)
        self.entries, self.dense_seconds = int(seconds / _ENTRY_SECONDS), (_CALL_SECONDS + seconds) * len(columns)

    def add_product(self, v: Floats, out: Floats) -> None:
        self._add_product(v, out)

    def add_diagonal(self, out: Floats) -> None:
        out[self.columns] += self._diagonal

    def _block(self) -> Floats:
        """The symmetric part on its columns, by a product for each."""
        (unit, image), block = np.zeros((2, self._dim)), np.empty((len(self.columns), len(self.columns)))
        for column, row in zip(self.columns, block, strict=True):
            unit[column] = 1.0
            self._add_product(unit, image)
            row[:] = image[self.columns]
            unit[column] = image[self.columns] = 0.0
        return 0.5 * (block + block.T)

    def add_dense(self, out: Floats) -> None:
        out[np.ix_(self.columns, self.columns)] += self._block()

    def probed(self) -> LowRankPart:
        """The symmetric part, without the negative eigenvalues that the noise in differences leaves."""
        values, vectors = np.linalg.eigh(np.nan_to_num(self._block()))
        return LowRankPart(LowRank(vectors.T, np.maximum(values, 0.0)), self.columns)
