"""The weights of the central path, on which each pair's product is its weight times mu.

A link that joins n blocks has a multiplier, or a value, n times theirs. With a weight of 1 it would lie n times nearer
its limits, and cut the steps short. With a weight of n, and scaled by the root of that, n equal blocks take the steps
that one would.
"""

import math

from ..linalg.team import agree
from ..linalg.vectors import clip, fill
from ..runtime.compiler import exact, inline, kernel
from ..runtime.pointers import Pointer, Record, shift
from .records import REMOVED


@inline
def _is_link(s: Record, i: int) -> bool:
    return s.first_link <= i < s.stop_link


@kernel
def _count_neighbours(p: Record, s: Record, counts: Pointer) -> None:
    """Of the links, in blocks."""
    place, columns = p.place, p.columns
    for i in range(s.variables, s.size):
        is_link = _is_link(s, i)
        for k in range(p.starts[p.origin[i]], p.starts[p.origin[i] + 1]):
            j = place[columns[k]]
            if j != REMOVED and is_link != (j >= s.first_link):
                counts[i if is_link else j] += 1.0


@exact
def weigh_links(p: Record, s: Record) -> None:
    """Set the links' `importance`, and multiply `scales` by the factors of the variables among them."""
    counts, inherited, first, links = s.target, s.remainder, s.first_link, s.stop_link - s.first_link
    _count_neighbours(p, s, counts)
    agree(s.team, shift(counts, first), links, 0)
    for i in range(first, s.stop_link):
        s.importance[i] = clip(counts[i], 1.0, s.blocks)
    # A total is read by its row alone, and is as large as that row's terms together.
    fill(shift(inherited, first), 1.0, links)
    for i in range(s.variables, s.stop_link):
        for k in range(p.starts[p.origin[i]], p.starts[p.origin[i] + 1]):
            j = p.place[p.columns[k]]
            if j >= first:
                inherited[j] = max(inherited[j], s.importance[i])
    agree(s.team, shift(inherited, first), 0, links)
    for j in range(first, s.variables):
        s.importance[j] = s.importance[j] if counts[j] else inherited[j]
        s.scales[j] *= 1.0 / math.sqrt(s.importance[j]) if counts[j] else math.sqrt(s.importance[j])


@kernel
def weigh_rows_of_links(s: Record) -> None:
    """A row that reads links alone is as important as the least of them."""
    for i in range(s.stop_link, s.size):
        least = math.inf
        for k in range(s.starts[i], s.starts[i + 1]):
            least = min(least, s.importance[s.columns[k]])
            if least == 1.0:
                break
        s.importance[i] = least if least < math.inf else 1.0
