"""Bound propagation: the intervals that rows between limits leave to the variables, and the other way round.

The results are estimates of size, with no care for rounding. Nothing is proved from them.
"""

import math

import numpy as np

from ..checks import Floats, Indices, Matrix
from ..kernels.linalg.intervals import row_intervals, tighten_bounds

# Rows are parallel if the ratios of their products with two random vectors agree to this share.
_PARALLEL = 1e-12


class RowIntervals:
    """For a CSR matrix with no stored zeros. A table of intervals has a row of lower ends and one of upper ends."""

    def __init__(self, matrix: Matrix) -> None:
        self._count, self._arrays = matrix.shape[0], kernel_arrays(matrix)

    def of_rows(self, bounds: Floats) -> Floats:
        row_intervals(*self._arrays, bounds, out := np.empty((2, self._count)))
        return out

    def tighten(self, limits: Floats, bounds: Floats) -> None:
        """One pass, which changes `bounds` in place."""
        tighten_bounds(*self._arrays, limits, bounds.copy(), bounds)


def kernel_arrays(matrix: Matrix) -> tuple[Indices, Indices, Floats]:
    """A CSR matrix's starts, columns and entries, as copies of the types that kernels take."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()


def parallel_rows(matrix: Matrix, others: Matrix) -> tuple[Indices, Indices, Floats]:
    """The rows of `matrix` that are multiples of one of `others`; which one; and by what factor."""
    probes = np.random.default_rng(0).standard_normal((matrix.shape[1], 2))
    own, theirs = matrix @ probes, np.vstack([others @ probes, [math.inf, 1.0]])
    keys, their_keys = own[:, 0] / own[:, 1], np.nan_to_num(theirs[:, 0] / theirs[:, 1], nan=math.inf)
    order, slack = np.argsort(their_keys), _PARALLEL * np.abs(keys)
    nearest = order[np.minimum(np.searchsorted(their_keys[order], keys - slack), len(order) - 1)]
    rows = np.flatnonzero(np.abs(their_keys[nearest] - keys) <= slack)
    return rows, nearest[rows], own[rows, 1] / theirs[nearest[rows], 1]
