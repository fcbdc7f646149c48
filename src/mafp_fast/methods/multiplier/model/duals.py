"""From the terms' multipliers back to the user's constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....checks import Floats, Indices
from ....linalg.segments import offsets
from ....packing.assembly import Assembly
from ....packing.batches import CONSTRAINT, Batch, DualShape
from ....parallel.communicator import Communicator
from ....result import Duals
from ..terms.base import Multipliers


class Bounds(NamedTuple):
    """Bounds as some pieces state them, and the places of their multipliers in `Duals.flat`."""

    columns: Indices
    lower: Floats
    upper: Floats
    dual_places: Indices | None


class DualWriter(NamedTuple):
    """`write(multipliers, flat)` adds some of the named term's multipliers to `Duals.flat`."""

    term: str
    write: Callable[[Multipliers, Floats], None]


class DualMap:
    """Where each constraint's multipliers lie in `Duals.flat`. The builder fills `bounds` and `writers`."""

    def __init__(self, assembly: Assembly, comm: Communicator) -> None:
        self.bounds: list[Bounds] = []
        self.writers: list[DualWriter] = []
        self._comm = comm
        self._owners: dict[int, tuple[Indices, Indices]] = {}  # of lower bounds and upper ones, once needed
        self._first_constraints = offsets(assembly.constraint_counts)
        sizes = np.zeros(self._first_constraints[-1], dtype=np.int64)
        self._is_number = np.zeros(len(sizes), dtype=bool)
        for batch in assembly.batches:
            if batch.role != CONSTRAINT:
                continue
            places = self._places(batch)
            if batch.dual_shape is DualShape.NUMBER:
                sizes[places], self._is_number[places] = 1, True
            elif batch.dual_shape is DualShape.ROWS:
                sizes[places] = [piece.A.shape[0] for piece in batch.pieces]
            else:
                sizes[places] = batch.sizes
        self._starts = offsets(sizes)

    @staticmethod
    def _places(batch: Batch) -> Indices:
        """The pieces' numbers among all constraints: each agent has two slots for costs before its constraints."""
        return batch.slots - 2 * (batch.agents + 1)

    def starts_of(self, batch: Batch) -> Indices | None:
        return self._starts[self._places(batch)] if batch.role == CONSTRAINT else None

    def duals(self, multipliers: dict[str, Multipliers], on_upper: Floats, on_lower: Floats) -> Duals:
        """`on_upper` and `on_lower` are the multipliers of the variables' joint bounds, positive and negative."""
        flat = np.zeros(self._starts[-1])
        for writer in self.writers:
            if writer.term in multipliers:
                writer.write(multipliers[writer.term], flat)
        for side, multipliers_there in enumerate((on_lower, on_upper)):
            if np.count_nonzero(multipliers_there):
                if side not in self._owners:
                    self._owners[side] = self._find_owners(side, len(multipliers_there))
                columns, places = self._owners[side]
                flat[places] += multipliers_there[columns]
        return Duals(flat, self._starts, self._is_number, self._first_constraints)

    def _find_owners(self, is_upper: int, dim: int) -> tuple[Indices, Indices]:
        """The variables whose tightest bound is first stated on this rank, and the places of their multipliers."""
        stated = [(bounds, -bounds.upper if is_upper else bounds.lower) for bounds in self.bounds]
        tightest, nobody = np.full(dim, -np.inf), self._starts[-1]
        for bounds, values in stated:
            np.maximum.at(tightest, bounds.columns, values)
        self._comm.max(tightest)
        owners = np.full(dim, nobody)
        for bounds, values in stated:
            if bounds.dual_places is not None:
                tight = values == tightest[bounds.columns]
                np.minimum.at(owners, bounds.columns[tight], bounds.dual_places[tight])
        priority = np.where(owners < nobody, float(self._comm.size - self._comm.rank), 0.0)
        mine = np.flatnonzero((owners < nobody) & (priority == self._comm.max(priority.copy())))
        return mine, owners[mine]
