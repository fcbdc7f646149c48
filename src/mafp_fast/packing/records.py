"""Checked agents laid out as the records that the kernels read."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks import Floats, InputError
from ..kernels import layout
from ..kernels.linalg.matrices import TILE_ROWS
from ..kernels.pieces import measures
from ..kernels.runtime.memory import CACHE_LINE, Memory, address, aligned_zeros
from ..linalg.segments import offsets
from .assembly import Assembly
from .batches import CONSTRAINT, Batch


class Packing(Memory):
    """The agent and piece tables. They are not changed by a solve, so any number of solves may share them."""

    def __init__(self, assembly: Assembly) -> None:
        super().__init__()
        self.assembly = assembly
        self.longest = int(assembly.sizes.max(initial=1))
        self.spare = max(TILE_ROWS + self.longest, 3 * self.longest)
        self.ones = aligned_zeros(self.longest)
        self.ones[:] = 1.0
        self.pieces = np.zeros(assembly.first_slots[-1], layout.PIECE)
        self.pieces["first"] = self.pieces["second"] = address(self.ones)
        self.user_pieces: dict[int, Any] = {}
        self._postponed: dict[bool, list[Callable[[], None]]] = {False: [], True: []}
        self._lock = threading.Lock()
        for batch in assembly.batches:
            batch.piece_type._pack(batch, self)
        self.agents = self._agent_table()

    def _agent_table(self) -> Any:
        assembly = self.assembly
        first, table = assembly.first_slots[:-1], np.zeros(assembly.count, layout.AGENT)
        whole = assembly.support_starts < 0
        table["size"] = assembly.sizes
        table["support"] = np.where(whole, 0, address(assembly.supports) + 8 * assembly.support_starts)
        table["pieces"] = self.slot_address(first)
        table["constraints"], table["averaged"] = assembly.constraint_counts, assembly.averaged
        kinds, uniform = self.pieces["kind"], self.pieces["first"] == address(self.ones)
        smooth, nonsmooth = kinds[first], kinds[first + 1]
        starts = offsets(np.where(smooth != layout.NONE, assembly.sizes, 0))
        table["direction"], self.direction_size = np.where(smooth != layout.NONE, starts[:-1], -1), int(starts[-1])
        shrinks = table["shrinks"] = ((nonsmooth == layout.NONE) | (nonsmooth == layout.L1)) & uniform[first + 1]
        table["fused"] = whole & shrinks & (smooth <= layout.SQUARED_DISTANCE) & uniform[first]
        return table

    def slot_address(self, slot: Any) -> Any:
        return address(self.pieces) + layout.PIECE_BYTES * slot

    def set(self, slots: Any, **fields: Any) -> None:
        for name, values in fields.items():
            self.pieces[name][slots] = values

    def set_vector(self, batch: Batch, field: str, name: str) -> None:
        column = batch.vectors[name]
        self.pieces[f"{field}_scale"][batch.slots] = column.scales
        if (column.lengths >= 0).any():
            addresses = np.where(column.lengths < 0, address(self.ones), self.hold(column.flat) + 8 * column.starts)
            self.pieces[field][batch.slots] = addresses

    def postpone(self, batch: Batch, index: int, work: Callable[[], None], *, to_measure: bool = False) -> None:
        """Leave a costly factorisation or compilation until the piece's prox, or else its violation, is needed."""

        def named() -> None:
            try:
                work()
            except InputError as error:
                raise batch.refusal(index, error) from None

        self._postponed[to_measure].append(named)

    def prepare_proxes(self) -> None:
        self._catch_up(to_measure=True)
        self._catch_up(to_measure=False)

    def _catch_up(self, *, to_measure: bool) -> None:
        waiting = self._postponed[to_measure]
        if waiting:
            with self._lock:
                while waiting:
                    waiting[-1]()
                    waiting.pop()

    def adopt(self, inner: "Packing") -> None:
        """Make room for pieces that this packing's records point at."""
        inner.prepare_proxes()
        self.spare = max(self.spare, inner.spare)

    def users(self) -> Iterator[tuple[Any, str, Any]]:
        """Each user's piece with its role and the coordinates that it sees."""
        for batch in self.assembly.batches:
            if batch.piece_type._kind == layout.USER:
                for index, piece in enumerate(batch.pieces):
                    support = batch.support(index)
                    yield piece, batch.role, slice(None) if support is None else support

    def measure(self, x: Floats) -> tuple[float, float]:
        """The objective, with indicators as 0, and the largest violation."""
        self._catch_up(to_measure=True)
        workspace = Workspace(self)
        objective, violation = measures.measure(address(self.agents), len(self.agents), x, workspace.address)
        for piece, role, seen in self.users():
            value, distance = (0.0, piece._distance(x[seen])) if role == CONSTRAINT else piece._measure(x[seen])
            objective, violation = objective + value, float(np.maximum(violation, distance))
        return objective, violation


class Workspace:
    """Scratch vectors for each thread of one solve."""

    def __init__(self, packing: Packing, threads: int = 1, spare: int = 0) -> None:
        self._packing = packing
        dim, local = packing.assembly.dim, packing.longest
        sizes = dict.fromkeys(("z", "y", "total"), dim) | {"spare": max(spare, packing.spare)}
        sizes |= dict.fromkeys(("local_z", "local_y", "kept", "blend", "blend_part", "zeros", "fault_x"), local)
        starts = offsets([(size // CACHE_LINE + 2) * CACHE_LINE for size in sizes.values()])
        self._block = aligned_zeros(threads * int(starts[-1])).reshape(threads, -1)
        self._starts = dict(zip(sizes, starts, strict=False))
        self.records = np.zeros(threads, layout.WORK)
        bases = address(self._block) + 8 * starts[-1] * np.arange(threads)
        for name, start in self._starts.items():
            self.records[name] = bases + 8 * start
        self.address = address(self.records)

    def vectors(self, name: str, size: int) -> Floats:
        """The named vector of every thread, as rows."""
        return self._block[:, self._starts[name] : self._starts[name] + size]

    def raise_fault(self) -> None:
        """Raise what a user's function raised inside a kernel."""
        failures = []  # every thread's is collected, so that none is left for a later solve to find
        for thread in np.flatnonzero(self.records["fault_piece"]):
            record = self.records[thread]
            piece = self._packing.user_pieces[int(record["fault_piece"])]
            argument = self.vectors("fault_x", record["fault_size"])[thread]
            caller = self.address + int(thread) * layout.WORK_BYTES
            failures.append(piece._failure(caller, argument, float(record["fault_step"])))
        if failures:
            raise failures[0]
