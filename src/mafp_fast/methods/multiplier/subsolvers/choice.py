"""Which subsolver a solve starts with."""

from collections.abc import Callable
from typing import Any

from ....checks import Floats
from ..model.model import Model
from ..model.scaling import Scaling
from .base import Subsolver
from .general_choice import general_subsolver


def choose_subsolver(
    model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None], snapshot: dict[str, Any] | None
) -> Subsolver:
    return general_subsolver(model, scaling, x, tol, poll, snapshot)
