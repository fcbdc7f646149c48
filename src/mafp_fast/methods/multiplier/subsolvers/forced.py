"""The subsolvers that `Multiplier(subsolver=...)` can name."""

from collections.abc import Callable
from typing import Any

from ....checks import BadValue, Floats
from ....linalg.sparse_ldl import Poll
from ..model.model import Model
from ..model.scaling import Scaling
from .active_set import ActiveSet, can_take_active_set
from .admm import choice as admm_choice
from .admm.rounds import Admm
from .base import Subsolver
from .choice import can_take_working_sets
from .dual import DualNewton, suits_dual_newton
from .interior_point.rounds import InteriorPoint
from .interior_point.statement import obstacle
from .primal import PrimalNewton
from .primal_dual import PrimalDual, suits_primal_dual
from .proximal.dual_ascent import DualAscent, can_take_dual_ascent
from .proximal.working_sets import WorkingSets


def _unless(suits: Callable[[Model], bool], reason: str) -> Callable[[Model], str | None]:
    return lambda model: None if suits(model) else reason


def _on_x_alone(suits: Callable[[Model], bool], reason: str) -> Callable[[Model], str | None]:
    """For a subsolver in which every rank holds all the variables."""
    spread = 'it would send agents\' own variables between ranks; use "newton", or one process'
    return lambda model: spread if model.space.is_spread else _unless(suits, reason)(model)


# For each, what keeps it from a model, if anything.
_OBSTACLES: dict[Any, Callable[[Model], str | None]] = {
    PrimalNewton: lambda _: None,
    InteriorPoint: obstacle,
    Admm: admm_choice.obstacle,
    ActiveSet: _unless(
        can_take_active_set, "it needs a quadratic or linear program of at most about 1,000 variables, in one process"
    ),
    DualNewton: _on_x_alone(
        suits_dual_newton, "it needs utilities or a large separable, strictly convex cost, under rows and bounds"
    ),
    PrimalDual: _on_x_alone(
        suits_primal_dual, "it needs a large problem with norms of short rows, and no constraint but bounds"
    ),
    WorkingSets: _on_x_alone(
        can_take_working_sets, "it needs losses or hinges on matrices, with l1 terms, disjoint groups, rows and balls"
    ),
    DualAscent: _unless(
        can_take_dual_ascent, "it needs hinges or rows beside a separable, strongly convex cost, in one process"
    ),
}
SUBSOLVERS = {subsolver.name: subsolver for subsolver in _OBSTACLES}


def forced_subsolver(
    name: str, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Poll, snapshot: dict[str, Any] | None
) -> Subsolver:
    if (reason := _OBSTACLES[SUBSOLVERS[name]](model)) is not None:
        raise BadValue(f'the subsolver "{name}" cannot take this problem: {reason}')
    subsolver = SUBSOLVERS[name](model, scaling, x, tol, poll)
    if snapshot is not None:
        subsolver.restore(snapshot)
    return subsolver
