"""Quadratics and losses."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....checks import Floats, Matrix
from ....kernels.linalg import products
from ....kernels.losses.huber import HUBER
from ....kernels.losses.loops import DATA_ROWS, DELTA, TARGET, WEIGHT, LossKernels
from ....kernels.multiplier.magnitudes import largest_magnitude
from ....kernels.multiplier.residuals import add_loss
from ....kernels.multiplier.state import CURVATURE, GRADIENT, OFFSET, SMOOTH_ROWS
from ....linalg.row_matrix import RowMatrix
from ....parallel.thread_pool import ThreadPool
from ....readonly import lazy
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
    """Losses at x: each row's argument, slope and curvature, their gradient, and the sums of its terms' magnitudes."""

    x: Floats
    arguments: Floats
    slopes: Floats
    curvatures: Floats
    gradient: Floats
    sizes: Floats


class LossTerm(Term):
    """The rows of one loss. `data` has their targets, deltas and weights.

    Weights are positive. The piecewise quadratic loss is Huber's, whose weights lowering has put into its rows.
    `column_norms` count each row's square by its weight.
    """

    is_cost_row = True
    rows: RowMatrix

    def __init__(self, loss: LossKernels, rows: RowMatrix, vectors: Any, name: str) -> None:
        self.name, self.loss, self.rows, self.is_piecewise_quadratic = name, loss, rows, loss is HUBER
        self.derivatives = loss.derivatives
        self.data = np.empty((len(DATA_ROWS), rows.count))
        self.targets, self.deltas, self.weights = self.data[TARGET], self.data[DELTA], self.data[WEIGHT]
        self.targets[:], self.deltas[:], self.weights[:] = vectors
        self.is_squares = self.is_piecewise_quadratic and bool(np.isinf(self.deltas).all())
        self._is_weighted = not self.is_piecewise_quadratic and bool(np.count_nonzero(self.weights != 1.0))
        origin = np.zeros(rows.dim)
        slopes, curvatures = self.derivatives_at(arguments := self.arguments(origin))
        # As copies, each is freed by itself.
        gradient, self._sizes_at_origin, squares = map(np.copy, rows.column_sums(slopes, with_squares=True))
        self.column_norms = np.sqrt(self._column_squares(self.weights) if self._is_weighted else squares)
        self._last = Evaluation(origin, arguments, slopes, curvatures, gradient, self._sizes_at_origin)
        self._curved: tuple[Evaluation, Floats] | None = None

    def evaluate(self, x: Floats) -> Evaluation:
        """The last one is kept, since a subsolver and the termination check often ask at the same point."""
        if not np.array_equal(x, self._last.x):
            slopes, curvatures = self.derivatives_at(arguments := self.arguments(x))
            self._last = Evaluation(x.copy(), arguments, slopes, curvatures, *self.rows.column_sums(slopes))
        return self._last

    def cost(self, arguments: Floats) -> float:
        return self.loss.total(self.data, arguments)

    def arguments(self, x: Floats) -> Floats:
        """A x, or for a loss of residuals, A x less the targets."""
        images = self.rows.multiply(x) if largest_magnitude(x) else np.zeros(self.rows.count)
        return images - self.targets if self.loss.of_residual else images

    def slope_norm(self, slopes: Floats) -> float:
        """Times `column_norms`, it bounds the magnitudes of the terms of A' slopes."""
        return float(np.linalg.norm(slopes / np.sqrt(self.weights) if self._is_weighted else slopes))

    @lazy
    def lower_bound(self) -> float:
        return self.loss.lower_bound(self.data)

    def is_steep_at(self, x: Floats) -> bool:
        """Whether a row's curvature is so far above the typical one that Newton steps from x would crawl."""
        if self.loss.typical_curvatures is None or not largest_magnitude(x):
            return False
        typical = self.weights * self.loss.typical_curvatures(self.targets)
        return not np.all(self.evaluate(x).curvatures <= SETTINGS.steep_start * typical)

    @lazy
    def slope_limits(self) -> tuple[Floats, Floats]:
        """Each row's slope far to the left and to the right: the ends of its conjugate's domain."""
        low, high = (self.derivatives_at(end)[0] for end in (-math.inf, math.inf))
        return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high)

    def derivatives_at(self, arguments: Floats | float) -> tuple[Floats, Floats]:
        """The rows' weighted slopes and curvatures."""
        table = np.zeros((SMOOTH_ROWS, self.rows.count))
        table[OFFSET] = arguments
        self.loss.line_derivatives(self.data, table, 0.0, True)
        return table[GRADIENT], table[CURVATURE]

    def _column_squares(self, factors: Floats) -> Floats:
        squares = np.zeros(self.rows.dim)
        self.rows.fold_columns(products.SQUARES, factors, squares)
        return squares

    def _curved_norms(self, here: Evaluation) -> Floats:
        """The roots of the Hessian's diagonal."""
        if self._curved is None or self._curved[0] is not here:
            self._curved = here, np.sqrt(self._column_squares(here.curvatures))
        return self._curved[1]

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        here, norms, curvature = self.evaluate(x), self.column_norms, self.loss.largest_curvature
        if math.isinf(curvature):
            norms, curvature = self._curved_norms(here), 1.0
        rounding = add_loss(here.gradient, here.sizes, norms, x, SETTINGS.value_rounding, curvature, sums.vectors)
        sums.objective += self.cost(here.arguments)
        sums.gap_rounding += curvature * rounding * rounding  # a power of a float can raise

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        """The multiplier is the loss's derivative at the arguments `at`, or with no `at`, any vector."""
        y, at = multipliers[self.name][:2]
        here = self.evaluate(x)
        change = y - here.slopes
        self.rows.add_transposed(change, sums.gradient)
        sums.rounding += SETTINGS.multiplier_noise * self.slope_norm(y) * self.column_norms
        if math.isinf(self.loss.largest_curvature):
            # The last bit of an argument then moves a slope by far more than the slope's own rounding.
            moves = np.sqrt(here.curvatures) * (1.0 + np.abs(here.arguments))
            sums.rounding += SETTINGS.multiplier_noise * float(np.linalg.norm(moves)) * self._curved_norms(here)
        if at is None:
            sums.gap += self.loss.gap(self.data, here.arguments, np.ascontiguousarray(y))
        else:  # by convexity at least the Fenchel-Young gap, and free of its cancellation
            sums.gap += abs(float(change @ (at - here.arguments)))

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        (rates, sizes), (low, high) = self.rows.multiply_with_sizes(direction), self.slope_limits
        sums.add_excess(np.abs(rates), sizes, np.where(rates > 0.0, high, -low))

    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        if self.loss.typical_curvatures is None:
            out += self.loss.largest_curvature * self.column_norms**2
        else:
            out += self._column_squares(self.weights * self.loss.typical_curvatures(self.targets))

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        out += self._sizes_at_origin
