"""The blocks that are in no group, as one sparse matrix with the links that they touch as its border."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...checks import Indices
from ...kernels.runtime.structs import Instance
from ...parallel.thread_pool import ThreadPool
from ..orders import Orders
from ..sparse_ldl import Poll, SparseLDL
from .pattern import BlockPattern, pair_keys


class Rest:
    """`sources` are its entries' places in the part's matrix."""

    def __init__(self, pattern: BlockPattern, sources: Any) -> None:
        self._pattern, self._sources = pattern, sources
        self._rows, self._columns = pattern.rows[sources], pattern.columns[sources]
        self._inner = self._rows[self._rows == self._columns]
        is_row_link, is_column_link = pattern.block[self._rows] < 0, pattern.block[self._columns] < 0
        ends = np.concatenate([self._rows[is_row_link], self._columns[is_column_link]])
        self._touching = np.concatenate([self._columns[is_row_link], self._rows[is_column_link]])
        self._touched = pattern.slot[ends]  # a link for each of those nodes
        self._links = np.flatnonzero(np.bincount(self._touched))
        self._is_inside = ~(is_row_link | is_column_link)
        self._orders: Orders | None = None

    def schur_keys(self, most: float) -> Indices | None:
        """Each connected set of nodes joins all the links that it touches. None if that exceeds `most` pairs."""
        from scipy.sparse.csgraph import connected_components

        size, count, inside = len(self._inner), len(self._pattern.links), self._is_inside
        numbers = np.empty(self._pattern.size, np.int32)
        numbers[self._inner] = np.arange(size)
        ends = numbers[self._rows[inside]], numbers[self._columns[inside]]
        graph = sp.coo_array((inside[inside], ends), shape=(size, size))
        sets = connected_components(graph, directed=False)[1][numbers[self._touching]]
        touches = sp.csr_array((np.ones(len(sets), bool), (sets, self._touched)), shape=(size, count))
        squares = np.diff(touches.indptr).astype(float) ** 2
        if squares.sum() > len(self._links) ** 2 <= 2.0 * most:  # listing them would take longer than the zeros cost
            rows, columns = np.tril_indices(len(self._links))
            return pair_keys(self._links[rows], self._links[columns], count)
        if squares.sum() > 2.0 * most:
            return None
        pairs = sp.tril(touches.T @ touches, format="coo")
        return pair_keys(pairs.row, pairs.col, count)

    def fits(self, link_places: Any, pool: ThreadPool | None, flop_limit: float, poll: Poll) -> bool:
        """The border takes the Schur complement's order, so that it fills in no more than that does."""
        if self._orders is None:
            self._links = self._links[np.argsort(link_places[self._links])]
            self._nodes = np.concatenate([self._inner, self._pattern.links[self._links]])
            numbers = np.empty(self._pattern.size, np.int32)
            numbers[self._nodes] = np.arange(len(self._nodes))
            ends, waits = (numbers[self._rows], numbers[self._columns]), self._pattern.waits[self._nodes]
            self._orders = Orders(len(self._nodes), *ends, pool, waits, len(self._links))
        return self._orders.fits(flop_limit, poll)

    @property
    def factor(self) -> SparseLDL:
        assert self._orders is not None and self._orders.factor is not None
        return self._orders.factor

    def attach(self, system: Instance, schur_keys: Indices) -> None:
        """Enter it in a SYSTEM record, given the sorted keys of the whole Schur complement."""
        factor, inner = self.factor, len(self._inner)
        system.set(rest=factor.record.address, rest_entries=len(self._sources), rest_sources=self._sources)
        system.allocate({"rest_values": len(self._sources)}, zeroed=False)
        factor.attach(system["rest_values"], self._pattern.signs[self._nodes])
        order = factor.record["order"][: len(self._nodes)]
        places = np.flatnonzero(order >= inner)
        system.set(border_count=len(places), border_places=places, border_links=self._links[order[places] - inner])
        # A link's own target is counted once, elsewhere, so the border reads the 0 behind the last node.
        system.set(rest_nodes=np.where(order < inner, self._nodes[order], self._pattern.size))
        if len(self._links):
            sources, rows, columns = factor.border_entries()
            keys = pair_keys(self._links[rows], self._links[columns], len(self._pattern.links))
            places = np.searchsorted(schur_keys, keys)
            is_used = schur_keys[places] == keys  # the others are fill, and stay 0
            system.set(panel_count=np.count_nonzero(is_used), panel_sources=sources[is_used])
            system.set(panel_places=places[is_used])
