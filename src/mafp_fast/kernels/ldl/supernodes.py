"""The elimination tree of an ordered matrix, and its division into supernodes.

A supernode is a path in the tree whose columns have nearly the same rows, or a run of sibling leaves that nearly fill
their parent's rows. The second kind turns the elimination of dense rows into the normal equations, formed by BLAS.
Short columns stay single: for them, dense panels cost more than they save.
"""

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Record
from .records import PANEL_WIDTH, analysis_at, factor_at

# The share of a panel that may be zeros: the first figure up to `_NARROW` columns, and the second beyond.
_NARROW, _NARROW_ZEROS, _WIDE_ZEROS = 16, 0.2, 0.08
# Leaves are joined if they have this share of their parent's rows.
_LEAST_LEAF_SHARE = 0.4
# A column is short if neither it nor any below it in the tree has more entries than this.
_SHORT_COLUMN = 20


@kernel
def _sort_by_row(g: Record) -> None:
    """The entries of each row of the ordered lower triangle."""
    position, start, rows, columns = g.position, g.row_start, g.rows, g.columns
    entries, lefts = g.row_entries, g.row_columns
    for place in range(g.size):
        position[g.order[place]], start[place] = place, 0
    for k in range(g.entries):
        start[max(position[rows[k]], position[columns[k]])] += 1
    for place in range(1, g.size):
        start[place] += start[place - 1]
    start[g.size] = g.entries
    for k in range(g.entries - 1, -1, -1):
        i, j = position[rows[k]], position[columns[k]]
        slot = start[max(i, j)] - 1
        start[max(i, j)], entries[slot], lefts[slot] = slot, k, min(i, j)


@kernel
def _count_columns(g: Record) -> None:
    """Each column's parent, and its entries below the diagonal. A row of L is the paths up from its own entries."""
    parent, count, mark, columns = g.parent, g.count, g.mark, g.row_columns
    for row in range(g.size):
        parent[row], count[row], mark[row] = -1, 0, row
        for k in range(g.row_start[row], g.row_start[row + 1]):
            node = columns[k]
            while mark[node] != row:
                if parent[node] < 0:
                    parent[node] = row
                count[node] += 1
                mark[node] = row
                node = parent[node]


@kernel
def _label_short_columns(g: Record) -> int:
    """They come first, by their height in the tree and then by length, so that the processor predicts the loops over
    them. Returns their number. The others get a `level` of -1."""
    parent, count, level, by_length, start = g.parent, g.count, g.degree, g.follower, g.bucket
    for node in range(g.size):
        level[node] = 0
    for node in range(g.size):
        above = parent[node]
        if count[node] > _SHORT_COLUMN or node >= g.inner:
            level[node] = -1
        if above >= 0 and level[above] >= 0:
            level[above] = max(level[above], level[node] + 1) if level[node] >= 0 else -1
    short = 0
    for by_level in range(2):
        keys, out = (level, g.postorder) if by_level else (count, by_length)
        for key in range(g.size + 1):
            start[key] = 0
        for node in range(g.size):
            if level[node] >= 0:
                start[keys[node] + 1] += 1
        for key in range(g.size):
            start[key + 1] += start[key]
        short = start[g.size]
        for k in range(short if by_level else g.size):
            node = by_length[k] if by_level else k
            if level[node] >= 0:
                out[start[keys[node]]], g.label[node] = node, start[keys[node]]
                start[keys[node]] += 1
    return short


@kernel
def _postorder(g: Record) -> None:
    """Label the other columns so that each subtree is a run, with its leaves first and its tallest child last."""
    parent, count, label, sizes, heir, free, low = g.parent, g.count, g.label, g.weight, g.next, g.head, g.previous
    for node in range(g.size):
        sizes[node], heir[node] = 1, -1
    for node in range(g.size):
        above = parent[node]
        if above >= 0 and g.degree[node] < 0:
            sizes[above] += sizes[node]
            if heir[above] < 0 or count[node] >= count[heir[above]]:
                heir[above] = node
    end = g.size
    for node in range(g.size - 1, -1, -1):
        above = parent[node]
        if g.degree[node] >= 0:
            continue
        if above < 0:
            label[node], end = end - 1, end - sizes[node]
        elif heir[above] == node:
            label[node] = label[above] - 1
        elif sizes[node] == 1:
            label[node], low[above] = low[above], low[above] + 1
        else:
            label[node], free[above] = free[above], free[above] - sizes[node]
        free[node] = label[node] - 1 - (sizes[heir[node]] if heir[node] >= 0 else 0)
        low[node], g.postorder[label[node]] = label[node] - sizes[node] + 1, node


@inline
def _is_full_leaf(g: Record, node: int) -> bool:
    rows = g.count[node]
    return g.weight[node] == 1 and node < g.inner and rows > 0 and rows >= _LEAST_LEAF_SHARE * g.count[g.parent[node]]


@inline
def _leaves_from(g: Record, first: int) -> int:
    node, width = g.postorder[first], 0
    while width < PANEL_WIDTH and first + width < g.size:
        other = g.postorder[first + width]
        if g.parent[other] != g.parent[node] or not _is_full_leaf(g, other):
            break
        width += 1
    return width


@inline
def _path_from(g: Record, first: int) -> int:
    node, width = g.postorder[first], 1
    nonzeros = g.count[node] + 1
    while width < PANEL_WIDTH and g.parent[node] >= 0 and g.parent[node] == g.postorder[first + width]:
        if node < g.inner <= g.parent[node]:
            break
        node = g.parent[node]
        nonzeros += g.count[node] + 1
        stored = (width + 1) * g.count[node] + (width + 1) * (width + 2) // 2
        if stored - nonzeros > (_NARROW_ZEROS if width < _NARROW else _WIDE_ZEROS) * stored:
            break
        width += 1
    return width


@entry("void(i8, i8)")
def find_supernodes(analysis: int, factor: int) -> None:
    """Fill in the factor's order, its supernodes, and the sizes of its other arrays."""
    g, f = analysis_at(analysis), factor_at(factor)
    _sort_by_row(g)
    _count_columns(g)
    f.short = _label_short_columns(g)
    _postorder(g)
    first = s = 0
    while first < g.size:
        width = _leaves_from(g, first) if first >= f.short else 0
        if width > 1:
            top, stride = 1, g.count[g.parent[g.postorder[first]]] + 2
        else:
            top = width = _path_from(g, first) if first >= f.short else 1
            stride = width + g.count[g.postorder[first + width - 1]]
        f.products += stride * (stride - 1) // 2 if first < f.short else 0
        f.first[s], f.top[s], f.stride[s] = first, top, stride
        f.row_start[s], f.panel_start[s] = f.row_count, f.panel_size
        f.row_count, f.panel_size = f.row_count + stride, f.panel_size + width * stride
        f.tallest = max(f.tallest, stride)
        for place in range(first, first + width):
            node = g.postorder[place]
            f.order[place], g.supernode[place] = g.order[node], s
            if node < g.inner:
                f.nonzeros, f.flops = f.nonzeros + g.count[node], f.flops + float(g.count[node]) ** 2
        first, s = first + width, s + 1
    f.first[s], f.supernodes = first, s
