"""One list of eliminations, run over several blocks side by side in the lanes of vector instructions."""

from ..ldl.numeric import LEAST_PIVOT, LOST_PIVOT, REPAIRED_PIVOT
from ..runtime.compiler import inline, kernel
from ..runtime.lanes import LANES, gather, if_above, load, magnitude, minus, over, plus, repeated, scatter, store, times
from ..runtime.pointers import Pointer, Record, shift


@inline
def _is_last_of_stride(g: Record, pack: int) -> bool:
    return (pack + 1) % g.stride == 0


@inline
def _hand_in(sums: Pointer, count: int, places: Pointer, out: Pointer) -> None:
    """Add the lanes' sums to their places, and clear them."""
    for k in range(count * LANES):
        out[places[k]] += sums[k]
        sums[k] = 0.0


@inline
def _eliminate(g: Record, factor: Pointer) -> None:
    """The columns go from `work` to the factor, with inverse pivots, and leave zeros behind for the next pack."""
    starts, rows, destinations, work, sizes, signs = g.starts, g.rows, g.destinations, g.work, g.sizes, g.signs
    zero = repeated(0.0)
    for j in range(g.inner):
        first, stop, sign, size = starts[j], starts[j + 1], repeated(signs[j]), load(sizes, j)
        pivot = times(load(work, first), sign)
        least = plus(times(size, repeated(REPAIRED_PIVOT)), repeated(LEAST_PIVOT))
        pivot = if_above(pivot, times(size, repeated(LOST_PIVOT)), pivot, plus(magnitude(pivot), least))
        inverse = over(sign, pivot)
        store(factor, first, inverse)
        store(work, first, zero)
        store(sizes, j, zero)
        for i in range(first + 1, stop):
            entry = load(work, i)
            scaled = times(entry, inverse)
            store(factor, i, scaled)
            store(work, i, zero)
            store(sizes, rows[i], plus(load(sizes, rows[i]), magnitude(times(entry, scaled))))
            for k in range(i - first):
                place = destinations[k]
                store(work, place, minus(load(work, place), times(entry, load(factor, first + 1 + k))))
            destinations = shift(destinations, i - first)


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
        if _is_last_of_stride(g, pack):
            _hand_in(shift(work, stored * LANES), pairs, shift(g.places, pack // g.stride * pairs * LANES), schur)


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
        if _is_last_of_stride(g, pack):
            _hand_in(shift(x, inner * LANES), border, shift(g.links, pack // g.stride * border * LANES), link_vector)


@kernel
def backward_group(g: Record, link_vector: Pointer, out: Pointer) -> None:
    """The last pack goes first, as its factor is still in cache."""
    starts, rows, x, inner, border = g.starts, g.rows, g.vector, g.inner, g.border
    for pack in range(g.packs - 1, -1, -1):
        factor, nodes = shift(g.factors, pack * starts[inner] * LANES), shift(g.nodes, pack * inner * LANES)
        solution = shift(g.solutions, pack * inner * LANES)
        for j in range(border if _is_last_of_stride(g, pack) else 0):
            store(x, inner + j, gather(link_vector, g.links, pack // g.stride * border + j))
        for j in range(inner - 1, -1, -1):
            value = load(solution, j)
            for k in range(starts[j + 1] - 1, starts[j], -1):  # the first rows were solved last
                value = minus(value, times(load(x, rows[k]), load(factor, k)))
            store(x, j, value)
            scatter(out, nodes, j, value)
