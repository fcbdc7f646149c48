"""The loops over a loss's rows, built from its scalar formulas. Each is compiled for one loss, on its first use."""

import math
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from ..linalg.matrices import add_transposed, tile_height
from ..linalg.vectors import fill
from ..multiplier.state import CURVATURE, DIRECTION, GRADIENT, OFFSET, row
from ..pieces.table import Kernels
from ..runtime.compiler import addressed, disjoint, entry, inline, kernel
from ..runtime.pointers import Array, Pointer, Record, doubles, matrix_at, shift, start
from .tiles import list_support, multiply_tile, multiply_tile_on

Formula: TypeAlias = Callable[[float, float, float], float]

TARGET, DELTA, WEIGHT = DATA_ROWS = range(3)
# The three terms of a Fenchel-Young gap cancel, and each has a few units of rounding in its last place.
_GAP_ROUNDING = 4.0 * sys.float_info.epsilon


class LossKernels:
    """A convex loss of one row, and its loops.

    The formulas are `@inline` functions of (argument, target, delta), for a weight of 1. The argument is the row's
    product a.x, or with `of_residual`, a.x - target, which a large target then cannot round. `conjugate` takes a slope
    in its place, and is infinite outside its domain. `slope` must give its limits at infinite arguments, and NaN
    outside the loss's domain.

    `largest_curvature` may be infinite. `typical_curvatures(targets)` then gives the rows' curvatures near an answer.
    `name` is the term's name in stored results.
    """

    def __init__(
        self,
        name: str,
        *,
        value: Formula,
        slope: Formula,
        curvature: Formula,
        conjugate: Formula,
        largest_curvature: float,
        typical_curvatures: Callable[[Any], Any] | None = None,
        of_residual: bool = False,
    ) -> None:
        if math.isinf(largest_curvature) and typical_curvatures is None:
            raise TypeError(f"the {name} loss has no largest curvature, so it needs typical_curvatures")
        self.name, self.of_residual = name, of_residual
        self.largest_curvature, self.typical_curvatures = largest_curvature, typical_curvatures
        self._module = value.function.__module__  # type: ignore[attr-defined]
        self.line_derivatives = self._line_derivatives(slope, curvature)
        self.derivatives = self._derivatives(slope, curvature)
        self.total = self._total(value)
        self.lower_bound, self.gap = self._lower_bound(conjugate), self._gap(value, conjugate)
        self.piece = Kernels(value=self._piece_value(value), gradient=self._piece_gradient(slope))

    def _own(self, function: Any) -> Any:
        """The cache names a unit by its module, and renews it when that module or one of its imports changes."""
        function.__module__ = self._module
        return function

    def _line_derivatives(self, slope: Formula, curvature: Formula) -> Any:
        @disjoint
        @self._own
        def along(
            slopes: Pointer, curvatures: Pointer, data: Pointer, state: Pointer, n: int, length: float, store: bool
        ) -> tuple[float, float]:
            growth = second = 0.0
            for r in range(n):
                direction, target, delta = state[DIRECTION * n + r], data[TARGET * n + r], data[DELTA * n + r]
                argument, weight = state[OFFSET * n + r] + length * direction, data[WEIGHT * n + r]
                own_slope = weight * slope(argument, target, delta)
                own_curvature = weight * curvature(argument, target, delta)
                growth += (own_slope - slopes[r]) * direction
                second += own_curvature * direction * direction
                if store:
                    slopes[r], curvatures[r] = own_slope, own_curvature
            return growth, second

        @entry("UniTuple(f8, 2)(f8[:, ::1], f8[:, ::1], f8, b1)")
        @self._own
        def line_derivatives(data: Array, state: Array, length: float, store: bool) -> tuple[float, float]:
            """`OFFSET` holds the arguments. With `store`, `GRADIENT` and `CURVATURE` are written."""
            slopes, curvatures = row(state, GRADIENT), row(state, CURVATURE)
            return along(slopes, curvatures, start(data), start(state), state.shape[1], length, store)

        return line_derivatives

    def _derivatives(self, slope: Formula, curvature: Formula) -> Any:
        of_residual = self.of_residual

        @disjoint
        @self._own
        def at_products(slopes: Pointer, curvatures: Pointer, data: Pointer, products: Pointer, n: int) -> None:
            for r in range(n):
                target, delta, weight = data[TARGET * n + r], data[DELTA * n + r], data[WEIGHT * n + r]
                argument = products[r] - target if of_residual else products[r]
                slopes[r] = weight * slope(argument, target, delta)
                curvatures[r] = weight * curvature(argument, target, delta)

        @addressed("i8(i8, i8, i8, i8, i8)")
        @self._own
        def derivatives(count: int, data: int, products: int, slopes: int, curvatures: int) -> int:
            """Write the weighted slopes and curvatures at A x. `data` is a table with `count` columns."""
            at_products(doubles(slopes), doubles(curvatures), doubles(data), doubles(products), count)
            return 0

        return derivatives

    def _total(self, value: Formula) -> Any:
        @entry("f8(f8[:, ::1], V)")
        @self._own
        def total(data: Array, arguments: Array) -> float:
            targets, deltas, weights, at = row(data, TARGET), row(data, DELTA), row(data, WEIGHT), start(arguments)
            result = 0.0
            for r in range(len(arguments)):
                result += weights[r] * value(at[r], targets[r], deltas[r])
            return result

        return total

    def _lower_bound(self, conjugate: Formula) -> Any:
        @entry("f8(f8[:, ::1])")
        @self._own
        def lower_bound(data: Array) -> float:
            """The sum of the rows' least values."""
            result = 0.0
            for r in range(data.shape[1]):
                result -= row(data, WEIGHT)[r] * conjugate(0.0, row(data, TARGET)[r], row(data, DELTA)[r])
            return result

        return lower_bound

    def _gap(self, value: Formula, conjugate: Formula) -> Any:
        @entry("f8(f8[:, ::1], V, V)")
        @self._own
        def gap(data: Array, arguments: Array, y: Array) -> float:
            """The sum of the rows' Fenchel-Young gaps, each less its rounding."""
            result = 0.0
            for r in range(len(y)):
                target, delta, weight = row(data, TARGET)[r], row(data, DELTA)[r], row(data, WEIGHT)[r]
                slope = y[r] / weight
                primal, dual = value(arguments[r], target, delta), conjugate(slope, target, delta)
                product = slope * arguments[r]
                size = abs(primal) + abs(dual) + abs(product)
                if not size < math.inf:
                    return math.inf
                result += weight * max(primal + dual - product - _GAP_ROUNDING * size, 0.0)
            return result

        return gap

    def _weighted_in_place(self, formula: Formula, name: str) -> Any:
        """For a piece's record: `first` holds the targets, `p` is delta, and the weights are `second`, or else `q`."""
        of_residual = self.of_residual

        def apply(products: Pointer, targets: Pointer, delta: float, weight: float, count: int) -> None:
            for r in range(count):
                argument = products[r] - targets[r] if of_residual else products[r]
                products[r] = weight * formula(argument, targets[r], delta)

        apply.__qualname__ = name
        loop = disjoint(self._own(apply))

        def on_tile(products: Pointer, piece: Record, first: int, count: int) -> None:
            loop(products, shift(doubles(piece.first), first), piece.p, piece.q, count)
            if piece.q == 0.0:  # a row with no weight counts for nothing, even where its loss overflows
                fill(products, 0.0, count)
            if piece.second != 0:
                _weigh(products, shift(doubles(piece.second), first), count)

        on_tile.__qualname__ = f"{name}_on_tile"
        return inline(self._own(on_tile))

    def _piece_value(self, value: Formula) -> Any:
        values = self._weighted_in_place(value, "values")

        @kernel
        @self._own
        def piece_value(x: Pointer, piece: Record, n: int, work: Record) -> float:
            matrix, products, result = matrix_at(piece.extra), doubles(work.scratch), 0.0
            height, support = tile_height(matrix), list_support(x, matrix, work)
            for first in range(0, matrix.rows, height):
                count = multiply_tile_on(support, work, matrix, first, height, x)
                values(products, piece, first, count)
                result += _sum(products, count)
            return result

        return piece_value

    def _piece_gradient(self, slope: Formula) -> Any:
        slopes = self._weighted_in_place(slope, "slopes")

        @kernel
        @self._own
        def piece_gradient(out: Pointer, x: Pointer, piece: Record, n: int, work: Record) -> None:
            matrix, products = matrix_at(piece.extra), doubles(work.scratch)
            fill(out, 0.0, n)
            height = tile_height(matrix)
            for first in range(0, matrix.rows, height):
                count = multiply_tile(products, matrix, first, height, x)
                slopes(products, piece, first, count)
                add_transposed(out, matrix, first, count, products)

        return piece_gradient


@disjoint
def _weigh(values: Pointer, weights: Pointer, count: int) -> None:
    for r in range(count):
        values[r] = weights[r] * values[r] if weights[r] != 0.0 else 0.0


@inline
def _sum(values: Pointer, count: int) -> float:
    result = 0.0
    for r in range(count):
        result += values[r]
    return result
