"""The multiplier method as users choose it."""

import dataclasses

from ..base import Method, SolveContext, State
from .outer_loop import MultiplierState


@dataclasses.dataclass(frozen=True)
class Multiplier(Method):
    """The proximal method of multipliers: the accurate method, and this project's own addition. It has no options."""

    name = "multiplier"
    _default_max_iter = 1000

    def _start(self, context: SolveContext) -> State:
        return MultiplierState(context)
