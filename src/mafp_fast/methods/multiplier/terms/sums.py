"""What a rank's terms add up for each termination check."""

import math
from typing import Any

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS


def unit(size: Any) -> Any:
    """What a residual is divided by, given the size of the terms that cancel in it.

    Between 1 and 1000 the test is absolute. Smaller data makes it relative, so that scaling a problem down cannot
    pass it. Larger data loosens it only to a thousandth of the relative test.
    """
    return np.maximum(np.minimum(size, 1.0), SETTINGS.large_size_share * size)


class KKTSums:
    """`length` is the least size assumed for a variable."""

    def __init__(self, dim: int, length: float) -> None:
        self.length = length
        self.vectors = np.zeros((2, dim))
        self.gradient, self.sizes = self.vectors  # of the Lagrangian, and the sum of its terms' magnitudes
        self.objective = 0.0
        self.gap = 0.0
        self.feasibility = 0.0
        self.violation = 0.0
        self.operator_residual = 0.0
        self.new_cuts: list[Any] = []

    def add_residuals(self, residuals: Any, sizes: Any, multipliers: Any, norms: Any = 1.0) -> None:
        """Residuals are distances from the points at which the multipliers are exact subgradients.

        `sizes` are those of the terms that make each residual, and `norms` those of the rows that read x.
        """
        units = np.maximum(unit(sizes), np.minimum(self.length * norms, 1.0))
        worst = float(np.max(residuals / units, initial=0.0))
        self.feasibility = max(self.feasibility, worst) if worst == worst else math.inf
        self.gap += float(np.dot(multipliers, np.maximum(residuals - SETTINGS.rounding * sizes, 0.0)))


class FarkasSums:
    """A'y, and the support function: the largest y.z over the sets. Each comes with its terms' magnitudes."""

    def __init__(self, dim: int) -> None:
        self.vectors = np.zeros((2, dim))
        self.normal, self.sizes = self.vectors
        self.support = 0.0
        self.support_size = 0.0


class RecessionSums:
    """Whether a constraint blocks a direction d, the quadratic's P d, and the objective's slope far along d."""

    def __init__(self, dim: int) -> None:
        self.vectors = np.zeros((2, dim))
        self.curvature, self.curvature_sizes = self.vectors  # P d, and abs(P) abs(d)
        self.blocked = False
        self.slope = 0.0
        self.slope_size = 0.0

    def add_slope(self, slopes: Any) -> None:
        self.slope += float(np.sum(slopes))
        self.slope_size += float(np.sum(np.abs(slopes)))

    def add_excess(self, excess: Floats, sizes: Floats, weights: Any) -> None:
        """`excess` is how fast rows leave their sets, which costs `weights` a unit."""
        real = excess > SETTINGS.least_recession_excess * sizes
        costs = np.broadcast_to(weights, excess.shape)[real] * excess[real]
        self.blocked |= bool(np.isinf(costs).any())
        self.add_slope(costs[np.isfinite(costs)])
