"""What an interior-point solve is expected to cost: a set-up, and a fixed number of steps with a factorisation each."""

import math
from collections.abc import Callable

import numpy as np

from .....checks import available_memory
from ...terms.semidefinite import SemidefiniteTerm
from ..base import Stop
from ..costs import FLOP_SECONDS
from ..task import Task
from .analysis import Analysis
from .settings import INTERIOR


def solve_work(entries: float, size: float) -> float:
    """Of a step without its factorisation, in flops of BLAS."""
    return INTERIOR.entry_work * entries + INTERIOR.item_work * size


def expected_seconds(task: Task, limit: float, analysis: Callable[[], Analysis]) -> float:
    """The analysis is made only if cheaper bounds leave room under `limit`, and goes no further than that."""
    set_up = INTERIOR.tiny_set_up_seconds if task.is_tiny else INTERIOR.set_up_seconds
    flop_seconds, work = INTERIOR.expected_steps * FLOP_SECONDS, solve_work(*_entries_and_items(task))
    flops = (limit - set_up) / flop_seconds - work
    if flops <= 0.0 or not _has_kinks(task) or not fits_in_memory(task) or flops <= _dense_flops(task):
        return math.inf
    try:
        if not analysis().fits(flops, task.poll):
            return math.inf
    except Stop:  # the first round will hear it again
        return math.inf
    return min(set_up + flop_seconds * (work + analysis().flops), math.nextafter(limit, 0.0))


def _semidefinite_sizes(task: Task) -> list[int]:
    """Each such cone adds a dense block of this order to the Newton system."""
    return [term.order * (term.order + 1) // 2 for term in task.model.terms if isinstance(term, SemidefiniteTerm)]


def _entries_and_items(task: Task) -> tuple[float, float]:
    """Over all ranks. An item is a variable or a row."""
    blocks, dim = task.model.comm.total(sum(size**2 // 2 for size in _semidefinite_sizes(task)), task.model.dim)
    return task.size.entries + blocks, task.size.rows + dim


def fits_in_memory(task: Task) -> bool:
    """Whether there is room for all but the factor, if the ranks have equal shares."""
    entries, items = _entries_and_items(task)
    needed = (INTERIOR.entry_bytes * entries + INTERIOR.item_bytes * items) / task.model.comm.size
    return not task.model.comm.largest(needed >= INTERIOR.unchecked_bytes and needed >= available_memory())[0]


def _has_kinks(task: Task) -> bool:
    """With no rows and no bounds or l1 terms, a Newton step is already exact."""
    model, own = task.model, task.model.coordinates
    has_rows, has_terms, has_bounds = model.comm.largest(bool(model.split), bool(model.terms), len(own.bounded))
    return bool(has_rows or (has_terms and (has_bounds or own.has_l1)))


def _dense_flops(task: Task) -> float:
    """About the least that dense blocks add to a factorisation. It spares an analysis that would reject them."""
    if _dense_flops not in task.found:
        matrices = [term.rows for term in task.model.terms if term.rows is not None]
        blocks = [block for rows in matrices for block in rows.blocks if isinstance(block, np.ndarray)]
        full = [block for block in blocks if np.count_nonzero(block) > INTERIOR.full_share * block.size]
        cubes = sum(block.size * min(block.shape) for block in full) + sum(n**3 for n in _semidefinite_sizes(task))
        (task.found[_dense_flops],) = task.model.comm.total(cubes / 3.0)
    return task.found[_dense_flops]
