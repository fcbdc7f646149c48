"""The multiplier method as users choose it."""

import dataclasses

from ...kernels import envelopes, ldl, measures, ordering, products
from ...kernels.compiler import Entry
from ..base import Method, Setting, State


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

    def _start(self, setting: Setting) -> State:
        from .rounds import MultiplierState

        return MultiplierState(setting)
