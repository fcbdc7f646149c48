"""The multiplier method as users choose it, and its test as a service to the other methods."""

import dataclasses
import math

import numpy as np

from ...checks import Floats
from ...kernels import envelopes, measures, products
from ...result import Duals
from ..base import Method, Setting, State

_EXAMINATION_ROUNDS = 20


@dataclasses.dataclass(frozen=True)
class Multiplier(Method):
    """The proximal method of multipliers: the accurate method, and this project's own addition. It has no options."""

    name = "multiplier"
    _default_max_iter = 1000

    def _load_kernels(self) -> None:
        for entry in (measures.measure, envelopes.coordinate_envelope, products.row_pass):
            entry.load()

    def _start(self, setting: Setting) -> State:
        from .rounds import MultiplierState

        return MultiplierState(setting)


def examine(setting: Setting, x: Floats) -> tuple[float, Duals | None]:
    """Put another method's point to the optimality test, with multipliers from a few rounds that start there."""
    from .optimality import judge
    from .rounds import MultiplierState

    if not setting.measure(x)[1] <= setting.tol * max(1.0, float(np.linalg.norm(x))):
        return math.inf, None
    state = MultiplierState(dataclasses.replace(setting, x0=x.copy(), warm=None, tol=0.1 * setting.tol))
    state.run(_EXAMINATION_ROUNDS)
    if state.duals() is None:
        return math.inf, None
    with np.errstate(all="ignore"):
        optimality = judge(state.model, state.scales, x.copy(), setting.tol, kinks=state.x).optimality
    return optimality, state.duals()
