"""The rows that balance the totals, where the contributions come from several ranks."""

import math

from ....checks import Floats
from ....linalg.summed_rows import SummedRows
from .base import CONTRIBUTORS, Multipliers
from .slabs import SlabTerm
from .sums import KKTSums


class TotalsTerm(SlabTerm):
    """Every rank has this term, with the same multipliers. So a sum over its rows counts on rank 0 alone.

    In one process these rows are among the plain slabs.
    """

    name = "totals"
    rows: SummedRows

    def __init__(self, rows: SummedRows) -> None:
        super().__init__(rows, 0.0, 0.0, math.inf, TotalsTerm.name)
        self.is_counted = rows.comm.rank == 0
        self.holders = [(rows.count, CONTRIBUTORS)]

    def row_scales(self, columns: Floats) -> Floats:
        return self.rows.comm.adopt_first(super().row_scales(columns))

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        self.rows.comm.adopt_first(multipliers[self.name].y)
        before = sums.gap, sums.gap_rounding
        super().add_kkt(x, multipliers, sums)
        if not self.is_counted:
            sums.gap, sums.gap_rounding = before
