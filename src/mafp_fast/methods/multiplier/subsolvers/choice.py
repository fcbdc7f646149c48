"""Which subsolver a solve starts with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.cones import L1_BALL
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.base import Term
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from ..terms.smooth import LossTerm, QuadraticTerm
from .active_set import ActiveSet, suits_active_set
from .base import Subsolver
from .general_choice import general_subsolver, with_interior_point
from .primal_dual import suits_primal_dual
from .proximal.dual_ascent import DualAscent, suits_dual_ascent
from .proximal.penalty import Penalty, penalty_of
from .proximal.working_sets import WorkingSets
from .switching import Trial, suits_interior_point


def choose_subsolver(
    model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None], snapshot: dict[str, Any] | None
) -> Subsolver:
    if not model.has_gradients and _is_steep_at(model, x):  # the origin may be outside a user's function's domain
        x, snapshot = np.zeros(model.dim), None
    if suits_active_set(model):
        active_set = ActiveSet(model, scaling, x, tol, poll)
        if snapshot is not None:
            active_set.restore(snapshot)
        return active_set
    if not _is_linear_model(model) or _is_imaging(model) or (penalty := penalty_of(model)) is None:
        return general_subsolver(model, scaling, x, tol, poll, snapshot)
    # Working sets start within the bounds, and Newton rounds need not.
    is_start_steep = model.coordinates.has_bounds and _is_steep_at(model, np.clip(x, penalty.lower, penalty.upper))
    if is_start_steep or _suits_conjugate_gradients(model, penalty):
        return general_subsolver(model, scaling, x, tol, poll, snapshot)
    by_rows = suits_dual_ascent(model)

    def first(poll: Callable[[], None]) -> Subsolver:
        subsolver: Subsolver
        if by_rows:
            subsolver = DualAscent(model, scaling, x, tol, poll)
        else:
            subsolver = WorkingSets(model, scaling, x, tol, poll, penalty)
        if snapshot is not None:
            subsolver.restore(snapshot)
        return subsolver

    slabs = model.find(SlabTerm)
    (has_hinges,) = model.comm.total(slabs is not None and slabs.has_costs)
    if not has_hinges or not suits_interior_point(model):
        return first(poll)
    # Coordinate descent crawls once many rows lie on their hinges.
    trial = SETTINGS.ridge_trial if by_rows else SETTINGS.working_set_trial
    return with_interior_point(model, scaling, x, tol, poll, snapshot, first, lambda _: Trial(*trial))


def _is_steep_at(model: Model, x: Floats) -> bool:
    if model.is_piecewise_quadratic:
        return False
    return bool(model.comm.largest(any(isinstance(t, LossTerm) and t.is_steep_at(x) for t in model.terms))[0])


def _is_linear_model(model: Model) -> bool:
    """Whether it is losses or hinges with a penalty and few constraints, and not so small that any way will do."""
    if model.space.is_spread:
        return False
    own, slabs, cones = model.coordinates, model.find(SlabTerm), model.find(ConeTerm)
    costs: list[Any] = [term for term in model.terms if isinstance(term, LossTerm)]
    if slabs is not None and slabs.has_costs:
        costs.append(slabs)
    if own.has_l1 and (quadratic := model.find(QuadraticTerm)) is not None:
        costs.append(quadratic)
    others, entries, rows, balls = model.comm.total(
        sum(not _has_columns(term) for term in model.terms),
        sum(term.rows.entries for term in costs),
        0 if slabs is None else int(np.count_nonzero(~slabs.is_cost_row)),
        0 if cones is None else int(np.count_nonzero(~cones.is_norm)),
    )
    few, dim = SETTINGS.narrow_working_set_constraints
    if others or own.has_utility or rows + balls > (SETTINGS.working_set_constraints if model.dim > dim else few):
        return False
    return entries > 0 and entries + model.dim >= SETTINGS.working_set_entries


def _suits_conjugate_gradients(model: Model, penalty: Penalty) -> bool:
    """With no kink or bound for variables or rows to rest on, conjugate gradients do better than coordinate descent.

    That holds on sparse data, and on wide data with a ridge, no constraint and a loss that needs several Newton steps.
    """
    slabs, cones = model.find(SlabTerm), model.find(ConeTerm)
    has_kinks, is_sparse = model.comm.largest(
        (slabs is not None and slabs.has_costs) or (cones is not None and bool((cones.kinds == L1_BALL).any())),
        any(isinstance(term, LossTerm) and not term.rows.is_dense for term in model.terms),
    )
    own = model.coordinates
    rows, constraints = model.comm.total(
        sum(term.rows.count for term in model.terms if isinstance(term, LossTerm)), len(model.split)
    )
    is_wide = rows < model.dim and not (constraints or model.is_piecewise_quadratic) and bool(own.quadratic.any())
    return (bool(is_sparse) or is_wide) and not (has_kinks or own.has_l1 or penalty.has_groups or len(own.bounded))


def _is_imaging(model: Model) -> bool:
    """Whether its nonsmooth rows are short and two-sided, as differences are, and no hinges."""
    slabs = model.find(SlabTerm)
    (has_hinges,) = model.comm.largest(slabs is not None and bool(np.isinf(slabs.lower).any()))
    return not has_hinges and suits_primal_dual(model)


def can_take_working_sets(model: Model) -> bool:
    if model.space.is_spread:
        return False
    (others,) = model.comm.total(sum(not _has_columns(term) for term in model.terms))
    return not (others or model.coordinates.has_utility) and penalty_of(model) is not None


def _has_columns(term: Term) -> bool:
    if isinstance(term, QuadraticTerm):
        return isinstance(term.matrix, np.ndarray)
    if isinstance(term, LossTerm | SlabTerm):
        return term.rows.has_entries
    return term.name == ConeTerm.name
