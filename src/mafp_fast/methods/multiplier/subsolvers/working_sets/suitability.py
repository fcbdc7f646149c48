"""Which models coordinate descent suits. All ranks ask together."""

from typing import Any

import numpy as np

from ...model.model import Model
from ...terms.base import Term
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..primal_dual.rounds import is_imaging
from .settings import WORKING_SETS


def has_columns(term: Term) -> bool:
    """Whether the term's share of a coordinate can be read from a column."""
    if isinstance(term, QuadraticTerm):
        return isinstance(term.matrix, np.ndarray)
    if isinstance(term, LossTerm | SlabTerm):
        return term.rows.has_entries
    return term.name == ConeTerm.name


def is_linear_model(model: Model) -> bool:
    """Whether it is losses or hinges with a penalty and few constraints, and not so small that any way will do."""
    own, slabs, cones = model.coordinates, model.find(SlabTerm), model.find(ConeTerm)
    costs: list[Any] = [term for term in model.terms if isinstance(term, LossTerm)]
    if slabs is not None and slabs.has_costs:
        costs.append(slabs)
    if own.has_l1 and (quadratic := model.find(QuadraticTerm)) is not None:
        costs.append(quadratic)
    entries, rows, balls = model.comm.total(
        sum(term.rows.entries for term in costs),
        0 if slabs is None else int(np.count_nonzero(~slabs.is_cost_row)),
        0 if cones is None else int(np.count_nonzero(~cones.is_norm)),
    )
    few, dim = WORKING_SETS.narrow_constraints
    if rows + balls > (WORKING_SETS.constraints if model.dim > dim else few):
        return False
    if entries == 0 or entries + model.dim < WORKING_SETS.least_entries:
        return False
    # Differences are short rows with two sides. Their chains make coordinate descent crawl.
    (has_hinges,) = model.comm.largest(slabs is not None and bool(np.isinf(slabs.lower).any()))
    return bool(has_hinges) or not is_imaging(model)
