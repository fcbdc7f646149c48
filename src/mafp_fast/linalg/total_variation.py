"""The Jacobian of the total variation's prox, which averages over each constant run of the result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Floats
from .jacobians import Jacobian, ProxPoint

_CALL_SECONDS, _ENTRY_SECONDS = 1e-5, 4e-9


def total_variation_prox(prox: Callable[[Floats, float], Floats], weight: Any, v: Floats, step: float) -> ProxPoint:
    z = prox(v, step)

    def jacobian() -> Jacobian:
        starts = np.concatenate([[0], np.flatnonzero((z[1:] != z[:-1]) | (weight == 0.0)) + 1])
        sizes = np.diff(starts, append=len(z))

        def product(h: Floats) -> Floats:
            return h - np.repeat(np.add.reduceat(h, starts) / sizes, sizes)

        seconds = _CALL_SECONDS + _ENTRY_SECONDS * len(z)
        return Jacobian(np.repeat(1.0 - 1.0 / sizes, sizes), product=product, seconds=seconds)

    return ProxPoint(z, jacobian)
