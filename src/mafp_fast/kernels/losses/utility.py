"""Minus an alpha-fair utility of z = A x - target. Only the interior point takes it as a loss, by its derivatives."""

import math

from ..runtime.compiler import addressed
from ..runtime.pointers import doubles
from .loops import DELTA, TARGET, WEIGHT


@addressed("i8(i8, i8, i8, i8, i8)")
def derivatives(count: int, data: int, products: int, slopes: int, curvatures: int) -> int:
    """As a loss's, with alpha in place of delta."""
    table = doubles(data)
    for r in range(count):
        z, alpha = doubles(products)[r] - table[TARGET * count + r], table[DELTA * count + r]
        marginal = table[WEIGHT * count + r] / (z if alpha == 1.0 else z**alpha) if z > 0.0 else math.nan
        doubles(slopes)[r], doubles(curvatures)[r] = -marginal, alpha * marginal / z
    return 0
