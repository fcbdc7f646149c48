"""Consecutive segments of a flat array, as a CSR matrix stores its rows."""

from typing import Any

import numpy as np

from ..checks import Floats, Indices


def offsets(sizes: Any) -> Indices:
    """Where consecutive runs of these sizes start, and where the last ends."""
    result = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=result[1:], dtype=np.int64)
    return result


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The concatenation of range(start, start + size)."""
    if len(sizes) == 1:
        return np.arange(starts[0], starts[0] + sizes[0])
    ends = offsets(sizes)
    return np.arange(ends[-1]) + (starts - ends[:-1]).repeat(sizes)


def run_sums(values: Floats, indptr: Indices) -> Floats:
    """The sum of each run; `reduceat` alone mistakes empty ones."""
    sums = np.zeros(len(indptr) - 1)
    filled = indptr[1:] > indptr[:-1]
    if filled.any():
        sums[filled] = np.add.reduceat(values, indptr[:-1][filled])
    return sums
