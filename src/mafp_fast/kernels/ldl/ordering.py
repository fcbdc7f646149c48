"""An approximate minimum fill ordering on the quotient graph of Amestoy, Davis and Duff, which can pause.

An eliminated node becomes an element: the clique of its neighbours. A remaining node, or variable, lists its elements
and then its other neighbours. Variables with equal lists merge into one of a larger `weight`. The next pivot is the
variable with the least fill for its weight, estimated as (d^2 - c^2) / 2 for a degree d and a last clique of c.

Dense nodes and the border go last, and their own lists are never read, which would take quadratic time. They count in
their neighbours' degrees. So a chain that many coupling rows cross is dissected, where ignoring them would fill it in.
"""

import math

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Pointer, Record, shift
from .records import analysis_at

# A dense node has more neighbours than the first figure, than the second times the median, and than the third times
# the root of the number of nodes. Dense nodes number at most the fourth times their degree, which bounds their fill.
_LEAST_DENSE_DEGREE, _DENSE_OVER_MEDIAN, _DENSE_OVER_ROOT, _DENSE_PER_DEGREE = 40, 8, 0.5, 4
_DENSE = -1  # in place of a degree
_ABSORBED = -1  # in place of an element's length


@inline
def _link(g: Record, node: int, score: int) -> None:
    after = g.head[score]
    g.score[node], g.next[node], g.previous[node], g.head[score] = score, after, -1, node
    if after >= 0:
        g.previous[after] = node
    g.least_score = min(g.least_score, score)


@inline
def _unlink(g: Record, node: int) -> None:
    before, after = g.previous[node], g.next[node]
    if before >= 0:
        g.next[before] = after
    else:
        g.head[g.score[node]] = after
    if after >= 0:
        g.previous[after] = before


@kernel
def _build_graph(g: Record) -> None:
    rows, columns, first, length, adjacency, mark = g.rows, g.columns, g.first, g.length, g.adjacency, g.mark
    for node in range(g.size):
        length[node], mark[node] = 0, -1
    for k in range(g.entries):
        if rows[k] != columns[k]:
            length[rows[k]] += 1
            length[columns[k]] += 1
    end = 0
    for node in range(g.size):
        first[node], end, length[node] = end, end + length[node], 0
    for k in range(g.entries):
        i, j = rows[k], columns[k]
        if i != j:
            adjacency[first[i] + length[i]], adjacency[first[j] + length[j]] = j, i
            length[i] += 1
            length[j] += 1
    for node in range(g.size):  # entries may repeat
        own, kept = shift(adjacency, first[node]), 0
        for k in range(length[node]):
            if mark[own[k]] != node:
                mark[own[k]], own[kept] = node, own[k]
                kept += 1
        length[node] = kept


@kernel
def _least_dense_degree(g: Record) -> int:
    n, tally = g.size, g.head
    for degree in range(n):
        tally[degree] = 0
    for node in range(n):
        tally[g.length[node]] += 1
    median, below = 0, tally[0]
    while 2 * below < n:
        median += 1
        below += tally[median]
    floor = max(_LEAST_DENSE_DEGREE, _DENSE_OVER_MEDIAN * median, int(_DENSE_OVER_ROOT * math.sqrt(n)))
    degree, dense = n, 0
    while degree > floor + 1 and dense + tally[degree - 1] <= _DENSE_PER_DEGREE * (degree - 1):
        degree -= 1
        dense += tally[degree]
    return degree


@kernel
def _begin(g: Record) -> None:
    _build_graph(g)
    dense_degree = _least_dense_degree(g)
    for node in range(g.size):
        g.head[node] = g.bucket[node] = g.mark[node] = g.follower[node] = -1
        g.weight[node], g.element_count[node], g.last_follower[node] = 1, 0, node
    for node in range(g.size - 1, -1, -1):
        if g.length[node] >= dense_degree or node >= g.inner:
            g.dense_nodes += 1
            g.degree[node], g.order[g.size - g.dense_nodes] = _DENSE, node
        else:
            g.degree[node] = g.length[node]
            _link(g, node, g.size - 1 if g.waits[node] else g.length[node])


