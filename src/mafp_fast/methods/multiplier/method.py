"""The multiplier method as users choose it."""

import dataclasses

from ..base import Method, SolveContext, State


@dataclasses.dataclass(frozen=True)
class Multiplier(Method):
    """The proximal method of multipliers: the accurate method, and this project's own addition. It has no options."""

    name = "multiplier"
    _default_max_iter = 1000

    def _start(self, context: SolveContext) -> State:
        from .rounds import MultiplierState

        return MultiplierState(context)
