"""Which of the subsolvers that take every variable and row at once suits a model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ..model.model import Model
from ..model.scaling import Scaling
from .base import BY_DUAL_ROUNDS, Subsolver
from .dual import DualNewton, suits_dual_newton
from .primal import PrimalNewton
from .primal_dual import PrimalDual, suits_primal_dual


def general_subsolver(
    model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None], snapshot: dict[str, Any] | None
) -> Subsolver:
    """From the model's structure, unless a snapshot shows that primal rounds had to take over."""
    if suits_primal_dual(model) and not suits_dual_newton(model):
        first_order = PrimalDual(model, scaling, x, tol, poll)
        if snapshot is not None:
            first_order.restore(snapshot)
        return first_order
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
