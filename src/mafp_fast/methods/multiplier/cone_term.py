"""Balls, l1 balls, second-order cones and Euclidean norms: groups of coordinates with a Hessian of low rank."""

import numpy as np
import scipy.sparse as sp

from ...checks import Floats, Indices
from ...kernels.multiplier import envelopes
from ...kernels.multiplier.envelopes import (
    AIM,
    CENTRE,
    CURVATURE,
    FIRST_AXIS,
    MULTIPLIER,
    OFFSET,
    SECOND_AXIS,
    SLOPE,
    TRIAL_SLOPE,
)
from ...linalg.row_matrix import RowMatrix
from ...linalg.segments import offsets, run_sums
from ...parallel.thread_pool import ThreadPool
from .curvature import Part, RowsPart
from .ledgers import Audit, Recession, Separation
from .terms import SplitTerm


class ConeTerm(SplitTerm):
    """Group g reads x[columns] - centers over its run of entries. A ball with a finite cap is a norm times it."""

    name = "cones"

    def __init__(
        self,
        columns: Indices,
        centers: Floats,
        sizes: Indices,
        kinds: Indices,
        radii: Floats,
        caps: Floats,
        dim: int,
        pool: ThreadPool,
    ) -> None:
        self.columns, self.centers, self.sizes, self.kinds, self._dim = columns, centers, sizes, kinds, dim
        self._indptr = offsets(sizes)
        self._start(TRIAL_SLOPE + 1, len(columns), len(sizes))
        self._groups = np.zeros((5, len(sizes)))
        self.penalties, self.radii, self.caps = self._groups[:3]
        self.radii[:], self.caps[:] = radii, caps
        self.is_hard = np.isinf(caps)
        self._is_cone = kinds == envelopes.SECOND_ORDER_CONE
        self._soft_caps = np.where(self.is_hard, 0.0, caps)
        self._nearest = np.zeros(len(columns))
        self._build_axes(pool)

    def _build_axes(self, pool: ThreadPool) -> None:
        """A row for each group's first axis, and for each cone's second."""
        entries = np.concatenate([np.arange(len(self.columns)), np.flatnonzero(self._spread(self._is_cone))])
        sizes = np.concatenate([self.sizes, self.sizes[self._is_cone]])
        rows = np.repeat(np.arange(len(sizes)), sizes)
        columns = self.columns[entries]
        in_order = np.all((columns[1:] > columns[:-1]) | (rows[1:] > rows[:-1]))
        order = slice(None) if in_order else np.lexsort((columns, rows))
        self._axis_sources = (entries + len(self.columns) * (rows >= len(self.sizes)))[order]
        self._axis_values = np.zeros(len(entries))
        if np.all(sizes == self._dim):
            axes = self._axis_values.reshape(-1, self._dim)
        else:
            axes = sp.csr_array((self._axis_values, columns[order], offsets(sizes)), shape=(len(sizes), self._dim))
            self._axis_values = axes.data
        self._part = RowsPart(RowMatrix([axes], self._dim, pool), np.zeros(len(sizes)))

    def _spread(self, by_group: np.ndarray) -> np.ndarray:
        return np.repeat(by_group, self.sizes)

    def _scatter(self, entries: Floats, out: Floats) -> None:
        out += np.bincount(self.columns, entries, self._dim)

    def block_lengths(self, entries: Floats) -> Floats:
        return np.sqrt(run_sums(entries**2, self._indptr))

    def _envelope(self, length: float) -> tuple[float, float]:
        return envelopes.cone_envelope(self.table, length, self.kinds, self._indptr, self._groups)

    def set_metric(self, columns: Floats) -> None:
        self.metric = np.exp(run_sums(np.log(columns)[self.columns], self._indptr) / np.maximum(self.sizes, 1))

    def centre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = x[self.columns] - self.centers, 0.0

    def add_gradient(self, out: Floats) -> None:
        self._envelope(0.0)
        self.table[SLOPE] = self.table[TRIAL_SLOPE]
        self._scatter(self.table[SLOPE], out)

    def curvature(self, diagonal: Floats) -> list[Part]:
        self._scatter(self.table[CURVATURE], diagonal)
        np.take(self.table[FIRST_AXIS : SECOND_AXIS + 1], self._axis_sources, out=self._axis_values)
        self._part.weights[:] = np.concatenate([self._groups[3], self._groups[4][self._is_cone]])
        return [self._part]

    def aim(self, direction: Floats) -> None:
        self.table[AIM] = direction[self.columns]

    def bend(self, length: float) -> tuple[float, float]:
        return self._envelope(length)

    def _ceiling(self, base: float) -> Floats:
        lengths = self.block_lengths(self.table[CENTRE])
        natural = np.divide(
            self.block_lengths(self.multipliers),
            lengths,
            out=np.zeros(len(lengths)),
            where=self.is_hard & (lengths > 0.0),
        )
        return 1e5 * np.fmax(base * self.metric**2, natural)

    def commit(self) -> None:
        super().commit()
        self._nearest = self.table[CENTRE] + self.table[OFFSET] - self.change / self._spread(self.penalties)

    def audit(self, x: Floats, audit: Audit) -> None:
        y, seen = self.table[MULTIPLIER], x[self.columns]
        relative = seen - self.centers
        sizes = self.block_lengths(np.abs(seen) + np.abs(self.centers))
        residuals, lengths = self.block_lengths(relative - self._nearest), self.block_lengths(relative)
        audit.add_residuals(residuals, sizes, self.block_lengths(y) + self._soft_caps)
        audit.objective += float(self._soft_caps @ lengths)
        distances = np.where(self.kinds == envelopes.BALL, lengths - self.radii, residuals)
        audit.violation = max(audit.violation, np.max(distances, where=self.is_hard, initial=0.0))
        self._scatter(y, audit.gradient)
        self._scatter(np.abs(y), audit.sizes)

    def add_pull(self, out: Floats) -> None:
        self._scatter(self._spread(self._soft_caps), out)

    def reported(self, y: Floats) -> Floats:
        """One multiplier for each ball: that of norm(x - center) <= radius, in the ball's own norm."""
        largest = np.zeros(len(self.sizes))
        np.maximum.at(largest, self._spread(np.arange(len(self.sizes))), np.abs(y))
        return np.where(self.kinds == envelopes.L1_BALL, largest, self.block_lengths(y))

    def _tips(self, entries: Floats) -> tuple[Indices, Floats]:
        """Where each cone's first coordinate is, and the length of the rest."""
        tips, rest = self._indptr[:-1][self._is_cone], entries.copy()
        rest[tips] = 0.0
        return tips, self.block_lengths(rest)[self._is_cone]

    def largest_change(self) -> float:
        return float(np.max(self.block_lengths(self.change) / self.metric, where=self.is_hard, initial=0.0))

    def separate(self, threshold: float, separation: Separation) -> None:
        kept = self._spread(self.is_hard) & (np.abs(self.change) > threshold * self._spread(self.metric))
        y = separation.multipliers[self.name] = np.where(kept, self.change, 0.0)
        tips, lengths = self._tips(y)
        y[tips] = np.minimum(y[tips], -lengths)  # into the polar cone
        reach = float(self.radii @ self.reported(y))
        separation.support += float(y @ self.centers) + reach
        separation.support_size += float(np.abs(y) @ np.abs(self.centers)) + reach
        self._scatter(y, separation.normal)
        self._scatter(np.abs(y), separation.sizes)

    def confine(self, lower: Floats, upper: Floats) -> None:
        """Tighten bounds to those that the balls imply."""
        bounded, radii = self._spread(self.is_hard & ~self._is_cone), self._spread(self.radii)
        np.maximum.at(lower, self.columns[bounded], (self.centers - radii)[bounded])
        np.minimum.at(upper, self.columns[bounded], (self.centers + radii)[bounded])

    def recede(self, direction: Floats, recession: Recession) -> None:
        seen = direction[self.columns]
        lengths = self.block_lengths(seen)
        excess, (tips, rest) = lengths.copy(), self._tips(seen)
        excess[self._is_cone] = rest - seen[tips]
        recession.add_excess(excess, lengths, self.caps)
