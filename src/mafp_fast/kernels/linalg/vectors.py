"""Vector primitives."""

from ..runtime.compiler import disjoint, inline, ordered
from ..runtime.pointers import Pointer


@inline
def clip(value: float, lower: float, upper: float) -> float:
    """Clamp a value. NaN passes through, so a failure upstream stays visible."""
    value = lower if value < lower else value
    return upper if value > upper else value


@inline
def larger(first: float, second: float) -> float:
    """The larger of two values, or NaN if either is."""
    return second if second > first or second != second else first


@inline
def dot(x: Pointer, y: Pointer, n: int) -> float:
    total = 0.0
    for j in range(n):
        total += x[j] * y[j]
    return total


@ordered
def gathered_dot(x: Pointer, y: Pointer, indices: Pointer, n: int) -> float:
    """Over these indices alone."""
    total = 0.0
    for k in range(n):
        total += x[indices[k]] * y[indices[k]]
    return total


@disjoint
def add_scaled(out: Pointer, factor: float, x: Pointer, n: int) -> None:
    for j in range(n):
        out[j] += factor * x[j]


@disjoint
def set_scaled(out: Pointer, factor: float, x: Pointer, n: int) -> None:
    for j in range(n):
        out[j] = factor * x[j]


@disjoint
def copy(out: Pointer, x: Pointer, n: int) -> None:
    for j in range(n):
        out[j] = x[j]


@disjoint
def mix(out: Pointer, share: float, x: Pointer, n: int) -> None:
    """out = share * x + (1 - share) * out."""
    for j in range(n):
        out[j] = share * x[j] + (1.0 - share) * out[j]


@inline
def fill(out: Pointer, value: float, n: int) -> None:
    for j in range(n):
        out[j] = value


@inline
def gather(out: Pointer, x: Pointer, indices: Pointer, n: int) -> None:
    for j in range(n):
        out[j] = x[indices[j]]


@inline
def scatter(out: Pointer, indices: Pointer, x: Pointer, n: int) -> None:
    for j in range(n):
        out[indices[j]] = x[j]


@inline
def squared_distance(x: Pointer, scale: float, y: Pointer, n: int) -> float:
    """The squared length of x - scale * y."""
    total = 0.0
    for j in range(n):
        total += (x[j] - scale * y[j]) ** 2
    return total
