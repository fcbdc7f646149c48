"""A problem's pieces of one type in one role, side by side, so that checks and packing need no loop over agents."""

import enum
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks import BadValue, Floats, Indices, InputError, require_memory
from ..linalg.segments import offsets, ranges
from ..readonly import derived, lazy
from ..stacks import Stack, values_on_support

SMOOTH, NONSMOOTH, CONSTRAINT = ROLES = ("smooth", "nonsmooth", "constraint")


class DualShape(enum.Enum):
    """The form in which a constraint's multiplier is reported."""

    NUMBER = enum.auto()
    ROWS = enum.auto()  # one for each row of A
    NORMAL = enum.auto()  # a vector over the piece's coordinates


class Column(NamedTuple):
    """A batch's vector parameter. Piece k has `lengths[k]` entries in `flat`, or with -1 the constant `scales[k]`."""

    flat: Floats
    lengths: Indices
    scales: Floats

    @staticmethod
    def of(values: list[Any]) -> "Column":
        vectors = [value for value in values if not isinstance(value, float)]
        if len(vectors) == len(values):
            lengths, scales = list(map(len, values)), [1.0] * len(values)
        else:
            lengths = [-1 if isinstance(value, float) else len(value) for value in values]
            scales = [value if isinstance(value, float) else 1.0 for value in values]
        flat = vectors[0] if len(vectors) == 1 else np.concatenate(vectors) if vectors else np.zeros(0)
        return Column(flat, np.array(lengths), np.array(scales))

    @property
    def starts(self) -> Indices:
        return offsets(np.maximum(self.lengths, 0))[:-1]


