"""Checked agents laid out as the records that the kernels read."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..checks import Floats, Indices, InputError, Matrix
from ..kernels import layout
from ..kernels.linalg.matrices import TILE_ROWS
from ..kernels.pieces import entries
from ..kernels.pieces.table import TABLE_ADDRESS
from ..kernels.runtime.memory import CACHE_LINE, Memory, address, aligned_empty, aligned_zeros
from ..linalg.segments import offsets
from ..readonly import lazy
from .assembly import Assembly
from .batches import CONSTRAINT, SMOOTH, Batch

# Up to this size, making a workspace takes longer than measuring with it, so it is kept.
_KEPT_WORKSPACE_SIZE = 10_000
_SHARED_ONES = aligned_zeros(1024)
_SHARED_ONES.fill(1.0)


def _kernels_to_iterate(piece_type: Any, role: str) -> list[str]:
    return ["gradient" if role == SMOOTH else "prox"]


def _kernels_to_measure(piece_type: Any, role: str) -> list[str]:
    """Those that the entry `measure` calls. A set in a cost's place is an indicator."""
    kernels = piece_type._kernels
    if role == CONSTRAINT or CONSTRAINT in piece_type._roles:
        return ["distance" if "distance" in kernels else "prox"]
    return ["value", "domain_distance"] if "domain_distance" in kernels else ["value"]


def _ones(count: int) -> Floats:
    """At least this many. Short ones are shared, since making them would show in the time of a small solve."""
    if count <= len(_SHARED_ONES):
        return _SHARED_ONES
    ones = aligned_empty(count)
    ones.fill(1.0)
    return ones


