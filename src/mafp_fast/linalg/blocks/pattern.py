"""A worker's part of a matrix with blocks and links."""

from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats, Indices


class BlockPattern(NamedTuple):
    """One triangle's entries, with every diagonal entry and no repeats. All parts have the links, in one order.

    A node's `block` is negative for a link, whose `slot` is its number among the links. Blocks of one `shape` are
    likely to have one pattern, once each node is known by its `slot`. A shape of -1 says nothing.
    """

    rows: Any
    columns: Any
    signs: Floats  # that the pivots should have
    waits: Any  # as for `SparseLDL`
    links: Any
    block: Any
    slot: Any
    shapes: Indices

    @property
    def size(self) -> int:
        return len(self.signs)

    def equals(self, other: "BlockPattern") -> bool:
        return all(map(np.array_equal, self, other))


def pair_keys(first: Any, second: Any, count: int) -> Indices:
    """One number for each unordered pair of `count` links, rising along the rows of the lower triangle."""
    return np.maximum(first, second).astype(np.int64) * count + np.minimum(first, second)
