"""The agents' blocks in a statement, and the links that join them.

Where agents have variables of their own, each agent is a block, and the links are x and the totals' rows. In a program
written with supports, the blocks are found from who holds which rows. Either way the statement is unchanged, so a poor
choice costs only time.
"""

import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats, Indices
from .....kernels.interior_point import partition, records
from .....kernels.interior_point.records import LINK
from .....kernels.runtime.structs import Instance
from .....linalg.segments import offsets, ranges
from ...terms.base import CONTRIBUTORS
from .settings import INTERIOR
from .statement import TABLE_ROWS, Statement

_ELSEWHERE = LINK - 1  # the block of an item that another rank has, or that a copy stands for


class Structure:
    """`stated` is the STATED record with the items' blocks and slots. All ranks make it together.

    Ranks that all hold every variable share them out, and send each other the rows that are links.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self._model = statement, statement.model
        model, holders = statement.model, statement.holders()
        self._block = np.where(holders == CONTRIBUTORS, LINK, 0).astype(np.int32)
        self.stated = statement.record(statement.table)
        self.stated.set(holder=holders, block=self._block)
        self.shares_out_x = model.comm.size > 1 and not model.space.is_spread
        self._own_links: tuple[Indices, slice] | None = None  # this rank's rows that are links, and their copies
        if model.space.total_dim > model.space.shared:
            self._place_own_variables()
        else:
            self._place_by_supports(holders)
        if self.shares_out_x:
            self._share_out()
        counts = np.zeros((4, int(self._block.max(initial=0)) + 1), np.int64)
        self.stated.allocate({"slot": statement.size})
        partition.measure_blocks(self.stated.address, *counts)
        variables, items, entries, self._touches = counts
        self.shapes, self._work = variables << 32 | items, entries + INTERIOR.item_entries * items
        self.blocks, self._links = int(np.count_nonzero(items)), int(np.count_nonzero(self._block == LINK))

    def _place_own_variables(self) -> None:
        shared, private = self._model.space.shared, self._model.assembly.private
        self._block[:shared] = LINK
        if private is not None:
            self._block[shared : self._model.dim] = np.arange(len(private)).repeat(private)
        self._place_rows(0)

    def _group_ranges(self, homes: Any) -> tuple[Any, Indices, Floats, Floats]:
        """Of the conic rows' entries, the columns and groups; and each group's least and greatest of these homes."""
        conic = self.statement.conic
        assert conic is not None
        columns, groups = conic.reads.indices, conic.groups.repeat(np.diff(conic.reads.indptr))
        least, greatest = np.full((2, conic.groups.max(initial=0) + 1), [[np.inf], [LINK]])
        np.maximum.at(greatest, groups, homes[columns])
        np.minimum.at(least, groups, np.where(homes[columns] == LINK, np.inf, homes[columns]))
        return columns, groups, least, greatest

    def _place_rows(self, first_agent: int) -> None:
        """A cone lies in one block, with all its rows and the variables that it adds."""
        statement, conic = self.statement, self.statement.conic
        partition.place_rows(self.stated.address, first_agent)
        if conic is not None:
            homes = self._group_ranges(self._block)[3]
            homes[homes == LINK] = first_agent
            self._block[statement.conic_rows] = homes[conic.groups]
            self._block[self._model.dim : statement.variables] = homes[conic.variable_groups]

    def _place_by_supports(self, holders: Any) -> None:
        """A variable lies with the agent that has the most rows for each variable that it reads. That agent's rows
        would be the dearest as links. A variable that many more agents read than is usual is a link."""
        model, comm, n, address = self._model, self._model.comm, self._model.dim, self.stated.address
        firsts = offsets(np.array(comm.gather(max(model.assembly.count, 1))))
        rows = np.bincount(holders[holders >= 0], minlength=model.assembly.count)
        readers, seen = np.zeros(n, np.int64), np.zeros(len(rows), np.int64)
        partition.count_readers(address, readers, np.full(n, -1), seen)
        claims = rows / np.maximum(seen, 1)
        claims[(2 * seen > n) & (claims <= INTERIOR.link_share)] = 0.0  # a few rows across most variables
        best, homes = np.zeros(n), np.full(n, np.inf)
        partition.choose_homes(address, claims, best, homes)
        homes = model.space.min(np.where(best == comm.max(best.copy()), homes + firsts[comm.rank], np.inf))
        if (is_homeless := np.isinf(homes)).any():
            # A variable in no agent's row goes with those that it is joined to. If none has a home, they are a block.
            sets, of_sets = self._joined_sets(), np.full(n, np.inf)
            np.minimum.at(of_sets, sets, homes)
            homes[is_homeless] = of_sets[sets[is_homeless]]
            is_homeless = np.isinf(homes)
            homes[is_homeless] = firsts[-1] + np.unique(sets[is_homeless], return_inverse=True)[1]
        counts = comm.sum(readers.astype(float))
        usual = np.searchsorted(np.bincount(counts.astype(np.int64))[1:].cumsum(), 0.5 * np.count_nonzero(counts)) + 1
        is_link = counts > INTERIOR.link_readers * usual
        if (quadratic := self.statement.quadratic) is not None:
            first, second = quadratic.matrix.nonzero()
            is_link[first[(homes[first] > homes[second]) & ~is_link[second]]] = True
        if self.statement.conic is not None:
            columns, groups, least, _ = self._group_ranges(np.where(is_link, LINK, homes))
            is_link[columns[homes[columns] > least[groups]]] = True
        self._block[:n] = np.where(comm.max(is_link.astype(float)) > 0.0, LINK, homes)
        self._place_rows(firsts[comm.rank])
        links, size = comm.total(int(np.count_nonzero(self._block[n:] == LINK)), len(self._block) - n)
        if comm.size > 1 and links > INTERIOR.link_share * (size + n):
            self._block[:] = 0  # then the variables that two ranks read are the links

    def _joined_sets(self) -> Indices:
        """For each variable, the first of those that quadratic costs or cones join it to."""
        quadratic, conic, n = self.statement.quadratic, self.statement.conic, self._model.dim
        if not self._model.comm.largest(quadratic is not None or conic is not None)[0]:
            return np.arange(n)
        from scipy.sparse.csgraph import connected_components

        edges = [np.zeros((2, 0), np.int64)] if quadratic is None else [np.array(quadratic.matrix.nonzero())]
        if conic is not None:
            columns, groups, least, _ = self._group_ranges(np.arange(n))
            edges.append(np.array([columns, least[groups].astype(np.int64)]))
        first, second = np.concatenate(edges, axis=1)
        labels = connected_components(sp.coo_array((np.ones(len(first)), (first, second)), (n, n)), directed=False)[1]
        firsts = np.unique(labels, return_index=True)[1][labels]
        return self._model.space.min(firsts.astype(float)).astype(np.int64)

    def _share_out(self) -> None:
        comm, n, block, statement = self._model.comm, self._model.dim, self._block, self.statement
        marks = np.zeros(statement.variables)
        partition.mark_read(self.stated.address, marks)
        marks = marks[:n]
        ranks = comm.sum(marks.copy())
        is_own = np.where(ranks > 0.0, marks > 0.0, np.arange(n) * comm.size // max(n, 1) == comm.rank)
        block[:n] = np.where((ranks > 1.0) | (block[:n] == LINK), LINK, np.where(is_own, block[:n], _ELSEWHERE))
        own, matrix = n + np.flatnonzero(block[n:] == LINK), statement.matrix
        lengths = np.diff(matrix["starts"])[own]
        places = ranges(matrix["starts"][own], lengths)
        rows = sp.csr_array((matrix["values"][places], matrix["columns"][places], offsets(lengths)), (len(own), n))
        matrices, tables = zip(*comm.gather((rows, statement.table[:, own])), strict=True)
        first = statement.size + sum(rows.shape[0] for rows in matrices[: comm.rank])
        self._own_links, block[own] = (own, slice(first, first + len(own))), _ELSEWHERE
        links = sp.vstack(matrices, format="csr")
        if comm.rank:
            links.data[block[links.indices] == LINK] = 0.0
        statement.append_rows(links, np.concatenate(tables, axis=1))
        self._block = np.concatenate([block, np.full(links.shape[0], LINK, np.int32)])
        self.stated = statement.record(statement.table)
        self.stated.set(block=self._block)

    @property
    def is_worthwhile(self) -> bool:
        """In one process, where the whole can be factorised instead."""
        return self.blocks > 1 and self.has_few_links

    @property
    def has_few_links(self) -> bool:
        return self._links <= INTERIOR.link_share * len(self._block)

    @property
    def dense_entries(self) -> float:
        """Those that the blocks add to the Schur complement, if each joins all the links that it touches."""
        return 0.5 * float(np.sum(np.minimum(self._touches, self._links).astype(float) ** 2))

    @property
    def work(self) -> float:
        return float(self._work.sum())

    def shares(self) -> list[tuple[int, int]]:
        """A range of blocks for each thread. If one block is most of the work, the threads share its factorisation."""
        threads = self._model.pool.worth(self.work, INTERIOR.thread_entries, self.blocks)
        if self._work.max() > INTERIOR.largest_block * self.work:
            threads = 1
        middles = self._work.cumsum() - 0.5 * self._work
        ends = np.searchsorted(middles, np.linspace(0.0, self.work, threads + 1)).tolist()
        return list(itertools.pairwise([0, *ends[1:-1], len(middles)]))

    def joined(self, point: Floats) -> Floats:
        """A value for each item, from a vector that has this rank's and zeros for the others."""
        if self._own_links is not None:
            comm, x, (own, copies) = self._model.comm, point[: self._model.dim], self._own_links
            if comm.rank:
                x[self._block[: len(x)] == LINK] = 0.0
            comm.sum(x)
            point[own] = point[copies]
        return point

    def part(self, blocks: tuple[int, int], *, with_links: bool) -> tuple[Instance, Indices]:
        """The STATED record of these blocks and the links, and their items' numbers in the whole."""
        whole, items = self.stated, np.empty(len(self._block), np.int64)
        variables, size, entries = partition.list_part(whole.address, *blocks, items)
        part = Instance(records.STATED, variables=variables, size=size, length=whole["length"])
        part.allocate({"starts": size + 1, "linear column_scales": variables, "block slot cone cone_size": size})
        part.allocate({" ".join(TABLE_ROWS): size, "columns values": entries}, zeroed=False)
        partition.copy_part(whole.address, part.address, items, np.full(whole["variables"], -1), with_links)
        return part, items[:size]
