"""Blocks of one pattern, which share an analysis and are factorised in vector lanes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...checks import Indices
from ...kernels.blocks import records, templates
from ...kernels.linalg.lapack import WORDS
from ...kernels.runtime.lanes import LANES
from ...kernels.runtime.structs import Instance
from .. import lapack
from ..orders import Orders
from ..segments import offsets, ranges
from .pattern import BlockPattern, pair_keys

# Fewer blocks leave most lanes empty, and fewer entries do not repay an analysis of their own.
_LEAST_BLOCKS, _LEAST_ENTRIES = 4, 400
# Blocks that presolve has cut to this share of the largest of their shape get a template of their own.
_SMALL_SHARE = 0.5
# A template may have this many times the entries of its average block, as lanes are about three times as fast; and the
# second figure times those of its largest, as the union of unlike patterns fills in far more than they do.
_MOST_PADDING, _MOST_UNION = 2.5, 1.5
# BLAS is over ten times as fast, so it takes a column with this share of the border, if that has this many entries.
_LONG_SHARE, _LEAST_LONG_COLUMN = 0.3, 12
# Longer columns, as a mean over their entries, are faster in supernodes by BLAS.
_LONGEST_COLUMNS = 400.0
# The work of a product and of a stored entry, for one lane, in flops of BLAS.
_PRODUCT_WORK, _ENTRY_WORK = 4.0, 25.0


class Survey:
    """A part's entries, sorted by block."""

    def __init__(self, pattern: BlockPattern) -> None:
        self.pattern, entries, blocks = pattern, len(pattern.rows), len(pattern.shapes)
        self.record = record = Instance(templates.SURVEY, entries=entries, blocks=blocks)
        record.set(rows=pattern.rows, columns=pattern.columns, block=pattern.block, slot=pattern.slot)
        record.allocate({"by_block template_entries met": entries}, zeroed=False)
        record.allocate({"block_starts": blocks + 3, "link_slots": len(pattern.links)})
        templates.sort_entries(record.address)
        self._slots = int(pattern.slot.max(initial=0)) + 1  # the links' slots in a template come after these
        self.counts = np.diff(record["block_starts"][: blocks + 2])  # the last is of the entries between links

    def entries_of(self, blocks: Indices) -> Any:
        return self.record["by_block"][ranges(self.record["block_starts"][blocks], self.counts[blocks])]

    def groups(self) -> Iterator["Group"]:
        shapes = np.where(self.counts[:-1] > 0, self.pattern.shapes, -1)
        order = np.argsort(shapes, kind="stable")
        ends = np.concatenate([[0], np.flatnonzero(np.diff(shapes[order])) + 1, [len(order)]])
        for run in np.flatnonzero(np.diff(ends) >= _LEAST_BLOCKS):
            like = order[ends[run] : ends[run + 1]]
            is_small = self.counts[like] <= _SMALL_SHARE * self.counts[like].max()
            for members in (like[~is_small], like[is_small]) if shapes[like[0]] >= 0 else ():
                is_enough = len(members) >= _LEAST_BLOCKS and self.counts[members].sum() >= _LEAST_ENTRIES
                if is_enough and self._has_template(members) and (group := Group(self, members)).is_worthwhile:
                    yield group

    def _has_template(self, members: Indices) -> bool:
        record, counts = self.record, self.counts[members]
        room = int(min(_MOST_PADDING * counts.mean(), _MOST_UNION * counts.max()))
        record.set(members=members, count=len(members), inner=self._slots, room=room)
        for has_own_links in (False, True):
            table_size = 1 << (2 * room).bit_length()
            record.set(has_own_links=has_own_links, table_size=table_size)
            record.allocate(
                {"table": table_size, "keys found_rows found_columns": room, "met_starts": len(members) + 1}
            )
            record["link_slots"][:] = 0
            if templates.find_template(record.address):
                return True
        return False


