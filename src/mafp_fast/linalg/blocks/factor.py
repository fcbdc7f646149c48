"""The block factorisation as a whole: each worker's groups and rest, and the Schur complement that joins them."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...checks import Floats, Indices, available_memory
from ...kernels.blocks import records, schur
from ...kernels.ldl import numeric
from ...kernels.runtime.structs import Instance
from ..sparse_ldl import WORK_BETWEEN_POLLS, Poll, SparseLDL
from ..team import Team
from .groups import Survey
from .pattern import BlockPattern, pair_keys
from .rest import Rest

T = TypeVar("T")
# One worker's share of the Schur complement may have this many entries: that of 8,000 links that are all joined.
_MOST_SCHUR_ENTRIES = 2**25
# The groups' factors may take this share of the free memory. Fewer entries than the second figure are not checked.
_MEMORY_SHARE, _UNCHECKED_ENTRIES = 0.5, 2**24


class _Part:
    """One worker's blocks. `keys` are those of its share of the Schur complement, or None if there are too many."""

    def __init__(self, pattern: BlockPattern) -> None:
        self.pattern, survey = pattern, Survey(pattern)
        self.groups = list(survey.groups())
        is_left = survey.counts[:-1] > 0
        for group in self.groups:
            is_left[group.members] = False
        self.rest = Rest(pattern, survey.entries_of(np.flatnonzero(is_left))) if is_left.any() else None
        self._direct = survey.entries_of(np.array([len(pattern.shapes)]))
        ends = pattern.slot[pattern.rows[self._direct]], pattern.slot[pattern.columns[self._direct]]
        self._direct_keys = pair_keys(*ends, len(pattern.links))
        of_rest = np.zeros(0, np.int64) if self.rest is None else self.rest.schur_keys(_MOST_SCHUR_ENTRIES)
        of_groups = [group.schur_keys().reshape(-1) for group in self.groups]
        self.keys = None if of_rest is None else _distinct([self._direct_keys, of_rest, *of_groups])

    def total(self, name: str) -> float:
        """The `flops`, `work` or `entries` of its factors."""
        return sum(getattr(own, name) for own in (*self.groups, *(() if self.rest is None else [self.rest.factor])))

    def system(self, team: Instance, schur_keys: Indices) -> Instance:
        pattern = self.pattern
        system = Instance(records.SYSTEM, size=pattern.size, team=team.address, link_count=len(pattern.links))
        system.set(links=pattern.links, schur_entries=len(schur_keys), factorise_sparse=numeric.factorise.address)
        system.set(direct_count=len(self._direct), direct_sources=self._direct)
        system.set(direct_places=np.searchsorted(schur_keys, self._direct_keys))
        system.set(group_count=len(self.groups), groups=[group.record.address for group in self.groups])
        system.allocate({"schur_values": len(schur_keys), "link_vector": len(pattern.links), "flag": 1})
        for group in self.groups:
            group.attach(schur_keys)
        if self.rest is not None:
            self.rest.attach(system, schur_keys)
        return system


def _distinct(arrays: list[Indices]) -> Indices:
    """Sorted. `np.unique` may hash, which takes several times as long."""
    keys = np.sort(np.concatenate(arrays))
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])[: len(keys)]]


