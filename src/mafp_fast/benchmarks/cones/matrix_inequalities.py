"""Linear matrix inequalities from the lists of entries that CBF and SDPA files hold."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...checks import Floats


def matrix_inequalities(x: cp.Variable, orders: Any, entries: Floats) -> list[cp.Constraint]:
    """Each block is semidefinite. A negative order is that of a diagonal block.

    A line of `entries` is (block, variable, i, j, value), counted from 0, in either triangle. The variable after the
    last is the constant 1.
    """
    mirrored = entries[entries[:, 2] != entries[:, 3]][:, [0, 1, 3, 2, 4]]
    entries = np.vstack([entries, mirrored])
    block, variable, i, j = entries[:, :4].T.astype(int)
    starts = np.concatenate([[0], np.cumsum(np.where(orders < 0, -orders, orders**2))]).astype(int)
    rows = starts[block] + i + np.maximum(orders[block], 0) * j
    whole = sp.csr_array((entries[:, 4], (rows, variable)), shape=(starts[-1], x.size + 1))
    A, b = whole[:, :-1], whole[:, [x.size]].toarray()[:, 0]
    constraints = []
    for order, first, last in zip(orders, starts, starts[1:], strict=False):
        flat = A[first:last] @ x + b[first:last]
        constraints.append(flat >= 0 if order <= 1 else cp.reshape(flat, (order, order), order="F") >> 0)
    return constraints
