"""Costs that can only be called: users' own, and any piece that has no lowering rule."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....linalg.arguments import Argument, Selection
from ....linalg.finite_differences import Differences, directional_derivative, estimated_diagonal, random_signs
from ....linalg.jacobians import Jacobian, ProxPoint
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm, Term
from .sums import DualSums, KKTSums, RecessionSums


class GradientTerm(Term):
    """A smooth cost of the coordinates `seen`, known by its value and gradient."""

    def __init__(self, name: str, piece: Any, argument: Selection) -> None:
        self.name, self._piece, self.argument, self.seen = name, piece, argument, argument.columns
        self._differences = Differences()
        # A subsolver and the termination check often ask at the same point, so the last answers are kept.
        self._x, self._gradient = np.zeros(0), np.zeros(0)
        self._rounding: Floats | None = None
        # From the start point: the Hessian's diagonal; and whether a few probes failed to find the rest.
        self.diagonal, self.is_coupled = np.zeros(0), False

    def gradient(self, x: Floats) -> Floats:
        return self._piece.grad(x) if np.isfinite(x).all() else np.full(len(x), math.nan)

    def gradient_at(self, x: Floats) -> Floats:
        if not np.array_equal(x, self._x):
            self._x, self._gradient, self._rounding = x.copy(), self.gradient(x), None
        return self._gradient

    def rounding(self, x: Floats) -> Floats:
        """Of the gradient. The terms that cancel inside it are at least any product of the Hessian with x's entries,
        whatever their signs. One product may cancel by chance in some coordinate, so two are taken."""
        gradient, sizes = self.gradient_at(x), np.abs(x)
        if self._rounding is None:
            signed = sizes * random_signs(len(x))
            products = (np.abs(directional_derivative(self.gradient, x, gradient, v)) for v in (sizes, signed))
            self._rounding = SETTINGS.black_box_rounding * (np.abs(gradient) + np.fmax(*products))
        return self._rounding

    def cost(self, x: Floats) -> float:
        return self._piece(x)

    def hessian(self, x: Floats, gradient: Floats) -> Jacobian:
        # The stated Lipschitz constant is not relied on, so a wrong one does no harm here.
        hessian = self._differences.jacobian(self.gradient, x, gradient)
        if hessian.is_unstructured and self.is_coupled and self.diagonal.any():
            return hessian._replace(diagonal=self.diagonal)
        return hessian

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        seen = x[self.seen]
        gradient = self.gradient_at(seen)
        sums.gradient[self.seen] += gradient
        sums.sizes[self.seen] += np.abs(gradient)
        sums.noise[self.seen] += self.rounding(seen)
        sums.objective += self.cost(seen)

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        (y, at), seen = multipliers[self.name][:2], x[self.seen]
        change = y - self.gradient_at(seen)
        sums.gradient[self.seen] += change
        sums.rounding[self.seen] += self.rounding(seen)
        sums.gap += abs(float(change @ (at - seen)))  # by convexity, at least the Fenchel-Young gap

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.blocked = True

    # The origin may be outside the user's domain, so the scales are taken at the start point.
    def add_hessian_diagonal(self, x0: Floats, out: Floats) -> None:
        seen = x0[self.seen]
        hessian = self._differences.jacobian(self.gradient, seen, self.gradient_at(seen))
        self.diagonal = estimated_diagonal(hessian.multiply, len(seen)) if hessian.is_unstructured else hessian.diagonal
        if hessian.low_rank is not None:
            self.diagonal = self.diagonal + hessian.low_rank.weights @ hessian.low_rank.axes**2
        is_dense = hessian.low_rank is not None and len(hessian.low_rank.weights) == len(seen)
        # A cost that is flat here, as Huber's is far from its minimum, shows no structure either.
        self.is_coupled = hessian.is_unstructured or is_dense or not self.diagonal.any()
        out[self.seen] += self.diagonal

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        out[self.seen] += np.abs(self.gradient_at(x0[self.seen]))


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

    @property
    def alpha(self) -> float:
        return self._piece.alpha

    @property
    def weights(self) -> Floats:
        return self._piece.weight

    def curvature(self, multipliers: Multipliers) -> float:
        return np.abs(multipliers.y).max() / (np.abs(multipliers.at).max() or math.inf)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        """Its slope tends to 0."""

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """Its slope takes every size, so none is typical."""
