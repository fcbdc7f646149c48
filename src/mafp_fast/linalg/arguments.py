"""The linear map from x to a piece's argument: a choice of coordinates, or a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats, Indices
from ..kernels.linalg import products
from ..readonly import lazy
from .hessians import LowRankPart, Part, ProductPart, RemainderPart, RowsPart
from .jacobians import Jacobian, LowRank
from .row_matrix import RowMatrix

# Entries of a dense least-squares problem that takes a fraction of a second.
_LARGEST_DENSE = 10**6
# A matrix is narrow if it has this many columns for each entry.
_NARROW = 16


def selection(columns: Indices, dim: int) -> Any:
    """The matrix that picks these coordinates."""
    return sp.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), shape=(len(columns), dim))


class Argument(ABC):
    """The map M, with `size` rows and `dim` columns."""

    size: int
    dim: int

    @abstractmethod
    def multiply(self, x: Floats) -> Floats: ...

    @abstractmethod
    def add_transposed(self, y: Floats, out: Floats) -> None: ...

    @abstractmethod
    def magnitudes(self, x: Floats) -> Floats:
        """abs(M) abs(x)."""

    @abstractmethod
    def add_magnitudes(self, y: Floats, out: Floats) -> None:
        """out += abs(M)' abs(y)."""

    def add_uniform(self, size: float, out: Floats) -> None:
        """The same, where each entry of y has this size."""
        self.add_magnitudes(np.full(self.size, size), out)

    def uniform(self, size: float) -> tuple[Any, Floats]:
        """Distinct columns, off which `add_uniform` adds nothing, and what it adds to them."""
        out = np.zeros(self.dim)
        self.add_uniform(size, out)
        return slice(None), out

    @abstractmethod
    def read_columns(self) -> Indices:
        """Those in which M has entries. They may repeat."""

    @abstractmethod
    def cancelling(self, gradient: Floats) -> Floats:
        """A y that makes gradient + M'y least, or 0 if that is not known."""

    @abstractmethod
    def add_squares(self, weights: Floats, out: Floats) -> None:
        """Add the diagonal of M' diag(weights) M."""

    @abstractmethod
    def row_scales(self, columns: Floats) -> Floats:
        """1 over each row's norm, when the variables are `columns * x`."""

    @abstractmethod
    def diagonal_hessian(self, weights: Floats, diagonal: Floats) -> list[Part]:
        """M' diag(weights) M: what is added to `diagonal`, and the parts returned."""

    def hessian(self, jacobian: Jacobian, diagonal: Floats) -> list[Part]:
        """M' J M, likewise."""
        if jacobian.is_unstructured:
            estimate = np.zeros(self.dim)
            self.add_squares(jacobian.diagonal, estimate)
            add_product = self._sandwiched(jacobian.multiply)
            return [ProductPart(add_product, estimate, self._columns(), jacobian.seconds, jacobian.is_symmetric)]
        parts = self.diagonal_hessian(jacobian.diagonal, diagonal)
        if jacobian.low_rank is not None:
            parts.append(self._low_rank_hessian(jacobian.low_rank))
        if jacobian.product is not None:
            add_product = self._sandwiched(lambda v: jacobian.multiply(v) - jacobian.approximate(v))
            parts.append(RemainderPart(add_product, jacobian.seconds, jacobian.is_symmetric))
        return parts

    def _low_rank_hessian(self, matrix: LowRank) -> LowRankPart:
        axes = np.zeros((len(matrix.axes), self.dim))
        for own, axis in zip(matrix.axes, axes, strict=True):
            self.add_transposed(own, axis)
        if len(columns := np.flatnonzero(axes.any(axis=0))) == self.dim:
            return LowRankPart(LowRank(axes, matrix.weights))
        return LowRankPart(LowRank(axes[:, columns], matrix.weights), columns)

    def _sandwiched(self, product: Callable[[Floats], Floats]) -> Callable[[Floats, Floats], None]:
        return lambda v, out: self.add_transposed(product(self.multiply(v)), out)

    def _columns(self) -> Indices:
        return np.arange(self.dim)


