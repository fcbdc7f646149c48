"""A cone program as a `Problem`, and the way back to its dual variables.

    minimise x'Px / 2 + c'x + constant   subject to   b - Ax in K,   lower <= x <= upper

K is a zero cone, a nonnegative orthant, and second-order, semidefinite, exponential and power cones, in that order.
A semidefinite cone has a row for each entry of the upper triangle, by columns, with those off the diagonal multiplied
by sqrt(2). The dual z is in K's dual cone, and enters the Lagrangian's gradient as A'z.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import rounding
from ..agents import Agent, Agents
from ..checks import FINITE, Checked, Floats, Indices
from ..linalg.intervals import RowIntervals
from ..linalg.segments import offsets, ranges
from ..pieces.composed import ComposedCones
from ..pieces.nonsymmetric_cones import ExponentialCone, PowerCone
from ..pieces.quadratics import Linear, Quadratic
from ..pieces.rows import LinearConstraints
from ..pieces.sets import Box, SecondOrderCone
from ..pieces.spectral import PSDCone
from ..problem import Problem
from ..readonly import frozen_rows
from ..result import Duals

# A diagonal entry of a semidefinite cone with a limit below this would lose more than two digits of the test.
_SMALL_DIAGONAL = 1e-2


class ConeProgram:
    """`cones` has cvxpy's counts `zero`, `nonneg` and `exp`, and its sizes `soc`, orders `psd` and exponents `p3d`.

    `impossible_rows` is a Farkas certificate if a row fails whatever x is, and otherwise None; `problem` leaves such
    rows out.
    """

    def __init__(
        self, P: Any, c: Floats, constant: float, A: Any, b: Floats, cones: Any, lower: Any, upper: Any
    ) -> None:
        self._A, self._b = sp.csr_array(A.tocsr(copy=True), dtype=float), np.asarray(b, dtype=float)
        self._A.sum_duplicates()
        self._A.eliminate_zeros()  # a parameter of 0 leaves its entries stored
        FINITE.enforce(self._A.data, "A")
        self._agents: list[Agent | Agents] = []
        # For each multiplier of those agents: the entry of z that it adds to, and its factor there.
        self._to_dual: list[tuple[Indices, Floats]] = []

        linear_rows = cones.zero + cones.nonneg
        positions = [v for v in (self._b, lower, upper, None if P is None else c) if v is not None]
        self.impossible_rows = self._add_linear_rows(cones.zero, linear_rows, positions)
        first = self._add_cones(SecondOrderCone(), cones.soc, linear_rows)
        if cones.psd:
            limits = self._entry_limits(cones.zero, linear_rows, lower, upper)
            first = self._add_semidefinite_cones(np.array(cones.psd), first, limits)
        first = self._add_cones(ExponentialCone(), np.full(cones.exp, 3), first)
        if len(cones.p3d):
            self._add_cones(PowerCone.stack(np.ravel(cones.p3d)), np.full(len(cones.p3d), 3), first)
        # Last, so that a row that repeats a bound gets its multiplier. One box would refuse crossed bounds.
        bounds = [Box(**{side: v}) for side, v in (("lower", lower), ("upper", upper)) if v is not None]
        self.problem = Problem([*self._agents, Agent(constraint=bounds), Agent(_cost(P, c))], len(c), constant=constant)

    def dual(self, multipliers: Duals | None) -> Floats:
        """z, from the problem's multipliers or its Farkas certificate. Before the first round it is 0."""
        if multipliers is None or not self._to_dual:
            return np.zeros(len(self._b))
        rows, factors = map(np.concatenate, zip(*self._to_dual, strict=True))
        return np.bincount(rows, factors * multipliers.flat[: len(rows)], len(self._b)).astype(float, copy=False)

    def _add(self, agent: Agent | Agents, rows: Indices, factors: Floats) -> None:
        self._agents.append(agent)
        self._to_dual.append((rows, factors))

    def _rows(self, rows: Indices, factors: Floats | None = None) -> Checked:
        """Of A, each times its factor. scipy's indexing and products would take longer than a small solve."""
        starts = self._A.indptr[rows].astype(np.int64)
        counts = self._A.indptr[rows + 1] - starts
        entries = ranges(starts, counts)
        values = self._A.data[entries] if factors is None else self._A.data[entries] * factors.repeat(counts)
        pattern = self._A.indices[entries].astype(np.int32, copy=False), offsets(counts).astype(np.int32)
        return Checked(frozen_rows(values, *pattern, (len(rows), self._A.shape[1])))

    def _add_linear_rows(self, equations: int, count: int, positions: list[Floats]) -> Floats | None:
        """Returns a Farkas certificate if some cannot be met. `positions` give the problem its size."""
        A, upper, height = self._A, self._b[:count], len(self._b)
        lower = np.where(np.arange(count) < equations, upper, -math.inf)
        entries, is_limited = np.diff(A.indptr[: count + 1]), np.isfinite(upper)
        # A row of one variable is a bound, which the solver meets exactly and at less cost.
        if len(rows := np.flatnonzero(is_limited & (entries == 1))):
            slopes, columns = A.data[A.indptr[rows]], A.indices[A.indptr[rows]]
            boxes = Box.stack(*np.sort([lower[rows] / slopes, upper[rows] / slopes], axis=0))
            self._add(Agents(constraint=boxes, support=columns[:, None]), rows, 1.0 / slopes)
        if len(rows := np.flatnonzero(is_limited & (entries > 1))):
            piece = LinearConstraints(self._rows(rows), lower[rows], upper[rows])
            self._add(Agent(constraint=piece), rows, np.ones(len(rows)))
        misses = np.where((entries == 0) | ~is_limited, np.maximum(lower, -upper), 0.0)
        if not np.count_nonzero(misses > 0.0):
            return None
        signs = np.where(rounding.beyond_rounding(misses, positions), -np.sign(upper), 0.0)
        return np.pad(signs, (0, height - count)) if signs.any() else None

    def _entry_limits(self, equations: int, count: int, lower: Any, upper: Any) -> Floats:
        """An upper limit on each entry of b - Ax, from the bounds and one pass over the linear rows."""
        bounds, stated = np.empty((2, self._A.shape[1])), self._b[:count]
        bounds[0], bounds[1] = -math.inf if lower is None else lower, math.inf if upper is None else upper
        with np.errstate(invalid="ignore"):
            limits = np.array([np.where(np.arange(count) < equations, stated, -math.inf), stated])
            RowIntervals(self._rows(np.arange(count)).matrix).tighten(limits, bounds)
            return self._b - RowIntervals(self._A).of_rows(bounds)[0]

    def _add_cones(self, cone: Any, sizes: Any, first: int) -> int:
        """Those of one kind, from row `first` of b - Ax. Returns the row after them."""
        if not len(sizes):
            return first
        sizes = np.asarray(sizes, dtype=np.int64)
        count = int(sizes.sum())
        self._add_composed(cone, sizes, np.arange(first, first + count), np.ones(count))
        return first + count

    def _add_semidefinite_cones(self, orders: Indices, first: int, limits: Floats) -> int:
        """One piece for all those of an order. Returns the row after them."""
        starts = first + offsets(orders * (orders + 1) // 2)
        for order in np.unique(orders).tolist():
            firsts = starts[:-1][orders == order]
            self._add_composed(
                PSDCone(order), np.full(len(firsts), order**2), *_as_full_matrices(firsts, order, limits)
            )
        return int(starts[-1])

    def _add_composed(self, cone: Any, sizes: Indices, rows: Indices, factors: Floats) -> None:
        """These rows of b - Ax, times their factors, are in cones of these sizes."""
        piece = ComposedCones(cone, sizes, self._rows(rows, -factors), factors * self._b[rows])
        self._add(Agent(constraint=piece), rows, -factors)


def _as_full_matrices(firsts: Indices, order: int, limits: Floats) -> tuple[Indices, Floats]:
    """For each entry of the matrices whose triangles start at the rows `firsts`: its row of b - Ax, and a factor.

    A row and its column are scaled if their diagonal entry has a small limit, which is then held to its own size.
    """
    near, far = np.sort(np.indices((order, order)).reshape(2, -1), axis=0)
    scales = np.where(near == far, 1.0, math.sqrt(0.5))
    rows = firsts[:, None] + far * (far + 1) // 2 + near
    diagonal = limits[rows[:, :: order + 1]]
    is_small = (diagonal > rounding.rounded_zero(1.0)) & (diagonal < _SMALL_DIAGONAL)
    factors = np.where(is_small, diagonal, 1.0) ** -0.5
    return rows.ravel(), (scales * factors[:, near] * factors[:, far]).ravel()


def _cost(P: Any, c: Floats) -> Linear | Quadratic:
    if P is None or not P.count_nonzero():
        return Linear(c)
    diagonal = P.diagonal()
    # Only a diagonal that is given as a vector is known to be separable.
    return Quadratic(diagonal if np.count_nonzero(diagonal) == P.count_nonzero() else P, c)
