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
        self._write_bounds([(b, b.lower) for b in self.bounds], on_lower, flat)
        self._write_bounds([(b, -b.upper) for b in self.bounds], on_upper, flat)
        return Duals(flat, self._starts, self._is_number, self._first_constraints)

    def _write_bounds(self, stated: list[tuple[Bounds, Floats]], multipliers: Floats, flat: Floats) -> None:
        """A variable's multiplier goes to the first constraint that states its tightest bound, the largest here."""
        if not multipliers.any():
            return
        tightest, nobody = np.full(len(multipliers), -np.inf), len(flat)
        for bounds, values in stated:
            np.maximum.at(tightest, bounds.columns, values)
        self._comm.max(tightest)
        owners = np.full(len(multipliers), nobody)
        for bounds, values in stated:
            if bounds.dual_places is not None:
                tight = values == tightest[bounds.columns]
                np.minimum.at(owners, bounds.columns[tight], bounds.dual_places[tight])
        priority = np.where(owners < nobody, float(self._comm.size - self._comm.rank), 0.0)
        mine = (owners < nobody) & (priority == self._comm.max(priority.copy()))
        flat[owners[mine]] += multipliers[mine]
