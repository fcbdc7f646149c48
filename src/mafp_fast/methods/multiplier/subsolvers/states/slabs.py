"""The envelopes of rows between limits, and of operators' cuts."""

from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.slabs import slab_envelope
from .....kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from .....linalg.hessians import Part, RowsPart
from .....parallel.thread_pool import ThreadPool
from ...settings import SETTINGS
from ...terms.base import Multipliers
from ...terms.operators import Cut, Cuts, OperatorTerm
from ...terms.slabs import SlabTerm
from .base import Envelope


class SlabEnvelope(Envelope):
    def __init__(self, term: SlabTerm, row_scales: Floats) -> None:
        super().__init__(term.name, term.rows.count, row_scales)
        self._data, self._rows = term.data, term.rows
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


class CutEnvelope(SlabEnvelope):
    """The rows are the cuts found so far, and change between rounds."""

    has_fixed_pattern = False

    def __init__(self, term: OperatorTerm, columns: Floats, pool: ThreadPool) -> None:
        self._operators, self._columns, self._pool = term.operators, columns, pool
        self._idle_rounds = np.zeros(0)
        self._set_cuts([])

    def _set_cuts(self, cuts: list[Cut]) -> None:
        self._cuts = Cuts(self._operators, cuts, len(self._columns), self._pool)
        super().__init__(self._cuts, self._cuts.row_scales(self._columns))

    def multipliers(self) -> Multipliers:
        return Multipliers(self.y.copy(), self._cuts)

    def add_cuts(self, new: list[Cut], penalty: float) -> None:
        """Also drops cuts that have long had no multiplier. If any cut changed, all get this penalty."""
        idle = self._idle_rounds = np.where(self.y > 0.0, 0.0, self._idle_rounds + 1.0)
        kept = (idle <= SETTINGS.idle_cut_rounds) | (len(idle) <= SETTINGS.cuts_per_variable * len(self._columns))
        if not new and kept.all():
            return
        y, self._idle_rounds = (np.concatenate([values[kept], np.zeros(len(new))]) for values in (self.y, idle))
        self._set_cuts([cut for cut, keep in zip(self._cuts.cuts, kept, strict=True) if keep] + new)
        self.y[:], self.penalties[:] = y, penalty * self.row_scales**2

    def snapshot(self) -> dict[str, Any]:
        return {}  # an operator may have changed, and a stale cut could exclude the answer

    def restore(self, arrays: dict[str, Any]) -> bool:
        return True