@kernel
def _compact(g: Record) -> None:
    """Close the gaps that absorbed elements have left."""
    pool, end = g.pool, 0
    for place in range(g.pivot_count):
        element = g.pivots[place]
        first, g.first[element] = g.first[element], end
        for k in range(g.length[element]):
            pool[end] = pool[first + k]
            end += 1
    g.pool_end = end


@inline
def _emit(g: Record, node: int) -> None:
    """Give a variable, and those merged into it, the next places in the order."""
    g.weight[node] = 0
    while node >= 0:
        g.order[g.eliminated] = node
        g.eliminated += 1
        node = g.follower[node]


@inline
def _form_clique(g: Record, pivot: int, clique: Pointer) -> int:
    """List the pivot's neighbours, and absorb its elements. Members are known by their negated weights."""
    weight, own, elements, size = g.weight, shift(g.adjacency, g.first[pivot]), g.element_count[pivot], 0
    for k in range(elements + 1):
        if k < elements:
            members, count = shift(g.pool, g.first[own[k]]), g.length[own[k]] + 0
            g.length[own[k]] = _ABSORBED
        else:
            members, count = shift(own, elements), g.length[pivot] - elements
        for m in range(count):
            node = members[m]
            if weight[node] > 0:
                weight[node], clique[size] = -weight[node], node
                size += 1
    return size


@inline
def _count_outside(g: Record, pivot: int, node: int) -> None:
    """Take a member of the clique off its elements' weights. An element's `degree` is its weight of sparse nodes."""
    own, mark, outside, degree, weight = shift(g.adjacency, g.first[node]), g.mark, g.outside, g.degree, g.weight[node]
    for k in range(g.element_count[node]):
        element = own[k]
        outside[element] = (outside[element] if mark[element] == pivot else degree[element]) + weight
        mark[element] = pivot


@inline
def _prune(g: Record, pivot: int, node: int, dense_left: int) -> tuple[int, int]:
    """Drop from a member's list what the new element covers, and add that. Returns its degree beyond, and a hash."""
    own, length, outside, weight, degree = shift(g.adjacency, g.first[node]), g.length, g.outside, g.weight, g.degree
    kept = beyond = dense = digest = 0
    for k in range(g.element_count[node]):
        element = own[k]
        if length[element] == _ABSORBED:
            continue
        if outside[element] == 0 and min(g.dense_count[element], dense_left) == 0:
            length[element] = _ABSORBED
            continue
        own[kept], kept, digest = element, kept + 1, digest + element
        beyond, dense = beyond + outside[element], dense + g.dense_count[element]
    elements = kept
    for k in range(g.element_count[node], length[node]):
        other = own[k]
        if weight[other] > 0:
            own[kept], kept, digest = other, kept + 1, digest + other
            if degree[other] == _DENSE:
                dense += 1
            else:
                beyond += weight[other]
    # The pivot or one of its elements has left the list, so there is room.
    own[kept] = own[elements]
    own[elements] = pivot
    g.element_count[node], length[node] = elements + 1, kept + 1
    return beyond + min(dense, dense_left), digest


@inline
def _merge_equal(g: Record, node: int) -> None:
    """Merge the variables with equal lists, among those chained from this one by their hash."""
    seen, chain = g.position, g.bucket_next
    while node >= 0 and chain[node] >= 0:
        own, length = shift(g.adjacency, g.first[node]), g.length[node]
        for k in range(length):
            seen[own[k]] = 1
        before, other = node, chain[node]
        while other >= 0:
            theirs, k = shift(g.adjacency, g.first[other]), 0
            if g.length[other] == length:
                while k < length and seen[theirs[k]] == 1:
                    k += 1
            if k == length:
                g.weight[node] += g.weight[other]
                g.follower[g.last_follower[node]], g.last_follower[node] = other, g.last_follower[other]
                g.weight[other], chain[before] = 0, chain[other]
            else:
                before = other
            other = chain[other]
        for k in range(length):
            seen[own[k]] = 0
        node = chain[node]


