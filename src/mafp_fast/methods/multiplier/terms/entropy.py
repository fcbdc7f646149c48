"""The entropy. Newton rounds take it by its prox, which keeps to its domain, and the interior point by derivatives."""

import math
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.losses.entropy import ENTROPY
from ....kernels.losses.loops import DATA_ROWS, TARGET, WEIGHT
from ....linalg.arguments import Argument
from ....linalg.jacobians import Jacobian, ProxPoint
from .base import Multipliers
from .black_box import ProxTerm
from .sums import KKTSums


class EntropyTerm(ProxTerm):
    """The sum of w z log(z) over z = M x + offset, for positive weights w. Its domain is among the bounds or the rows.

    `derivatives` and `data` are as for a `LossTerm`, and read M x.
    """

    def __init__(self, name: str, piece: Any, argument: Argument, offset: Floats | float = 0.0, _: Any = None) -> None:
        self.derivatives, self.data = ENTROPY.derivatives, np.zeros((len(DATA_ROWS), argument.size))
        self.data[TARGET], self.data[WEIGHT] = -offset, piece.weight
        weights = self.weights = self.data[WEIGHT]

        def exact_prox(v: Floats, step: float) -> ProxPoint:
            z = piece.prox(v, step)
            return ProxPoint(z, lambda: Jacobian(step * weights / (z + step * weights)))

        super().__init__(name, piece, argument, offset, exact_prox)

    def curvature(self, multipliers: Multipliers) -> float:
        return self.weights.max() / (multipliers.at.max() or math.inf)

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        """With no `at`, the multipliers may be any vector, and the Fenchel-Young gap alone measures them."""
        y, at = multipliers[self.name][:2]
        if at is not None:
            super().add_kkt(x, multipliers, sums)
            return
        values = np.maximum(self.values(x), 0.0)  # the bounds or rows of the domain measure the rest
        sums.objective += ENTROPY.total(self.data, values)
        sums.add_gaps(self.name, np.array([ENTROPY.gap(self.data, values, np.ascontiguousarray(y))]), 0.0)
        self.argument.add_transposed(y, sums.gradient)
        self.argument.add_magnitudes(np.abs(y) + self.weights, sums.sizes)

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """The slope is the weight times a logarithm."""
        self.argument.add_magnitudes(self.weights, out)
