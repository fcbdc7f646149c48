"""The x that minimises the Lagrangian at given multipliers, where the objective is separable:

x_j = argmin  linear_j x + quadratic_j x^2 / 2 + l1_j abs(x) - utility_j(x),  between the bounds.
"""

import math

from ..linalg.vectors import clip
from ..pieces.proxes import power_root, soft_threshold
from ..runtime.compiler import disjoint, entry
from ..runtime.pointers import Array, Pointer, start
from .coordinates import ALPHA, L1_WEIGHT, LOWER, UPPER, UTILITY_WEIGHT, marginal_utility
from .state import row

# The rows of this kernel's own table. The linear coefficient is `LINEAR + length * DIRECTION`, and `X_AT_START` is x
# at length 0. `X` is written, and so is `INVERSE_CURVATURE`, the rate at which x falls as the coefficient grows.
LINEAR, DIRECTION, QUADRATIC, X_AT_START, X, INVERSE_CURVATURE = TABLE_ROWS = range(6)


@disjoint
def _recover_as_logs(x: Pointer, inverses: Pointer, data: Pointer, table: Pointer, n: int, length: float) -> None:
    """Takes every utility for a logarithm. It has no branches, so that it vectorises."""
    for j in range(n):
        linear = table[LINEAR * n + j] + length * table[DIRECTION * n + j]
        quadratic, l1, utility = table[QUADRATIC * n + j], data[L1_WEIGHT * n + j], data[UTILITY_WEIGHT * n + j]
        # The root of quadratic * x^2 - b x - utility, by the formula that does not cancel.
        b = -linear - l1 if utility > 0.0 else soft_threshold(-linear, l1)
        total = abs(b) + math.sqrt(b * b + 4.0 * utility * quadratic)
        negative = (b < 0.0) & (utility > 0.0)
        root = (2.0 * utility if negative else 0.5 * total if utility > 0.0 else b) / (total if negative else quadratic)
        x[j] = clip(root, data[LOWER * n + j], data[UPPER * n + j])
        is_free = (x[j] == root) & ((root != 0.0) | (l1 == 0.0))
        square = root * root if utility > 0.0 else 1.0
        inverses[j] = square / (quadratic * square + utility) if is_free else 0.0


@entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], f8, b1)")
def recover_primal(data: Array, table: Array, length: float, all_logs: bool) -> tuple[float, float]:
    """`data` is the coordinates' table. The derivatives returned are those of minus the dual function."""
    n, x, inverses, direction = table.shape[1], row(table, X), row(table, INVERSE_CURVATURE), row(table, DIRECTION)
    _recover_as_logs(x, inverses, start(data), start(table), n, length)
    for j in range(0 if all_logs else n):
        utility, alpha, quadratic = row(data, UTILITY_WEIGHT)[j], row(data, ALPHA)[j], row(table, QUADRATIC)[j]
        if utility > 0.0 and alpha != 1.0:
            linear = row(table, LINEAR)[j] + length * direction[j] + row(data, L1_WEIGHT)[j]
            root = power_root(-linear / quadratic, utility / quadratic, alpha)
            x[j] = clip(root, row(data, LOWER)[j], row(data, UPPER)[j])
            is_free = x[j] == root
            inverses[j] = 1.0 / (quadratic + alpha * marginal_utility(root, utility, alpha) / root) if is_free else 0.0
    growth = second = 0.0
    for j in range(n):
        growth += (row(table, X_AT_START)[j] - x[j]) * direction[j]
        second += inverses[j] * direction[j] * direction[j]
    return growth, second
