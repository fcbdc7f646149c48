"""Which models working sets suit. All ranks ask together."""

from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.cones import L1_BALL
from .....linalg.finite_differences import DENSE_LIMIT
from ...model.model import Model
from ...terms.base import Term
from ...terms.black_box import GradientTerm
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..primal_dual.rounds import is_imaging
from ..shared.proximal_newton.penalty import Penalty
from .settings import WORKING_SETS


def has_columns(term: Term) -> bool:
    """Whether the term's share of a coordinate can be read from a column."""
    if isinstance(term, QuadraticTerm):
        return isinstance(term.matrix, np.ndarray)
    if isinstance(term, LossTerm | SlabTerm):
        return term.rows.has_entries
    return term.name == ConeTerm.name


def has_coupled_gradients(model: Model) -> bool:
    """Whether a user's smooth cost would take Newton rounds many calls a step.

    Costs on a few of the variables each do not count: Newton rounds join their small Hessians.
    """
    if not model.has_gradients:
        return False
    sizes = [term.argument.size for term in model.terms if isinstance(term, GradientTerm) and term.is_coupled]
    (largest,) = model.comm.largest(max(sizes, default=0))
    return largest > DENSE_LIMIT or (largest >= WORKING_SETS.least_called and 2 * largest >= model.dim)


def constraint_count(model: Model) -> float:
    slabs, cones = model.find(SlabTerm), model.find(ConeTerm)
    rows = 0 if slabs is None else np.count_nonzero(~slabs.is_cost_row)
    return model.comm.total(int(rows + (0 if cones is None else np.count_nonzero(~cones.is_norm))))[0]


def is_linear_model(model: Model) -> bool:
    """Whether it is losses or hinges with a penalty and few constraints, and not so small that any way will do."""
    slabs = model.find(SlabTerm)
    costs: list[Any] = [term for term in model.terms if isinstance(term, LossTerm)]
    if slabs is not None and slabs.has_costs:
        costs.append(slabs)
    if model.coordinates.has_l1 and (quadratic := model.find(QuadraticTerm)) is not None:
        costs.append(quadratic)
    (entries,) = model.comm.total(sum(term.rows.entries for term in costs))
    if entries == 0 or entries + model.dim < WORKING_SETS.least_entries:
        return False
    few, dim = WORKING_SETS.narrow_constraints
    if constraint_count(model) > (WORKING_SETS.constraints if model.dim > dim else few):
        return False
    # Differences are short rows with two sides. Their chains make coordinate descent crawl.
    (has_hinges,) = model.comm.largest(slabs is not None and bool(np.isinf(slabs.lower).any()))
    return bool(has_hinges) or not is_imaging(model)


def suits(model: Model, penalty: Penalty) -> bool:
    if has_coupled_gradients(model):
        is_large = model.dim > WORKING_SETS.largest_smooth_called
        return constraint_count(model) <= WORKING_SETS.constraints and (_has_kinks(model, penalty) or not is_large)
    if model.has_gradients or not is_linear_model(model):
        return False
    return _has_kinks(model, penalty) or not _suits_conjugate_gradients(model)


def _has_kinks(model: Model, penalty: Penalty) -> bool:
    """Whether variables or rows can rest on a kink or a bound. Otherwise Newton rounds have no active set to find."""
    slabs, balls, own = model.find(SlabTerm), model.find(ConeTerm), model.coordinates
    in_terms = (slabs is not None and slabs.has_costs) or (balls is not None and bool((balls.kinds == L1_BALL).any()))
    return bool(model.comm.largest(in_terms)[0] or own.has_l1 or penalty.has_groups or len(own.bounded))


def _suits_conjugate_gradients(model: Model) -> bool:
    """Sparse data do, and wide data with a ridge, no constraint and a loss that needs several Newton steps."""
    losses = [term.rows for term in model.terms if isinstance(term, LossTerm)]
    sparse, rows, constraints = model.comm.total(
        sum(not own.is_dense for own in losses), sum(own.count for own in losses), len(model.split)
    )
    is_wide = rows < model.dim and not (constraints or model.is_piecewise_quadratic)
    return bool(sparse or (is_wide and model.coordinates.quadratic.any()))


def can_start_at(model: Model, x: Floats) -> bool:
    """Whether x is in the domain of users' functions, and no loss is so steep there that steps would crawl."""
    gradients = (term.gradient_at(x[term.seen]) for term in model.terms if isinstance(term, GradientTerm))
    (is_outside,) = model.comm.largest(not all(np.isfinite(own).all() for own in gradients))
    return not (is_outside or model.is_steep_at(x))
