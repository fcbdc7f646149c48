"""The envelopes of balls, cones and norms. Each group's Hessian is a diagonal plus a matrix of rank 1 or 2."""

import numpy as np

from ......checks import Floats
from ......kernels.multiplier import cones
from ......kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from ......linalg.arguments import MatrixArgument
from ......linalg.hessians import Part, RowsPart
from ......linalg.segment_rows import SegmentRows
from ......parallel.thread_pool import ThreadPool
from ....terms.cones import ConeTerm
from ..settings import SHARED
from .base import Envelope


class ConeEnvelope(Envelope):
    def __init__(self, term: ConeTerm, row_scales: Floats, pool: ThreadPool) -> None:
        super().__init__(term.name, term.argument.size, row_scales)
        self._term, self._argument = term, term.argument
        self.penalties = np.zeros(len(term.sizes))  # a group may be empty, so the table's row can be too short
        self._output = np.zeros((len(cones.OUTPUT_ROWS), term.argument.size))
        self._multiples = np.zeros((2, len(term.sizes)))
        # Each group has a first axis, and each cone a second.
        in_cones = np.flatnonzero(term.by_entry(term.is_cone))
        entries, sizes = np.arange(term.argument.size), np.concatenate([term.sizes, term.sizes[term.is_cone]])
        self._axes = SegmentRows(term.argument, np.concatenate([entries, in_cones]), sizes, pool)
        self._in_cones = in_cones
        self.has_fixed_pattern = not isinstance(term.argument, MatrixArgument) or term.argument.rows.has_entries

    def block_norms(self, entries: Floats) -> Floats:
        return self._term.norms(entries)

    def by_entry(self, by_block: Floats) -> Floats:
        return self._term.by_entry(by_block)

    def recentre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = self._argument.multiply(x) - self._term.centers, 0.0

    def add_gradient(self, out: Floats) -> None:
        self.line_derivatives(0.0)
        self.table[GRADIENT] = self._output[cones.TRIAL_GRADIENT]
        self._argument.add_transposed(self.table[GRADIENT], out)

    def hessian(self, diagonal: Floats) -> list[Part]:
        parts = self._argument.diagonal_hessian(self.table[CURVATURE], diagonal)
        axes = np.concatenate([self._output[cones.FIRST_AXIS], self._output[cones.SECOND_AXIS, self._in_cones]])
        first, second = self._multiples
        return [*parts, RowsPart(self._axes.rows(axes), np.concatenate([first, second[self._term.is_cone]]))]

    def set_direction(self, direction: Floats) -> None:
        self.table[DIRECTION] = self._argument.multiply(direction)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        term = self._term
        return term.envelope(
            term.kinds, term.indptr, term.data, self.table, self.penalties, self._output, self._multiples, length
        )

    def penalty_limits(self, base: float) -> Floats:
        """Relative to the base, or to the curvature that an active boundary gives the Lagrangian."""
        lengths = self.block_norms(self.table[CENTRE])
        has_boundary = self._term.is_constraint & (lengths > 0.0)
        curvatures = np.divide(self.block_norms(self.y), lengths, out=np.zeros(len(lengths)), where=has_boundary)
        return SHARED.cone_penalty_limit * np.fmax(base * self.row_scales**2, curvatures)
