"""Rows between limits: linear constraints, and hinge-like costs."""

import numpy as np

from ...checks import Floats
from ...kernels.linalg import products
from ...kernels.multiplier import envelopes
from ...kernels.multiplier.envelopes import AIM, CENTRE, CURVATURE, LOWER, OFFSET, PENALTY, SLOPE, UPPER, WEIGHT
from ...linalg.row_matrix import RowMatrix
from .curvature import Part, RowsPart
from .ledgers import Audit, Recession, Separation
from .terms import SplitTerm


class SlabTerm(SplitTerm):
    """Each row costs its cap for every unit outside its limits. An infinite cap makes it a constraint."""

    name = "slabs"
    rows: RowMatrix

    def __init__(self, rows: RowMatrix, lower: Floats, upper: Floats, caps: Floats) -> None:
        self.rows = rows
        self._start(WEIGHT + 1, rows.count, rows.count)
        self.lower, self.upper, self.caps, self.penalties = (self.table[k] for k in (LOWER, UPPER, WEIGHT, PENALTY))
        self.lower[:], self.upper[:], self.caps[:] = lower, upper, caps
        self.norms = np.sqrt(rows.fold_rows(products.SQUARES, np.ones(rows.dim)))
        self.norms[self.norms == 0.0] = 1.0
        self._is_hard = np.isinf(self.caps)
        self._soft_caps = np.where(self._is_hard, 0.0, self.caps)
        self._part = RowsPart(rows, self.table[CURVATURE])

    def set_metric(self, columns: Floats) -> None:
        squares = self.rows.fold_rows(products.SQUARES, columns**-2.0)
        self.metric = np.where(squares > 0.0, squares, 1.0) ** -0.5

    def centre(self, x: Floats) -> None:
        self.rows.multiply(x, self.table[CENTRE])
        self.table[OFFSET] = 0.0

    def add_gradient(self, out: Floats) -> None:
        envelopes.slab_envelope(self.table, 0.0, True)
        self.rows.add_transposed(self.table[SLOPE], out)

    def curvature(self, diagonal: Floats) -> list[Part]:
        return [self._part]

    def aim(self, direction: Floats) -> None:
        self.rows.multiply(direction, self.table[AIM])

    def bend(self, length: float) -> tuple[float, float]:
        return envelopes.slab_envelope(self.table, length, False)

    def audit(self, x: Floats, audit: Audit) -> None:
        y, values = self.multipliers, self.rows.multiply(x)
        # The interval on which y is a subgradient.
        low = np.where(y > 0.0, self.upper, np.where(y <= -self.caps, -np.inf, self.lower))
        high = np.where(y < 0.0, self.lower, np.where(y >= self.caps, np.inf, self.upper))
        residuals = np.maximum(np.maximum(low - values, values - high), 0.0)
        sizes = self.rows.fold_rows(products.MAGNITUDES, np.abs(x))
        magnitudes = np.abs(y)
        audit.add_residuals(residuals, sizes, magnitudes + self._soft_caps, self.norms)
        outside = np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)
        audit.objective += float(self._soft_caps @ outside)
        audit.violation = max(audit.violation, np.max(outside / self.norms, where=self._is_hard, initial=0.0))
        self.rows.add_transposed(y, audit.gradient)
        self.rows.fold_columns(products.MAGNITUDES, magnitudes, audit.sizes)

    def add_pull(self, out: Floats) -> None:
        if not self._is_hard.all():
            self.rows.fold_columns(products.MAGNITUDES, self._soft_caps, out)

    def largest_change(self) -> float:
        return float(np.max(np.abs(self.change) / self.metric, where=self._is_hard, initial=0.0))

    def separate(self, threshold: float, separation: Separation) -> None:
        limits = np.where(self.change > 0.0, self.upper, self.lower)
        kept = self._is_hard & np.isfinite(limits) & (np.abs(self.change) > threshold * self.metric)
        y = separation.multipliers[self.name] = np.where(kept, self.change, 0.0)
        separation.support += float(y[kept] @ limits[kept])
        separation.support_size += float(np.abs(y[kept]) @ np.abs(limits[kept]))
        self.rows.add_transposed(y, separation.normal)
        self.rows.fold_columns(products.MAGNITUDES, np.abs(y), separation.sizes)

    def recede(self, direction: Floats, recession: Recession) -> None:
        rates = self.rows.multiply(direction)
        limited = np.isfinite(np.where(rates > 0.0, self.upper, self.lower))
        recession.add_excess(
            np.abs(rates) * limited, self.rows.fold_rows(products.MAGNITUDES, np.abs(direction)), self.caps
        )