class BlockLDL:
    """It has a pattern for each of the team's threads. All ranks make it, and call its methods, together.

    `flops`, `work` and `entries` are those of all the workers, as `SparseLDL` counts them.
    """

    def __init__(self, patterns: list[BlockPattern], team: Team) -> None:
        self._team, self._parts = team, team.each(lambda thread: _Part(patterns[thread]))
        self._link_signs = patterns[0].signs[patterns[0].links]
        self.flops = self.work = self.entries = math.inf
        self._keys: Indices | None = None
        self._schur: SparseLDL | None = None
        self._systems: list[Instance] = []
        keys = [part.keys for part in self._parts if part.keys is not None]
        in_lanes = sum(group.entries for part in self._parts for group in part.groups)
        lacks_memory = in_lanes > _UNCHECKED_ENTRIES and 8 * in_lanes > _MEMORY_SHARE * available_memory()
        if not team.comm.largest(len(keys) < len(patterns) or lacks_memory)[0]:
            self._keys, count = team.comm.union(_distinct(keys)), len(self._link_signs)
            if count and team.comm.rank == 0:
                self._schur = SparseLDL(count, *np.divmod(self._keys, count), self._spare_threads)

    @property
    def _spare_threads(self) -> Any:
        """Threads that have no part of their own help with the sparse factors."""
        return self._team.pool if self._team.threads == 1 else None

    def serves(self, patterns: list[BlockPattern]) -> bool:
        own = [part.pattern for part in self._parts]
        return len(own) == len(patterns) and all(map(BlockPattern.equals, own, patterns))

    def fits(self, flop_limit: float, poll: Poll) -> bool:
        """Whether the factors fit this limit and the memory. A call with a higher limit goes on from there."""
        if self._keys is None or self.flops < math.inf:
            return self.flops <= flop_limit and self.flops < math.inf
        team, comm = self._team, self._team.comm
        # A poll is a collective, and ranks differ in how often an analysis would call it.
        own_poll = poll if comm.size == 1 and team.threads == 1 else lambda: None
        if comm.largest(self._schur is not None and not self._schur.analyse(flop_limit, own_poll))[0]:
            return False
        places = np.zeros(len(self._link_signs), np.int64)
        if self._schur is not None:
            places[self._schur.record["order"][: len(places)]] = np.arange(len(places))
        comm.adopt_first(places)

        def rest_fits(thread: int) -> bool:
            rest = self._parts[thread].rest
            return rest is None or rest.fits(places, self._spare_threads, flop_limit, own_poll)

        if comm.largest(not all(team.each(rest_fits)))[0]:
            return False
        self.flops, self.work, self.entries = comm.total(*map(self._total, ("flops", "work", "entries")))
        return self.flops <= flop_limit

    def _total(self, name: str) -> float:
        return sum(part.total(name) for part in self._parts) + (getattr(self._schur, name) if self._schur else 0.0)

    @property
    def _sparse_factors(self) -> list[SparseLDL]:
        rests = [part.rest.factor for part in self._parts if part.rest is not None]
        return rests if self._schur is None else [*rests, self._schur]

    def attach(self, values: list[Floats], team: Team) -> list[dict[str, int]]:
        """Name each part's values, which have a 0 behind the last. Returns each worker's calls of the factor."""
        keys, self._team = self._keys, team
        assert keys is not None
        if not self._systems:
            self._systems = team.each(lambda thread: self._parts[thread].system(team.records[thread], keys))
            if self._schur is not None:
                self._systems[0].set(schur=self._schur.record.address)
                self._schur.attach(self._systems[0]["schur_values"], self._link_signs)
        for factor in self._sparse_factors:
            factor.pool = self._spare_threads
            factor.abandon()
        (may_pause,) = team.comm.largest(any(factor.work > WORK_BETWEEN_POLLS for factor in self._sparse_factors))
        for system, own, record in zip(self._systems, values, team.records, strict=True):
            system.set(values=own, team=record.address, stage=records.GROUPS, may_pause=may_pause)
        calls = {"factorise": schur.factorise.address, "solve": schur.solve.address}
        return [{"factor": system.address, **calls} for system in self._systems]

    def run(self, task: Callable[[int], T]) -> T:
        """A kernel that factorises, on every worker. Returns the first thread's result."""
        if self._team.threads > 1 or not self._sparse_factors:
            return self._team.together(task)[0]
        largest = max(self._sparse_factors, key=lambda factor: factor.work)
        return largest.with_helpers(lambda: self._team.together(task)[0])
