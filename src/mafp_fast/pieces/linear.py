"""What the pieces share whose A may be a matrix or a linear operator."""

from typing import Any

from .. import checks
from ..checks import Floats, InputError
from ..linalg import spectra
from ..linalg.linear_operator import LinearMap
from ..linalg.probing import sparse_matrix_of
from ..packing.batches import Batch
from ..readonly import derived, frozen
from .base import Piece


class LinearPiece(Piece, internal=True):
    """A piece that reads x through Ax. For an operator, `A` is the user's object and `_map` takes its products."""

    A: Any

    _shared_matrix = "A"

    def _store_linear(self, A: Any, *, takes_operator: bool = True) -> int:
        """Returns the number of rows."""
        if takes_operator and checks.is_linear_operator(A):
            self.A, self._map = A, LinearMap(A)
        else:
            self.A = frozen(checks.matrix(A, "A"))
        rows, self._size = (self._map or self.A).shape
        return rows

    def _matrix_or_map(self) -> Any:
        """For the multiplier method, which can factorise a matrix."""
        if self._map is None:
            return self.A
        return self._map if (matrix := sparse_matrix_of(self._map)) is None else matrix

    def _times(self, x: Floats) -> Floats:
        return self.A @ x if self._map is None else self._map.matvec(x)

    def _transposed_times(self, y: Floats) -> Floats:
        return self.A.T @ y if self._map is None else self._map.rmatvec(y)

    @derived
    def _squared_norm(self) -> float:
        return spectra.squared_norm(self._map or self.A)

    @classmethod
    def _check(cls, batch: Batch) -> None:
        tested = set()
        for index, piece in enumerate(batch.pieces):
            if piece._map is not None and id(piece.A) not in tested:
                tested.add(id(piece.A))
                try:
                    piece._map.require_adjoint()
                except InputError as error:
                    raise batch.refusal(index, error) from None

    def _work(self) -> float:
        # An operator's cost is unknown, and is at least that of its two vectors.
        return super()._work() if self._map is None else float(sum(self._map.shape))
