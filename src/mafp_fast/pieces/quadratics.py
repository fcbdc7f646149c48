"""Quadratic and linear costs."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from .. import checks, rounding
from ..checks import FINITE, NONNEGATIVE, BadValue, Parameter
from ..kernels import layout
from ..kernels.pieces import quadratics
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg import spectra
from ..packing.batches import NONSMOOTH, SMOOTH, Batch
from ..packing.records import Packing
from ..readonly import derived, frozen
from .base import NonsmoothTerm, Piece, SmoothTerm

# A larger sparse Q has its prox solved by conjugate gradients: its eigenvectors would be dense.
_SPARSE_EIGENVECTOR_LIMIT = 500


def _symmetric_part(Q: Any) -> Any:
    """It keeps stored zeros, which scipy's sum would drop, so that a `Solver` can fill them."""
    if Q.nnz == np.count_nonzero(Q.data):
        return checks.sparse_rows(0.5 * (Q + Q.T), "Q")
    entries = Q.tocoo()
    places = np.concatenate([entries.row, entries.col]), np.concatenate([entries.col, entries.row])
    return checks.sparse_rows(sp.coo_array((np.tile(0.5 * entries.data, 2), places), shape=Q.shape), "Q")


class Diagonal(SmoothTerm, NonsmoothTerm, internal=True):
    """How a `Quadratic` is packed when Q is a vector."""

    _kernels = Kernels(
        value=quadratics.diagonal_value,
        gradient=quadratics.diagonal_gradient,
        prox=quadratics.prox_diagonal,
        tag=layout.DIAGONAL,
    )
    _roles = (SMOOTH, NONSMOOTH)
    _vectors: ClassVar = {"Q": FINITE, "q": FINITE}

    def __init__(self, Q: Any, q: Any = 0.0) -> None:
        self._store(Q=Q, q=q)

    @classmethod
    def _check(cls, batch: Batch) -> None:
        """Entries that are negative by rounding become 0."""
        column = batch.vectors["Q"]
        if not (np.count_nonzero(column.flat < 0.0) or np.count_nonzero(column.scales < 0.0)):
            return
        entries, owners = batch.expanded("Q"), np.arange(len(batch)).repeat(batch.sizes)
        largest = np.zeros(len(batch))
        np.maximum.at(largest, owners, entries)
        # A piece with no curvature of its own is measured against the others.
        beside_others = rounding.allowance(0.0, largest.max() or rounding.UNKNOWN_SIZE)
        allowed = np.where(largest > 0.0, rounding.CURVATURE_SHARE * largest, beside_others)
        batch.refuse_any_entry(entries < -allowed[owners], "Q is indefinite (it has a negative entry)")
        batch.vectors["Q"] = column._replace(flat=np.maximum(column.flat, 0.0), scales=np.maximum(column.scales, 0.0))

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return batch.largest("Q")

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return batch.largest("q")


class Quadratic(SmoothTerm, NonsmoothTerm):
    """x'Qx / 2 + q'x, as a smooth or a nonsmooth cost.

    Q is positive semidefinite: dense, sparse, or a vector for a diagonal. Only its symmetric part counts.
    """

    Q: Any
    q: Parameter

    _kernels = Kernels(
        value=quadratics.quadratic_value, gradient=quadratics.quadratic_gradient, prox=quadratics.prox_quadratic
    )
    _roles = (SMOOTH, NONSMOOTH)
    _sized_by = _shared_matrix = "Q"
    _diagonal: Diagonal | None = None

    def __init__(self, Q: Any, q: Any = 0.0) -> None:
        is_checked = isinstance(Q, checks.Checked)
        shape = Q.matrix.shape if is_checked else Q.shape if hasattr(Q, "shape") else checks.real_array(Q, "Q").shape
        if len(shape) < 2 or 1 in shape:
            diagonal = object.__new__(Diagonal)
            vars(diagonal).update(Q=checks.vector_or_number(Q, "Q"), q=checks.vector_or_number(q, "q"))
            vars(self).update(vars(diagonal), _diagonal=diagonal)
            return
        if shape[0] != shape[1]:
            raise BadValue(f"Q must be square, but has shape {shape}")
        Q = checks.matrix(Q, "Q")
        if is_checked:
            self.Q = Q
        elif isinstance(Q, np.ndarray):
            self.Q = frozen(0.5 * (Q + Q.T)) if np.count_nonzero(Q != Q.T) else Q
        else:
            self.Q = frozen(_symmetric_part(Q))
        self._size = shape[0]
        self.q = checks.vector(q, "q", shape[0])
        if not is_checked:
            spectra.require_semidefinite(self.Q)

    def _core(self) -> Piece:
        return self._diagonal or self

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return Diagonal

    @derived
    def _largest_eigenvalue(self) -> float:
        return spectra.largest_eigenvalue(self.Q)

    @derived
    def _eigenpairs(self) -> tuple[Any, Any]:
        values, vectors = np.linalg.eigh(spectra.dense(self.Q))
        return np.ascontiguousarray(vectors.T), np.maximum(values, 0.0)

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return max(piece._largest_eigenvalue for piece in batch.pieces)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        matrix = packing.matrix(self.Q)
        packing.set(batch.slots_of(members), second=packing.hold(self.q), second_scale=1.0, extra=address(matrix))

        def decompose() -> None:
            matrix["basis"] = address(packing.matrix(*self._eigenpairs))

        if batch.role != SMOOTH and not (sp.issparse(self.Q) and self.Q.shape[0] > _SPARSE_EIGENVECTOR_LIMIT):
            packing.defer(batch, members[0], decompose)


class Linear(SmoothTerm, NonsmoothTerm):
    """c'x, as a smooth or a nonsmooth cost."""

    c: Parameter

    _kernels = Diagonal._kernels
    _roles = (SMOOTH, NONSMOOTH)
    _vectors: ClassVar = {"c": FINITE}
    _ignores_zero_columns = True

    def __init__(self, c: Any) -> None:
        self._store(c=c)

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        packing.set_vector(batch, "second", "c")

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return batch.largest("c")


class SquaredDistance(SmoothTerm):
    """The sum of weight * (x - center)^2."""

    center: Parameter
    weight: Parameter

    _kernels = Kernels(
        value=quadratics.squared_distance_value,
        gradient=quadratics.squared_distance_gradient,
        tag=layout.SQUARED_DISTANCE,
    )
    _vectors: ClassVar = {"weight": NONNEGATIVE, "center": FINITE}

    def __init__(self, center: Any, weight: Any = 1.0) -> None:
        self._store(center=center, weight=weight)

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return 2.0 * batch.largest("weight")
