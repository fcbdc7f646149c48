"""The model and its scaling: made anew, or for a `Solver`, kept as far as the updates allow.

After most updates the problem is lowered again, with the matrices that did not change. If only rows' limits changed,
they are written into the model that is there.
"""

from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...problem import Problem
from ..base import SolveContext
from .lowering.compromise import InnerSolve
from .lowering.constraint_rules import row_limits
from .lowering.rules import lower
from .model.model import Model
from .model.scaling import Scaling, equilibrate
from .settings import SETTINGS
from .terms.cones import ConeTerm
from .terms.slabs import SlabTerm

_KEY = "set-up"


class _SetUp(NamedTuple):
    problem: Problem
    model: Model
    scaling: Scaling
    limit_range: tuple[Floats, Floats] | None  # of the rows' limits, within which the scaling holds


def set_up(context: SolveContext, solve_inner: InnerSolve, *, with_costs: bool) -> tuple[Model, Scaling]:
    last = None if context.kept is None else context.kept.items.get(_KEY)
    if last is not None and last.problem is context.problem and _has_only_data(last.model):
        model = last.model
        _read_limits(model, context)
        if _is_within(model, last.limit_range):
            return model, last.scaling
    else:
        model = lower(context, solve_inner, with_costs=with_costs)
    scaling = equilibrate(model, context.x0)
    if context.kept is not None:
        context.kept.items[_KEY] = _SetUp(context.problem, model, scaling, _limit_range(model))
    return model, scaling


def _has_only_data(model: Model) -> bool:
    """A user's function may answer differently in the next solve, so nothing that it returned is kept."""
    return all(term.name == ConeTerm.name if term.rows is None else term.rows.has_entries for term in model.terms)


def _read_limits(model: Model, context: SolveContext) -> None:
    assert context.kept is not None
    slabs = model.find(SlabTerm)
    for batch, index in context.kept.new_limits:
        if slabs is not None:
            lower, upper = row_limits(batch, index)
            start = slabs.first_rows[batch, index]
            slabs.lower[start : start + len(lower)], slabs.upper[start : start + len(upper)] = lower, upper
    for term in model.terms:
        if term.rows is not None:
            term.rows.passes = 0


def _limit_range(model: Model) -> tuple[Floats, Floats] | None:
    if (slabs := model.find(SlabTerm)) is None:
        return None
    ends = slabs.data / SETTINGS.kept_scaling_range, slabs.data * SETTINGS.kept_scaling_range
    return np.minimum(*ends), np.maximum(*ends)


def _is_within(model: Model, limits: tuple[Floats, Floats] | None) -> bool:
    if (slabs := model.find(SlabTerm)) is None or limits is None:
        return True
    return not np.count_nonzero((slabs.data < limits[0]) | (slabs.data > limits[1]))
