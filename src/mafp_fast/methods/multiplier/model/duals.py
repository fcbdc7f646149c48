"""From the terms' multipliers back to the user's constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....checks import Floats, Indices, Matrix
from ....kernels.multiplier.bounds import add_bound_multipliers, claim_bounds
from ....linalg.segments import offsets
from ....packing.assembly import Assembly
from ....packing.batches import CONSTRAINT, Batch, DualShape
from ....parallel.space import Space
from ....result import Duals
from ..terms.base import Multipliers

_NO_PLACES = np.zeros(0, dtype=np.int64)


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


def write_prices(prices: Floats, flat: Floats) -> None:
    flat[-len(prices) :] = prices


def _constraint_numbers(batch: Batch) -> Indices | slice:
    """The pieces' numbers among all constraints: each agent has two slots for costs before its constraints."""
    if len(batch) == 1:
        return slice(number := batch.slots.item() - 2 * (batch.agents.item() + 1), number + 1)
    return batch.slots - 2 * (batch.agents + 1)


class DualMap:
    """Where each constraint's multipliers lie in `Duals.flat`. The builder fills `bounds` and `writers`."""

    def __init__(self, assembly: Assembly, space: Space, totals: int) -> None:
        self.bounds: list[Bounds] = []
        self.writers: list[DualWriter] = []
        self.to_stated: dict[str, Matrix] = {}  # for the multipliers of terms that were restated
        self._space, self._totals = space, totals
        self._known_owners: Indices | None = None
        self._first_constraints = offsets(assembly.constraint_counts)
        sizes = np.zeros(self._first_constraints.item(-1), dtype=np.int64)
        self._is_number = np.zeros(len(sizes), dtype=bool)
        self._places = {batch: _constraint_numbers(batch) for batch in assembly.batches if batch.role == CONSTRAINT}
        for batch, places in self._places.items():
            if batch.dual_shape is DualShape.NUMBER:
                sizes[places], self._is_number[places] = 1, True
            elif batch.dual_shape is DualShape.ROWS:
                sizes[places] = [piece.A.shape[0] for piece in batch.pieces]
            else:
                sizes[places] = batch.sizes
        self._starts = offsets(sizes)
        self._size: int = self._starts.item(-1)

    def starts_of(self, batch: Batch) -> Indices | None:
        return self._starts[self._places[batch]] if batch.role == CONSTRAINT else None

    def duals(self, multipliers: dict[str, Multipliers], *on_bounds: Floats) -> Duals:
        """`on_bounds` are multipliers of the variables' joint bounds: positive at an upper one, negative at a lower."""
        # One more entry takes those of bounds that no constraint of this rank states. The prices come last.
        flat = np.zeros(self._size + 1 + self._totals)
        for writer in self.writers:
            if writer.term in multipliers:
                given, matrix = multipliers[writer.term], self.to_stated.get(writer.term)
                writer.write(given if matrix is None else given._replace(y=matrix @ given.y), flat)
        for own in on_bounds:
            if self._space.any(own):
                add_bound_multipliers(own, self._owners(len(own)), flat)
        duals = Duals(flat[: self._size], self._starts, self._is_number, self._first_constraints)
        if self._totals:
            duals._prices = flat[self._size + 1 :]
        return duals

    def _owners(self, dim: int) -> Indices:
        """For each side and variable, the place of the first tightest bound, if this rank is the first to state it."""
        if self._known_owners is None:
            # Upper bounds are negated, so that the tightest is the largest.
            tightest, owners = np.empty((2, dim)), np.empty((2, dim), dtype=np.int64)
            tightest.fill(-np.inf)
            owners.fill(self._size)
            for columns, lower, upper, places in self.bounds:
                claim_bounds(
                    columns,
                    np.array([lower, upper]),
                    _NO_PLACES if places is None else places,
                    self._size,
                    tightest,
                    owners,
                )
            if (comm := self._space.comm).size > 1:
                is_tightest = (owners < self._size) & (tightest == self._space.max(tightest.copy()))
                priority = np.where(is_tightest, float(comm.size - comm.rank), 0.0)
                owners[~is_tightest | (priority < self._space.max(priority.copy()))] = self._size
            self._known_owners = owners
        return self._known_owners
