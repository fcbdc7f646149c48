"""The Hessian of a quadratic model, apart from its own diagonal, in whichever form is cheaper to minimise over."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ......checks import Floats, Indices, Matrix
from ......linalg.column_matrix import ColumnMatrix
from ......linalg.hessians import MatrixPart, RowsPart
from ......parallel.communicator import Communicator
from ......parallel.thread_pool import ThreadPool
from ....terms.slabs import SlabTerm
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

    def root(self) -> Matrix:
        """A B with BB' the Hessian, in one process and for weights that are not negative."""
        blocks = []
        for part in self.parts:
            used = np.flatnonzero(weights := part.row_weights)
            blocks.append(part.columns.transposed(used, np.sqrt(weights[used])))
        if len(blocks) == 1:
            return blocks[0]
        return (
            sp.hstack(list(map(sp.csr_array, blocks)), format="csr")
            if any(map(sp.issparse, blocks))
            else np.hstack(blocks)
        )


class LaggingGram:
    """A' diag(weights) A, kept from step to step and from one working set to the next.

    Only the rows whose weights have drifted are corrected, and only the new columns are formed.
    """

    def __init__(self, light_share: float = 0.0) -> None:
        self._light_share = light_share  # of the mean weight, below which a row's own drift hardly counts
        self._matrix, self._weights = NO_MATRIX, np.zeros(0)

    def keep(self, kept: Indices) -> None:
        """The columns from now on are these of the old, in order, and then new ones."""
        if len(kept := kept[kept < len(self._matrix)]) < len(self._matrix):
            self._matrix = self._matrix.take(kept, axis=0).take(kept, axis=1)

    def clear(self) -> None:
        self._matrix = NO_MATRIX

    def _changes(self, part: RowsPart) -> Floats | None:
        """In the weights, or None if starting afresh is cheaper."""
        if not len(self._matrix) or (len(self._matrix) < part.rows.dim and not part.rows.is_dense):
            return None
        changes = part.weights - self._weights
        changes[np.abs(changes) <= PROXIMAL.gram_drift * (part.weights + self._light_share * part.weights.mean())] = 0.0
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
            self._weights += changes
        self._matrix = symmetric(lower)
        return self._matrix


class HessianForms:
    """Chooses the form at each step, from how many passes over the columns the last one took or would have taken."""

    def __init__(self, comm: Communicator, pool: ThreadPool, *, is_piecewise_quadratic: bool) -> None:
        self._comm, self._pool = comm, pool
        self._grams: dict[tuple[str, int], LaggingGram] = {}
        self._reuses = PROXIMAL.gram_reuses if is_piecewise_quadratic else 1.0
        self.passes = 0.0

    def keep(self, kept: Indices) -> None:
        for gram in self._grams.values():
            gram.keep(kept)

    def hessian(self, dim: int, parts: dict[tuple[str, int], Any], lasting: set[str]) -> Hessian:
        """Parts are listed by term and number. Those of the `lasting` terms have the same rows at every step."""
        grams = {key: self._gram(key) for key in parts if key[0] in lasting}
        if not self._is_dense_cheaper(dim, parts, grams):
            return Hessian(dim, NO_MATRIX, list(map(self._by_columns, parts.values())), self._comm)
        matrices = [
            part.matrix if isinstance(part, MatrixPart) else grams.get(key, LaggingGram()).updated(part)
            for key, part in parts.items()
        ]
        if len(matrices) == 1 and self._comm.size == 1:
            return Hessian(dim, matrices[0], [], self._comm)
        return Hessian(dim, self._comm.sum(sum(matrices, np.zeros((dim, dim)))), [], self._comm)

    def renew_within(self, steps: float, parts: dict[tuple[str, int], Any]) -> None:
        """Have the Gram matrices formed anew, with no lag, if that costs less than this many Newton steps."""
        rows = [part.rows for key, part in parts.items() if key in self._grams]
        forming, entries = self._comm.total(sum(own.gram_seconds for own in rows), sum(own.entries for own in rows))
        if forming < steps * (PROXIMAL.newton_step_seconds + PROXIMAL.newton_entry_seconds * entries):
            for gram in self._grams.values():
                gram.clear()

    def _gram(self, key: tuple[str, int]) -> LaggingGram:
        # The weights of constraints and hinges are in units of their own, so none is light beside another.
        return self._grams.setdefault(key, LaggingGram(0.0 if key[0] == SlabTerm.name else PROXIMAL.light_row))

    def _is_dense_cheaper(self, dim: int, parts: dict[Any, Any], grams: dict[Any, LaggingGram]) -> bool:
        """A quadratic's matrix, or rows that were not copied by columns, leave no choice."""
        own = [(key, parts[key]) for key in grams if isinstance(parts[key].rows, ColumnMatrix)]
        lack_columns, one_pass = self._comm.total(
            len(grams) - len(own) + sum(isinstance(part, MatrixPart) for part in parts.values()),
            sum(pass_seconds(part.rows) for _, part in own),
        )
        if lack_columns:
            return True
        if dim > SHARED.dense_limit or PROXIMAL.dense_entry_seconds * dim**2 > PROXIMAL.gram_sweep_premium * one_pass:
            return False
        (forming,) = self._comm.total(sum(grams[key].seconds(part) for key, part in own))
        forming += PROXIMAL.gram_entry_seconds * dim**2 * self._comm.size
        return forming <= self._reuses * max(self.passes, PROXIMAL.least_passes) * one_pass

    def _by_columns(self, part: Any) -> Weighted:
        columns = part.rows
        if not isinstance(columns, ColumnMatrix):
            columns = ColumnMatrix.gathered(columns, np.arange(columns.dim), self._pool)
        return Weighted(columns, None if np.all(part.weights == 1.0) else part.weights)
