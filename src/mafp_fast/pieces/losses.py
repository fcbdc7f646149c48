"""Smooth losses over the rows of a data matrix."""

import math
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import FINITE, NONNEGATIVE, POSITIVE, BadType, Floats, Rule
from ..kernels import layout
from ..kernels.losses.huber import HUBER
from ..kernels.losses.logistic import LOGISTIC
from ..kernels.losses.loops import LossKernels
from ..kernels.losses.poisson import POISSON
from ..kernels.runtime.memory import address
from ..linalg import spectra
from ..linalg.operator_rows import scaled_rows
from ..linalg.segments import run_sums
from ..packing.batches import Batch
from ..packing.records import Packing
from ..readonly import derived
from .base import Piece, SmoothTerm
from .linear import LinearPiece
from .user import Smooth

LABELS = Rule(lambda values: np.abs(values) == 1, "labels -1 and +1 (for labels 0 and 1, pass 2 * y - 1)")


class _HasLoss(Piece, internal=True):
    """`_loss` has the formulas, from which every method takes its loops."""

    _loss: ClassVar[LossKernels]

    def __init_subclass__(cls, internal: bool = False) -> None:
        super().__init_subclass__(internal)
        if "_loss" in vars(cls):
            cls._kernels = cls._loss.piece

    @classmethod
    def _check(cls, batch: Batch) -> None:
        if not hasattr(cls, "_loss"):
            raise batch.refusal(0, BadType("the loss declares no value, slope, curvature and conjugate"))
        super()._check(batch)

    @classmethod
    def _lipschitz(cls, squared_norm: float) -> float:
        return cls._loss.largest_curvature * squared_norm if squared_norm else 0.0


class Loss(_HasLoss, LinearPiece, SmoothTerm, internal=True):
    """The sum over rows of a weight times a convex function of a.x and the row's target."""

    weight: Floats | float = 1.0  # also for pickles that have none

    _added_arguments: ClassVar = {"weight": 1.0}
    _delta = math.inf

    def _store_rows(
        self, A: Any, targets: Any, name: str, rule: Rule, weight: Any = 1.0, *, takes_operator: bool = False
    ) -> None:
        rows = self._store_linear(A, takes_operator=takes_operator)
        self._targets = self.__dict__[name] = checks.vector(targets, name, rows, rule)
        self.weight = checks.vector_or_number(weight, "weight", NONNEGATIVE)
        if not isinstance(self.weight, float):
            self.weight = checks.vector(self.weight, "weight", rows)

    @derived
    def _weighted_squared_norm(self) -> float:
        if isinstance(self.weight, float):
            return self.weight * self._squared_norm
        return spectra.squared_norm(scaled_rows(self._map or self.A, np.sqrt(self.weight)))

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return cls._lipschitz(max(piece._weighted_squared_norm for piece in batch.pieces))

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        each, common = (0, self.weight) if isinstance(self.weight, float) else (packing.hold(self.weight), 1.0)
        matrix, targets = address(packing.matrix(self.A)), packing.hold(self._targets)
        packing.set(batch.slots[members], first=targets, second=each, p=self._delta, q=common, extra=matrix)


class RowLoss(_HasLoss, internal=True):
    """How a stack of losses is packed: each agent has one row. The targets are the first of `_numbers`."""

    _vectors: ClassVar = {"A": FINITE}
    _ignores_zero_columns = True

    @classmethod
    def _check(cls, batch: Batch) -> None:
        super()._check(batch)
        batch.refuse_any(batch.vectors["A"].lengths < 0, "A must be a matrix, with a row for each agent")

    @classmethod
    def _targets(cls, batch: Batch) -> Any:
        return batch.numbers[next(iter(cls._numbers))]

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        squares = run_sums(batch.expanded("A") ** 2, batch.indptr)
        return cls._lipschitz(float((batch.numbers["weight"] * squares).max()))

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        matrices, places = np.zeros(len(batch), layout.MATRIX), np.arange(len(batch))
        matrices["rows"], matrices["columns"] = 1, batch.sizes
        matrices["values"] = packing.hold(batch.expanded("A")) + 8 * batch.indptr[:-1]
        packing.set(
            batch.slots,
            first=packing.hold(cls._targets(batch)) + 8 * places,
            second=0,
            p=batch.numbers.get("delta", math.inf),
            q=batch.numbers["weight"],
            extra=packing.hold(matrices, layout.MATRIX) + layout.MATRIX_BYTES * places,
        )


class LeastSquares(Loss):
    """The sum over residuals r of Ax - b of weight r^2 / 2. A is a matrix or a `scipy.sparse.linalg.LinearOperator`."""

    b: Floats

    _loss = HUBER

    def __init__(self, A: Any, b: Any, weight: Any = 1.0) -> None:
        self._store_rows(A, b, "b", FINITE, weight, takes_operator=True)

    @np.errstate(over="ignore", invalid="ignore")
    def _value(self, x: Floats) -> float:
        residual = self._times(x) - self.b
        return 0.5 * float((self.weight * residual) @ residual)

    def _gradient(self, x: Floats) -> Floats:
        return self._transposed_times(self.weight * (self._times(x) - self.b))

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
    """The sum over rows a of weight log(1 + exp(-y a.x)), for labels y of -1 and +1."""

    y: Floats

    _loss = LOGISTIC
    _typical_curvature = 0.1  # the largest is reached only at margin 0, far from any useful answer

    def __init__(self, A: Any, y: Any, weight: Any = 1.0) -> None:
        self._store_rows(A, y, "y", LABELS, weight)

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _LogisticRows


class Huber(Loss):
    """The weighted sum over residuals r of Ax - b of r^2 / 2 up to delta, and delta * (abs(r) - delta / 2) beyond."""

    b: Floats

    _loss = HUBER

    def __init__(self, A: Any, b: Any, delta: float = 1.0, weight: Any = 1.0) -> None:
        self._store_rows(A, b, "b", FINITE, weight)
        self.delta = self._delta = checks.number(delta, "delta", POSITIVE)

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _HuberRows


class Poisson(Loss):
    """The sum over rows a of weight (exp(a.x) - y a.x), for counts y >= 0. Its gradient has no Lipschitz constant."""

    y: Floats

    _loss = POISSON

    def __init__(self, A: Any, y: Any, weight: Any = 1.0) -> None:
        self._store_rows(A, y, "y", NONNEGATIVE, weight)

    @classmethod
    def _stacked(cls) -> type[Piece]:
        return _PoissonRows


class _SquaredRows(RowLoss, internal=True):
    _loss = HUBER
    _numbers: ClassVar = {"b": FINITE, "weight": NONNEGATIVE}


class _LogisticRows(RowLoss, internal=True):
    _loss = LOGISTIC
    _typical_curvature = Logistic._typical_curvature
    _numbers: ClassVar = {"y": LABELS, "weight": NONNEGATIVE}


class _PoissonRows(RowLoss, internal=True):
    _loss = POISSON
    _numbers: ClassVar = {"y": NONNEGATIVE, "weight": NONNEGATIVE}


class _HuberRows(RowLoss, internal=True):
    _loss = HUBER
    _numbers: ClassVar = {"b": FINITE, "delta": POSITIVE, "weight": NONNEGATIVE}