class Packing(Memory):
    """The agent and piece tables. They are not changed by a solve, so any number of solves may share them."""

    def __init__(self, assembly: Assembly) -> None:
        super().__init__()
        self.assembly = assembly
        self.longest = int(assembly.sizes.max(initial=1)) if assembly.has_supports else assembly.dim
        # Enough for a tile's products beside a vector, or for conjugate gradients. A piece may `reserve` more.
        self.scratch = max(TILE_ROWS + self.longest, 3 * self.longest)
        self.ones = _ones(self.longest)
        self.pieces = np.zeros(assembly.first_slots[-1], layout.PIECE)
        self._ones_address = self.pieces["first"] = self.pieces["second"] = address(self.ones)
        self.user_pieces: dict[int, Any] = {}
        self._measurements: list[Callable[[Floats], tuple[float, float]]] = []
        self._before_measuring: list[Callable[[], None]] = []
        self._before_iterating: list[Callable[[], None]] = []
        self._can_measure = self._can_iterate = False
        # By process, because a forked child inherits a held lock without the thread that would release it.
        self._locks: dict[int, threading.Lock] = {}
        for batch in assembly.batches:
            kernels = batch.piece_type._kernels
            self.set(batch.slots.item() if len(batch) == 1 else batch.slots, tag=kernels.tag, kernels=kernels.row)
            batch.piece_type._pack(batch, self)
        self._agents = self._agent_table()
        self._agents_address = address(self._agents)
        self._spare_workspaces: list[Workspace] = []

    def _agent_table(self) -> Any:
        """With the fields that measuring reads."""
        assembly = self.assembly
        table = np.zeros(assembly.count, layout.AGENT)
        table["size"], table["constraints"] = assembly.sizes, assembly.constraint_counts
        table["pieces"] = self.slot_address(assembly.first_slots[:-1])
        if assembly.has_supports:
            starts = assembly.support_starts
            table["support"] = np.where(starts < 0, 0, address(assembly.supports) + 8 * starts)
        return table

    @lazy
    def agents(self) -> Any:
        """The agent table, with the fields that only the paper's methods read too."""
        assembly, table = self.assembly, self._agents
        first, tags, uniform = assembly.first_slots[:-1], self.pieces["tag"], self.pieces["first"] == self._ones_address
        smooth, nonsmooth = tags[first], tags[first + 1]
        has_smooth = smooth != layout.EMPTY
        starts = offsets(np.where(has_smooth, assembly.sizes, 0))
        table["averaged"], table["direction"] = assembly.averaged, np.where(has_smooth, starts[:-1], -1)
        uniform_l1 = table["uniform_l1"] = ((nonsmooth == layout.EMPTY) | (nonsmooth == layout.L1)) & uniform[first + 1]
        fusable = ~has_smooth | (smooth == layout.DIAGONAL) | (smooth == layout.SQUARED_DISTANCE)
        table["fused"] = (assembly.support_starts < 0) & uniform_l1 & fusable & uniform[first]
        return table

    @lazy
    def direction_size(self) -> int:
        """The entries of all the smooth costs' gradients."""
        return sum(batch.entry_count for batch in self.assembly.batches if batch.role == SMOOTH)

    def slot_address(self, slot: Any) -> Any:
        return address(self.pieces) + layout.PIECE_BYTES * slot

    def set(self, slots: Any, **fields: Any) -> None:
        for name, values in fields.items():
            self.pieces[name][slots] = values

    def set_vector(self, batch: Batch, field: str, name: str) -> None:
        column = batch.vectors[name]
        self.pieces[f"{field}_scale"][batch.slots] = column.scales
        if len(column.flat):
            addresses = np.where(column.lengths < 0, self._ones_address, self.hold(column.flat) + 8 * column.starts)
            self.pieces[field][batch.slots] = addresses

    def matrices(self, matrices: list[Matrix], per_row: Floats) -> Indices:
        """The addresses of new MATRIX records. `per_row` has the values for all their rows."""
        table = np.zeros(len(matrices), layout.MATRIX)
        table["rows"], table["columns"] = np.array([A.shape for A in matrices]).T
        table["per_row"] = self.hold(per_row) + 8 * offsets(table["rows"])[:-1]
        table["values"] = [self.hold(A if isinstance(A, np.ndarray) else A.data) for A in matrices]
        if sparse := [k for k, A in enumerate(matrices) if not isinstance(A, np.ndarray)]:
            starts = np.concatenate([matrices[k].indptr for k in sparse], dtype=np.int64)
            table["indptr"][sparse] = self.hold(starts, np.int64) + 8 * offsets(table["rows"][sparse] + 1)[:-1]
            table["indices"][sparse] = [self.hold(matrices[k].indices, np.int32) for k in sparse]
        self.keep(table)
        return address(table) + layout.MATRIX_BYTES * np.arange(len(table))

    def reserve(self, floats: int) -> None:
        """Make `work.scratch` at least this long."""
        self.scratch = max(self.scratch, floats)

    def defer(self, batch: Batch, index: int, task: Callable[[], None], *, before_measuring: bool = False) -> None:
        """Leave a costly factorisation or compilation until the piece's prox is needed, or already its violation.

        A task may run again after an interruption or a fork.
        """

        def naming_the_piece() -> None:
            try:
                task()
            except InputError as error:
                raise batch.refusal(index, error) from None

        (self._before_measuring if before_measuring else self._before_iterating).append(naming_the_piece)

    def before_iterating(self, task: Callable[[], None]) -> None:
        """`defer` for a task of many pieces, whose refusals name the piece themselves."""
        self._before_iterating.append(task)

    def measure_in_python(self, measurement: Callable[[Floats], tuple[float, float]]) -> None:
        """Add a cost and a violation that the kernels leave out. The function gets the whole of x."""
        self._measurements.append(measurement)

    def prepare_to_measure(self) -> None:
        if not self._can_measure:
            self._load(_kernels_to_measure)
            self._run_deferred(self._before_measuring)
            self._can_measure = True

    def prepare_to_iterate(self) -> None:
        """Make the gradients, proxes and operators ready to call."""
        if not self._can_iterate:
            self._load(_kernels_to_iterate)
            self._run_deferred(self._before_measuring)
            self._run_deferred(self._before_iterating)
            self._can_iterate = True

    def _load(self, needed: Callable[[Any, str], list[str]]) -> None:
        for batch in self.assembly.batches:
            kernels = batch.piece_type._kernels
            if kernels.tag != layout.USER:
                for name in needed(batch.piece_type, batch.role):
                    if name not in kernels:
                        raise NotImplementedError(f"{batch.piece_type.__name__} declares no {name} kernel")
                    kernels.load(name)

    def _run_deferred(self, tasks: list[Callable[[], None]]) -> None:
        if tasks:
            with self._locks.setdefault(os.getpid(), threading.Lock()):
                while tasks:
                    tasks[-1]()
                    tasks.pop()

    def adopt(self, inner: "Packing") -> None:
        """Prepare the pieces of another packing, which this one's records point at."""
        inner.prepare_to_iterate()
        self.reserve(inner.scratch)
        self.longest = max(self.longest, inner.longest)
        self.user_pieces.update(inner.user_pieces)

    def users(self) -> Iterator[tuple[Any, str, Any]]:
        """Each user's piece with its role and the coordinates that it sees."""
        for batch in self.assembly.batches:
            if batch.piece_type._kernels.tag == layout.USER:
                for index, piece in enumerate(batch.pieces):
                    yield piece, batch.role, batch.seen(index)

    def _unused_in_measuring(self) -> tuple[str, ...]:
        """The workspace's vectors that can be left out."""
        unused = ("z", "total", "local_y", "kept", "zeros", *(() if self.assembly.has_supports else ("local_z",)))
        if self.user_pieces or any(batch.piece_type._inner_arguments for batch in self.assembly.batches):
            return unused
        return *unused, "blend", "blend_part", "fault_x"

    def measure(self, x: Floats) -> tuple[float, float]:
        """The objective, with indicators as 0, and the largest violation."""
        self.prepare_to_measure()
        try:
            workspace = self._spare_workspaces.pop()
        except IndexError:
            workspace = Workspace(self, unused=self._unused_in_measuring())
        objective, violation = entries.measure(self._agents_address, len(self._agents), x, workspace.address)
        workspace.raise_fault()
        if self.assembly.dim + self.scratch <= _KEPT_WORKSPACE_SIZE and not self.user_pieces:
            self._spare_workspaces.append(workspace)
        for piece, role, seen in self.users():
            value, distance = (0.0, piece._distance(x[seen])) if role == CONSTRAINT else piece._measure(x[seen])
            objective, violation = objective + value, float(np.maximum(violation, distance))
        for measurement in self._measurements:
            value, distance = measurement(x)
            objective, violation = objective + value, float(np.maximum(violation, distance))
        return objective, violation


