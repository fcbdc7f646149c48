"""The template of a group of blocks: the union of their patterns, with each node known by its slot in its block."""

from ..runtime.compiler import entry, inline
from ..runtime.lanes import LANES
from ..runtime.pointers import Array, Record, shift
from ..runtime.structs import Struct
from .records import group_at

# The matrix has `entries` at `rows` and `columns`. A node's `block` is negative if it is a link, and its `slot` is then
# the link's number. `by_block` lists the entries of each block from `block_starts`, and last those between links.
# The group has `count` blocks, the `members`, of `inner` slots each. A link takes the next slot of the border when it
# is first met: by any block, or with `has_own_links` by each anew. `met` lists those links, from `met_starts`.
# The template may have up to `room` entries. It has `found`, at `found_rows` and `found_columns`; `template_entries`
# has each matrix entry's. `table` hashes them.
SURVEY = Struct(
    integers="entries blocks count inner has_own_links room found border table_size",
    longs="keys",
    ints="rows columns block slot by_block block_starts members link_slots met met_starts table found_rows "
    "found_columns template_entries",
)
survey_at = SURVEY.at
_HASH = 0x2545F4914F6CDD1D  # odd, with well-mixed bits


@inline
def _block_of(v: Record, k: int) -> int:
    block = max(v.block[v.rows[k]], v.block[v.columns[k]])
    return block if block >= 0 else v.blocks


@entry("void(i8)")
def sort_entries(survey: int) -> None:
    v = survey_at(survey)
    starts, by_block, blocks = v.block_starts, v.by_block, v.template_entries
    for k in range(v.entries):
        blocks[k] = _block_of(v, k)
        starts[blocks[k] + 2] += 1
    for block in range(v.blocks + 1):
        starts[block + 2] += starts[block + 1]
    for k in range(v.entries):
        by_block[starts[blocks[k] + 1]] = k
        starts[blocks[k] + 1] += 1


@inline
def _slot_of(v: Record, node: int, first_met: int, end: int) -> tuple[int, int]:
    """With the new end of `met`."""
    if v.block[node] >= 0:
        return v.slot[node] + 0, end
    link = v.slot[node]
    if v.link_slots[link] == 0:
        v.link_slots[link], v.met[end] = v.inner + end - first_met, link
        end += 1
    return v.link_slots[link] + 0, end


@entry("b1(i8)")
def find_template(survey: int) -> bool:
    """Returns whether it fits the room. `table` and `link_slots` must hold zeros."""
    v, first_met, end, found = survey_at(survey), 0, 0, 0
    table, keys, by_block, mask = v.table, v.keys, v.by_block, v.table_size - 1
    v.border = 0
    for member in range(v.count):
        guess = 0  # like blocks list their entries in one order
        for turn in range(v.block_starts[v.members[member]], v.block_starts[v.members[member] + 1]):
            k = by_block[turn]
            row, end = _slot_of(v, v.rows[k], first_met, end)
            column, end = _slot_of(v, v.columns[k], first_met, end)
            key = max(row, column) << 32 | min(row, column)
            if guess >= found or keys[guess] != key:
                place = (key * _HASH) >> 32 & mask
                while table[place] and keys[table[place] - 1] != key:
                    place = (place + 1) & mask
                if not table[place]:
                    if found == v.room:
                        return False
                    keys[found], v.found_rows[found], v.found_columns[found] = key, row, column
                    found = table[place] = found + 1
                guess = table[place] - 1
            v.template_entries[k] = guess
            guess += 1
        v.border, v.met_starts[member + 1] = max(v.border, end - first_met), end
        if v.has_own_links:
            for k in range(first_met, end):
                v.link_slots[v.met[k]] = 0
            first_met = end
    v.found = found
    return True


@entry("void(i8, i8, I)")
def list_sources(survey: int, group: int, slot_places: Array) -> None:
    """Fill the group's `sources` and `nodes`. `slot_places` gives each slot's place in the order, or -1."""
    v, g = survey_at(survey), group_at(group)
    for member in range(v.count):
        pack, lane = member // LANES, member % LANES
        sources, nodes = (
            shift(g.sources, pack * g.entries * LANES + lane),
            shift(g.nodes, pack * g.inner * LANES + lane),
        )
        for turn in range(v.block_starts[v.members[member]], v.block_starts[v.members[member] + 1]):
            k = v.by_block[turn]
            sources[v.template_entries[k] * LANES] = k
            if v.rows[k] == v.columns[k]:
                nodes[slot_places[v.slot[v.rows[k]]] * LANES] = v.rows[k]


# A template in its order of elimination, with `size` nodes. Its entries are sorted by `rows`, and lie in the lower
# triangle. The factor's pattern goes into the GROUP record.
PATTERN = Struct(integers="size entries", ints="rows columns parent mark count")
pattern_at = PATTERN.at


@entry("void(i8, i8, b1)")
def trace_rows(pattern: int, group: int, lists: bool) -> None:
    """Count each column's entries, and if asked list their rows. A row of L is the paths up from its own entries."""
    p, g, k = pattern_at(pattern), group_at(group), 0
    parent, mark, count = p.parent, p.mark, p.count
    for row in range(p.size):
        parent[row], mark[row], count[row] = -1, row, 1
        if lists:
            g.rows[g.starts[row]] = row
        while k < p.entries and p.rows[k] == row:
            node = p.columns[k]
            while mark[node] != row:
                if parent[node] < 0:
                    parent[node] = row
                if lists:
                    g.rows[g.starts[node] + count[node]] = row
                count[node] += 1
                mark[node], node = row, parent[node]
            if lists:
                g.positions[k] = g.starts[p.columns[k]] + count[p.columns[k]] - 1
            k += 1


@entry("void(i8)")
def list_destinations(group: int) -> None:
    """For a column's entries i and k <= i, the place of (row of i, row of k), in the order of i and then of k."""
    g = group_at(group)
    starts, rows, destinations = g.starts, g.rows, g.destinations
    for j in range(g.inner):
        own, count, reach = shift(rows, starts[j] + 1), starts[j + 1] - starts[j] - 1, g.reach[j]
        for k in range(reach):
            place, turn = starts[own[k]], k * (k + 3) // 2
            for i in range(k, count):
                while rows[place] != own[i]:
                    place += 1
                destinations[turn] = place
                turn += min(i + 1, reach)
        destinations = shift(destinations, reach * (reach + 1) // 2 + (count - reach) * reach)
