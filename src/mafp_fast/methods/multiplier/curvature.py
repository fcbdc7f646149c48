"""The forms in which terms state their share of the Hessian."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks import Floats, Matrix
from ...kernels.linalg import products
from ...linalg.row_matrix import RowMatrix


class Part(ABC):
    """A symmetric matrix. `entries` and `dense_seconds` say roughly what a product and `add_dense` cost."""

    entries = 0
    dense_seconds = 0.0

    @abstractmethod
    def add_product(self, v: Floats, out: Floats) -> None: ...

    @abstractmethod
    def add_diagonal(self, out: Floats) -> None: ...

    @abstractmethod
    def add_dense(self, out: Floats) -> None:
        """Only the lower triangle of `out` need be right."""


class MatrixPart(Part):
    """A constant matrix."""

    def __init__(self, matrix: Matrix, rows: RowMatrix) -> None:
        self.matrix, self.rows, self.entries = matrix, rows, matrix.size

    @cached_property
    def lower(self) -> Any:
        return sp.tril(self.matrix, format="coo")

    def add_product(self, v: Floats, out: Floats) -> None:
        out += self.rows.multiply(v)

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

    _DRIFT = 0.1

    def __init__(self, rows: RowMatrix, weights: Floats, *, may_lag: bool) -> None:
        super().__init__(rows, weights)
        self._drift = self._DRIFT if may_lag else 0.0
        self._gram: Floats | None = None
        self._formed_with = weights

    def gram(self) -> Floats:
        if self._gram is None or np.abs(self.weights - self._formed_with).sum() > self._drift * self.weights.sum():
            lower, self._formed_with = np.zeros((self.rows.dim, self.rows.dim)), self.weights.copy()
            self.rows.add_gram(self.weights, lower)
            self._gram = np.tril(lower) + np.tril(lower, -1).T
        return self._gram

    def add_dense(self, out: Floats) -> None:
        out += self.gram()


class ProbedPart(Part):
    """The derivative of a gradient that can only be called, by finite differences, with eigenvalues in [0, limit]."""

    _DENSE_LIMIT = 200

    def __init__(self, gradient: Callable[[Floats], Floats], at: Floats, step: float, limit: float, seen: Any) -> None:
        self._gradient, self._at, self._step, self._limit, self._seen = gradient, at, step, limit, seen
        self._base = gradient(at)
        self.entries = 10_000 + len(at)
        self._matrix: Floats | None = None
        # Most nonsmooth terms act on each coordinate alone, and then two probes find everything.
        self.diagonal = np.clip(self._probe(np.ones(len(at))), 0.0, limit)
        trial = 1.0 + 0.5 * np.sin(np.arange(len(at)) * 2.4)
        noise = 1e-6 * (limit if limit < np.inf else self.diagonal.max())
        self._is_diagonal = bool(np.abs(self._probe(trial) - self.diagonal * trial).max(initial=0.0) <= noise)
        if not self._is_diagonal:
            self.diagonal = np.full(len(at), self.diagonal.mean())
            if len(at) <= self._DENSE_LIMIT:
                self._matrix = self._probe_all()
                self.diagonal = self._matrix.diagonal()
            else:
                self.dense_seconds = 1e-5 * len(at) + 2e-10 * len(at) ** 3

    def _probe(self, v: Floats) -> Floats:
        size = np.abs(v).max(initial=0.0)
        return (self._gradient(self._at + self._step / size * v) - self._base) * (size / self._step) if size else v

    def _probe_all(self) -> Floats:
        columns = np.nan_to_num([self._probe(unit) for unit in np.eye(len(self._at))])
        values, vectors = np.linalg.eigh(0.5 * (columns + columns.T))
        return (vectors * np.clip(values, 0.0, self._limit)) @ vectors.T

    def add_product(self, v: Floats, out: Floats) -> None:
        own = v[self._seen]
        if self._is_diagonal:
            out[self._seen] += self.diagonal * own
        else:
            out[self._seen] += self._probe(own) if self._matrix is None else self._matrix @ own

    def add_diagonal(self, out: Floats) -> None:
        out[self._seen] += self.diagonal

    def add_dense(self, out: Floats) -> None:
        if self._is_diagonal:
            out[self._seen, self._seen] += self.diagonal
        else:
            out[np.ix_(self._seen, self._seen)] += self._probe_all() if self._matrix is None else self._matrix
