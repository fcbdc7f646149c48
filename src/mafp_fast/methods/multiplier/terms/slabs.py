"""Rows between limits: the sum of weight * dist(a.x, [lower, upper]). An infinite weight makes a constraint."""

from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.linalg import products
from ....kernels.multiplier import residuals, slabs
from ....linalg.row_matrix import RowMatrix
from ....readonly import lazy
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm
from .sums import FarkasSums, KKTSums, RecessionSums


class SlabTerm(SplitTerm):
    name = "slabs"
    is_piecewise_quadratic = True
    rows: RowMatrix

    def __init__(self, rows: RowMatrix, lower: Any, upper: Any, weights: Any, name: str = name) -> None:
        self.rows, self.name = rows, name
        self.data = np.empty((len(slabs.DATA_ROWS), rows.count))
        self.lower, self.upper, self.weights = self.data[slabs.LOWER], self.data[slabs.UPPER], self.data[slabs.WEIGHT]
        self.limits = self.data[slabs.LOWER : slabs.UPPER + 1]
        self.lower[:], self.upper[:], self.weights[:] = lower, upper, weights
        self.norms = rows.row_norms
        self.first_rows: dict[Any, int] = {}  # under a `Solver`: of the constraints, by their batch and index there
        self.is_cost_row = np.isfinite(self.weights)
        self.has_costs = bool(np.count_nonzero(self.is_cost_row))

    @lazy
    def _cost_weights(self) -> Floats:
        return np.where(self.is_cost_row, self.weights, 0.0)

    @lazy
    def limit_size(self) -> float:
        """A typical size of the costs' finite limits, such as a hinge's margin of 1."""
        limits = np.abs(np.where(np.isfinite(self.upper), self.upper, self.lower)[self.is_cost_row])
        return float(limits.mean()) if limits.any() and np.isfinite(limits).all() else 1.0

    def cost_subgradient(self, x: Floats) -> Floats:
        """Multipliers of the costs at x, with 0 for the constraints."""
        values = self.rows.multiply(x) if x.any() else 0.0
        return self._cost_weights * np.sign(values - np.clip(values, self.lower, self.upper))

    def row_scales(self, columns: Floats) -> Floats:
        squares = self.rows.fold_rows(products.SQUARES, columns**-2.0)
        if np.count_nonzero(squares) < len(squares):
            squares[squares == 0.0] = 1.0
        return squares**-0.5

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        y, (values, sizes) = multipliers[self.name].y, self.rows.multiply_with_sizes(x)
        out = np.empty((len(residuals.OUTPUT_ROWS), len(y)))
        cost, distance, sensitivity = residuals.slab_residuals(self.data, y, values, sizes, self.norms, out)
        distances = out[residuals.VIOLATION if multipliers[self.name].is_interior else residuals.RESIDUAL]
        sums.add_residuals(self.name, distances, out[residuals.VIOLATION], values, sizes, self.norms)
        sums.add_gaps(self.name, out[residuals.GAP], sensitivity)
        sums.objective, sums.violation = sums.objective + cost, max(sums.violation, distance)
        sums.vectors[:2] += self.rows.column_sums(y)  # the gradient and its sizes

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        if self.has_costs:
            self.rows.fold_columns(products.MAGNITUDES, self._cost_weights, out)

    def farkas_candidate(self, step: Floats) -> Floats:
        return np.where(self.is_cost_row, 0.0, step)

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        y = candidate.y
        limits = np.where(y > 0.0, self.upper, self.lower)
        y[np.isinf(limits)] = 0.0
        used = y != 0.0
        sums.support += float(y[used] @ limits[used])
        sums.support_size += float(np.abs(y[used]) @ np.abs(limits[used]))
        self.rows.add_transposed(y, sums.normal)
        self.rows.fold_columns(products.MAGNITUDES, np.abs(y), sums.sizes)

    def rescaled_farkas(self, candidate: Multipliers, direction: Floats) -> Multipliers:
        factors = 1.0 + np.sign(candidate.y) * self.rows.multiply(direction)
        return candidate._replace(y=np.where(factors > SETTINGS.farkas_least_factor, factors * candidate.y, 0.0))

    def add_farkas_change(self, y: Floats, direction: Floats, out: Floats) -> None:
        self.rows.add_transposed(np.abs(y) * self.rows.multiply(direction), out)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        rates, sizes = self.rows.multiply_with_sizes(direction)
        limited = np.isfinite(np.where(rates > 0.0, self.upper, self.lower))
        sums.add_excess(np.abs(rates) * limited, sizes, self.weights)
