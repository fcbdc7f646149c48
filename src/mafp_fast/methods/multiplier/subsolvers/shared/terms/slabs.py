"""The envelope of rows between limits."""

from ......checks import Floats
from ......kernels.multiplier.slabs import slab_envelope
from ......kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from ......linalg.hessians import Part, RowsPart
from ....terms.slabs import SlabTerm
from ....terms.totals import TotalsTerm
from .base import Envelope


class SlabEnvelope(Envelope):
    def __init__(self, term: SlabTerm, row_scales: Floats) -> None:
        super().__init__(term.name, term.rows.count, row_scales)
        self._data, self._rows = term.data, term.rows
        self.has_fixed_pattern = term.rows.has_entries
        self._hessian = RowsPart(term.rows, self.table[CURVATURE])

    def recentre(self, x: Floats) -> None:
        self._rows.multiply(x, self.table[CENTRE])
        self.table[OFFSET] = 0.0

    def add_gradient(self, out: Floats) -> None:
        slab_envelope(self._data, self.table, 0.0, True)
        self._rows.add_transposed(self.table[GRADIENT], out)

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._hessian]

    def set_direction(self, direction: Floats) -> None:
        self._rows.multiply(direction, self.table[DIRECTION])

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return slab_envelope(self._data, self.table, length, False)


class TotalsEnvelope(SlabEnvelope):
    """Every rank holds the same one, and applies its own part of the rows. Sums over the rows count on rank 0."""

    def __init__(self, term: TotalsTerm, row_scales: Floats) -> None:
        super().__init__(term, row_scales)
        self._comm, self._is_counted = term.rows.comm, term.is_counted
        self._counted = slice(None if term.is_counted else 0)

    def _adopt_first(self, rows: Floats) -> None:
        self._comm.adopt_first(rows)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return super().line_derivatives(length) if self._is_counted else (0.0, 0.0)
