"""Smooth losses over the rows of a data matrix."""

import math
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import FINITE, POSITIVE, Floats, Rule
from ..kernels import layout
from ..kernels.pieces import losses
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg.segments import run_sums
from ..packing.batches import Batch
from ..packing.records import Packing
from .base import Piece, SmoothTerm
from .linear import LinearPiece
from .user import Smooth

LABELS = Rule(lambda values: np.abs(values) == 1, "labels -1 and +1 (for labels 0 and 1, pass 2 * y - 1)")
_HUBER = Kernels(value=losses.huber_value, gradient=losses.huber_gradient)  # the squared loss has an infinite delta
_LOGISTIC = Kernels(value=losses.logistic_value, gradient=losses.logistic_gradient)


class Loss(LinearPiece, SmoothTerm, internal=True):
    """The sum over rows of a convex function of a.x and the row's target."""

    _largest_second_derivative: ClassVar[float] = 1.0
    _delta = math.inf

    def _store_rows(self, A: Any, targets: Any, name: str, rule: Rule, *, takes_operator: bool = False) -> None:
        rows = self._store_linear(A, takes_operator=takes_operator)
        self._targets = self.__dict__[name] = checks.vector(targets, name, rows, rule)

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return cls._largest_second_derivative * max(piece._squared_norm for piece in batch.pieces)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        matrix = address(packing.matrix(self.A))
        packing.set(batch.slots[members], first=packing.hold(self._targets), p=self._delta, extra=matrix)


class RowLoss(Piece, internal=True):
    """How a stack of losses is packed: each agent has one row."""

    _largest_second_derivative: ClassVar[float] = 1.0
    _vectors: ClassVar = {"A": FINITE}
    _ignores_zero_columns = True

    @classmethod
    def _check(cls, batch: Batch) -> None:
        batch.refuse_any(batch.vectors["A"].lengths < 0, "A must be a matrix, with a row for each agent")

    @classmethod
    def _targets(cls, batch: Batch) -> Any:
        return batch.numbers[next(iter(cls._numbers))]

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return cls._largest_second_derivative * float(run_sums(batch.expanded("A") ** 2, batch.indptr).max())

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        matrices, places = np.zeros(len(batch), layout.MATRIX), np.arange(len(batch))
        matrices["rows"], matrices["columns"] = 1, batch.sizes
        matrices["values"] = packing.hold(batch.expanded("A")) + 8 * batch.indptr[:-1]
        packing.set(
            batch.slots,
            first=packing.hold(cls._targets(batch)) + 8 * places,
            p=batch.numbers.get("delta", math.inf),
            extra=packing.hold(matrices, layout.MATRIX) + layout.MATRIX_BYTES * places,
        )


class LeastSquares(Loss):
    """norm(Ax - b)^2 / 2. A is a matrix or a `scipy.sparse.linalg.LinearOperator`."""

    b: Floats

    _kernels = _HUBER

    def __init__(self, A: Any, b: Any) -> None:
        self._store_rows(A, b, "b", FINITE, takes_operator=True)

    @np.errstate(over="ignore", invalid="ignore")
    def _value(self, x: Floats) -> float:
        residual = self._times(x) - self.b
        return 0.5 * float(residual @ residual)

    def _gradient(self, x: Floats) -> Floats:
        return self._transposed_times(self._times(x) - self.b)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        if self._map is None:
            super()._pack_one(batch, members, packing)
            return
        # The constant is never read: the batch's comes from `_curvature`.
        Smooth(self._value, self._gradient, lipschitz=0.0)._pack_as_callback(batch, members, packing)
        packing.measure_in_python(lambda x: (sum(self._value(x[batch.seen(k)]) for k in members), 0.0))

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _SquaredRows


class Logistic(Loss):
    """The sum over rows a of log(1 + exp(-y a.x)), for labels y of -1 and +1."""

    y: Floats

    _kernels = _LOGISTIC
    _largest_second_derivative = 0.25
    _typical_curvature = 0.1  # the largest is reached only at margin 0, far from any useful answer

    def __init__(self, A: Any, y: Any) -> None:
        self._store_rows(A, y, "y", LABELS)

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _LogisticRows


class Huber(Loss):
    """The sum over residuals r of Ax - b of r^2 / 2 where abs(r) <= delta, and delta * (abs(r) - delta / 2) beyond."""

    b: Floats

    _kernels = _HUBER

    def __init__(self, A: Any, b: Any, delta: float = 1.0) -> None:
        self._store_rows(A, b, "b", FINITE)
        self.delta = self._delta = checks.number(delta, "delta", POSITIVE)

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _HuberRows


class _SquaredRows(RowLoss, internal=True):
    _kernels = _HUBER
    _numbers: ClassVar = {"b": FINITE}


class _LogisticRows(RowLoss, internal=True):
    _kernels = _LOGISTIC
    _largest_second_derivative = Logistic._largest_second_derivative
    _typical_curvature = Logistic._typical_curvature
    _numbers: ClassVar = {"y": LABELS}


class _HuberRows(RowLoss, internal=True):
    _kernels = _HUBER
    _numbers: ClassVar = {"b": FINITE, "delta": POSITIVE}