class Batch:
    """Pieces with their agents, their rows in the piece table, and the coordinates that they see."""

    sizes: Indices
    support_starts: Indices  # into `supports`, or -1
    supports: Indices

    def __init__(
        self, piece_type: Any, role: str, name: str, dual_shape: DualShape, agents: Any, slots: Any, pieces: list[Any]
    ) -> None:
        """`name` and `dual_shape` are those of the piece that the user gave, which may wrap one of `piece_type`."""
        self.piece_type, self.role, self.name, self.dual_shape, self.pieces = piece_type, role, name, dual_shape, pieces
        self.agents: Indices = np.asarray(agents, dtype=np.int64)
        self.slots: Indices = np.asarray(slots, dtype=np.int64)
        self.names_agents = True
        self.stack: Stack | None = None
        self.held_by: Callable[[int], str] | None = None
        self.vectors: dict[str, Column] = {}
        self.numbers: dict[str, Floats] = {}
        for name in piece_type._vectors if pieces else ():
            self.vectors[name] = Column.of(list(map(attrgetter(name), pieces)))
        for name in piece_type._numbers if pieces else ():
            self.numbers[name] = np.array(list(map(attrgetter(name), pieces)))

    def __len__(self) -> int:
        return len(self.slots)

    def slots_of(self, members: list[int]) -> Any:
        """To index the piece table with. A number does so faster than an array."""
        return self.slots.item(members[0]) if len(members) == 1 else self.slots[members]

    def read_stack(self, stack: Stack, indptr: Indices | None, indices: Indices | None) -> None:
        self.stack, count = stack, len(self)
        for name, value in {**self.piece_type._constants, **stack.arguments}.items():
            if name in self.piece_type._numbers:
                self.numbers[name] = np.broadcast_to(value, count)
            elif sp.issparse(value):
                assert indptr is not None and indices is not None
                flat = values_on_support(value, indptr, indices, f"{self.name}.stack: {name}")
                self.vectors[name] = Column(flat, np.diff(indptr), np.ones(count))
            elif np.ndim(value) == 2:
                self.vectors[name] = Column(value.reshape(-1), np.full(count, value.shape[1]), np.ones(count))
            else:
                self.vectors[name] = Column(np.zeros(0), np.full(count, -1), np.broadcast_to(value, count))

    def place(self, index: int) -> str:
        """A piece as its user knows it."""
        if self.held_by is not None:
            return f"{self.held_by(int(self.agents[index]))}: {self.name}"
        return f"agent {self.agents[index]}, {self.role} {self.name}" if self.names_agents else self.name

    def refusal(self, index: int, error: str | InputError) -> InputError:
        return (BadValue(error) if isinstance(error, str) else error).within(self.place(index))

    def refuse_any(self, bad: Any, reason: str) -> None:
        """`bad` has an entry for each piece."""
        if np.count_nonzero(bad):
            raise self.refusal(int(np.argmax(bad)), reason)

    def refuse_any_entry(self, bad: Any, reason: str) -> None:
        """`bad` has an entry for each coordinate of each piece."""
        if np.count_nonzero(bad):
            raise self.refusal(int(np.searchsorted(self.indptr, np.argmax(bad), side="right")) - 1, reason)

    @lazy
    def stated_sizes(self) -> list[tuple[str, Indices]]:
        """By argument, the number of coordinates that each piece's data fixes, or -1."""
        if self.piece_type._size is not None:
            return [(self.piece_type._sized_by, np.full(len(self), self.piece_type._size))]
        if self.piece_type._vectors or self.piece_type._numbers or not self.pieces:
            return [(name, column.lengths) for name, column in self.vectors.items()]
        sizes = [-1 if size is None else size for size in map(attrgetter("_size"), self.pieces)]
        return [(self.piece_type._sized_by, np.array(sizes))]

    def check(self) -> None:
        for name, stated in self.stated_sizes:
            if len(stated) == 1 and stated.item() in (-1, self.sizes.item()):
                continue
            if np.count_nonzero(wrong := (stated >= 0) & (stated != self.sizes)):
                k = int(np.argmax(wrong))
                raise self.refusal(k, f"{name} is for {stated[k]} coordinates, but the piece sees {self.sizes[k]}")
        for name, column in self.vectors.items():
            rule = self.piece_type._vectors[name]
            if len(column.flat):
                self._enforce(rule, name, column.flat, column)
            self._enforce(rule, name, column.scales, None)
        for name, values in self.numbers.items():
            self._enforce(self.piece_type._numbers[name], name, values, None)
        self.piece_type._check(self)

    def _enforce(self, rule: Any, name: str, values: Floats, column: Column | None) -> None:
        try:
            rule.enforce(values.item() if len(values) == 1 else values, name)
        except InputError as error:
            k = int(np.argmin(rule.holds(values)))
            if column is not None:
                k = int(np.searchsorted(column.starts, k, side="right")) - 1
            raise self.refusal(k, error) from None

    @lazy
    def entry_count(self) -> int:
        return self.sizes.item() if len(self) == 1 else int(self.indptr[-1])

    @derived
    def indptr(self) -> Indices:
        return offsets(self.sizes)

    def expanded(self, name: str) -> Floats:
        """A vector parameter at every coordinate of every piece."""
        column = self.vectors[name]
        if len(column.flat) == self.entry_count:
            return column.flat
        require_memory(self.entry_count, f"{self.name} at every variable of every agent", "Give the agents supports.")
        values = column.scales.repeat(self.sizes)
        if len(column.flat):
            values[np.repeat(column.lengths >= 0, self.sizes)] = column.flat
        return values

    def largest(self, name: str) -> float:
        column = self.vectors[name]
        constants = column.scales[column.lengths < 0]
        return float(max(np.abs(column.flat).max(initial=0.0), np.abs(constants).max(initial=0.0)))

    @lazy
    def sees_everything(self) -> bool:
        return not np.count_nonzero(self.support_starts >= 0)

    def coordinates(self) -> Indices:
        """The coordinate of x behind each entry of `expanded`."""
        if self.sees_everything and len(self) == 1:
            return np.arange(self.sizes.item())
        places = ranges(np.maximum(self.support_starts, 0), self.sizes)
        if self.sees_everything:
            return places
        if (supported := self.support_starts >= 0).all():
            return self.supports[places]
        mask = supported.repeat(self.sizes)
        places[mask] = self.supports[places[mask]]
        return places

    def support(self, index: int) -> Indices | None:
        start = self.support_starts.item(index)
        return None if start < 0 else self.supports[start : start + self.sizes[index]]

    def seen(self, index: int) -> Indices | slice:
        """What to index x with, for one piece."""
        support = self.support(index)
        return slice(None) if support is None else support
