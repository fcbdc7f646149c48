"""Bound propagation: the intervals that rows between limits leave to the variables, and the other way round.

The results are estimates of size, with no care for rounding. Nothing is proved from them.
"""

import math

import numpy as np

from ..checks import Floats, Indices, Matrix

# Rows are parallel if the ratios of their products with two random vectors agree to this share.
_PARALLEL = 1e-12


class RowIntervals:
    """For a CSR matrix with no stored zeros. A table of intervals has a row of lower ends and one of upper ends."""

    def __init__(self, matrix: Matrix) -> None:
        self._count, self._columns, self._entries = matrix.shape[0], matrix.indices, matrix.data
        self._rows = np.arange(self._count).repeat(np.diff(matrix.indptr))

    def _terms(self, bounds: Floats) -> tuple[Floats, Floats]:
        first, second = bounds[:, self._columns] * self._entries
        return np.minimum(first, second), np.maximum(first, second)

    def of_rows(self, bounds: Floats) -> Floats:
        return np.array([np.bincount(self._rows, terms, self._count) for terms in self._terms(bounds)], dtype=float)

    def tighten(self, limits: Floats, bounds: Floats) -> None:
        """One pass, which changes `bounds` in place."""
        least, most = self._terms(bounds)
        first = (limits[0, self._rows] - self._others(most, math.inf)) / self._entries
        second = (limits[1, self._rows] - self._others(least, -math.inf)) / self._entries
        is_positive = self._entries > 0.0
        np.fmax.at(bounds[0], self._columns, np.where(is_positive, first, second))
        np.fmin.at(bounds[1], self._columns, np.where(is_positive, second, first))

    def _others(self, terms: Floats, infinity: float) -> Floats:
        """For each entry, the sum of its row's other terms."""
        is_infinite = np.isinf(terms)
        finite = np.where(is_infinite, 0.0, terms)
        sums, infinite = (np.bincount(self._rows, own, self._count)[self._rows] for own in (finite, is_infinite))
        return np.where(infinite > is_infinite, infinity, sums - finite)


def parallel_rows(matrix: Matrix, others: Matrix) -> tuple[Indices, Indices, Floats]:
    """The rows of `matrix` that are multiples of one of `others`; which one; and by what factor."""
    probes = np.random.default_rng(0).standard_normal((matrix.shape[1], 2))
    own, theirs = matrix @ probes, np.vstack([others @ probes, [math.inf, 1.0]])
    keys, their_keys = own[:, 0] / own[:, 1], np.nan_to_num(theirs[:, 0] / theirs[:, 1], nan=math.inf)
    order, slack = np.argsort(their_keys), _PARALLEL * np.abs(keys)
    nearest = order[np.minimum(np.searchsorted(their_keys[order], keys - slack), len(order) - 1)]
    rows = np.flatnonzero(np.abs(their_keys[nearest] - keys) <= slack)
    return rows, nearest[rows], own[rows, 1] / theirs[nearest[rows], 1]
