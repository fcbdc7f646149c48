"""Derivatives of logistic and Huber rows."""

from ..linalg.elementary import exp_of_minus
from ..linalg.vectors import clip
from ..pieces.losses import logistic_total
from ..runtime.compiler import disjoint, entry, inline
from ..runtime.pointers import Array, Pointer, start
from .state import CURVATURE, DIRECTION, GRADIENT, OFFSET, row

TARGET, DELTA = DATA_ROWS = range(2)


@inline
def _logistic_derivatives(product: float, label: float) -> tuple[float, float]:
    tail = exp_of_minus(abs(product))
    share = 1.0 / (1.0 + tail)
    return -label * (tail * share if label * product > 0.0 else share), tail * share * share


@disjoint
def _loss_loop(
    gradients: Pointer,
    curvatures: Pointer,
    data: Pointer,
    state: Pointer,
    n: int,
    length: float,
    store: bool,
    logistic: bool,
) -> tuple[float, float]:
    growth = second = 0.0
    for r in range(n):
        direction = state[DIRECTION * n + r]
        argument = state[OFFSET * n + r] + length * direction
        if logistic:
            gradient, curvature = _logistic_derivatives(argument, data[TARGET * n + r])
        else:
            gradient = clip(argument, -data[DELTA * n + r], data[DELTA * n + r])
            curvature = 1.0 if gradient == argument else 0.0
        growth += (gradient - gradients[r]) * direction
        second += curvature * direction * direction
        if store:
            gradients[r], curvatures[r] = gradient, curvature
    return growth, second


@entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], f8, b1, b1)")
def loss_derivatives(data: Array, state: Array, length: float, store: bool, logistic: bool) -> tuple[float, float]:
    """`OFFSET` is the product for a logistic row, and the residual for a Huber row, which a large target would round.

    With `store`, `GRADIENT` and `CURVATURE` are written.
    """
    gradients, curvatures, n = row(state, GRADIENT), row(state, CURVATURE), state.shape[1]
    # Two copies of the loop, so that neither has a branch.
    if logistic:
        return _loss_loop(gradients, curvatures, start(data), start(state), n, length, store, True)
    return _loss_loop(gradients, curvatures, start(data), start(state), n, length, store, False)


@entry("f8(V, V)")
def logistic_cost(products: Array, labels: Array) -> float:
    return logistic_total(start(products), start(labels), len(products))
