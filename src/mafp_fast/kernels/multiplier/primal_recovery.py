"""The x that minimises the Lagrangian at given multipliers, where the objective is separable:

x_j = argmin  linear_j x + quadratic_j x^2 / 2 + l1_j abs(x) - utility_j(x),  between the bounds.
"""

import math

from ..linalg.elementary import LARGEST_EXPONENT, exp, rough_log
from ..linalg.vectors import clip
from ..pieces.proxes import power_root, soft_threshold
from ..runtime.compiler import disjoint, entry, kernel
from ..runtime.pointers import Array, Pointer, shift, start
from .coordinates import ALPHA, L1_WEIGHT, LOWER, UPPER, UTILITY_WEIGHT, marginal_utility

# The rows of this kernel's own table. The linear coefficient is `LINEAR + length * DIRECTION`, and `X_AT_START` is x
# at length 0. `X` is written, and so is `INVERSE_CURVATURE`, the rate at which x falls as the coefficient grows.
# For a power utility, `LOG_ROOT` keeps the logarithm of the last x before its bounds, to start the next search from.
LINEAR, DIRECTION, QUADRATIC, X_AT_START, X, INVERSE_CURVATURE, LOG_ROOT = TABLE_ROWS = range(7)
_TILE = 64  # variables that take Newton steps together
_NEWTON_STEPS = 8
_LAST_STEP = 1e-8  # the error after a Newton step is about its square


@disjoint
def _recover_as_logs(
    x: Pointer, inverses: Pointer, data: Pointer, table: Pointer, n: int, count: int, length: float
) -> None:
    """Takes every utility for a logarithm. It has no branches, so that it vectorises."""
    for j in range(count):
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


@disjoint
def _exponentiate(x: Pointer, marginals: Pointer, logs: Pointer, data: Pointer, n: int, count: int) -> None:
    for j in range(count):
        x[j], marginals[j] = exp(logs[j]), data[UTILITY_WEIGHT * n + j] * exp(-data[ALPHA * n + j] * logs[j])


@disjoint
def _step_powers(
    x: Pointer, inverses: Pointer, logs: Pointer, data: Pointer, table: Pointer, n: int, count: int, length: float
) -> int:
    """A Newton step in log(x) on log(quadratic x + max(b, 0)) = log(marginal utility + max(-b, 0)).

    Both sides are nearly straight, so it converges from anywhere. `inverses` holds the marginal utilities on entry.
    It is left at -1 where x needs another step, and their number is returned.
    """
    unsolved = 0
    for j in range(count):
        b = table[LINEAR * n + j] + length * table[DIRECTION * n + j] + data[L1_WEIGHT * n + j]
        alpha, root, marginal = data[ALPHA * n + j], x[j], inverses[j]
        curved, limit = table[QUADRATIC * n + j] * root, 0.5 * LARGEST_EXPONENT / (1.0 + alpha)
        left, right = curved + (b if b > 0.0 else 0.0), marginal - (b if b < 0.0 else 0.0)
        step = rough_log(right / left) / (curved / left + alpha * marginal / right)
        is_solved, root = abs(step) * (1.0 + alpha) <= _LAST_STEP, root + step * root
        x[j], logs[j] = clip(root, data[LOWER * n + j], data[UPPER * n + j]), clip(logs[j] + step, -limit, limit)
        inverse = root / (curved + alpha * marginal) if x[j] == root else 0.0
        inverses[j] = inverse if is_solved else -1.0
        unsolved += (data[UTILITY_WEIGHT * n + j] > 0.0) & (not is_solved)
    return unsolved


@kernel
def _recover_powers(data: Pointer, table: Pointer, n: int, count: int, length: float) -> None:
    x, inverses, logs = shift(table, X * n), shift(table, INVERSE_CURVATURE * n), shift(table, LOG_ROOT * n)
    for _ in range(_NEWTON_STEPS):
        _exponentiate(x, inverses, logs, data, n, count)
        if not _step_powers(x, inverses, logs, data, table, n, count, length):
            break
    for j in range(count):
        if data[UTILITY_WEIGHT * n + j] == 0.0:
            _recover_as_logs(shift(x, j), shift(inverses, j), shift(data, j), shift(table, j), n, 1, length)
        elif inverses[j] < 0.0:  # beyond the range of `exp`
            quadratic, utility, alpha = table[QUADRATIC * n + j], data[UTILITY_WEIGHT * n + j], data[ALPHA * n + j]
            b = table[LINEAR * n + j] + length * table[DIRECTION * n + j] + data[L1_WEIGHT * n + j]
            root = power_root(-b / quadratic, utility / quadratic, alpha)
            x[j], logs[j] = clip(root, data[LOWER * n + j], data[UPPER * n + j]), 0.0
            is_free = x[j] == root
            inverses[j] = 1.0 / (quadratic + alpha * marginal_utility(root, utility, alpha) / root) if is_free else 0.0


@entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], f8, b1, i8, i8)")
def recover_primal(
    data: Array, table: Array, length: float, all_logs: bool, first: int, stop: int
) -> tuple[float, float]:
    """For a range of variables, with the coordinates' table. It returns derivatives of minus the dual function."""
    n, growth, second = table.shape[1], 0.0, 0.0
    for top in range(first, stop, _TILE):
        own_data, own, count = shift(start(data), top), shift(start(table), top), min(_TILE, stop - top)
        x, inverses, direction = shift(own, X * n), shift(own, INVERSE_CURVATURE * n), shift(own, DIRECTION * n)
        if all_logs:
            _recover_as_logs(x, inverses, own_data, own, n, count, length)
        else:
            _recover_powers(own_data, own, n, count, length)
        for j in range(count):
            growth += (own[X_AT_START * n + j] - x[j]) * direction[j]
            second += inverses[j] * direction[j] * direction[j]
    return growth, second
