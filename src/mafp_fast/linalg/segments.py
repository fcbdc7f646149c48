"""Consecutive segments of a flat array, as a CSR matrix stores its rows."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import Floats, Indices

_FEW = 8  # Python adds up this many numbers before numpy has begun


def offsets(sizes: Any) -> Indices:
    """Where consecutive runs of these sizes start, and where the last ends."""
    if len(sizes) <= _FEW:
        return np.array([0, *itertools.accumulate(sizes if type(sizes) is list else sizes.tolist())], np.int64)
    result = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=result[1:], dtype=np.int64)
    return result


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The concatenation of range(start, start + size)."""
    if len(sizes) == 1:
        return np.arange(first := starts.item(), first + sizes.item())
    ends = offsets(sizes)
    return np.arange(ends[-1]) + (starts - ends[:-1]).repeat(sizes)


def row_lengths(matrices: list[Any]) -> Indices:
    """Of all the rows of some CSR matrices."""
    starts = [A.indptr for A in matrices]
    lengths = np.diff(np.concatenate(starts))
    return np.delete(lengths, offsets(list(map(len, starts)))[1:-1] - 1)


def distinct(objects: Sequence[Any]) -> tuple[list[Any], Indices]:
    """Each object once, by identity; and for each of those given, its place among them."""
    identities = np.fromiter(map(id, objects), np.int64, len(objects))
    _, firsts, places = np.unique(identities, return_index=True, return_inverse=True)
    order = np.argsort(firsts)  # as they were given, since addresses differ from run to run
    return [objects[k] for k in firsts[order].tolist()], np.argsort(order)[places]


def run_sums(values: Floats, indptr: Indices) -> Floats:
    """The sum of each run; `reduceat` alone mistakes empty ones."""
    sums = np.zeros(len(indptr) - 1)
    is_used = indptr[1:] > indptr[:-1]
    if is_used.any():
        sums[is_used] = np.add.reduceat(values, indptr[:-1][is_used])
    return sums


def filled(count: int, value: int) -> Any:
    """`np.full`, at a third of its overhead."""
    result = np.empty(count, np.int64)
    result.fill(value)
    return result
