"""The rows of second-order cones' sides, from a sparse matrix. `marks` has a 0 for each column, and is left so."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array


@entry("void(I, I, V, V, I, I, V, I)")
def find_axes(
    starts: Array, columns: Array, entries: Array, marks: Array, heads: Array, sizes: Array, z: Array, out: Array
) -> None:
    """For each cone, the row that shares most with its first; failing that, the largest in z."""
    for cone in range(len(heads)):
        head, most, largest = heads[cone], -1.0, 0.0
        for k in range(starts[head], starts[head + 1]):
            marks[columns[k]] = abs(entries[k])
        for row in range(head + 1, head + sizes[cone]):
            shared = 0.0
            if starts[row + 1] - starts[row] == starts[head + 1] - starts[head]:
                for k in range(starts[row], starts[row + 1]):
                    shared += abs(entries[k]) * (abs(entries[k]) == marks[columns[k]])
            if shared > most or (shared == most and abs(z[row]) >= largest):
                out[cone], most, largest = row, shared, abs(z[row])
        for k in range(starts[head], starts[head + 1]):
            marks[columns[k]] = 0.0


@entry("void(I, I, V, V, i8[:, ::1], V, I, I, V)")
def add_rows(
    starts: Array,
    columns: Array,
    entries: Array,
    marks: Array,
    pairs: Array,
    signs: Array,
    out_starts: Array,
    out_columns: Array,
    out_entries: Array,
) -> None:
    """Each pair's first row plus its sign times the second, with no stored zeros."""
    count = out_starts[0] = 0
    for pair in range(len(signs)):
        for side in range(2):
            for k in range(starts[pairs[side, pair]], starts[pairs[side, pair] + 1]):
                marks[columns[k]] += entries[k] * (signs[pair] if side else 1.0)
        for side in range(2):
            for k in range(starts[pairs[side, pair]], starts[pairs[side, pair] + 1]):
                if marks[columns[k]] != 0.0:
                    out_columns[count], out_entries[count], marks[columns[k]] = columns[k], marks[columns[k]], 0.0
                    count += 1
        out_starts[pair + 1] = count
