"""The records of the analysis and of the factor."""

from ..runtime.compiler import inline
from ..runtime.pointers import Record
from ..runtime.structs import Struct

# The widest panel. A wider supernode is cut, so that threads can work on its panels in a pipeline.
PANEL_WIDTH = 128

# Needed during the analysis alone. The matrix has `entries` entries, at `rows` and `columns`.
# The nodes from `inner` on are a border. They are not eliminated, and end up holding the Schur complement.
# A node's list is `length` long and starts at `first`: in `adjacency` for a variable, and in `pool` for an element.
ANALYSIS = Struct(
    integers="size inner entries pool_size pool_end eliminated pivot_count dense_nodes least_score",
    reals="flops least_flops",
    ints="rows columns waits adjacency pool first length element_count weight degree score dense_count outside mark "
    "head next previous bucket bucket_next follower last_follower pivots order "
    "position row_start row_entries row_columns parent count postorder label supernode supernode_parent",
    doubles="work subtree_work",
)
analysis_at = ANALYSIS.at

# Supernode s has the columns from `first[s]` to `first[s + 1]`, in the order of elimination. Its panel has `height`
# rows, whose numbers start at `row_start`, and its columns are `stride` apart. The first `top` rows are the diagonal
# block. If `top` is 1 that block is diagonal, and the first row holds it.
# The matrix's `values[k]` is added at `places[k]` in `panels`.
# The first `short` supernodes are single short columns. The product of each pair of their entries goes to the next of
# the `destinations`. The updates from other supernodes start at `update_start`: they come from `updaters`, from their
# rows `update_rows` on.
# A task is a run of `schedule`. `counters` and `finished` are shared by the threads, which each have a share of
# `indices` and of `scratch`.
FACTOR = Struct(
    integers="size inner entries supernodes short products tasks row_count panel_size tallest nonzeros threads "
    "scratch_size",
    reals="flops work",
    ints="order first top height stride rows places destinations updaters update_rows schedule task_start indices",
    longs="routines row_start panel_start update_start finished counters",
    doubles="values signs panels pivots sizes task_work scratch vector",
)
factor_at = FACTOR.at


@inline
def is_border(f: Record, supernode: int) -> bool:
    return f.order[f.first[supernode]] >= f.inner


# Places in `counters`, a cache line apart. Tickets number the tasks of all factorisations so far.
NEXT_TICKET, TICKET_LIMIT, TICKETS_DONE, REPAIRED, DISMISSED = range(0, 40, 8)
COUNTERS = 40
