"""The model and its scaling: made anew, or for a `Solver`, kept as far as the updates allow.

After most updates the problem is lowered again, with the matrices that did not change. If only rows' limits changed,
they are written into the model that is there. The scaling is kept while the numbers stay near those that gave it.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...checks import Floats
from ...kernels.multiplier.magnitudes import are_within_factor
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
from .terms.smooth import LossTerm

_KEY = "set-up"
Numbers: TypeAlias = dict[str, Floats]


class _SetUp(NamedTuple):
    problem: Problem
    model: Model
    scaling: Scaling
    scaled: Numbers  # those that gave the scaling


def set_up(
    context: SolveContext, solve_inner: InnerSolve, *, with_costs: bool, size: float | None
) -> tuple[Model, Scaling]:
    if context.kept is None:
        model = lower(context, solve_inner, with_costs=with_costs)
        return model, equilibrate(model, context.x0, size)
    last: _SetUp | None = context.kept.items.pop(_KEY, None)
    if last is not None and last.problem is context.problem:
        model = last.model
        model.own_limits.clear()
        _read_limits(model, context)
        scaling_holds = _limits_are_near(model, last.scaled)
    else:
        model = lower(context, solve_inner, with_costs=with_costs)
        scaling_holds = last is not None and _has_same_matrices(model, last.model) and _is_near(model, last.scaled)
    if last is not None and scaling_holds:
        context.kept.items[_KEY] = last if model is last.model else last._replace(problem=context.problem, model=model)
        return model, last.scaling
    scaling = equilibrate(model, context.x0, size)
    if _has_only_data(model):
        numbers = {name: vector.copy() for name, vector in _numbers(model).items()}
        context.kept.items[_KEY] = _SetUp(context.problem, model, scaling, numbers)
    return model, scaling


def _has_only_data(model: Model) -> bool:
    """A user's function may answer differently in the next solve, so nothing that it returned is kept."""
    if any(piece._map is not None for batch in model.assembly.batches for piece in batch.pieces):
        return False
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


def _has_same_matrices(model: Model, earlier: Model) -> bool:
    if [(term.name, term.rows) for term in model.terms] != [(term.name, term.rows) for term in earlier.terms]:
        return False
    cones, earlier_cones = model.find(ConeTerm), earlier.find(ConeTerm)
    if cones is None or earlier_cones is None:
        return True
    return all(np.array_equal(getattr(cones, n), getattr(earlier_cones, n)) for n in ("columns", "sizes", "kinds"))


def _numbers(model: Model) -> Numbers:
    """All that the scaling depends on beside the matrices, unless there are utilities."""
    tables = {term.name: term.data for term in model.terms if isinstance(term, SlabTerm | LossTerm | ConeTerm)}
    return model.coordinates.used_vectors() | {name: table.reshape(-1) for name, table in tables.items()}


def _is_near(model: Model, scaled: Numbers) -> bool:
    numbers = _numbers(model)
    if model.coordinates.has_utility or numbers.keys() != scaled.keys():
        return False
    return all(are_within_factor(numbers[name], scaled[name], SETTINGS.kept_scaling_range) for name in numbers)


def _limits_are_near(model: Model, scaled: Numbers) -> bool:
    slabs = model.find(SlabTerm)
    return slabs is None or are_within_factor(slabs.data.reshape(-1), scaled[slabs.name], SETTINGS.kept_scaling_range)