class Selection(Argument):
    """x[columns]. A column may repeat unless `distinct`."""

    def __init__(self, columns: Indices, dim: int, *, distinct: bool = True) -> None:
        self.columns, self.size, self.dim, self._distinct = columns, len(columns), dim, distinct
        self.is_identity = len(columns) == dim and bool((columns[1:] > columns[:-1]).all())

    def multiply(self, x: Floats) -> Floats:
        return x if self.is_identity else x[self.columns]

    def add_transposed(self, y: Floats, out: Floats) -> None:
        if self.is_identity:
            out += y
        elif self._distinct:
            out[self.columns] += y
        else:
            out += np.bincount(self.columns, y, self.dim)

    def magnitudes(self, x: Floats) -> Floats:
        return np.abs(self.multiply(x))

    def add_magnitudes(self, y: Floats, out: Floats) -> None:
        self.add_transposed(np.abs(y), out)

    def add_uniform(self, size: float, out: Floats) -> None:
        if self.is_identity:
            out += size
        else:
            super().add_uniform(size, out)

    def uniform(self, size: float) -> tuple[Any, Floats]:
        return (self.columns, np.full(self.size, size)) if self._distinct else super().uniform(size)

    def add_squares(self, weights: Floats, out: Floats) -> None:
        self.add_transposed(weights, out)

    def read_columns(self) -> Indices:
        return self.columns

    def cancelling(self, gradient: Floats) -> Floats:
        return -gradient[self.columns] if self._distinct else np.zeros(self.size)

    def row_scales(self, columns: Floats) -> Floats:
        return self.multiply(columns)

    def diagonal_hessian(self, weights: Floats, diagonal: Floats) -> list[Part]:
        self.add_transposed(weights, diagonal)
        return []

    def _low_rank_hessian(self, matrix: LowRank) -> LowRankPart:
        if not self._distinct:
            return super()._low_rank_hessian(matrix)
        return LowRankPart(matrix, None if self.is_identity else self.columns)

    def _columns(self) -> Indices:
        return self.columns


class MatrixArgument(Argument):
    """A x, for a matrix or a matrix-free map."""

    def __init__(self, rows: RowMatrix) -> None:
        self.rows, self.size, self.dim = rows, rows.count, rows.dim
        # One agent's matrix among many. Work on a vector of all the variables would outweigh that on its entries.
        self._is_narrow = type(rows) is RowMatrix and _NARROW * rows.entries < rows.dim

    def _row_sums(self, terms: Callable[[Floats, Indices], Floats]) -> Floats:
        """Of a function of the entries' values and columns."""
        rows, columns = self._places
        return np.bincount(rows, terms(self.rows.values(), columns), self.size).astype(float, copy=False)

    @lazy
    def _places(self) -> tuple[Indices, Indices]:
        return self.rows.triplets()

    @lazy
    def _distinct_columns(self) -> tuple[Indices, Indices]:
        """And each entry's place among them."""
        return np.unique(self._places[1], return_inverse=True)

    def multiply(self, x: Floats) -> Floats:
        return self.rows.multiply(x)

    def add_transposed(self, y: Floats, out: Floats) -> None:
        self.rows.add_transposed(np.ascontiguousarray(y), out)

    def magnitudes(self, x: Floats) -> Floats:
        if self._is_narrow:
            return self._row_sums(lambda values, columns: np.abs(values * x[columns]))
        return self.rows.fold_rows(products.MAGNITUDES, np.abs(x))

    def uniform(self, size: float) -> tuple[Any, Floats]:
        if not self._is_narrow:
            return super().uniform(size)
        read, places = self._distinct_columns
        return read, np.bincount(places, size * np.abs(self.rows.values()), len(read)).astype(float, copy=False)

    def add_magnitudes(self, y: Floats, out: Floats) -> None:
        self.rows.fold_columns(products.MAGNITUDES, np.abs(y), out)

    def add_squares(self, weights: Floats, out: Floats) -> None:
        self.rows.fold_columns(products.SQUARES, weights, out)

    def read_columns(self) -> Indices:
        return self._distinct_columns[0] if self._is_narrow else self.rows.triplets()[1]

    def cancelling(self, gradient: Floats) -> Floats:
        read, places = self._distinct_columns
        if len(read) * self.size > _LARGEST_DENSE or not gradient[read].any() or not np.isfinite(gradient[read]).all():
            return np.zeros(self.size)
        transposed = np.zeros((len(read), self.size))
        np.add.at(transposed, (places, self._places[0]), self.rows.values())
        return np.linalg.lstsq(transposed, -gradient[read], rcond=None)[0].astype(float, copy=False)

    def row_scales(self, columns: Floats) -> Floats:
        if self._is_narrow:
            squares = self._row_sums(lambda values, read: (values / columns[read]) ** 2)
        else:
            squares = self.rows.fold_rows(products.SQUARES, columns**-2.0)
        return np.where(squares > 0.0, squares, squares.max(initial=0.0) or 1.0) ** -0.5

    def diagonal_hessian(self, weights: Floats, diagonal: Floats) -> list[Part]:
        return [RowsPart(self.rows, weights)]
