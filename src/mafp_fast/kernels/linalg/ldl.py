"""Sparse LDL' without pivoting, a row at a time, for quasi-definite matrices.

The matrix is given by the rows of its lower triangle; repeated entries add up. L is stored by columns.
"""

from ..runtime.compiler import entry
from ..runtime.pointers import Array, start


@entry("f8(I, i4[::1], I, I, I, f8)")
def count_fill(indptr: Array, indices: Array, parents: Array, counts: Array, marks: Array, flop_limit: float) -> float:
    """Find the elimination tree and each column's size. Returns the work to factorise, early if past the limit."""
    parent, count, mark = start(parents), start(counts), start(marks)
    flops = 0.0
    for row in range(len(parents)):
        parent[row], count[row], mark[row] = -1, 0, row
        for k in range(start(indptr)[row], start(indptr)[row + 1]):
            node = start(indices)[k]
            while mark[node] != row:
                if parent[node] < 0:
                    parent[node] = row
                count[node] += 1
                flops += 2.0 * count[node]
                mark[node] = row
                node = parent[node]
        if flops > flop_limit:
            break
    return flops


@entry("UniTuple(i8, 2)(i8, f8, I, i4[::1], V, V, I, I, I, i4[::1], V, V, I, V)")
def factor_rows(
    first: int,
    flop_limit: float,
    indptr: Array,
    indices: Array,
    values: Array,
    signs: Array,
    parents: Array,
    starts: Array,
    ends: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    spare: Array,
    dense: Array,
) -> tuple[int, int]:
    """Factorise from row `first` until the work passes the limit. Returns the next row, and the pivots repaired.

    Zero entries make no fill, so a constraint that is not active costs almost nothing.
    """
    n = len(parents)
    parent, begin, end, row_of, entry_of = start(parents), start(starts), start(ends), start(rows), start(entries)
    pivot, y, work = start(pivots), start(dense), start(spare)  # work holds marks, then a stack
    flops, repaired = 0.0, 0
    for row in range(first, n):
        if flops > flop_limit:
            return row, repaired
        work[row], end[row], top = row, begin[row], 2 * n
        for k in range(start(indptr)[row], start(indptr)[row + 1]):
            if start(values)[k] == 0.0:
                continue
            node, depth = start(indices)[k], n
            y[node] += start(values)[k]
            while work[node] != row:
                work[depth], work[node] = node, row
                depth, node = depth + 1, parent[node]
            while depth > n:
                top, depth = top - 1, depth - 1
                work[top] = work[depth]
        diagonal, size = y[row], abs(y[row])
        y[row] = 0.0
        for place in range(top, 2 * n):
            node = work[place]
            value, y[node] = y[node], 0.0
            if value != 0.0:
                for k in range(begin[node], end[node]):
                    y[row_of[k]] -= entry_of[k] * value
                ratio = value / pivot[node]
                diagonal -= ratio * value
                size += abs(ratio * value)
                row_of[end[node]], entry_of[end[node]] = row, ratio
                end[node] += 1
                flops += 2.0 * (end[node] - begin[node])
        sign = start(signs)[row]
        if not diagonal * sign > 1e-15 * size:  # lost to cancellation
            diagonal = sign * max(1e-13 * size, abs(diagonal), 1e-300)
            repaired += 1
        pivot[row] = diagonal
    return n, repaired


@entry("void(I, I, i4[::1], V, V, V)")
def solve_factored(starts: Array, ends: Array, rows: Array, entries: Array, pivots: Array, vector: Array) -> None:
    begin, end, row_of, entry_of, x = start(starts), start(ends), start(rows), start(entries), start(vector)
    for column in range(len(vector)):
        value = x[column]
        for k in range(begin[column], end[column]):
            x[row_of[k]] -= entry_of[k] * value
    for column in range(len(vector) - 1, -1, -1):
        value = x[column] / start(pivots)[column]
        for k in range(begin[column], end[column]):
            value -= entry_of[k] * x[row_of[k]]
        x[column] = value
