"""Quadratics and losses."""

import numpy as np

from ...checks import Floats, Matrix
from ...kernels.linalg import products
from ...kernels.multiplier import envelopes
from ...kernels.multiplier.envelopes import AIM, CURVATURE, MULTIPLIER, OFFSET, SLOPE, TARGET
from ...linalg.row_matrix import RowMatrix
from ...parallel.thread_pool import ThreadPool
from .curvature import LaggingRowsPart, MatrixPart, Part
from .ledgers import ROUNDING, Audit, Recession
from .terms import Term

# A loss is replaced by its quadratic model where a pass costs this many times more. A call costs so many entries.
_MODEL_GAIN = 4
_CALL_ENTRIES = 10_000
_ONE_THREAD = ThreadPool(1, chosen=True)


class QuadraticTerm(Term):
    """x'Px / 2, for the sum P of a rank's matrices."""

    name = "quadratic"
    rows: RowMatrix

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.rows = RowMatrix([matrix], matrix.shape[0], pool)
        self._part = MatrixPart(matrix, self.rows)

    def centre(self, x: Floats) -> None:
        self._gradient = self.rows.multiply(x)

    def add_gradient(self, out: Floats) -> None:
        out += self._gradient

    def curvature(self, diagonal: Floats) -> list[Part]:
        return [self._part]

    def aim(self, direction: Floats) -> None:
        self._image = self.rows.multiply(direction)
        self._second = float(direction @ self._image)

    def bend(self, length: float) -> tuple[float, float]:
        return length * self._second, self._second

    def move(self, length: float) -> None:
        self._gradient += length * self._image

    def audit(self, x: Floats, audit: Audit) -> None:
        gradient = self.rows.multiply(x)
        audit.gradient += gradient
        audit.sizes += self.rows.fold_rows(products.MAGNITUDES, np.abs(x))
        audit.objective += 0.5 * float(gradient @ x)

    def recede(self, direction: Floats, recession: Recession) -> None:
        recession.bend += self.rows.multiply(direction)
        recession.bend_sizes += self.rows.fold_rows(products.MAGNITUDES, np.abs(direction))

    def add_stiffness(self, out: Floats) -> None:
        self._part.add_diagonal(out)


class LossTerm(Term):
    """Logistic rows, or Huber rows; a squared loss is Huber's with an infinite delta."""

    rows: RowMatrix

    def __init__(self, rows: RowMatrix, targets: Floats, deltas: Floats, *, logistic: bool) -> None:
        self.name = "logistic" if logistic else "huber"
        self.rows, self._logistic = rows, logistic
        self._table = np.zeros((MULTIPLIER + 1, rows.count))
        self._table[TARGET], self._table[MULTIPLIER] = targets, deltas
        self._audit_table = self._table.copy()
        self._part = LaggingRowsPart(rows, self._table[CURVATURE], may_lag=logistic)
        self._x = np.full(rows.dim, np.nan)
        self._gradient: Floats | None = None

    def centre(self, x: Floats) -> None:
        """A round starts where the last one ended, so as a rule the products are at hand."""
        if not np.all(np.abs(x - self._x) <= ROUNDING * np.abs(x)):
            self._gradient = None
            self.rows.multiply(x, self._table[OFFSET])
        self._x = x.copy()

    def add_gradient(self, out: Floats) -> None:
        if self._gradient is None:
            envelopes.loss_envelope(self._table, 0.0, True, self._logistic)
            self._gradient = np.zeros(len(out))
            self.rows.add_transposed(self._table[SLOPE], self._gradient)
        out += self._gradient

    def curvature(self, diagonal: Floats) -> list[Part]:
        return [self._part]

    def stand_in(self) -> Term:
        if self.rows.entries < _MODEL_GAIN * (self.rows.dim**2 + _CALL_ENTRIES):
            return self
        assert self._gradient is not None
        model = QuadraticTerm(self._part.gram(), _ONE_THREAD)
        model._gradient = self._gradient.copy()
        return model

    def aim(self, direction: Floats) -> None:
        self._direction = direction
        self.rows.multiply(direction, self._table[AIM])

    def bend(self, length: float) -> tuple[float, float]:
        return envelopes.loss_envelope(self._table, length, False, self._logistic)

    def move(self, length: float) -> None:
        self._table[OFFSET] += length * self._table[AIM]
        self._x, self._gradient = self._x + length * self._direction, None

    def audit(self, x: Floats, audit: Audit) -> None:
        table = self._audit_table
        values, slopes, targets = self.rows.multiply(x, table[OFFSET]), table[SLOPE], table[TARGET]
        envelopes.loss_envelope(table, 0.0, True, self._logistic)
        self.rows.add_transposed(slopes, audit.gradient)
        if self._logistic:
            sizes = np.abs(slopes)
            audit.objective += envelopes.logistic_cost(values, targets)
        else:
            sizes = np.abs(slopes) + 1e-3 * np.abs(values) * table[CURVATURE]
            audit.objective += float(slopes @ (values - targets - 0.5 * slopes))
        self.rows.fold_columns(products.MAGNITUDES, sizes, audit.sizes)

    def recede(self, direction: Floats, recession: Recession) -> None:
        rates = self.rows.multiply(direction)
        sizes = self.rows.fold_rows(products.MAGNITUDES, np.abs(direction))
        if self._logistic:
            recession.add_excess(-self._table[TARGET] * rates, sizes, 1.0)
        else:
            recession.add_excess(np.abs(rates), sizes, self._table[MULTIPLIER])

    def add_stiffness(self, out: Floats) -> None:
        self.rows.fold_columns(products.SQUARES, np.full(self.rows.count, 0.25 if self._logistic else 1.0), out)

    def add_pull(self, out: Floats) -> None:
        gradient = np.zeros(len(out))
        self.centre(gradient.copy())
        self.add_gradient(gradient)
        out += np.abs(gradient)
