"""Pieces made of the rows of a matrix, each between two limits."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from .. import checks, rounding
from ..checks import LOWER_BOUND, UPPER_BOUND, BadValue, Floats, InputError, Matrix
from ..kernels.pieces import active_set, entries, rows
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg import spectra
from ..linalg.segments import distinct, offsets, row_lengths, run_sums
from ..packing.batches import CONSTRAINT, Batch, DualShape
from ..packing.records import Packing, Workspace
from ..readonly import derived, frozen, frozen_array
from .base import Constraint, ConvexSet, Piece, point
from .sizes import positions

_WAY_OUT = 'Use LinearConstraints, or the method "multiplier".'
# The inverse of a smaller squared length would come near to overflow.
_LEAST_SQUARE = 1e-300
# Equations are inconsistent if their least residual exceeds this share of b, far more than an SVD's rounding.
_CONSISTENCY_TOLERANCE = 1e-9
# An SVD holds about this many dense copies of its matrix.
_SVD_COPIES = 4


def inverse_or_zero(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > _LEAST_SQUARE)


def cannot_be_squared(squares: Floats, magnitudes: Callable[[], Floats]) -> Any:
    """Which normals overflow or vanish when squared: their constraints would be silently ignored."""
    vanishing = squares <= _LEAST_SQUARE
    return (squares == math.inf) | (vanishing & (magnitudes() > 0) if np.count_nonzero(vanishing) else vanishing)


@np.errstate(over="ignore", under="ignore")
def row_squares(A: Matrix) -> Floats:
    return np.vecdot(A, A) if isinstance(A, np.ndarray) else run_sums(A.data**2, A.indptr)


@np.errstate(over="ignore", under="ignore")
def _joined_row_squares(matrices: list[Matrix]) -> Floats:
    if any(isinstance(A, np.ndarray) for A in matrices):
        return np.concatenate([row_squares(A) for A in matrices])
    values = np.concatenate([A.data for A in matrices])
    return run_sums(np.square(values, out=values), offsets(row_lengths(matrices)))


def _can_be_inverted(squares: Floats) -> bool:
    return np.count_nonzero((squares > _LEAST_SQUARE) & (squares < math.inf)) == len(squares)


class RowSystem(Piece, internal=True):
    """A piece that holds lower <= Ax <= upper."""

    _dual_shape = DualShape.ROWS
    # If some rows' limits miss: by how much, and the refusal in case that is more than the problem's rounding.
    _miss: tuple[float, str] | None = None

    def _store_rows(self, A: Matrix, lower: Any, upper: Any) -> None:
        rows = frozen(A if isinstance(A, np.ndarray) else A.tocsr())
        self._rows, self._size = rows, rows.shape[1]
        self._lower = checks.vector(lower, "lower", A.shape[0], LOWER_BOUND)
        self._upper = checks.vector(upper, "upper", A.shape[0], UPPER_BOUND)
        self._inverse_squares  # noqa: B018 - finding them checks the rows

    @derived
    def _inverse_squares(self) -> Floats:
        if _can_be_inverted(squares := row_squares(self._rows)):
            return 1.0 / squares
        if np.count_nonzero(extreme := cannot_be_squared(squares, lambda: abs(self._rows).sum(axis=1))):
            raise BadValue(f"row {np.argmax(extreme)} of A is too large or too small to square; scale it")
        return inverse_or_zero(squares)

    @classmethod
    def _move_limits(cls, batch: Batch, index: int, new: Any, packing: Packing) -> int | None:
        if new._miss is not None:
            return None
        batch.pieces[index] = new  # which keeps its arrays alive
        packing.set(batch.slots[index], first=address(new._lower), second=address(new._upper))
        return index

    def _refuse_empty_rows(self) -> None:
        """Limits that may miss by rounding are joined. `_refuse_misses` decides, once the problem is known."""
        lower, upper = self._lower, self._upper
        if np.count_nonzero(lower > upper):
            self._note_miss(rounding.excess(lower, upper), "lower is above upper in row {}")
            lower, upper = rounding.joined(lower, upper)
        if np.count_nonzero(self._inverse_squares) < len(lower):
            is_zero = self._inverse_squares == 0
            misses = np.where(is_zero, np.maximum(lower, -upper), 0.0)
            self._note_miss(misses, "row {} of A is zero and its limits exclude 0, so the set is empty")
            lower, upper = np.where(is_zero & (lower > 0), 0.0, lower), np.where(is_zero & (upper < 0), 0.0, upper)
            lower, upper = rounding.joined(lower, upper)
        if lower is not self._lower:
            vars(self).update(_lower=frozen_array(lower), _upper=frozen_array(upper))

    def _note_miss(self, misses: Floats, refusal: str) -> None:
        if np.count_nonzero(clear := misses > rounding.allowance(0.0, math.inf)):
            raise BadValue(refusal.format(np.argmax(clear)))
        if misses.max() > (self._miss[0] if self._miss else 0.0):
            vars(self)["_miss"] = float(misses.max()), refusal.format(np.argmax(misses))

    @staticmethod
    def _refuse_misses(batch: Batch, packing: Packing) -> None:
        if any(map(attrgetter("_miss"), batch.pieces)):
            misses = np.array([piece._miss[0] if piece._miss else 0.0 for piece in batch.pieces])
            for index in np.flatnonzero(rounding.beyond_rounding(misses, positions(packing.assembly))):
                raise batch.refusal(int(index), batch.pieces[index]._miss[1])

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        cls._refuse_misses(batch, packing)
        super()._pack(batch, packing)

    def _pack_rows(self, batch: Batch, members: list[int], packing: Packing) -> Any:
        matrix = packing.matrix(self._rows, self._inverse_squares)
        limits = {"first": packing.hold(self._lower), "second": packing.hold(self._upper)}
        packing.set(batch.slots_of(members), extra=address(matrix), **limits)
        return matrix

    def _reserve_active_set(self, packing: Packing) -> None:
        needed = active_set.scratch_needed(*self._rows.shape)
        checks.require_memory(needed, "its exact prox", _WAY_OUT)
        packing.reserve(needed)


class LinearConstraints(RowSystem, Constraint):
    """lower <= Ax <= upper: the list of its rows' slabs, stored as one matrix. So T = (I + P_1 ... P_m) / 2."""

    A: Matrix
    lower: Floats
    upper: Floats

    _kernels = Kernels(prox=rows.project_slabs, distance=rows.farthest_row_distance)
    _is_list = True
    _shared_matrix, _limit_arguments = "A", ("lower", "upper")

    def __init__(self, A: Any, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        # Each of many agents may have one, so the limits' values and the rows' sizes are checked for a batch at once.
        A = checks.matrix(A, "A", may_share=True)
        height, size = A.shape
        lower, upper = checks.vector(lower, "lower", height, None), checks.vector(upper, "upper", height, None)
        vars(self).update(A=A, lower=lower, upper=upper, _rows=A, _lower=lower, _upper=upper, _size=size)

    def _check_rows(self) -> None:
        LOWER_BOUND.enforce(self.lower, "lower")
        UPPER_BOUND.enforce(self.upper, "upper")
        self._refuse_empty_rows()

    def _updated(self, changes: dict[str, Any]) -> Piece:
        piece: Any = super()._updated(changes)
        if piece._rows is self._rows:
            vars(piece)["_inverse_squares"] = self._inverse_squares
        try:
            piece._check_rows()
        except InputError as error:
            raise error.within("LinearConstraints") from None
        return piece

    @classmethod
    def _check_each(cls, batch: Batch, packing: Packing) -> None:
        for index, piece in enumerate(batch.pieces):
            try:
                if index and piece._rows is (last := batch.pieces[index - 1])._rows:
                    vars(piece)["_inverse_squares"] = last._inverse_squares
                piece._check_rows()
            except InputError as error:
                raise batch.refusal(index, error) from None
        cls._refuse_misses(batch, packing)

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        if len(batch) == 1:
            cls._check_each(batch, packing)
            batch.pieces[0]._pack_rows(batch, [0], packing)
            return
        pieces, of_members = distinct(batch.pieces)
        matrices, of_pieces = distinct([piece._rows for piece in pieces])
        squares, heights = _joined_row_squares(matrices), np.array([A.shape[0] for A in matrices])
        lower, upper = (np.concatenate(list(map(attrgetter(name), pieces))) for name in ("lower", "upper"))
        if not (_can_be_inverted(squares) and np.all((lower <= upper) & (lower < math.inf) & (upper > -math.inf))):
            cls._check_each(batch, packing)
            lower, upper = (np.concatenate(list(map(attrgetter(name), pieces))) for name in ("_lower", "_upper"))
        shifts = 8 * offsets(heights[of_pieces])[of_members]
        packing.set(
            batch.slots,
            extra=packing.matrices(matrices, inverse_or_zero(squares))[of_pieces[of_members]],
            first=packing.hold(lower) + shifts,
            second=packing.hold(upper) + shifts,
        )

    def __call__(self, x: Any) -> Floats:
        x = point(x)
        return 0.5 * (x + self._mapped(CONSTRAINT, x))


class Affine(RowSystem, ConvexSet):
    """Ax = b, with the exact projection. Rows may depend on one another."""

    _kernels = Kernels(prox=rows.project_affine, distance=rows.farthest_row_distance)
    _shared_matrix, _limit_arguments = "A", ("b",)

    def __init__(self, A: Any, b: Any) -> None:
        self.A = frozen(checks.matrix(A, "A"))
        self.b = checks.vector(b, "b", self.A.shape[0])
        self._store_rows(self.A, self.b, self.b)
        self._refuse_empty_rows()

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        matrix = self._pack_rows(batch, members, packing)

        def orthonormalize() -> None:
            checks.require_memory(_SVD_COPIES * math.prod(self.A.shape), "its exact projection", _WAY_OUT)
            scales = np.sqrt(self._inverse_squares)
            A, b = scales[:, None] * spectra.dense(self.A), scales * self.b
            left, values, right = np.linalg.svd(A, full_matrices=False)
            kept = values > values.max(initial=0.0) * max(A.shape) * np.finfo(float).eps
            parts = left[:, kept].T @ b
            miss = np.linalg.norm(b - left[:, kept] @ parts) - _CONSISTENCY_TOLERANCE * np.linalg.norm(b)
            if miss > 0.0 and rounding.beyond_rounding(miss, positions(packing.assembly)):
                raise BadValue("Ax = b has no solution, so the set is empty")
            matrix["basis"] = address(packing.matrix(right[kept], parts / values[kept]))

        packing.defer(batch, members[0], orthonormalize)


class Polyhedron(RowSystem, ConvexSet):
    """Ax <= b, with the exact projection."""

    _kernels = Kernels(prox=rows.project_polyhedron, distance=rows.farthest_row_distance)
    _shared_matrix, _limit_arguments = "A", ("b",)

    def __init__(self, A: Any, b: Any) -> None:
        self.A = frozen(checks.matrix(A, "A"))
        self.b = checks.vector(b, "b", self.A.shape[0], UPPER_BOUND)
        self._store_rows(self.A, -math.inf, self.b)
        self._refuse_empty_rows()

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        self._pack_rows(batch, members, packing)

        def require_a_point() -> None:
            self._reserve_active_set(packing)
            x, workspace = np.zeros(self.A.shape[1]), Workspace(packing)
            entries.map_in_place(packing.slot_address(batch.slots[members[0]]), x, 1.0, workspace.address)
            if not np.isfinite(x).all():
                raise BadValue("Ax <= b has no solution, so the set is empty")

        packing.defer(batch, members[0], require_a_point)
