"""One list of eliminations, run over several blocks side by side in the lanes of vector instructions."""

from ..ldl.numeric import LEAST_PIVOT, LOST_PIVOT, REPAIRED_PIVOT
from ..linalg.lapack import add_column_gram
from ..runtime.compiler import inline, kernel
from ..runtime.lanes import (
    LANES,
    Lanes,
    gather,
    if_above,
    load,
    magnitude,
    minus,
    over,
    plus,
    repeated,
    root,
    scatter,
    store,
    times,
)
from ..runtime.pointers import Pointer, Record, shift


@inline
def _ends_sums(g: Record, pack: int) -> bool:
    return g.has_own_links != 0 or pack == g.packs - 1


@inline
def _hand_in(sums: Pointer, count: int, places: Pointer, out: Pointer) -> None:
    """Add the lanes' sums to their places, and clear them."""
    for k in range(count * LANES):
        out[places[k]] += sums[k]
        sums[k] = 0.0


@kernel
def _hand_in_shared(g: Record, schur: Pointer) -> None:
    """Where all blocks have the same links."""
    stored, work, rows, places, gram, reached = g.starts[g.inner], g.work, g.rows, g.places, g.gram, g.reached
    for k in range(g.reached_count):
        i, total = reached[k], 0.0
        for lane in range(LANES):
            total += work[i * LANES + lane]
        store(work, i, repeated(0.0))
        schur[places[i - stored]] += total
    for j in range(g.border if g.long else 0):
        column = shift(gram, j * g.border - g.inner)
        for i in range(g.starts[g.inner + j], g.starts[g.inner + j + 1]):
            schur[places[i - stored]] += column[rows[i]]
            column[rows[i]] = 0.0


@inline
def _invert_pivot(g: Record, factor: Pointer, j: int) -> Lanes:
    first, sign, size = g.starts[j], repeated(g.signs[j]), load(g.sizes, j)
    pivot = times(load(g.work, first), sign)
    least = plus(times(size, repeated(REPAIRED_PIVOT)), repeated(LEAST_PIVOT))
    pivot = if_above(pivot, times(size, repeated(LOST_PIVOT)), pivot, plus(magnitude(pivot), least))
    inverse = over(sign, pivot)
    store(factor, first, inverse)
    store(g.work, first, repeated(0.0))
    store(g.sizes, j, repeated(0.0))
    return inverse


@inline
def _copy_to_panel(g: Record, factor: Pointer, j: int) -> None:
    """A long column's part in the border, times the root of its pivot."""
    scale = over(repeated(1.0), root(magnitude(load(factor, g.starts[j]))))
    for i in range(g.starts[j] + 1 + g.reach[j], g.starts[j + 1]):
        store(g.panel, (g.rows[i] - g.inner) * g.long + g.panel_places[j], times(load(factor, i), scale))


@inline
def _eliminate_column(g: Record, factor: Pointer, j: int, destinations: Pointer) -> Pointer:
    """Returns the next destinations."""
    rows, work, sizes, first, reach = g.rows, g.work, g.sizes, g.starts[j], g.reach[j]
    inverse = _invert_pivot(g, factor, j)
    for i in range(first + 1, g.starts[j + 1]):
        entry, row, count = load(work, i), rows[i], min(i - first, reach)
        store(factor, i, times(entry, inverse))
        store(sizes, row, plus(load(sizes, row), magnitude(times(entry, times(entry, inverse)))))
        store(work, i, repeated(0.0))
        for k in range(count):
            place = destinations[k]
            store(work, place, minus(load(work, place), times(entry, load(factor, first + 1 + k))))
        destinations = shift(destinations, count)
    return destinations


@inline
def _eliminate(g: Record, factor: Pointer) -> None:
    """The columns go from `work` to the factor, with inverse pivots, and leave zeros behind for the next pack."""
    destinations = g.destinations
    for j in range(g.inner):
        destinations = _eliminate_column(g, factor, j, destinations)
    if g.long:
        for j in range(g.inner):
            if g.panel_places[j] >= 0:
                _copy_to_panel(g, factor, j)
        height, positive = g.long * LANES, g.long_positive * LANES
        add_column_gram(g.routines, g.words, g.gram, -1.0, g.panel, height, g.border, positive)
        add_column_gram(g.routines, g.words, g.gram, 1.0, shift(g.panel, positive), height, g.border, height - positive)


@kernel
def factorise_group(g: Record, values: Pointer, schur: Pointer) -> None:
    """It adds the blocks' shares to the Schur complement."""
    work, positions, stored = g.work, g.positions, g.starts[g.inner]
    pairs = g.starts[g.inner + g.border] - stored
    for pack in range(g.packs):
        sources = shift(g.sources, pack * g.entries * LANES)
        for e in range(g.entries):
            store(work, positions[e], gather(values, sources, e))
        _eliminate(g, shift(g.factors, pack * stored * LANES))
        if g.has_own_links:
            _hand_in(shift(work, stored * LANES), pairs, shift(g.places, pack * pairs * LANES), schur)
    if not g.has_own_links:
        _hand_in_shared(g, schur)


@kernel
def forward_group(g: Record, target: Pointer, link_vector: Pointer) -> None:
    """`solutions` gets D^-1 L^-1 target, and the links' vector the blocks' shares."""
    starts, rows, x, inner, border = g.starts, g.rows, g.vector, g.inner, g.border
    for j in range(inner, inner + border):
        store(x, j, repeated(0.0))
    for pack in range(g.packs):
        factor, nodes = shift(g.factors, pack * starts[inner] * LANES), shift(g.nodes, pack * inner * LANES)
        solution = shift(g.solutions, pack * inner * LANES)
        for j in range(inner):
            store(x, j, gather(target, nodes, j))
        for j in range(inner):
            value = load(x, j)
            store(solution, j, times(value, load(factor, starts[j])))
            for k in range(starts[j] + 1, starts[j + 1]):
                store(x, rows[k], minus(load(x, rows[k]), times(value, load(factor, k))))
        if _ends_sums(g, pack):
            _hand_in(
                shift(x, inner * LANES), border, shift(g.links, pack * g.has_own_links * border * LANES), link_vector
            )


@kernel
def backward_group(g: Record, link_vector: Pointer, out: Pointer) -> None:
    """The last pack goes first, as its factor is still in cache."""
    starts, rows, x, inner, border = g.starts, g.rows, g.vector, g.inner, g.border
    for pack in range(g.packs - 1, -1, -1):
        factor, nodes = shift(g.factors, pack * starts[inner] * LANES), shift(g.nodes, pack * inner * LANES)
        solution = shift(g.solutions, pack * inner * LANES)
        for j in range(border if _ends_sums(g, pack) else 0):
            store(x, inner + j, gather(link_vector, g.links, pack * g.has_own_links * border + j))
        for j in range(inner - 1, -1, -1):
            value = load(solution, j)
            for k in range(starts[j + 1] - 1, starts[j], -1):  # the first rows were solved last
                value = minus(value, times(load(x, rows[k]), load(factor, k)))
            store(x, j, value)
            scatter(out, nodes, j, value)
