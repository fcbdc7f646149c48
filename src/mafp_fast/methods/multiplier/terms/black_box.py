"""Costs that can only be called: users' own, and any piece that has no lowering rule."""

import math
from typing import Any

import numpy as np

from ....checks import Floats, Indices
from ....linalg.finite_differences import DifferencedPart, directional_derivative
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm, Term
from .sums import DualSums, KKTSums, RecessionSums


class GradientTerm(Term):
    """A smooth cost of the coordinates `seen`, known by its value and gradient."""

    def __init__(self, piece: Any, seen: Indices, name: str) -> None:
        self._piece, self.seen, self.name = piece, seen, name

    def gradient(self, x: Floats) -> Floats:
        return self._piece.grad(x) if np.isfinite(x).all() else np.full(len(x), math.nan)

    def hessian(self, x: Floats) -> DifferencedPart:
        # The stated Lipschitz constant is not relied on, so a wrong one does no harm here.
        return DifferencedPart(self.gradient, x, math.inf, self.seen)

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        seen = x[self.seen]
        gradient = self.gradient(seen)
        sums.gradient[self.seen] += gradient
        sums.sizes[self.seen] += np.abs(gradient)
        sums.noise[self.seen] += SETTINGS.black_box_rounding * self._inner_sizes(seen, gradient)
        sums.objective += self._piece(seen)

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        (y, at), seen = multipliers[self.name], x[self.seen]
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
        self.hessian(x0[self.seen]).add_diagonal(out)

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        out[self.seen] += np.abs(self.gradient(x0[self.seen]))


class ProxTerm(SplitTerm):
    """A nonsmooth cost of the coordinates `seen`, known by its value and prox. It is one block."""

    def __init__(self, piece: Any, seen: Indices, name: str) -> None:
        self._piece, self.seen, self.name = piece, seen, name

    def prox(self, v: Floats, step: float) -> Floats:
        return self._piece.prox(v, step) if np.isfinite(v).all() else np.full(len(v), math.nan)

    def curvature(self, multipliers: Multipliers) -> float:
        """The cost's curvature where it has these multipliers, or 0 if that is not known."""
        return 0.0

    def row_scales(self, columns: Floats) -> Floats:
        return np.exp(np.log(columns[self.seen]).mean(keepdims=True))

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        (y, at), seen = multipliers[self.name], x[self.seen]
        value, distances = self._piece(seen), np.abs(seen - at)
        sums.add_residuals(self.name, distances, distances * (value == math.inf), seen, np.abs(seen))
        if not np.isfinite(at).all():
            return
        # Outside its domain the cost counts like an indicator, which rounding may make infinite at the prox too.
        at_prox = self._piece(at)
        rise = value - at_prox if value < math.inf and at_prox < math.inf else 0.0
        value = value if value < math.inf else at_prox if at_prox < math.inf else 0.0
        gap = abs(rise - float(y @ (seen - at)))
        sums.add_gaps(self.name, np.array([gap]), abs(value) + float(np.abs(y) @ np.abs(seen)))
        sums.objective += value
        sums.gradient[self.seen] += y
        sums.sizes[self.seen] += np.abs(y)

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        sums.rounding[self.seen] += SETTINGS.prox_rounding * np.abs(multipliers[self.name].y).max()

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.blocked |= bool(direction[self.seen].any())

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """A subgradient near the start point, if that is in the cost's domain."""
        trial, step = x0[self.seen] + (np.abs(x0).max() or 1.0), SETTINGS.subgradient_step
        nearest = self._piece.prox(trial, step)
        if self._piece(trial) < math.inf:
            out[self.seen] += np.abs((trial - nearest) / step)


class UtilityTerm(ProxTerm):
    """A utility on coordinates that already have one with another alpha. Its domain is among the bounds."""

    def curvature(self, multipliers: Multipliers) -> float:
        return np.abs(multipliers.y).max() / (np.abs(multipliers.at).max() or math.inf)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        """Its slope tends to 0."""

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        """Its slope takes every size, so none is typical."""
