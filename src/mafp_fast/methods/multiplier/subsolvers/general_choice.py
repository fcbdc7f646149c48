"""Which of the subsolvers that take every variable and row at once suits a model."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....linalg.sparse_ldl import Poll
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..terms.entropy import EntropyTerm
from ..terms.smooth import LossTerm
from .admm.choice import suits_admm
from .admm.rounds import Admm, FeasibilityAdmm
from .admm.system import TooLarge
from .base import BY_DUAL_ROUNDS, Subsolver
from .dual import DualNewton, suits_dual_newton
from .interior_point.checkpoints import ITERATE
from .interior_point.rounds import InteriorPoint
from .interior_point.searches import LeastViolation
from .least_distances import LeastDistances
from .primal import PrimalNewton
from .primal_dual import PrimalDual, suits_primal_dual
from .switching import Switching, Trial, has_cones, suits_interior_point


def general_subsolver(
    model: Model, scaling: Scaling, x: Floats, tol: float, poll: Poll, snapshot: dict[str, Any] | None
) -> Subsolver:
    """From the model's structure and the modelled costs, unless a snapshot shows which rounds had taken over."""
    if suits_admm(model) and not model.comm.largest(snapshot is not None and BY_DUAL_ROUNDS in snapshot)[0]:
        with contextlib.suppress(TooLarge):
            admm = Admm(model, scaling, x, tol, poll)
            if snapshot is not None:
                admm.restore(snapshot)
            return admm
    if suits_primal_dual(model) and not suits_dual_newton(model):
        first_order = PrimalDual(model, scaling, x, tol, poll)
        if snapshot is not None:
            first_order.restore(snapshot)
        return first_order
    newton = functools.partial(_newton, model, scaling, x, tol, snapshot)
    if not suits_interior_point(model):
        return newton(poll)
    is_warm = not model.comm.largest(snapshot is None or BY_DUAL_ROUNDS not in snapshot)[0]
    trial = functools.partial(_trial, model, scaling, is_warm)
    return with_interior_point(model, scaling, x, tol, poll, snapshot, newton, trial)


def with_interior_point(
    model: Model,
    scaling: Scaling,
    x: Floats,
    tol: float,
    poll: Poll,
    snapshot: dict[str, Any] | None,
    first: Callable[[Poll], Subsolver],
    trial: Callable[[InteriorPoint], Trial],
) -> Subsolver:
    """A subsolver on trial, unless a checkpoint shows that interior-point rounds had taken over."""
    interior = InteriorPoint(model, scaling, x, tol, poll)
    if model.comm.largest(snapshot is None or ITERATE not in snapshot)[0]:
        return Switching(model, interior, first, poll, trial(interior))
    interior.restore(snapshot or {})
    return interior


def feasibility_subsolver(model: Model, scaling: Scaling, x: Floats, tol: float, poll: Poll) -> Subsolver:
    """For a model without costs."""
    if suits_admm(model):
        with contextlib.suppress(TooLarge):
            return FeasibilityAdmm(model, scaling, x, tol, poll)
    newton = functools.partial(LeastDistances, model, scaling, x, tol)
    if not suits_interior_point(model):
        return newton(poll)
    return Switching(model, LeastViolation(model, scaling, x, tol, poll), newton, poll, Trial(*SETTINGS.linear_trial))


def _newton(
    model: Model, scaling: Scaling, x: Floats, tol: float, snapshot: dict[str, Any] | None, poll: Poll
) -> Subsolver:
    is_usable = was_dual = False
    if snapshot is not None:
        lacking, by_dual = model.comm.largest(
            BY_DUAL_ROUNDS not in snapshot, bool(np.any(snapshot.get(BY_DUAL_ROUNDS)))
        )
        is_usable, was_dual = not lacking, bool(by_dual)
    is_dual = suits_dual_newton(model) and (was_dual or not is_usable)
    subsolver = (DualNewton if is_dual else PrimalNewton)(model, scaling, x, tol, poll)
    if snapshot is not None and is_usable and is_dual == was_dual:
        subsolver.restore(snapshot)
    return subsolver


def _trial(model: Model, scaling: Scaling, is_warm: bool, interior: InteriorPoint) -> Trial:
    space = model.space
    has_loss, rows, agents = model.comm.total(
        any(isinstance(term, LossTerm) for term in model.terms),
        sum(term.rows.count for term in model.split if term.rows is not None),
        model.assembly.count,
    )
    if suits_dual_newton(model) and space.total_dim == space.shared:
        if model.coordinates.has_utility:
            return Trial(*SETTINGS.utility_trial)
        if is_warm or not (2 * rows >= agents and interior.has_blocks):  # they do best where agents have no rows
            return Trial(*SETTINGS.dual_trial)
    is_flat = space.total(scaling.hessian_diagonal != 0.0) < SETTINGS.curved_share * space.total_dim
    (entries,) = model.comm.total(sum(term.argument.size for term in model.split if hasattr(term, "argument")))
    if space.total_dim < SETTINGS.interior_least_dim and entries <= SETTINGS.small_cone_entries and not space.is_spread:
        return Trial(*SETTINGS.small_cone_trial)
    (has_entropy,) = model.comm.largest(any(isinstance(term, EntropyTerm) for term in model.terms))
    is_hard = has_entropy or (is_flat and has_cones(model))
    if not is_warm and (space.total_dim > space.shared or is_hard or interior.has_blocks):
        return Trial(*SETTINGS.last_resort_trial)
    if is_flat:
        trial = Trial(*SETTINGS.linear_trial)
        return trial._replace(passes=0.0) if is_warm else trial
    if is_warm:
        return Trial(0.0, SETTINGS.warm_share)
    if has_cones(model):
        return Trial(*SETTINGS.curved_cone_trial)
    return Trial(
        *SETTINGS.easy_trial if has_loss or rows <= SETTINGS.few_rows_share * space.total_dim else SETTINGS.curved_trial
    )
