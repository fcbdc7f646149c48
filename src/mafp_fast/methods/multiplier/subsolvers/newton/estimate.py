"""The passes over the data that Newton rounds expect to take.

A step settles few constraints. So the count depends on how much of the answer the active set alone decides.
"""

import numpy as np

from ...terms.entropy import EntropyTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm
from ..base import stored_by_dual_rounds
from ..task import Start, Task
from .settings import NEWTON


def expected_passes(task: Task, start: Start) -> float:
    model, space = task.model, task.model.space
    if stored_by_dual_rounds(task, start) is not None or task.is_tiny:
        return NEWTON.few_passes
    has_loss, has_entropy, rows, kinks = model.comm.total(
        any(isinstance(term, LossTerm) for term in model.terms),
        any(isinstance(term, EntropyTerm) for term in model.terms),
        sum(term.rows.count for term in model.split if term.rows is not None),
        sum(int(np.count_nonzero(term.is_cost_row)) for term in model.terms if isinstance(term, SlabTerm)),
    )
    is_flat = space.total(task.scaling.hessian_diagonal != 0.0) < NEWTON.curved_share * space.total_dim
    if space.total_dim > space.shared or has_entropy or (is_flat and task.size.cone_entries):
        return NEWTON.most_passes
    if is_flat or kinks > NEWTON.few_rows_share * space.total_dim:
        return NEWTON.linear_passes
    if task.size.cone_entries:
        return NEWTON.few_passes
    return NEWTON.easy_passes if has_loss or rows <= NEWTON.few_rows_share * space.total_dim else NEWTON.curved_passes
