"""The records that Python packs and the kernels read.

Records point at their data by address. Unlike an array view, an address has no reference count and no
negative-index check, and a large matrix need not be copied. Whoever fills a record keeps its arrays alive.
"""

import numpy as np

# Smooth terms.
NONE = 0
DIAGONAL = 1
SQUARED_DISTANCE = 2
QUADRATIC = 3
SQUARED_LOSS = 4
LOGISTIC_LOSS = 5
HUBER_LOSS = 6
# Nonsmooth terms.
L1 = 10
ELASTIC_NET = 11
L2_NORM = 12
GROUP_L1 = 13
DEAD_ZONE = 14
UTILITY = 15
HINGE = 16
# Sets and operators.
SLAB = 20
BALL = 21
BOX = 22
SIMPLEX = 23
L1_BALL = 24
SECOND_ORDER_CONE = 25
AFFINE = 26
POLYHEDRON = 27
SLABS = 28
COMPROMISE = 29
# A user's function in any role.
USER = 30


def _record(integers: str, reals: str = "") -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()], align=True)


# A vector parameter is `scale * values[j]`; a scalar one points at a shared vector of ones.
# `extra` is the address of a MATRIX, or of a USER piece's function.
PIECE = _record("kind first second extra", "first_scale second_scale p q")

# Row-major and dense if `indices` is 0, else CSR with 32-bit indices and 64-bit `indptr`.
# `per_row` is a vector that the piece derives from its rows. `basis` is the MATRIX of orthonormal rows that a
# quadratic's prox or an affine projection needs, filled in only once a method asks for those.
MATRIX = _record("rows columns values indices indptr per_row basis")

# `pieces` points at consecutive PIECE records: smooth, nonsmooth, then `constraints` operators.
# `support` is 0 for an agent that sees every coordinate; `direction` is the offset of d_i, or -1 without a smooth term.
# `shrinks` marks a nonsmooth term that is absent or l1 with one weight; `fused`, that both costs fit one plain loop.
AGENT = _record("size support pieces constraints averaged direction shrinks fused")

# One thread's vectors. `spare` belongs to whichever piece is running.
# A user's function that fails leaves its piece, step and argument in the `fault` fields.
WORK = _record(
    "z y local_z local_y kept blend blend_part zeros spare total fault_piece fault_size fault_x",
    "fault_step step_square norm_square",
)

# A solve by one of the paper's methods.
RUN = _record(
    "dim agents count all_agents x previous point directions received "
    "anchors anchor_stride anchor_is_origin mean_anchor "
    "bounds_y bounds_w bound_y_stride bound_w_stride schedule relaxed lazy stamps decay "
    "threads works shares barrier iteration outcome",
    "tol step_floor norm_weight step",
)

# RUN.outcome
RUNNING = 0
SMALL_STEP = 1
NOT_FINITE = 2

# The halves of an iteration. Between them, ranks exchange their sums.
SWEEP = 1
CLOSE = 2

PIECE_BYTES = PIECE.itemsize
MATRIX_BYTES = MATRIX.itemsize
AGENT_BYTES = AGENT.itemsize
WORK_BYTES = WORK.itemsize
