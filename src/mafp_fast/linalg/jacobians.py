"""Jacobians of gradients and proxes, in the forms that a Newton system can use."""

from collections.abc import Callable
from typing import NamedTuple

from ..checks import Floats


class Jacobian(NamedTuple):
    """diag(diagonal) + weight * axis axis'; or, if `product` is given, that map, which `diagonal` approximates."""

    diagonal: Floats
    axis: Floats | None = None
    weight: float = 0.0
    product: Callable[[Floats], Floats] | None = None
    is_symmetric: bool = True
    seconds: float = 0.0  # roughly what a product costs

    def multiply(self, v: Floats) -> Floats:
        if self.product is not None:
            return self.product(v)
        return self.diagonal * v + (0.0 if self.axis is None else self.weight * float(self.axis @ v) * self.axis)

    def scaled(self, factor: float) -> "Jacobian":
        product = self.product
        scaled = self._replace(diagonal=factor * self.diagonal, weight=factor * self.weight)
        return scaled if product is None else scaled._replace(product=lambda v: factor * product(v))


class ProxPoint(NamedTuple):
    """The prox z of a point v, and on request the Jacobian of v - z."""

    z: Floats
    jacobian: Callable[[], Jacobian]
