"""The records that Python packs and the kernels read.

Records point at their data by address. Unlike an array view, an address has no reference count and no
negative-index check, and a large matrix need not be copied. Whoever fills a record keeps its arrays alive.
"""

import numpy as np

# PIECE.tag. Most pieces are GENERAL, and are reached through the table of kernels. The numbers' order means nothing.
EMPTY = 0  # an agent without this cost
GENERAL = 1
USER = 2  # a user's function, in any role
# The kinds that the paper's loops fuse or inline.
DIAGONAL = 3
SQUARED_DISTANCE = 4
L1 = 5
SLAB = 6
BALL = 7


def _record(integers: str, reals: str = "") -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()], align=True)


# A vector parameter is `scale * values[j]`; a scalar one points at a shared vector of ones.
# `extra` is the address of a MATRIX, or of a USER piece's function.
# `kernels` is a row of the table of KERNELS records. It shares a word with `tag`, so that a piece is 64 bytes long.
PIECE = np.dtype(
    [("tag", "i4"), ("kernels", "i4"), *_record("first second extra", "first_scale second_scale p q").descr], align=True
)

# The addresses of the kernels of one kind of piece, or else one of the two marks below.
KERNELS = _record("value gradient prox distance domain_distance")
MISSING = 0
NOT_LOADED = -1

# Row-major and dense if `indices` is 0, else CSR with 32-bit indices and 64-bit `indptr`.
# `per_row` is a vector that the piece derives from its rows. `basis` is the MATRIX of orthonormal rows that a
# quadratic's prox or an affine projection needs, filled in only once a method asks for those.
MATRIX = _record("rows columns values indices indptr per_row basis")

# `pieces` points at consecutive PIECE records: smooth, nonsmooth, then `constraints` operators.
# `support` is 0 for an agent that sees every coordinate; `direction` is the offset of d_i, or -1 without a smooth term.
# `uniform_l1` marks a nonsmooth term that is absent or l1 with one weight; `fused`, that both costs fit one loop.
AGENT = _record("size support pieces constraints averaged direction uniform_l1 fused")

# One thread's vectors. `scratch` belongs to whichever piece is running.
# A user's function that fails leaves its piece, step and argument in the `fault` fields.
WORK = _record(
    "z y local_z local_y kept blend blend_part zeros scratch total kernel_table fault_piece fault_size fault_x",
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
KERNELS_BYTES = KERNELS.itemsize
MATRIX_BYTES = MATRIX.itemsize
AGENT_BYTES = AGENT.itemsize
WORK_BYTES = WORK.itemsize
