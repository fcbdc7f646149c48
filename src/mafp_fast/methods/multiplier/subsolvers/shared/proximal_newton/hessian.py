"""The Hessian of a quadratic model, apart from its own diagonal, in whichever form is cheaper to minimise over."""

from typing import Any, NamedTuple

import numpy as np

from ......checks import Floats, Indices
from ......linalg.column_matrix import ColumnMatrix
from ......linalg.hessians import MatrixPart, RowsPart
from ......parallel.communicator import Communicator
from ......parallel.thread_pool import ThreadPool
from ..settings import SHARED
from .settings import PROXIMAL

NO_MATRIX = np.zeros((0, 0))


class Weighted(NamedTuple):
    """A' diag(weights) A. `weights` is None where all are 1."""

    columns: ColumnMatrix
    weights: Floats | None

    def image(self, v: Floats) -> Floats:
        """weights * A v."""
        image = self.columns.multiply(v)
        return image if self.weights is None else np.multiply(image, self.weights, out=image)

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.columns.count) if self.weights is None else self.weights


def pass_seconds(columns: ColumnMatrix) -> float:
    each = PROXIMAL.dense_entry_seconds if columns.is_dense else PROXIMAL.sparse_column_entry_seconds
    return each * columns.entries + PROXIMAL.coordinate_seconds * columns.dim


def symmetric(lower: Floats) -> Floats:
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


class Hessian:
    """A dense matrix that all ranks share, or the sum over ranks of `parts`."""

    def __init__(self, dim: int, dense: Floats, parts: list[Weighted], comm: Communicator) -> None:
        self.dim, self.dense, self.parts, self.comm, self.is_dense = dim, dense, parts, comm, len(dense) > 0

    def take(self, chosen: Indices) -> "Hessian":
        dense = self.dense.take(chosen, axis=0).take(chosen, axis=1) if self.is_dense else self.dense
        parts = [part._replace(columns=part.columns.take(chosen)) for part in self.parts]
        return Hessian(len(chosen), dense, parts, self.comm)

    def diagonal(self) -> Floats:
        if self.is_dense:
            return self.dense.diagonal()
        out = np.zeros(self.dim)
        for part in self.parts:
            part.columns.add_squares(part.row_weights, out)
        return self.comm.sum(out)

    def from_images(self, images: list[Floats]) -> Floats:
        """The sum of A' image."""
        out = np.zeros(self.dim)
        for part, image in zip(self.parts, images, strict=True):
            part.columns.add_transposed(image, out)
        return self.comm.sum(out)

    def product(self, v: Floats) -> Floats:
        return self.dense @ v if self.is_dense else self.from_images([part.image(v) for part in self.parts])

    def along(self, v: Floats) -> tuple[float, list[Floats]]:
        """v'Hv, and the parts' images of v."""
        if self.is_dense:
            return float(v @ self.dense @ v), []
        second, images = 0.0, []
        for part in self.parts:
            products = part.columns.multiply(v)
            images.append(products if part.weights is None else products * part.weights)
            second += float(products @ images[-1])
        return self.comm.total(second)[0], images

    def lower_triangle(self) -> Floats:
        if self.is_dense:
            return self.dense.copy()
        out = np.zeros((self.dim, self.dim))
        for part in self.parts:
            part.columns.add_gram(part.row_weights, out)
        return self.comm.sum(out)


class KeptGram:
    """A' diag(weights) A, kept from step to step and from one working set to the next.

    Only the rows whose weights have changed are corrected, and only the new columns are formed.
    """

    def __init__(self) -> None:
        self._matrix, self._weights = NO_MATRIX, np.zeros(0)

    def _changes(self, part: RowsPart) -> Floats | None:
        """In the weights, or None if starting afresh is cheaper."""
        if not len(self._matrix) or (len(self._matrix) < part.rows.dim and not part.rows.is_dense):
            return None
        changes = part.weights - self._weights
        return changes if np.count_nonzero(changes) < np.count_nonzero(part.weights) else None

    def seconds(self, part: RowsPart) -> float:
        changes, new = self._changes(part), 1.0 - (len(self._matrix) / part.rows.dim) ** 2
        rows = np.count_nonzero(part.weights if changes is None else changes) / max(part.rows.count, 1)
        return part.rows.gram_seconds * (rows if changes is None else min(rows + new, 1.0))

    def updated(self, part: RowsPart) -> Floats:
        rows: Any = part.rows
        known, changes = len(self._matrix), self._changes(part)
        if changes is not None and known == rows.dim and not changes.any():
            return self._matrix
        lower = np.zeros((rows.dim, rows.dim))
        if changes is None:
            self._weights = part.weights.copy()
            rows.add_gram(self._weights, lower)
        else:
            lower[:known, :known] = self._matrix
            if known < rows.dim:
                rows.add_gram(self._weights, lower, known)
            rows.add_gram(changes, lower)
            self._weights = part.weights.copy()
        self._matrix = symmetric(lower)
        return self._matrix


class HessianForms:
    """Chooses the form at each step. The first `lasting` parts keep their rows, and so their Gram matrices."""

    def __init__(self, comm: Communicator, pool: ThreadPool, lasting: int) -> None:
        self._comm, self._pool = comm, pool
        self._grams = [KeptGram() for _ in range(lasting)]

    def hessian(self, dim: int, parts: list[Any]) -> Hessian:
        grams = [*self._grams, *(KeptGram() for _ in parts[len(self._grams) :])]
        if not self._is_dense_cheaper(dim, parts, grams):
            return Hessian(dim, NO_MATRIX, list(map(self._by_columns, parts)), self._comm)
        matrices = [
            part.matrix if isinstance(part, MatrixPart) else gram.updated(part)
            for part, gram in zip(parts, grams, strict=True)
        ]
        if len(matrices) == 1 and self._comm.size == 1:
            return Hessian(dim, matrices[0], [], self._comm)
        return Hessian(dim, self._comm.sum(sum(matrices, np.zeros((dim, dim)))), [], self._comm)

    def _is_dense_cheaper(self, dim: int, parts: list[Any], grams: list[KeptGram]) -> bool:
        """A quadratic's matrix, or data that were not copied by columns, leave no choice."""
        own = [(part, gram) for part, gram in zip(parts, grams, strict=True) if isinstance(part.rows, ColumnMatrix)]
        lack_columns, one_pass = self._comm.total(
            sum(not isinstance(part.rows, ColumnMatrix) for part in parts[: len(self._grams)]),
            sum(pass_seconds(part.rows) for part, _ in own),
        )
        if lack_columns:
            return True
        if dim > SHARED.dense_limit or PROXIMAL.dense_entry_seconds * dim**2 > PROXIMAL.gram_sweep_premium * one_pass:
            return False
        (forming,) = self._comm.total(sum(gram.seconds(part) for part, gram in own))
        forming += PROXIMAL.gram_entry_seconds * dim**2 * self._comm.size
        return forming <= PROXIMAL.gram_passes * one_pass

    def _by_columns(self, part: Any) -> Weighted:
        columns = part.rows
        if not isinstance(columns, ColumnMatrix):
            columns = ColumnMatrix.gathered(columns, np.arange(columns.dim), self._pool)
        return Weighted(columns, None if np.all(part.weights == 1.0) else part.weights)
