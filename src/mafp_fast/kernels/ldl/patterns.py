"""The rows of each supernode, where the matrix's entries go, which supernodes update which, and the tasks."""

from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Record, shift
from .records import analysis_at, factor_at, is_border

# Work is counted in flops of BLAS. These are the costs of a supernode or an update, and of a scattered entry.
_CALL_WORK, _ENTRY_WORK = 1500.0, 30.0
# Tasks are about this share of the work, within limits: a small one is not worth a thread's cache misses, and
# Ctrl-C waits for a large one.
_TASK_SHARE, _LEAST_TASK_WORK, _MOST_TASK_WORK = 1 / 64, 1e6, 1e9


@inline
def _place(g: Record, f: Record, row: int, column: int) -> int:
    """Of an entry of L, while its row is the last that has been listed."""
    s = g.supernode[column]
    offset = f.height[s] - 1 if row >= f.first[s + 1] else min(row - f.first[s], f.top[s] - 1)
    return f.panel_start[s] + (column - f.first[s]) * f.stride[s] + offset


@kernel
def _list_rows(g: Record, f: Record) -> None:
    """Rows are taken in order, so each list comes out sorted."""
    supernode, parent, mark, label, height = g.supernode, g.supernode_parent, g.mark, g.label, f.height
    rows, row_start, next_product, met = f.rows, f.row_start, g.head, g.next
    products, destinations = 0, f.destinations
    for s in range(f.supernodes):
        above = g.parent[g.postorder[f.first[s + 1] - 1]]
        parent[s], mark[s], height[s] = supernode[label[above]] if above >= 0 else -1, -1, f.top[s]
        for k in range(f.top[s]):
            rows[row_start[s] + k] = f.first[s] + k
    for s in range(f.short):
        next_product[s], products = products, products + f.stride[s] * (f.stride[s] - 1) // 2
    for row in range(g.size):
        node, own, short = g.postorder[row], supernode[row], 0
        for k in range(g.row_start[node], g.row_start[node + 1]):
            column = label[g.row_columns[k]]
            s = supernode[column]
            while s != own and mark[s] != row:
                rows[row_start[s] + height[s]], mark[s], met[short] = row, row, s
                height[s] += 1
                short, s = short + (s < f.short), parent[s]
            f.places[g.row_entries[k]] = _place(g, f, row, column)
        for m in range(short):
            s = met[m]
            for j in range(1, height[s]):
                destinations[next_product[s] + j - 1] = _place(g, f, row, rows[row_start[s] + j])
            next_product[s] += height[s] - 1


@kernel
def _list_updates(g: Record, f: Record) -> None:
    """Count them, and then list them with the earliest updater first."""
    start, supernode = f.update_start, g.supernode
    for s in range(f.supernodes + 1):
        start[s] = 0
    for s in range(f.short, f.supernodes):
        width, height = f.first[s + 1] - f.first[s], f.height[s]
        g.work[s] = _CALL_WORK + width * height * (_ENTRY_WORK + f.top[s]) * (not is_border(f, s))
    for listing in range(2):
        for s in range(f.supernodes - 1, f.short - 1, -1):
            rows, width, height = shift(f.rows, f.row_start[s]), f.first[s + 1] - f.first[s], f.height[s]
            for k in range(height if is_border(f, s) else f.top[s], height):
                target = supernode[rows[k]]
                if not listing:
                    g.work[target] += (height - k) * (_ENTRY_WORK + 2.0 * width)
                if target == supernode[rows[k - 1]]:
                    continue
                if listing:
                    start[target] -= 1
                    f.updaters[start[target]], f.update_rows[start[target]] = s, k
                else:
                    start[target] += 1
                    g.work[target] += _CALL_WORK
        for s in range(0 if listing else f.supernodes):
            start[s + 1] += start[s]


@kernel
def _divide_into_tasks(g: Record, f: Record) -> None:
    """First runs of whole subtrees, which wait for nothing. Then the supernodes above them singly, level by level."""
    parent, below, level, start = g.supernode_parent, g.subtree_work, g.degree, g.row_start
    for s in range(f.short, f.supernodes):
        below[s], level[s], start[s - f.short + 1] = g.work[s], 0, 0
        f.work += g.work[s]
    grain = min(max(_TASK_SHARE * f.work, _LEAST_TASK_WORK), _MOST_TASK_WORK)
    for s in range(f.short, f.supernodes):
        if parent[s] >= 0:
            below[parent[s]] += below[s]
    placed, gathered, f.task_start[0], start[0] = 0, 0.0, 0, 0
    for s in range(f.short, f.supernodes):
        if below[s] > grain:
            start[level[s] + 1] += 1
            if parent[s] >= 0:
                level[parent[s]] = max(level[parent[s]], level[s] + 1)
        else:
            f.schedule[placed], placed, gathered = s, placed + 1, gathered + g.work[s]
        is_whole = parent[s] < 0 or below[parent[s]] > grain
        if gathered > 0.0 and (s == f.supernodes - 1 or (is_whole and gathered >= 0.5 * grain)):
            f.task_work[f.tasks], f.task_start[f.tasks + 1], gathered = gathered, placed, 0.0
            f.tasks += 1
    for k in range(f.supernodes - f.short):
        start[k + 1] += start[k]
    for s in range(f.short, f.supernodes):
        if below[s] > grain:
            rank = start[level[s]]
            start[level[s]] += 1
            f.schedule[placed + rank], f.task_work[f.tasks + rank] = s, g.work[s]
            f.task_start[f.tasks + rank + 1] = placed + rank + 1
    f.tasks += f.supernodes - f.short - placed
    if not f.tasks:  # tickets count the factorisations
        f.tasks, f.task_start[1], f.task_work[0] = 1, 0, 1.0
    f.work += _ENTRY_WORK * (f.products + f.entries + f.size)


@entry("void(i8, i8)")
def find_patterns(analysis: int, factor: int) -> None:
    g, f = analysis_at(analysis), factor_at(factor)
    _list_rows(g, f)
    _list_updates(g, f)
    _divide_into_tasks(g, f)
