"""Reads SDPA's sparse format, as SDPLIB uses it, into a cvxpy problem.

minimise c'x   subject to   the sum of x_k F_k, less F_0, is semidefinite
"""

import cvxpy as cp
import numpy as np

from .matrix_inequalities import matrix_inequalities

_PUNCTUATION = str.maketrans(",(){}=", " " * 6)


def read_sdpa(text: str) -> cp.Problem:
    """The problem in the text of a `.dat-s` file."""
    lines = [line for line in text.translate(_PUNCTUATION).splitlines() if line.strip()[:1] not in ("", '"', "*")]
    # Each of the first three lines may end in a remark.
    variables, blocks = int(lines[0].split()[0]), int(lines[1].split()[0])
    orders = np.array(lines[2].split()[:blocks], dtype=int)
    numbers = np.array(" ".join(lines[3:]).split(), dtype=float)
    matrix, block, i, j, value = numbers[variables:].reshape(-1, 5).T
    is_constant = matrix == 0
    entries = [
        block - 1,
        np.where(is_constant, variables, matrix - 1),
        i - 1,
        j - 1,
        np.where(is_constant, -value, value),
    ]
    x = cp.Variable(variables)
    return cp.Problem(cp.Minimize(numbers[:variables] @ x), matrix_inequalities(x, orders, np.column_stack(entries)))