@inline
def _has_neighbours(g: Record, node: int) -> bool:
    own = shift(g.adjacency, g.first[node])
    for k in range(g.element_count[node], g.length[node]):
        if g.degree[own[k]] != _DENSE and g.weight[own[k]] != 0:
            return True
    return False


@kernel
def _eliminate(g: Record, pivot: int) -> int:
    """Returns about how many list entries were read."""
    weight, degree, before = g.weight, g.degree, g.eliminated
    _emit(g, pivot)
    clique = shift(g.pool, g.pool_end)
    size = _form_clique(g, pivot, clique)
    sparse = read = 0
    for m in range(size):  # sparse members go to the front
        node = clique[m]
        if degree[node] != _DENSE:
            clique[m] = clique[sparse]
            clique[sparse], sparse, read = node, sparse + 1, read + g.length[node]
            _unlink(g, node)
            _count_outside(g, pivot, node)
    dense, total = size - sparse, 0
    for m in range(sparse):
        node = clique[m]
        beyond, digest = _prune(g, pivot, node, g.dense_nodes - dense)
        if beyond == 0:  # it makes no further fill, so it follows at once
            _emit(g, node)
        else:
            total, degree[node], slot = total - weight[node], min(degree[node], beyond), digest % g.size
            g.score[node], g.bucket_next[node], g.bucket[slot] = slot, g.bucket[slot], node
    for m in range(sparse):
        if weight[clique[m]] < 0:
            slot = g.score[clique[m]]
            _merge_equal(g, g.bucket[slot])
            g.bucket[slot] = -1
    kept = 0
    for m in range(size):
        node = clique[m]
        if weight[node] < 0:
            weight[node], clique[kept], kept = -weight[node], node, kept + 1
            if m < sparse:
                inside = total + dense - weight[node]
                degree[node] = min(degree[node] + inside, g.size - g.eliminated - weight[node])
                fill = max(float(degree[node]) ** 2 - float(inside) ** 2, 0.0) / weight[node]
                _link(g, node, g.size - 1 if g.waits[node] and _has_neighbours(g, node) else int(math.sqrt(fill)))
    g.first[pivot], g.length[pivot] = g.pool_end, kept if total else _ABSORBED
    degree[pivot], g.dense_count[pivot], g.pivots[g.pivot_count] = total, dense, pivot
    g.pivot_count += 1
    g.pool_end += kept if total else 0
    # The clique will be dense in the factor, whatever comes next.
    front = float(total + dense + g.eliminated - before)
    g.flops += (front**3 - float(total + dense) ** 3) / 3.0
    g.least_flops = max(g.least_flops, g.flops + float(total + dense) ** 3 / 3.0)
    return read + size


@entry("b1(i8, i8, f8)")
def order_nodes(analysis: int, budget: int, flop_limit: float) -> bool:
    """Go on until about `budget` list entries have been read, or the factor is sure to take more than `flop_limit`.

    Returns whether `order` is complete.
    """
    g = analysis_at(analysis)
    if g.eliminated == 0:
        for node in range(g.size):
            g.position[node] = 0
        _begin(g)
    while g.eliminated + g.dense_nodes < g.size:
        if budget <= 0 or g.least_flops > flop_limit:
            return False
        while g.head[g.least_score] < 0:
            g.least_score += 1
        pivot = g.head[g.least_score]
        _unlink(g, pivot)
        if g.pool_end + g.size > g.pool_size:
            _compact(g)
        budget -= _eliminate(g, pivot)
    return True
