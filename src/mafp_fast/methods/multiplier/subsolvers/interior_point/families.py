"""A part's families of cones: their records, and their entries in the Newton system."""

import functools
from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....kernels.interior_point.cones import nonsymmetric, records, second_order, semidefinite, smooth
from .....kernels.linalg.lapack import EIGEN_INTEGERS, WORDS
from .....kernels.runtime.structs import Instance
from .....linalg import lapack
from .....linalg.segments import offsets, ranges

_VECTORS = "slack dual slack_move dual_move shift image"
_NONE = np.zeros(0, dtype=np.int64)


class Family:
    """Cones of one kind and of these `sizes`, from the item `first` on. They may add nodes, from `first_node` on.

    `rows` and `columns` are their entries, in the order in which the kernel writes them. Each added node has a sign,
    and belongs with one of the items.
    """

    kernel: Any
    has_gap, needs_stable_order = True, False

    def __init__(self, first: int, sizes: Indices, parameters: Floats, first_node: int) -> None:
        self.sizes, starts = sizes, offsets(sizes)
        self.record = Instance(records.FAMILY, count=len(sizes), first=first, length=starts[-1], starts=starts)
        self.record.set(parameter=parameters, has_gap=self.has_gap)
        self.node_signs, self.node_items = np.zeros(0), _NONE
        self.rows, self.columns = self._pattern(first + starts[:-1], first_node)
        state, scratch = self._lengths()
        self.record.allocate({_VECTORS: int(starts[-1]), "state": state, "scratch": scratch})

    def _pattern(self, firsts: Indices, first_node: int) -> tuple[Indices, Indices]:
        """Each cone's strict lower triangle, by rows."""
        rows, starts = ranges(firsts, self.sizes), firsts.repeat(self.sizes)
        return rows.repeat(rows - starts), ranges(starts, rows - starts)

    def _lengths(self) -> tuple[int, int]:
        """Of the state and of the scratch."""
        raise NotImplementedError

    @property
    def degree(self) -> int:
        """The sum of the products on the central path, over mu."""
        raise NotImplementedError

    def attach(self, entries: Floats) -> None:
        """Until the first scaling, H is 0 and the added nodes stand alone."""
        self.record.set(entries=entries, run=self.kernel.address)
        entries[self.rows == self.columns] = self.node_signs


class _SecondOrder(Family):
    kernel = second_order.run

    def _pattern(self, firsts: Indices, first_node: int) -> tuple[Indices, Indices]:
        """A large cone has two rows of its own instead, each with its entries and then its diagonal."""
        sizes, is_large = self.sizes, self.sizes > second_order.LARGEST_DENSE
        if not is_large.any():
            return super()._pattern(firsts, first_node)
        counts = np.where(is_large, 2, sizes)  # of each cone's rows
        starts, is_added = firsts.repeat(counts), is_large.repeat(counts)
        rows = ranges(np.where(is_large, first_node + 2 * (is_large.cumsum() - 1), firsts), counts)
        lengths = np.where(is_added, sizes.repeat(counts) + 1, rows - starts)
        columns = ranges(starts, lengths)
        columns[lengths.cumsum()[is_added] - 1] = rows[is_added]
        self.node_items = ranges(firsts[is_large], counts[is_large])
        self.node_signs = np.resize([1.0, -1.0], len(self.node_items))
        return rows.repeat(lengths), columns

    def _lengths(self) -> tuple[int, int]:
        return int(self.sizes.sum()) + len(self.sizes), 3 * int(self.sizes.max())

    @property
    def degree(self) -> int:
        return len(self.sizes)


class _Semidefinite(Family):
    # The eigenvalues of H span so many digits that a free variable's pivot would lose the rest.
    kernel, needs_stable_order = semidefinite.run, True

    @functools.cached_property
    def _orders(self) -> Indices:
        return np.sqrt(2.0 * self.sizes).astype(np.int64)

    def _lengths(self) -> tuple[int, int]:
        orders, n = self._orders, int(self._orders.max())
        self.record.set(routines=lapack.addresses(), scratch_length=(work := lapack.eigen_work(n)))
        return int(orders @ (3 * orders + 1)), semidefinite.MATRICES * n * n + WORDS + (1 + EIGEN_INTEGERS) * n + work

    @property
    def degree(self) -> int:
        return int(self._orders.sum())


class _Nonsymmetric(Family):
    kernel = nonsymmetric.run

    def _lengths(self) -> tuple[int, int]:
        return 9 * len(self.sizes), 0

    @property
    def degree(self) -> int:
        return 3 * len(self.sizes)


class _Smooth(Family):
    kernel, has_gap, degree = smooth.run, False, 0

    def _lengths(self) -> tuple[int, int]:
        return len(self.sizes), smooth.VECTORS * len(self.sizes)


_FAMILIES: dict[int, type[Family]] = {
    records.SECOND_ORDER: _SecondOrder,
    records.SEMIDEFINITE: _Semidefinite,
    records.NONSYMMETRIC: _Nonsymmetric,
}


def families_of(stated: Instance, parameters: Floats, losses: list[Any]) -> list[Family]:
    """Of a presolved STATED record. `parameters` has a column for each of its items, and `losses` are their kernels."""
    first, nodes, families = stated["first_cone"], stated["kept"], list[Family]()
    if first == nodes:
        return families
    origin = stated["origin"][first:nodes]
    ends = np.searchsorted(stated["cone"][origin], [0, *records.CONE_KINDS], side="right").tolist()
    for kind, start, stop in zip(records.CONE_KINDS, ends, ends[1:], strict=False):
        if start < stop:
            sizes = stated["cone_size"][origin[start:stop]].astype(np.int64)
            own = parameters[:, origin[start:stop]]
            families.append(_FAMILIES.get(kind, _Smooth)(first + start, sizes[sizes > 0], own, nodes))
            if kind >= records.SMOOTH:
                families[-1].record.set(derivatives=losses[kind - records.SMOOTH].address)
            nodes += len(families[-1].node_items)
    return families
