"""Jacobians of gradients and proxes, in the forms that a Newton system can use."""

from collections.abc import Callable
from typing import NamedTuple

from ..checks import Floats


class LowRank(NamedTuple):
    """axes' diag(weights) axes."""

    axes: Floats
    weights: Floats

    def multiply(self, v: Floats) -> Floats:
        return (self.weights * (self.axes @ v)) @ self.axes


class Jacobian(NamedTuple):
    """diag(diagonal) + low_rank; or, if `product` is given, that map, which they approximate."""

    diagonal: Floats
    low_rank: LowRank | None = None
    product: Callable[[Floats], Floats] | None = None
    is_symmetric: bool = True
    seconds: float = 0.0  # roughly what `product` costs

    @property
    def is_unstructured(self) -> bool:
        return self.product is not None and self.low_rank is None

    def approximate(self, v: Floats) -> Floats:
        return self.diagonal * v if self.low_rank is None else self.diagonal * v + self.low_rank.multiply(v)

    def multiply(self, v: Floats) -> Floats:
        return self.approximate(v) if self.product is None else self.product(v)

    def scaled(self, factor: float) -> "Jacobian":
        product, low_rank = self.product, self.low_rank
        return self._replace(
            diagonal=factor * self.diagonal,
            low_rank=None if low_rank is None else LowRank(low_rank.axes, factor * low_rank.weights),
            product=None if product is None else lambda v: factor * product(v),
        )


class ProxPoint(NamedTuple):
    """The prox z of a point v, and on request the Jacobian of v - z."""

    z: Floats
    jacobian: Callable[[], Jacobian]
