"""A point's objective and feasibility, in numpy, from the cone program that cvxpy gives a solver."""

from typing import Any

import numpy as np

from ...checks import Floats
from ...linalg.segments import offsets


def objective(data: dict[str, Any], x: Floats) -> float:
    """Without the constant."""
    return float(data["c"] @ x + (0.0 if data.get("P") is None else 0.5 * x @ (data["P"] @ x)))


def is_feasible(data: dict[str, Any], x: Floats, accuracy: float) -> bool:
    """Whether b - Ax is in each cone, once it has moved towards that cone's centre.

    The move is `accuracy` times the larger of 1 and the size of the terms in the cone's rows.
    """
    dims, slack = data["dims"], data["b"] - data["A"] @ x
    moves = accuracy * np.maximum(1.0, np.abs(data["b"]) + abs(data["A"]) @ np.abs(x))
    exponents = [np.array([alpha, 1.0 - alpha]) for alpha in dims.p3d] + [np.ravel(each) for each in dims.pnd]
    triangles = [order * (order + 1) // 2 for order in dims.psd]
    sizes = [dims.zero, dims.nonneg, *dims.soc, *triangles, *[3] * dims.exp, *(len(each) + 1 for each in exponents)]
    cuts = offsets(np.array(sizes))[1:-1]
    (zero, zero_moves), (signed, signed_moves), *rest = zip(np.split(slack, cuts), np.split(moves, cuts), strict=True)
    cones = ((entries, own.max()) for entries, own in rest)
    holds = [np.all(np.abs(zero) <= zero_moves), np.all(signed >= -signed_moves)]
    for key, sign in (("lower_bounds", 1.0), ("upper_bounds", -1.0)):
        if data.get(key) is not None:
            holds.append(np.all(sign * (data[key] - x) <= accuracy * np.maximum(1.0, np.abs(x))))
    with np.errstate(all="ignore"):
        holds += [_in_second_order_cone(*next(cones)) for _ in dims.soc]
        holds += [_is_semidefinite(order, *next(cones)) for order in dims.psd]
        holds += [_in_exponential_cone(*next(cones)) for _ in range(dims.exp)]
        holds += [_in_power_cone(each, *next(cones)) for each in exponents]
    return all(holds)


def _in_second_order_cone(entries: Floats, move: float) -> Any:
    return np.linalg.norm(entries[1:]) <= entries[0] + move


def _is_semidefinite(order: int, triangle: Floats, move: float) -> Any:
    matrix, (i, j) = np.zeros((order, order)), np.tril_indices(order)
    matrix[i, j] = triangle / np.where(i == j, 1.0, np.sqrt(2.0))
    return np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= -move


def _in_exponential_cone(entries: Floats, move: float) -> Any:
    x, y, z = entries + move * np.array([-1.0, 1.0, 1.0])
    return y > 0.0 and y * np.exp(x / y) <= z


def _in_power_cone(exponents: Floats, entries: Floats, move: float) -> Any:
    return np.prod((entries[:-1] + move) ** exponents) >= abs(entries[-1])
