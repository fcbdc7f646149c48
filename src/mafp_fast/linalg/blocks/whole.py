"""A matrix without blocks as one sparse factor, behind the interface of `BlockLDL`."""

import math
from collections.abc import Callable
from typing import TypeVar

from ...checks import Floats
from ...kernels.ldl import numeric, triangular
from ..orders import Orders
from ..sparse_ldl import Poll, SparseLDL
from ..team import Team
from .pattern import BlockPattern

T = TypeVar("T")


class WholeLDL:
    """For a team of one worker. The pool's other threads help with the factorisation."""

    def __init__(self, patterns: list[BlockPattern], team: Team) -> None:
        (self._pattern,) = (pattern,) = patterns
        self._orders = Orders(pattern.size, pattern.rows, pattern.columns, team.pool, pattern.waits, 0)
        self.flops = self.work = self.entries = math.inf

    @property
    def _factor(self) -> SparseLDL:
        assert self._orders.factor is not None
        return self._orders.factor

    def serves(self, patterns: list[BlockPattern]) -> bool:
        return len(patterns) == 1 and self._pattern.equals(patterns[0])

    def fits(self, flop_limit: float, poll: Poll) -> bool:
        if not self._orders.fits(flop_limit, poll):
            return False
        self.flops, self.work, self.entries = self._factor.flops, self._factor.work, self._factor.entries
        return True

    def attach(self, values: list[Floats], team: Team) -> list[dict[str, int]]:
        factor = self._factor
        factor.pool = team.pool
        factor.attach(values[0], self._pattern.signs)
        calls = {"factorise": numeric.factorise.address, "solve": triangular.solve.address}
        return [{"factor": factor.record.address, **calls}]

    def run(self, task: Callable[[int], T]) -> T:
        return self._factor.with_helpers(lambda: task(0))
