"""The multiplier method as users choose it."""

import dataclasses

from ...kernels.linalg import ldl, ordering, products
from ...kernels.multiplier import envelopes
from ...kernels.pieces import measures
from ...kernels.runtime.compiler import Entry
from ..base import Method, SolveContext, State


@dataclasses.dataclass(frozen=True)
class Multiplier(Method):
    """The proximal method of multipliers: the accurate method, and this project's own addition. It has no options."""

    name = "multiplier"
    _default_max_iter = 1000

    def _load_kernels(self) -> None:
        modules = (envelopes, products, ldl, ordering)
        for entry in (measures.measure, *(value for module in modules for value in vars(module).values())):
            if isinstance(entry, Entry):
                entry.load()

    def _start(self, context: SolveContext) -> State:
        from .rounds import MultiplierState

        return MultiplierState(context)
