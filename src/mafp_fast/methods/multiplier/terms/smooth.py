"""Quadratics and losses."""

from typing import NamedTuple

import numpy as np

from ....checks import Floats, Matrix
from ....kernels.multiplier import losses
from ....kernels.multiplier.magnitudes import largest_magnitude
from ....kernels.multiplier.residuals import add_loss
from ....kernels.multiplier.state import GRADIENT, OFFSET, SMOOTH_ROWS
from ....linalg.row_matrix import RowMatrix
from ....parallel.thread_pool import ThreadPool
from ..settings import SETTINGS
from .base import Multipliers, Term
from .sums import DualSums, KKTSums, RecessionSums


class QuadraticTerm(Term):
    """x'Px / 2, for the sum P of a rank's matrices."""

    name = "quadratic"
    is_piecewise_quadratic = True
    rows: RowMatrix

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix, self.rows = matrix, RowMatrix([matrix], matrix.shape[0], pool)

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        sums.add_homogeneous_cost(*self.rows.multiply_with_sizes(x), x, 2)

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        """The multiplier is P w, and is given by the point w."""
        if (at := multipliers[self.name].at) is x:
            return
        difference = at - x
        change = self.rows.multiply(difference)
        sums.gradient += change
        sums.gap += 0.5 * abs(float(change @ difference))

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.vectors += self.rows.multiply_with_sizes(direction)

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        out += np.maximum(self.matrix.diagonal(), 0.0)  # it may be negative by rounding


class Evaluation(NamedTuple):
    """Losses at x: each row's argument and slope, their gradient, and the sums of its terms' magnitudes."""

    x: Floats
    arguments: Floats
    slopes: Floats
    gradient: Floats
    sizes: Floats


class LossTerm(Term):
    """Logistic rows, or Huber rows; a squared loss is Huber's with an infinite delta."""

    is_cost_row = True
    rows: RowMatrix

    def __init__(self, rows: RowMatrix, targets: Floats, deltas: Floats, name: str) -> None:
        self.name, logistic = name, name == "logistic"
        self.rows, self.is_logistic, self.is_piecewise_quadratic = rows, logistic, not logistic
        self.data = np.empty((len(losses.DATA_ROWS), rows.count))
        self.targets, self.deltas = self.data[losses.TARGET], self.data[losses.DELTA]
        self.targets[:], self.deltas[:] = targets, deltas
        self.is_squares = not logistic and bool(np.isinf(self.deltas).all())
        self._largest_curvature = 0.25 if logistic else 1.0
        origin = np.zeros(rows.dim)
        slopes = self._slopes(arguments := self.arguments(origin))
        # As copies, each is freed by itself.
        gradient, self._sizes_at_origin, squares = map(np.copy, rows.column_sums(slopes, with_squares=True))
        self.column_norms = np.sqrt(squares, out=squares)
        self._last = Evaluation(origin, arguments, slopes, gradient, self._sizes_at_origin)

    def evaluate(self, x: Floats) -> Evaluation:
        """The last one is kept, since a subsolver and the termination check often ask at the same point."""
        if not np.array_equal(x, self._last.x):
            slopes = self._slopes(arguments := self.arguments(x))
            self._last = Evaluation(x.copy(), arguments, slopes, *self.rows.column_sums(slopes))
        return self._last

    def cost(self, arguments: Floats, slopes: Floats) -> float:
        if self.is_logistic:
            return losses.logistic_cost(arguments, self.targets)
        return float(slopes @ (arguments - 0.5 * slopes))

    def arguments(self, x: Floats) -> Floats:
        """A x for logistic rows, and the residuals for Huber rows."""
        products = self.rows.multiply(x) if largest_magnitude(x) else np.zeros(self.rows.count)
        return products if self.is_logistic else products - self.targets

    def _slopes(self, values: Floats) -> Floats:
        table = np.zeros((SMOOTH_ROWS, self.rows.count))
        table[OFFSET] = values
        losses.loss_derivatives(self.data, table, 0.0, True, self.is_logistic)
        return table[GRADIENT]

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        here = self.evaluate(x)
        factors = SETTINGS.value_rounding, self._largest_curvature
        rounding = add_loss(here.gradient, here.sizes, self.column_norms, x, *factors, sums.vectors)
        sums.objective += self.cost(here.arguments, here.slopes)
        sums.gap_rounding += self._largest_curvature * rounding * rounding  # a power of a float can raise

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        """The multiplier is the loss's derivative at the arguments `at`."""
        y, at = multipliers[self.name][:2]
        here = self.evaluate(x)
        change = y - here.slopes
        self.rows.add_transposed(change, sums.gradient)
        sums.rounding += SETTINGS.multiplier_noise * float(np.linalg.norm(y)) * self.column_norms
        sums.gap += abs(float(change @ (at - here.arguments)))  # by convexity, at least the Fenchel-Young gap

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        rates, sizes = self.rows.multiply_with_sizes(direction)
        if self.is_logistic:
            sums.add_excess(-self.targets * rates, sizes, 1.0)
        else:
            sums.add_excess(np.abs(rates), sizes, self.deltas)

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        out += self._largest_curvature * self.column_norms**2

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        out += self._sizes_at_origin
