"""The matrix of a linear operator whose rows are short, such as differences, from a few products.

A probe adds up every p-th column. If a row has at most one entry among those, the product is that entry, and a second
product, with each column weighted by its number, says which column it is in. Random vectors then check the result.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import Floats
from .linear_operator import LinearMap

# The values of p, in turn. The first parts the entries of a narrow band. A grid's stencil needs one of the others,
# whichever its width does not defeat.
_PERIODS = (5, 17, 29, 37)
# With fewer columns, a Newton step forms the dense matrix in about as many products.
_LEAST_COLUMNS = 100
# Products count as exact to this share of their terms. A filter that works by FFT leaves such noise in its zeros.
_ROUNDING = 1e-14
# A column's number may be this far from whole. Two entries of one probe usually put it farther.
_WHOLE = 1e-3
_CHECKS = 2


def sparse_matrix_of(operator: LinearMap) -> Any:
    """In CSR form; or None if its rows are long, which usually shows within two products for each period."""
    if operator.shape[1] < _LEAST_COLUMNS:
        return None
    rng = np.random.default_rng(0)
    for period in _PERIODS:
        matrix = _probed(operator, period)
        if matrix is not None and all(_agree(matrix, operator, rng) for _ in range(_CHECKS)):
            return matrix
    return None


def _probed(operator: LinearMap, period: int) -> Any:
    dim, rows, columns, values = operator.shape[1], [], [], []
    for first in range(period):
        probe = np.zeros(dim)
        probe[first::period] = 1.0
        entries = operator.matvec(probe)
        probe[first::period] = np.arange(1, len(probe[first::period]) + 1)
        used = np.flatnonzero(np.abs(entries) > _ROUNDING * np.abs(entries).max(initial=0.0))
        numbers = operator.matvec(probe)[used] / entries[used] - 1.0
        whole = np.rint(numbers)
        if not np.all((np.abs(numbers - whole) <= _WHOLE) & (whole >= 0.0) & (first + period * whole < dim)):
            return None
        rows.append(used)
        columns.append(first + period * whole.astype(np.int64))
        values.append(entries[used])
    places = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.concatenate(values), places), shape=operator.shape)


def _agree(matrix: Any, operator: LinearMap, rng: np.random.Generator) -> bool:
    """Row by row, so that no row of small entries is lost. The entries of x are of one size, so that each shows."""
    x: Floats = rng.uniform(1.0, 2.0, matrix.shape[1]) * rng.choice([-1.0, 1.0], matrix.shape[1])
    return bool(np.all(np.abs(matrix @ x - operator.matvec(x)) <= _ROUNDING * (abs(matrix) @ np.abs(x))))
