"""The envelopes of balls, cones and norms. Each group's Hessian is a diagonal plus a matrix of rank 1 or 2."""

import numpy as np
import scipy.sparse as sp

from .....checks import Floats
from .....kernels.multiplier import cones
from .....kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from .....linalg.hessians import Part, RowsPart
from .....linalg.row_matrix import RowMatrix
from .....linalg.segments import offsets
from .....parallel.thread_pool import ThreadPool
from ...settings import SETTINGS
from ...terms.cones import ConeTerm
from .base import Envelope


class ConeEnvelope(Envelope):
    def __init__(self, term: ConeTerm, row_scales: Floats, pool: ThreadPool) -> None:
        super().__init__(term.name, len(term.columns), row_scales)
        self._term = term
        self.penalties = np.zeros(len(term.sizes))  # a group may be empty, so the table's row can be too short
        self._output = np.zeros((len(cones.OUTPUT_ROWS), len(term.columns)))
        self._multiples = np.zeros((2, len(term.sizes)))
        self._build_axes(pool)

    def _build_axes(self, pool: ThreadPool) -> None:
        """A matrix with a row for each group's first axis, and for each cone's second."""
        term = self._term
        entries = np.concatenate([np.arange(len(term.columns)), np.flatnonzero(term.by_entry(term.is_cone))])
        sizes = np.concatenate([term.sizes, term.sizes[term.is_cone]])
        rows = np.repeat(np.arange(len(sizes)), sizes)
        columns = term.columns[entries]
        in_order = np.all((columns[1:] > columns[:-1]) | (rows[1:] > rows[:-1]))
        order = slice(None) if in_order else np.lexsort((columns, rows))
        # Where each of the matrix's values is in the kernel's output, taken flat.
        self._axis_sources = (entries + len(term.columns) * (rows >= len(term.sizes)))[order]
        self._axis_values = np.zeros(len(entries))
        if np.all(sizes == term.dim):
            axes = self._axis_values.reshape(-1, term.dim)
        else:
            axes = sp.csr_array((self._axis_values, columns[order], offsets(sizes)), shape=(len(sizes), term.dim))
            self._axis_values = axes.data
        self._low_rank = RowsPart(RowMatrix([axes], term.dim, pool), np.zeros(len(sizes)))

    def block_norms(self, entries: Floats) -> Floats:
        return self._term.norms(entries)

    def by_entry(self, by_block: Floats) -> Floats:
        return self._term.by_entry(by_block)

    def recentre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = x[self._term.columns] - self._term.centers, 0.0

    def add_gradient(self, out: Floats) -> None:
        self.line_derivatives(0.0)
        self.table[GRADIENT] = self._output[cones.TRIAL_GRADIENT]
        self._term.scatter(self.table[GRADIENT], out)

    def hessian(self, diagonal: Floats) -> list[Part]:
        self._term.scatter(self.table[CURVATURE], diagonal)
        np.take(self._output[cones.FIRST_AXIS : cones.SECOND_AXIS + 1], self._axis_sources, out=self._axis_values)
        first, second = self._multiples
        self._low_rank.weights[:] = np.concatenate([first, second[self._term.is_cone]])
        return [self._low_rank]

    def set_direction(self, direction: Floats) -> None:
        self.table[DIRECTION] = direction[self._term.columns]

    def line_derivatives(self, length: float) -> tuple[float, float]:
        term = self._term
        return cones.cone_envelope(
            term.kinds, term.indptr, term.data, self.table, self.penalties, self._output, self._multiples, length
        )

    def penalty_limits(self, base: float) -> Floats:
        """Relative to the base, or to the curvature that an active boundary gives the Lagrangian."""
        lengths = self.block_norms(self.table[CENTRE])
        has_boundary = self._term.is_constraint & (lengths > 0.0)
        curvatures = np.divide(self.block_norms(self.y), lengths, out=np.zeros(len(lengths)), where=has_boundary)
        return SETTINGS.cone_penalty_limit * np.fmax(base * self.row_scales**2, curvatures)
