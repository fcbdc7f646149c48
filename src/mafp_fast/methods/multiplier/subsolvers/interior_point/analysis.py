"""The order in which the Newton system is eliminated. It depends on the program's pattern, and on no value."""

import math
from typing import Any

import numpy as np

from .....kernels.runtime.structs import Instance
from .....linalg.sparse_ldl import Poll, SparseLDL
from .....parallel.thread_pool import ThreadPool
from .....readonly import lazy
from ...settings import SETTINGS


class Analysis:
    """Equations and free variables have only a tiny proximal weight on the diagonal, and lose digits as pivots.

    So whichever kind there is more of waits for the other side of the system, which gives the normal equations of the
    primal or of the dual. An order without that restriction is taken where it is far cheaper.
    """

    def __init__(self, program: Instance, pool: ThreadPool) -> None:
        self._pattern, self._waits = (program["size"], program["rows"], program["columns"]), _waiting(program)
        self._stable = SparseLDL(*self._pattern, pool, self._waits)
        self._reach = self._first_reach = SETTINGS.interior_reordering_flops * len(program["rows"])
        self.factor: SparseLDL | None = None

    @lazy
    def _unrestricted(self) -> SparseLDL:
        return SparseLDL(*self._pattern, self._stable.pool)

    def serves(self, program: Instance) -> bool:
        arrays = zip(
            (*self._pattern[1:], self._waits), (program["rows"], program["columns"], _waiting(program)), strict=True
        )
        return all(np.array_equal(own, theirs) for own, theirs in arrays)

    def fits(self, flop_limit: float, poll: Poll) -> bool:
        """Whether a factor fits this limit and the memory. Neither order is pursued much beyond the other's cost."""
        if self.factor is None and flop_limit <= SETTINGS.interior_reordering_gain * self._first_reach:
            # Against a rival this cheap, a second ordering would cost more than it is likely to save.
            if not self._stable.analyse(flop_limit, poll):
                return False
            self.factor = self._stable
        while self.factor is None:
            rival = self._reach / SETTINGS.interior_reordering_gain
            if self._stable.analyse(min(self._reach, flop_limit), poll):
                self.factor = self._stable
            elif self._unrestricted.analyse(min(rival, flop_limit), poll):
                self.factor = self._unrestricted
            elif rival >= min(flop_limit, self._pattern[0] ** 3):
                return False
            else:
                self._reach *= 2.0
        return self.factor.flops <= flop_limit


def _waiting(program: Instance) -> Any:
    is_row, is_flat = program["signs"] < 0.0, program["curvature"] == 0.0
    lower, upper, weight = program["lower"], program["upper"], program["weight"]
    free = np.count_nonzero(~is_row & is_flat & np.isinf(lower) & np.isinf(upper) & (weight == 0.0))
    equations = np.count_nonzero(is_row & is_flat & (lower == upper) & (weight == math.inf))
    return ~is_row & is_flat if free > equations else is_row
