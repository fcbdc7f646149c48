"""Quadratics and losses."""

import numpy as np

from ....checks import Floats, Matrix
from ....kernels.linalg import products
from ....kernels.multiplier import losses
from ....kernels.multiplier.state import CURVATURE, GRADIENT, OFFSET, SMOOTH_ROWS
from ....linalg.row_matrix import RowMatrix
from ....parallel.thread_pool import ThreadPool
from ..settings import SETTINGS
from .base import Multipliers, Term
from .sums import KKTSums, RecessionSums


class QuadraticTerm(Term):
    """x'Px / 2, for the sum P of a rank's matrices."""

    name = "quadratic"
    rows: RowMatrix

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix, self.rows = matrix, RowMatrix([matrix], matrix.shape[0], pool)

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        gradient = self.rows.multiply(x)
        sums.gradient += gradient
        sums.sizes += self.rows.fold_rows(products.MAGNITUDES, np.abs(x))
        sums.objective += 0.5 * float(gradient @ x)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.curvature += self.rows.multiply(direction)
        sums.curvature_sizes += self.rows.fold_rows(products.MAGNITUDES, np.abs(direction))

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        out += self.matrix.diagonal()


class LossTerm(Term):
    """Logistic rows, or Huber rows; a squared loss is Huber's with an infinite delta."""

    rows: RowMatrix

    def __init__(self, rows: RowMatrix, targets: Floats, deltas: Floats, *, logistic: bool) -> None:
        self.name = "logistic" if logistic else "huber"
        self.rows, self.is_logistic = rows, logistic
        self.data = np.empty((len(losses.DATA_ROWS), rows.count))
        self.targets, self.deltas = self.data[losses.TARGET], self.data[losses.DELTA]
        self.targets[:], self.deltas[:] = targets, deltas

    def _derivatives(self, values: Floats | float) -> tuple[Floats, Floats]:
        table = np.zeros((SMOOTH_ROWS, self.rows.count))
        table[OFFSET] = values
        losses.loss_derivatives(self.data, table, 0.0, True, self.is_logistic)
        return table[GRADIENT], table[CURVATURE]

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        values = self.rows.multiply(x)
        slopes, curvatures = self._derivatives(values)
        self.rows.add_transposed(slopes, sums.gradient)
        if self.is_logistic:
            sizes = np.abs(slopes)
            sums.objective += losses.logistic_cost(values, self.targets)
        else:
            sizes = np.abs(slopes) + SETTINGS.size_floor * np.abs(values) * curvatures
            sums.objective += float(slopes @ (values - self.targets - 0.5 * slopes))
        self.rows.fold_columns(products.MAGNITUDES, sizes, sums.sizes)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        rates = self.rows.multiply(direction)
        sizes = self.rows.fold_rows(products.MAGNITUDES, np.abs(direction))
        if self.is_logistic:
            sums.add_excess(-self.targets * rates, sizes, 1.0)
        else:
            sums.add_excess(np.abs(rates), sizes, self.deltas)

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        self.rows.fold_columns(products.SQUARES, np.full(self.rows.count, 0.25 if self.is_logistic else 1.0), out)

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        at_origin = np.zeros(len(out))
        self.rows.add_transposed(self._derivatives(0.0)[0], at_origin)
        out += np.abs(at_origin)
