"""What a rank's terms add up for each termination check."""

from typing import Any, NamedTuple

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.residuals import add_cost, largest_ratios, sum_and_largest
from ..settings import SETTINGS

_NO_NORMS = np.zeros(0)


def unit(size: Any) -> Any:
    """What a residual is divided by, given the size of its terms.

    Between 1 and 1000 the test is absolute. Smaller data makes it relative, so that scaling a problem down cannot
    pass it. Larger data loosens it only to a thousandth of the relative test.
    """
    if isinstance(size, float):
        return max(min(size, 1.0), SETTINGS.large_size_share * size)
    return np.maximum(np.minimum(size, 1.0), SETTINGS.large_size_share * size)


class Largest(NamedTuple):
    """The largest of some values, with its term and its block there."""

    value: float = 0.0
    term: str = ""
    block: int = 0


NOWHERE = Largest()


class OperatorMove(NamedTuple):
    """How far an operator's image is from its fixed points: over the image's length, and times the multiplier's."""

    relative: float
    in_objective: float


class KKTSums:
    """`length` is the least size assumed for a variable, and `curvature` is that of each variable's own cost.

    `own_limits` are the model's, and a limit up to `zero` is a rounded zero.
    """

    def __init__(
        self, length: float, curvature: Floats, tol: float, own_limits: dict[str, Floats], zero: float
    ) -> None:
        self.length, self._curvature, self.tol, self._own_limits, self.zero = length, curvature, tol, own_limits, zero
        self.vectors = np.zeros((3, len(curvature)))
        # The Lagrangian's gradient, the sum of its terms' magnitudes, and the error from rounding the terms' arguments.
        self.gradient, self.sizes, self.noise = self.vectors[0], self.vectors[1], self.vectors[2]
        self.is_interior = False  # whether any rank has `InteriorMultipliers`
        self.objective = 0.0
        self.violation = 0.0  # as a distance
        self.excess = 0.0  # the violation, in the units of feasibility
        self.feasibility = NOWHERE
        self.absolute_feasibility = 0.0
        self.gap = 0.0  # the terms' Fenchel-Young gaps
        self.largest_gap = NOWHERE
        self.gap_rounding = 0.0
        self.cone_rounding = 0.0  # what the small eigenvalues in cones, lost beside the large, are worth
        self.objective_rounding = 0.0  # in its value
        self.hidden_descent = 0.0  # how far it could fall along a gradient that is lost in rounding
        self.operator_moves: dict[str, OperatorMove] = {}

    def add_homogeneous_cost(self, gradient: Floats, sizes: Floats, x: Floats, degree: int) -> None:
        """A linear or quadratic cost, which is gradient.x / degree. `sizes` are the gradient's terms' magnitudes."""
        value, size, hidden = add_cost(gradient, sizes, x, self._curvature, SETTINGS.value_rounding, self.vectors)
        self.objective += value / degree
        self.objective_rounding += SETTINGS.value_rounding * size
        self.hidden_descent += hidden

    def add_gradient_errors(self, errors: Floats, x: Floats, columns: Any = slice(None)) -> None:
        self.hidden_descent += float(errors @ np.fmin(np.abs(x[columns]), errors / self._curvature[columns]))

    def add_residuals(
        self,
        term: str,
        residuals: Floats,
        violations: Floats,
        values: Floats,
        sizes: Floats,
        norms: Floats = _NO_NORMS,
    ) -> None:
        """Residuals are distances from the points at which the multipliers are exact subgradients.

        `values` are the blocks' arguments, `sizes` the sums of the magnitudes of their terms, and `norms` those of the
        rows that read x. Terms that cancel loosen the test by their rounding alone.
        """
        ratio, block, absolute, excess = largest_ratios(
            residuals, violations, values, sizes, norms, self.length, SETTINGS.value_rounding, SETTINGS.large_size_share
        )
        if ratio > self.feasibility.value:
            self.feasibility = Largest(ratio, term, block)
        self.absolute_feasibility, self.excess = max(self.absolute_feasibility, absolute), max(self.excess, excess)
        if term in self._own_limits:
            self.add_violations(term, violations, sizes, self._own_limits[term])

    def add_violations(self, term: str, violations: Floats, sizes: Floats, limits: Floats) -> None:
        """Hold each block relative to a limit of its own, however large the rest of the problem is."""
        ratios = (violations - SETTINGS.value_rounding * sizes) / limits
        ratio = float(ratios[block := int(ratios.argmax())])
        if ratio > self.feasibility.value:
            self.feasibility = Largest(ratio, term, block)
        self.absolute_feasibility, self.excess = max(self.absolute_feasibility, ratio), max(self.excess, ratio)

    def add_gaps(self, term: str, gaps: Floats, sensitivity: float) -> None:
        """`sensitivity` is the most that the gaps change for a relative change of 1 in each term of A x."""
        total, largest, block = sum_and_largest(gaps)
        self.gap += total
        if largest > self.largest_gap.value:
            self.largest_gap = Largest(largest, term, block)
        self.gap_rounding += SETTINGS.value_rounding * sensitivity


class DualSums:
    """What changes in the `KKTSums` when the smooth terms' gradients are replaced by their multipliers."""

    def __init__(self, dim: int) -> None:
        self.vectors = np.zeros((2, dim))
        self.gradient, self.rounding = self.vectors[0], self.vectors[1]  # `rounding` is beyond that of a plain sum
        self.gap = 0.0


class FarkasSums:
    """A'y, and the support function: the largest y.z over the sets. Each comes with its terms' magnitudes."""

    def __init__(self, dim: int) -> None:
        self.vectors = np.zeros((3, dim))
        self.normal, self.sizes, self.errors = self.vectors  # `errors` is the rounding in multipliers from calls
        self.support = 0.0
        self.support_size = 0.0


class RecessionSums:
    """Whether a constraint blocks a direction d, the quadratic's P d, and the objective's slope far along d."""

    def __init__(self, dim: int) -> None:
        self.vectors = np.zeros((2, dim))
        self.curvature, self.curvature_sizes = self.vectors  # P d, and abs(P) abs(d)
        self.blocked = False
        self.grazes_cone = False  # whether it runs along the curved boundary of one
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
