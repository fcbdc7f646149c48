"""The choice between two orders of elimination for a quasi-definite matrix."""

from typing import Any

from ..parallel.thread_pool import ThreadPool
from ..readonly import lazy
from .sparse_ldl import Poll, SparseLDL

# A second ordering is worth its time if the first takes this many flops for each entry of the matrix. It is less
# stable, so it must be cheaper by the second factor.
_REORDERING_FLOPS, _REORDERING_GAIN = 3000.0, 3.0


class Orders:
    """The stable order lets the nodes with tiny diagonals wait. One without that restriction is taken if far cheaper.

    The arguments are those of `SparseLDL`.
    """

    def __init__(self, size: int, rows: Any, columns: Any, pool: ThreadPool | None, waits: Any, border: int) -> None:
        self._pattern, self._border = (size, rows, columns), border
        self._stable = SparseLDL(*self._pattern, pool, waits, border)
        self._reach = self._first_reach = _REORDERING_FLOPS * max(len(rows), 1)
        self._has_choice = bool(waits.any())
        self.factor: SparseLDL | None = None

    @lazy
    def _unrestricted(self) -> SparseLDL:
        return SparseLDL(*self._pattern, self._stable.pool, None, self._border)

    def fits(self, flop_limit: float, poll: Poll = lambda: None) -> bool:
        """Whether a factor fits this limit and the memory. Neither order is pursued much beyond the other's cost."""
        if self.factor is None and (flop_limit <= _REORDERING_GAIN * self._first_reach or not self._has_choice):
            # Against a rival this cheap, a second ordering would cost more than it is likely to save.
            if not self._stable.analyse(flop_limit, poll):
                return False
            self.factor = self._stable
        while self.factor is None:
            rival = self._reach / _REORDERING_GAIN
            if self._stable.analyse(min(self._reach, flop_limit), poll):
                self.factor = self._stable
            elif self._unrestricted.analyse(min(rival, flop_limit), poll):
                self.factor = self._unrestricted
            elif rival >= min(flop_limit, self._pattern[0] ** 3):
                return False
            else:
                self._reach *= 2.0
        return self.factor.flops <= flop_limit