class Group:
    """Made from the template that the survey has just found."""

    def __init__(self, survey: Survey, members: Indices) -> None:
        self.members, self._pattern, found = members, survey.pattern, survey.record
        slots, ends = np.unique(
            np.stack([found["found_rows"], found["found_columns"]])[:, : found["found"]], return_inverse=True
        )
        ends, border = ends.reshape(2, -1), found["border"]
        inner, packs = len(slots) - border, -(-len(members) // LANES)
        self.record = record = Instance(records.GROUP, inner=inner, border=border, entries=found["found"], packs=packs)
        record.set(has_own_links=found["has_own_links"])
        self.is_worthwhile = False
        places = np.zeros(slots[inner - 1] + 1, dtype=np.int64)
        places[slots[:inner]] = np.arange(inner)
        nodes = self._list_sources(survey, places)
        # Each slot takes its sign, and whether it waits, from a block that has it.
        examples = nodes.min(axis=(0, 2))
        waits = np.concatenate([self._pattern.waits[examples], np.zeros(border, bool)])
        orders = Orders(len(slots), ends[0], ends[1], None, waits, border)
        if not orders.fits(math.inf) or orders.factor is None:
            return
        if orders.factor.flops > _LONGEST_COLUMNS * max(orders.factor.entries, 1):
            return
        order = orders.factor.record["order"][: len(slots)]
        order = order[order < inner]
        record.set(nodes=nodes[:, order], signs=self._pattern.signs[examples[order]])
        places = np.arange(len(slots))
        places[order] = np.arange(inner)
        self._analyse(places[ends].max(axis=0), places[ends].min(axis=0), len(slots))
        self._links = self._list_links(found)
        self.is_worthwhile = True

    def _list_sources(self, survey: Survey, places: Indices) -> Any:
        """Returns the nodes, by pack, slot and lane."""
        record, pattern = self.record, self._pattern
        nodes = np.full((record["packs"], record["inner"], LANES), pattern.size, np.int32)
        record.set(
            nodes=nodes, sources=np.full(record["packs"] * record["entries"] * LANES, len(pattern.rows), np.int32)
        )
        templates.list_sources(survey.record.address, record.address, places)
        return nodes

    def _analyse(self, rows: Indices, columns: Indices, size: int) -> None:
        record, by_row = self.record, np.argsort(rows, kind="stable")
        pattern = Instance(templates.PATTERN, size=size, entries=len(rows), rows=rows[by_row], columns=columns[by_row])
        pattern.allocate({"parent mark count": size})
        templates.trace_rows(pattern.address, record.address, False)
        counts = pattern["count"].astype(np.int64)
        starts, inner = offsets(counts), record["inner"]
        self._stored, below = int(starts[inner]), counts[:inner] - 1
        record.set(starts=starts)
        record.allocate({"rows": int(starts[-1]), "positions": len(rows)}, zeroed=False)
        templates.trace_rows(pattern.address, record.address, True)
        record["positions"][by_row] = record["positions"].copy()
        self._choose_long_columns(below)
        reach = record["reach"].astype(np.int64)
        products = int(np.sum(reach * (reach + 1) // 2 + (below - reach) * reach))
        record.allocate({"destinations": products}, zeroed=False)
        templates.list_destinations(record.address)
        is_reached = np.zeros(starts[-1], bool)
        is_reached[record["destinations"]] = True
        reached = self._stored + np.flatnonzero(is_reached[self._stored :])
        record.set(reached=reached, reached_count=len(reached))
        lanes, by_blas = record["packs"] * LANES, record["long"] * record["border"] ** 2
        self.entries, self.flops = lanes * self._stored, float(below @ (below + 1)) * len(self.members)
        self.work = lanes * (_PRODUCT_WORK * products + _ENTRY_WORK * self._stored + by_blas)

    def _choose_long_columns(self, below: Indices) -> None:
        record, inner = self.record, len(below)
        in_border = np.add.reduceat(record["rows"][: self._stored] >= inner, record["starts"][:inner], dtype=np.int64)
        is_long = in_border >= max(_LONG_SHARE * record["border"], _LEAST_LONG_COLUMN)
        long = np.flatnonzero(is_long & (not record["has_own_links"]))
        places, is_positive = np.full(inner, -1), record["signs"][long] > 0.0
        places[np.concatenate([long[is_positive], long[~is_positive]])] = np.arange(len(long))
        record.set(long=len(long), long_positive=np.count_nonzero(is_positive), panel_places=places)
        record.set(reach=below - in_border * (places >= 0))

    def _list_links(self, found: Instance) -> Any:
        """By pack, slot of the border and lane. A block with fewer links repeats one, to which it adds zeros."""
        border, starts = self.record["border"], found["met_starts"]
        if not found["has_own_links"]:
            return np.tile(found["met"][:border, None], (1, 1, LANES))
        blocks = np.minimum(np.arange(self.record["packs"] * LANES), len(self.members) - 1)
        places = np.minimum(starts[blocks, None] + np.arange(border), starts[blocks + 1, None] - 1)
        return found["met"][np.maximum(places, 0)].reshape(-1, LANES, border).transpose(0, 2, 1)

    def schur_keys(self) -> Indices:
        """Of its entries in the Schur complement, by pack, entry and lane. Equal lanes are given once."""
        record, inner = self.record, self.record["inner"]
        rows = record["rows"][self._stored :] - inner
        columns = np.arange(record["border"]).repeat(np.diff(record["starts"][inner:]))
        links = self._links if record["has_own_links"] else self._links[:, :, :1]
        return pair_keys(links[:, rows], links[:, columns], len(self._pattern.links))

    def attach(self, schur_keys: Indices) -> None:
        """Allocate the factor, given the sorted keys of the whole Schur complement."""
        record, places = self.record, np.searchsorted(schur_keys, self.schur_keys())
        record.set(places=places, links=self._links)
        size = record["inner"] + record["border"]
        record.allocate({"work": len(record["rows"]) * LANES, "sizes vector": size * LANES})
        if record["long"]:
            record.set(routines=lapack.addresses())
            record.allocate(
                {"panel": record["border"] * record["long"] * LANES, "gram": record["border"] ** 2, "words": WORDS}
            )
        record.allocate({"factors": self.entries, "solutions": record["packs"] * record["inner"] * LANES}, zeroed=False)
