"""Whether the Newton system is factorised in blocks or whole, and in which order. That depends on patterns alone."""

import math
from typing import Any

from .....linalg.blocks.factor import BlockLDL
from .....linalg.blocks.whole import WholeLDL
from .....linalg.sparse_ldl import Poll
from .....readonly import lazy
from .program import Program
from .settings import INTERIOR
from .statement import Statement
from .structure import Structure


class Route:
    """A program with its factor. A `Solver` keeps a finished factor for as long as presolve leaves the same pattern."""

    def __init__(self, statement: Statement, structure: Structure | None, kept: dict[str, Any]) -> None:
        self.program, self._kept = Program(statement, structure), kept

    @lazy
    def factor(self) -> BlockLDL | WholeLDL:
        kind = WholeLDL if self.program.structure is None else BlockLDL
        patterns, earlier = self.program.patterns(), self._kept.get(kind.__name__)
        if earlier is None or earlier.flops == math.inf or not earlier.serves(patterns):
            self._kept[kind.__name__] = kind(patterns, self.program.team)
        return self._kept[kind.__name__]

    def fits(self, flop_limit: float, poll: Poll) -> bool:
        return not self.program.size or self.factor.fits(flop_limit, poll)


class Analysis:
    """All ranks make it, and call it, together."""

    def __init__(self, statement: Statement, kept: dict[str, Any]) -> None:
        self._statement, self._kept, self._is_alone = statement, kept, statement.model.comm.size == 1
        self.chosen: Route | None = None

    @lazy
    def structure(self) -> Structure | None:
        if not self._is_alone:
            return Structure(self._statement)
        assembly = self._statement.model.assembly
        if not assembly.has_supports or self._statement.size < INTERIOR.least_block_items:
            return None
        return structure if (structure := Structure(self._statement)).is_worthwhile else None

    @lazy
    def _whole(self) -> Route:
        return Route(self._statement, None, self._kept)

    @lazy
    def _in_blocks(self) -> Route:
        return Route(self._statement, self.structure, self._kept)

    @property
    def route(self) -> Route:
        """The chosen one, or until then the likely one."""
        return self.chosen or (self._whole if self.structure is None else self._in_blocks)

    @property
    def flops(self) -> float:
        """Of a factorisation, once it is known to fit."""
        return self.route.factor.flops if self.route.program.size else 0.0

    def fits(self, flop_limit: float, poll: Poll) -> bool:
        """Whether a factorisation fits this limit, and the memory."""
        if self.chosen is None:
            routes = (
                [(self.route, flop_limit)] if self.structure is None or not self._is_alone else self._rivals(flop_limit)
            )
            self.chosen = next((route for route, limit in routes if route.fits(limit, poll)), None)
        return self.chosen is not None and self.chosen.fits(flop_limit, poll)

    def _rivals(self, flop_limit: float) -> Any:
        """Long chains that many links cross, such as a few agents over many periods, are better cut across."""
        assert self.structure is not None
        entries = self.structure.dense_entries
        # A cut across leaves a dense block of all the agents, and so pays only if they are few.
        if entries > max(INTERIOR.dense_links * self.structure.work, self.structure.blocks**4):
            yield self._whole, min(flop_limit, entries)
        yield self._in_blocks, flop_limit
        if flop_limit == math.inf:
            yield self._whole, flop_limit