_WHOLE_VECTORS = ("z", "y", "total")
_LOCAL_VECTORS = ("local_z", "local_y", "kept", "blend", "blend_part", "zeros", "fault_x")
_VECTORS = (*_WHOLE_VECTORS, "scratch", *_LOCAL_VECTORS)


@functools.lru_cache(maxsize=64)
def _workspace_layout(
    dim: int, local: int, scratch: int, unused: tuple[str, ...]
) -> tuple[dict[str, int], int, list[tuple[str, int]]]:
    """Where each vector starts in a thread's block, the block's length, and a WORK record for a block at 0."""
    sizes = [dim] * len(_WHOLE_VECTORS) + [scratch] + [local] * len(_LOCAL_VECTORS)
    sizes = [0 if name in unused else n for name, n in zip(_VECTORS, sizes, strict=True)]
    # A spare cache line after each vector keeps threads from sharing one.
    starts = offsets([(size // CACHE_LINE + 2) * CACHE_LINE for size in sizes])
    by_name = dict(zip(_VECTORS, starts.tolist(), strict=False))
    words = {name: 8 * start for name, start in by_name.items()} | {"kernel_table": TABLE_ADDRESS}
    return by_name, int(starts[-1]), [(name, words.get(name, 0)) for name in layout.WORK.names or ()]


class Workspace:
    """Scratch vectors for each thread of one solve. It also serves the pieces of the `others`."""

    def __init__(
        self, packing: Packing, threads: int = 1, others: Sequence[Packing] = (), *, unused: tuple[str, ...] = ()
    ) -> None:
        local, scratch, self._user_pieces = packing.longest, packing.scratch, packing.user_pieces
        for other in others:
            local, scratch = max(local, other.longest), max(scratch, other.scratch)
            self._user_pieces = self._user_pieces | other.user_pieces
        self._starts, self._width, template = _workspace_layout(packing.assembly.dim, local, scratch, unused)
        allocate = aligned_empty if "zeros" in unused else aligned_zeros
        self._block, self._threads = allocate(threads * self._width), threads
        words = []
        for thread in range(threads):
            base = address(self._block) + 8 * self._width * thread
            words += [base + word if name in self._starts else word for name, word in template]
        self._words = np.array(words, np.int64)
        self.address = address(self._words)

    @lazy
    def records(self) -> Any:
        return self._words.view(layout.WORK)

    def vectors(self, name: str, size: int) -> Floats:
        """The named vector of every thread, as rows."""
        return self._block.reshape(self._threads, -1)[:, self._starts[name] : self._starts[name] + size]

    def raise_fault(self) -> None:
        """Raise what a user's function raised inside a kernel."""
        if not self._user_pieces:
            return
        failures = []  # every thread's is collected, so that none is left for a later solve to find
        for thread in np.flatnonzero(self.records["fault_piece"]):
            record = self.records[thread]
            piece = self._user_pieces[int(record["fault_piece"])]
            argument = self.vectors("fault_x", record["fault_size"])[thread]
            caller = self.address + int(thread) * layout.WORK_BYTES
            failures.append(piece._failure(caller, argument, float(record["fault_step"])))
        if failures:
            raise failures[0]
