"""An approximate minimum degree ordering, after Amestoy, Davis and Duff, that can pause and can give up.

An eliminated node becomes an element: the clique of its neighbours, kept as a list in `pool`. A remaining node
lists its elements and its remaining neighbours, in the place where its row of the graph was.
"""

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Array, Pointer, shift, start

# Rows of the table of nodes.
FIRST, LENGTH, DEGREE, POSITION, ORDER, HEAD, NEXT, PREVIOUS, MARK, OUTSIDE = range(10)
TABLE_ROWS = 10
# Entries of the counters.
DONE, POOL_END, FLOPS, LARGEST_CLIQUE = range(4)


@inline
def _link(nodes: Pointer, n: int, node: int) -> None:
    head = shift(nodes, HEAD * n + nodes[DEGREE * n + node])
    nodes[NEXT * n + node], nodes[PREVIOUS * n + node] = head[0], -1
    if head[0] >= 0:
        nodes[PREVIOUS * n + head[0]] = node
    head[0] = node


@inline
def _unlink(nodes: Pointer, n: int, node: int) -> None:
    before, after = nodes[PREVIOUS * n + node], nodes[NEXT * n + node]
    nodes[NEXT * n + before if before >= 0 else HEAD * n + nodes[DEGREE * n + node]] = after
    if after >= 0:
        nodes[PREVIOUS * n + after] = before


@kernel
def _compact(nodes: Pointer, n: int, done: int, pool: Pointer) -> int:
    """Close the gaps that absorbed elements have left, and return the pool's new end."""
    end = 0
    for place in range(done):
        element = nodes[ORDER * n + place]
        first, nodes[FIRST * n + element] = nodes[FIRST * n + element], end
        for k in range(nodes[LENGTH * n + element]):
            pool[end] = pool[first + k]
            end += 1
    return end


@inline
def _form_clique(clique: Pointer, pivot: int, nodes: Pointer, n: int, graph: Pointer, pool: Pointer) -> int:
    """Collect the pivot's neighbours, marked with it, and absorb its elements. Returns how many there are."""
    first, length, mark = shift(nodes, FIRST * n), shift(nodes, LENGTH * n), shift(nodes, MARK * n)
    size, mark[pivot] = 0, pivot
    for k in range(first[pivot], first[pivot] + length[pivot]):
        is_element = nodes[POSITION * n + graph[k]] >= 0
        members = shift(pool, first[graph[k]]) if is_element else shift(graph, k)
        for m in range(length[graph[k]] if is_element else 1):
            if mark[members[m]] != pivot:
                mark[members[m]], clique[size] = pivot, members[m]
                size += 1
        if is_element:
            length[graph[k]] = 0
    return size


@inline
def _prune(node: int, pivot: int, nodes: Pointer, n: int, graph: Pointer) -> int:
    """Replace what the new clique covers by the pivot. Returns a bound on the node's neighbours outside the clique."""
    length, own = shift(nodes, LENGTH * n), shift(graph, nodes[FIRST * n + node])
    kept = outside = 0
    for k in range(length[node]):
        other = own[k]
        if nodes[POSITION * n + other] < 0:
            reach = int(nodes[MARK * n + other] != pivot)
        else:
            reach = nodes[OUTSIDE * n + other] if length[other] else 0
            length[other] = length[other] if reach else 0
        if reach:
            own[kept], kept, outside = other, kept + 1, outside + reach
    own[kept], length[node] = pivot, kept + 1
    return outside


@entry("void(i8[:, ::1], i4[::1], i4[::1], I, i8)")
def eliminate(table: Array, adjacency: Array, elements: Array, counters: Array, budget: int) -> None:
    """Eliminate nodes until about `budget` list entries have been read. `elements` has room for the graph twice."""
    nodes, n, graph, pool, count = start(table), table.shape[1], start(adjacency), start(elements), start(counters)
    first, length, degree = shift(nodes, FIRST * n), shift(nodes, LENGTH * n), shift(nodes, DEGREE * n)
    position, mark, outside = shift(nodes, POSITION * n), shift(nodes, MARK * n), shift(nodes, OUTSIDE * n)
    for node in range(0 if count[DONE] else n):
        _link(nodes, n, node)
    least = 0
    while count[DONE] < n and budget > 0:
        while nodes[HEAD * n + least] < 0:
            least += 1
        pivot = nodes[HEAD * n + least]
        _unlink(nodes, n, pivot)
        if count[POOL_END] + n > len(elements):
            count[POOL_END] = _compact(nodes, n, count[DONE], pool)
        clique = shift(pool, count[POOL_END])
        size = _form_clique(clique, pivot, nodes, n, graph, pool)
        for m in range(size):  # count each touched element's members outside the clique
            budget -= length[clique[m]]
            for k in range(first[clique[m]], first[clique[m]] + length[clique[m]]):
                if position[graph[k]] >= 0:
                    outside[graph[k]] = (outside[graph[k]] if mark[graph[k]] == pivot else length[graph[k]]) - 1
                    mark[graph[k]] = pivot
        place, kept = count[DONE], 0
        count[DONE] += 1
        for m in range(size):
            node = clique[m]
            _unlink(nodes, n, node)
            beyond = _prune(node, pivot, nodes, n, graph)
            if beyond:
                degree[node], clique[kept], kept = min(degree[node], beyond), node, kept + 1
            else:  # it makes no further fill, so it follows at once
                nodes[ORDER * n + count[DONE]], length[node] = node, 0
                count[DONE] += 1
        nodes[ORDER * n + place], first[pivot], length[pivot] = pivot, count[POOL_END], kept
        for done in range(place, count[DONE]):
            position[nodes[ORDER * n + done]] = done
            count[FLOPS] += (size - done + place) ** 2
        for m in range(kept):
            degree[clique[m]] = min(degree[clique[m]] + kept, n - count[DONE]) - 1
            least = min(least, degree[clique[m]])
            _link(nodes, n, clique[m])
        count[POOL_END] += kept
        count[LARGEST_CLIQUE] = max(count[LARGEST_CLIQUE], size)
