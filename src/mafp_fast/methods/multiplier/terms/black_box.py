"""Costs that can only be called: users' own, and any piece that has no lowering rule."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....linalg.arguments import Argument, Selection
from ....linalg.finite_differences import Differences, directional_derivative
from ....linalg.jacobians import Jacobian, ProxPoint
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm, Term
from .sums import DualSums, KKTSums, RecessionSums


class GradientTerm(Term):
    """A smooth cost of the coordinates `seen`, known by its value and gradient."""

    def __init__(self, name: str, piece: Any, argument: Selection) -> None:
        self.name, self._piece, self.argument, self.seen = name, piece, argument, argument.columns
        self._differences = Differences()

    def gradient(self, x: Floats) -> Floats:
        return self._piece.grad(x) if np.isfinite(x).all() else np.full(len(x), math.nan)

    def hessian(self, x: Floats, gradient: Floats) -> Jacobian:
        # The stated Lipschitz constant is not relied on, so a wrong one does no harm here.
        return self._differences.jacobian(self.gradient, x, gradient)

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        seen = x[self.seen]
        gradient = self.gradient(seen)
        sums.gradient[self.seen] += gradient
        sums.sizes[self.seen] += np.abs(gradient)
        sums.noise[self.seen] += SETTINGS.black_box_rounding * self._inner_sizes(seen, gradient)
        sums.objective += self._piece(seen)

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        (y, at), seen = multipliers[self.name][:2], x[self.seen]
        gradient = self.gradient(seen)
        sums.gradient[self.seen] += y - gradient
        sums.rounding[self.seen] += SETTINGS.black_box_rounding * self._inner_sizes(seen, gradient)
        sums.gap += abs(float((y - gradient) @ (at - seen)))  # by convexity, at least the Fenchel-Young gap

    def _inner_sizes(self, x: Floats, gradient: Floats) -> Floats:
        """An estimate of the terms that cancel inside the user's gradient."""
        return np.abs(gradient) + np.abs(directional_derivative(self.gradient, x, gradient, np.abs(x)))

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.blocked = True

    # The origin may be outside the user's domain, so the scales are taken at the start point.
    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        hessian = self.hessian(x0[self.seen], self.gradient(x0[self.seen]))
        out[self.seen] += hessian.diagonal
        if hessian.low_rank is not None:
            out[self.seen] += hessian.low_rank.weights @ hessian.low_rank.axes**2

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        out[self.seen] += np.abs(self.gradient(x0[self.seen]))


class ProxTerm(SplitTerm):
    """A nonsmooth cost of M x + offset, known by its value and prox. It is one block.

    `exact_prox(v, step)` gives the prox with its Jacobian, where a formula is known.
    """

    _is_prox = True

    def __init__(
        self,
        name: str,
        piece: Any,
        argument: Argument,
        offset: Floats | float = 0.0,
        exact_prox: Callable[[Floats, float], ProxPoint] | None = None,
    ) -> None:
        self.name, self._piece, self.argument, self.offset, self.exact_prox = name, piece, argument, offset, exact_prox
        self._differences = Differences(is_gradient=self._is_prox)

    def values(self, x: Floats) -> Floats:
        return self.argument.multiply(x) + self.offset

    def prox(self, v: Floats, step: float) -> ProxPoint:
        if not np.isfinite(v).all():
            return ProxPoint(np.full(len(v), math.nan), lambda: Jacobian(np.zeros(len(v))))
        return self._differenced(v, step) if self.exact_prox is None else self.exact_prox(v, step)

    def nearest(self, v: Floats, step: float) -> Floats:
        """The prox of a finite v, without its Jacobian."""
        return self._piece.prox(v, step)

    def rise(self, start: Floats, end: Floats) -> float:
        """Of the cost, between two results of the prox."""
        return self._piece(end) - self._piece(start)

    def _differenced(self, v: Floats, step: float) -> ProxPoint:
        return self._differences.prox(lambda point: self._piece.prox(point, step), v, is_set=False)

    def _costs(self, values: Floats, at: Floats) -> tuple[float, float]:
        """At the argument, and at the point of the multipliers."""
        value = self._piece(values)
        return value, value if np.array_equal(values, at) else self._piece(at)

    def curvature(self, multipliers: Multipliers) -> float:
        """The curvature where the term has these multipliers, or 0 if that is not known."""
        return 0.0

    def row_scales(self, columns: Floats) -> Floats:
        return np.exp(np.log(self.argument.row_scales(columns)).mean(keepdims=True))

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        (y, at, rounding, slack), values = multipliers[self.name], self.values(x)
        differences, sizes = values - at, self.argument.magnitudes(x) + np.abs(self.offset)
        value, at_prox = self._costs(values, at) if np.isfinite(at).all() else (math.inf, math.inf)
        # The prox may mix the entries, so they share its rounding.
        distances, shared_sizes = np.abs(differences), np.full(len(y), sizes.max())
        sums.add_residuals(self.name, distances, distances * (value == math.inf), values, shared_sizes)
        # Outside its domain the cost counts like an indicator, which rounding may make infinite at the prox too.
        rise = value - at_prox if value < math.inf and at_prox < math.inf else 0.0
        if value == math.inf:
            value, sums.violation = (
                at_prox if at_prox < math.inf else 0.0,
                max(sums.violation, float(np.linalg.norm(distances))),
            )
        gap = abs(rise - float(y @ differences)) + slack
        sums.add_gaps(self.name, np.array([gap]), abs(value) + float(np.abs(y) @ sizes))
        sums.objective += value
        self.argument.add_transposed(y, sums.gradient)
        self.argument.add_magnitudes(y, sums.sizes)
        if rounding:
            columns, errors = self.argument.uniform(rounding)
            sums.add_gradient_errors(errors, x, columns)
            sums.noise[columns] += errors

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        if rounding := multipliers[self.name].rounding:
            self.argument.add_uniform(rounding, sums.rounding)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.blocked |= bool(self.argument.multiply(direction).any())

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """A subgradient at an uneven point near the start, if that is in the cost's domain."""
        values, step = self.values(x0), SETTINGS.subgradient_step
        trial = values + (np.abs(values).max() or 1.0) * np.random.default_rng(0).uniform(0.5, 1.5, len(values))
        nearest = self.prox(trial, step).z
        if self._piece(trial) < math.inf:
            self.argument.add_magnitudes((trial - nearest) / step, out)


class NormTerm(ProxTerm):
    """A built-in norm or seminorm with an exact prox."""

    @property
    def slope(self) -> float:
        """A typical entry of a subgradient."""
        return self._piece._typical_slope

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.add_slope(self._piece(self.argument.multiply(direction)))

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        self.argument.add_uniform(self.slope, out)


class UtilityTerm(ProxTerm):
    """A utility that the coordinates' term has no room for. Its domain is among the bounds or the rows."""

    def curvature(self, multipliers: Multipliers) -> float:
        return np.abs(multipliers.y).max() / (np.abs(multipliers.at).max() or math.inf)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        """Its slope tends to 0."""

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """Its slope takes every size, so none is typical."""
