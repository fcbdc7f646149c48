"""The exponential cone and the power cone. Each is over three variables (x, y, z), in cvxpy's order."""

from typing import Any, ClassVar

from ..checks import Rule
from ..kernels.pieces import nonsymmetric_cones
from ..kernels.pieces.table import Kernels
from .base import ConvexSet


class ExponentialCone(ConvexSet):
    """y exp(x / y) <= z with y > 0, and its limit: x <= 0, y = 0, z >= 0."""

    _kernels = Kernels(prox=nonsymmetric_cones.project_exponential_cone)
    _size, _sized_by = 3, "the cone"

    @classmethod
    def stack(cls) -> Any:
        """It has no parameters, so one cone serves all the agents of an `Agents`."""
        return cls()


class PowerCone(ConvexSet):
    """x^alpha y^(1 - alpha) >= abs(z) with x, y >= 0, for 0 < alpha < 1."""

    alpha: float

    _kernels = Kernels(prox=nonsymmetric_cones.project_power_cone)
    _numbers: ClassVar = {"alpha": Rule(lambda values: (values > 0) & (values < 1), "above 0 and below 1")}
    _size, _sized_by = 3, "the cone"

    def __init__(self, alpha: float) -> None:
        self._store(alpha=alpha)
