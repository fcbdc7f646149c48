"""Sparse LDL' factorisation. The analysis reads the pattern alone, and serves any number of factorisations."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..checks import Floats, Indices, available_memory
from ..kernels.ldl import numeric, ordering, patterns, records, supernodes, triangular
from ..kernels.runtime.compiler import CFunction
from ..kernels.runtime.memory import address
from ..kernels.runtime.structs import Instance
from ..parallel.thread_pool import ThreadPool
from . import lapack
from .segments import ranges

T = TypeVar("T")
Poll: TypeAlias = Callable[[], None]  # may raise, to abandon the work

_ENTRIES_BETWEEN_POLLS = 10_000_000
WORK_BETWEEN_POLLS = 3_000_000_000
# The work, in flops of BLAS, that repays a thread.
_LEAST_THREAD_WORK = 2e7
# The analysis numbers its lists in 32 bits, and they hold each entry up to three times.
_MOST_ENTRIES = 2**28
# Places in the factor have 32 bits too.
_MOST_STORED = 2**31 - 1
# A factor may take this share of the free memory. One with fewer entries than the second figure is not checked.
_MEMORY_SHARE, _UNCHECKED_ENTRIES = 0.5, 2**24
_NODE_ARRAYS = (
    "first length element_count weight degree score dense_count outside mark head next previous bucket bucket_next "
    "follower last_follower pivots order position row_start parent count postorder label supernode supernode_parent "
    "work subtree_work"
)


@functools.cache
def _callable(unit: CFunction) -> Any:
    """ctypes releases the GIL."""
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(unit.address)


class SparseLDL:
    """For a symmetric pattern given as one triangle's entries, which may repeat.

    A node that `waits` is eliminated after its neighbours, which keeps a tiny diagonal entry from being its pivot.
    The last `border` nodes are not eliminated, and a factorisation leaves their Schur complement in its panels.
    `flops` is that of one factorisation, and `work` adds its overheads, in flops of BLAS. Both are infinite until
    `analyse` has succeeded.
    """

    def __init__(
        self, size: int, rows: Any, columns: Any, pool: ThreadPool | None = None, waits: Any = None, border: int = 0
    ) -> None:
        self.flops = self.work = math.inf
        self._size, self.pool, entries = size, pool, len(rows)
        self._graph: Instance | None = None
        self._is_ordered = False
        if entries + size > _MOST_ENTRIES:
            return
        pool_size = 3 * entries + 2 * size
        self._graph = Instance(records.ANALYSIS, size=size, entries=entries, rows=rows, columns=columns)
        waits = np.zeros(size, np.int32) if waits is None else waits
        self._graph.set(inner=size - border, pool_size=pool_size, waits=waits)
        lengths = {"adjacency": 2 * entries, "pool": pool_size, "row_entries row_columns": entries}
        self._graph.allocate({_NODE_ARRAYS: size + 1, **lengths}, zeroed=False)
        self.record = Instance(records.FACTOR, size=size, inner=size - border, entries=entries)

    def analyse(self, flop_limit: float, poll: Poll = lambda: None) -> bool:
        """Returns whether a factor fits the limit and the memory. A call with a higher limit goes on from there."""
        if self._graph is not None and self._order(self._graph, flop_limit, poll):
            stored = self.record["panel_size"]
            if stored > _UNCHECKED_ENTRIES and (
                stored > _MOST_STORED or 8 * stored > _MEMORY_SHARE * available_memory()
            ):
                self._graph = None
            elif self.record["flops"] <= flop_limit:
                self._find_patterns(self._graph)
                self._graph = None
        return self.flops <= flop_limit and self.flops < math.inf

    def _order(self, graph: Instance, flop_limit: float, poll: Poll) -> bool:
        while not self._is_ordered:
            if ordering.order_nodes(graph.address, _ENTRIES_BETWEEN_POLLS, flop_limit):
                self.record.allocate({"order first top stride row_start panel_start": self._size + 1}, zeroed=False)
                supernodes.find_supernodes(graph.address, self.record.address)
                self._is_ordered = True
            elif graph["least_flops"] > flop_limit:
                return False
            else:
                poll()
        return True

    def _find_patterns(self, graph: Instance) -> None:
        factor = self.record
        lengths = {
            "height update_start schedule task_start task_work": factor["supernodes"] + 1,
            "rows updaters update_rows": factor["row_count"],
            "places": factor["entries"],
            "destinations": factor["products"],
        }
        factor.allocate(lengths, zeroed=False)
        patterns.find_patterns(graph.address, factor.address)
        self.flops, self.work, self.entries = factor["flops"], factor["work"], factor["nonzeros"]
        self.threads = 1 if self.pool is None else self.pool.worth(self.work, _LEAST_THREAD_WORK, factor["tasks"])

    def border_entries(self) -> tuple[Indices, Indices, Indices]:
        """Where the Schur complement's entries lie in the panels, and their rows and columns within the border."""
        f = self.record
        firsts, order, inner = f["first"][: f["supernodes"] + 1], f["order"][: self._size], f["inner"]
        columns = np.flatnonzero(order >= inner)
        supernodes = np.searchsorted(firsts, columns, side="right") - 1
        above = columns - firsts[supernodes]
        lengths = f["height"][supernodes] - above
        places = ranges(f["panel_start"][supernodes] + above * (f["stride"][supernodes] + np.int64(1)), lengths)
        rows = f["rows"][ranges(f["row_start"][supernodes] + above, lengths)]
        return places, order[rows] - inner, order[columns].repeat(lengths) - inner

    def attach(self, values: Floats, signs: Floats) -> None:
        """Name the entries' values, and the signs that the pivots should have, for the factorisations that follow."""
        factor = self.record
        if not factor["threads"]:
            scratch = numeric.PRODUCT + factor["tallest"] * min(records.PANEL_WIDTH, factor["tallest"])
            factor.set(threads=self.threads, scratch_size=scratch, routines=lapack.addresses())
            lengths = {
                "panels": factor["panel_size"],
                "pivots sizes vector": self._size,
                "indices": self.threads * (self._size + factor["tallest"]),
                "scratch": self.threads * scratch,
            }
            factor.allocate(lengths, zeroed=False)
            factor.allocate({"finished": factor["supernodes"], "counters": records.COUNTERS})
        factor.set(values=values, signs=signs)
        self.abandon()

    def abandon(self) -> None:
        """Drop a factorisation that has paused: the tickets move on to the start of the next."""
        factor, counters = self.record, self.record["counters"]
        tickets = slice(records.NEXT_TICKET, records.TICKETS_DONE + 1, records.TICKET_LIMIT)
        counters[tickets] += -counters[records.TICKET_LIMIT] % factor["tasks"]

    def with_helpers(self, task: Callable[[], T]) -> T:
        """Run a task that factorises, while the other threads stand by to help."""
        if self.pool is None or self.threads == 1:
            return task()
        counters, factorise = self.record["counters"], _callable(numeric.factorise)

        def by_thread(thread: int) -> Any:
            if thread:
                return factorise(self.record.address, thread, 0)
            try:
                return task()
            finally:
                counters[records.DISMISSED] = 1

        counters[records.DISMISSED] = 0
        return self.pool.run(by_thread, self.threads)[0]

    def factorize(self, values: Floats, signs: Floats, poll: Poll = lambda: None) -> int:
        """Returns how many pivots did not have their signs, and were replaced."""
        self.attach(values, signs)
        some = functools.partial(_callable(numeric.factorise), self.record.address, 0, WORK_BETWEEN_POLLS)
        while not self.with_helpers(some):
            poll()
        return int(self.record["counters"][records.REPAIRED])

    def solve(self, vector: Floats) -> Floats:
        """A short vector is padded with zeros, and the answer cut to its length."""
        result = np.zeros(self._size)
        result[: len(vector)] = vector
        _callable(triangular.solve)(self.record.address, address(result), address(result))
        return result[: len(vector)]
