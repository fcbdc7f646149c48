"""Pieces of a matrix variable's eigenvalues or singular values. The variables are the matrix's entries, by rows."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .. import checks
from ..checks import NONNEGATIVE, BadType
from ..kernels.pieces import spectral
from ..kernels.pieces.table import Kernels
from ..linalg import lapack
from ..packing.batches import Batch
from ..packing.records import Packing
from .base import ConvexSet, NonsmoothTerm, Piece


class Spectral(Piece, internal=True):
    """A piece whose kernels call LAPACK."""

    _shape: tuple[int, int]

    @abstractmethod
    def _space(self) -> tuple[int, int]:
        """The lengths of LAPACK's work array, and of all the scratch space."""

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        slots = batch.slots[members]
        packing.set(slots, p=self._shape[0], q=self._shape[1])

        def link() -> None:
            work, scratch = self._space()
            checks.require_memory(scratch, "its decomposition", "Use a smaller matrix.")
            packing.reserve(scratch)
            packing.set(slots, extra=packing.hold(lapack.addresses(), np.int64), second=work)

        packing.defer(batch, members[0], link, before_measuring=True)

    def _work(self) -> float:
        return float(self._shape[0] * self._shape[1] * min(self._shape))


class NuclearNorm(Spectral, NonsmoothTerm):
    """weight times the sum of the singular values of x.reshape(shape)."""

    _kernels = Kernels(value=spectral.nuclear_norm_value, prox=spectral.prox_nuclear_norm)
    _sized_by = "shape"

    _fixed_arguments = ("shape",)

    def __init__(self, shape: Any, weight: float = 1.0) -> None:
        if not (isinstance(shape, tuple | list) or np.ndim(shape) == 1) or len(shape) != 2:
            raise BadType(f"shape must be the numbers of rows and columns; got {shape!r:.40}")
        rows, columns = (checks.count(size, "each entry of shape", 1) for size in shape)
        self.shape = self._shape = rows, columns
        self.weight = checks.number(weight, "weight", NONNEGATIVE)
        self._size = _entries(rows, columns, "shape")

    def _space(self) -> tuple[int, int]:
        work = lapack.svd_work(*reversed(self.shape))
        return work, spectral.svd_scratch(*self.shape, work)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        super()._pack_one(batch, members, packing)
        packing.set(batch.slots[members], first_scale=self.weight)

    @property
    def _typical_slope(self) -> float:
        """A subgradient has min(shape) singular values of this weight, spread over all its entries."""
        return self.weight / max(self.shape) ** 0.5

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return max(piece._typical_slope for piece in batch.pieces)


class PSDCone(Spectral, ConvexSet):
    """x.reshape(order, order) is symmetric and positive semidefinite."""

    _kernels = Kernels(prox=spectral.project_psd, distance=spectral.psd_distance)
    _sized_by = "order"

    _fixed_arguments = ("order",)

    def __init__(self, order: int) -> None:
        self.order = checks.count(order, "order", 1)
        self._shape = self.order, self.order
        self._size = _entries(*self._shape, "order")

    def _space(self) -> tuple[int, int]:
        work = lapack.eigen_work(self.order)
        return work, spectral.eigen_scratch(self.order, work)


def _entries(rows: int, columns: int, name: str) -> int:
    if rows * columns > checks.MAX_DIM:
        raise checks.BadValue(f"{name} gives {rows * columns:,} variables; the limit is {checks.MAX_DIM:,}")
    return rows * columns
