"""Costs that can only be called: users' own, and any piece that has no rule in `lowering.py`."""

import math
from typing import Any

import numpy as np

from ...checks import Floats, Indices
from ...kernels.multiplier.envelopes import AIM, CENTRE, MULTIPLIER, OFFSET, SLOPE
from ...pieces.nonsmooth import Utility
from .curvature import Part, ProbedPart
from .ledgers import Audit, Recession
from .terms import SplitTerm, Term

_PROBE_SHARE = 1e-8


def _probe_step(at: Floats) -> float:
    return _PROBE_SHARE * (np.abs(at).max(initial=0.0) or 1.0)


class GradientTerm(Term):
    """A smooth cost, known by its value and gradient."""

    has_fixed_pattern = False

    def __init__(self, piece: Any, seen: Indices) -> None:
        self._piece, self._seen = piece, seen

    def _gradient(self, x: Floats) -> Floats:
        return self._piece.grad(x) if np.isfinite(x).all() else np.full(len(x), math.nan)

    def centre(self, x: Floats) -> None:
        self._x = x[self._seen]

    def add_gradient(self, out: Floats) -> None:
        self._slope = self._gradient(self._x)
        out[self._seen] += self._slope

    def curvature(self, diagonal: Floats) -> list[Part]:
        # The stated Lipschitz constant is not relied on, so a wrong one does no harm here.
        part = ProbedPart(self._gradient, self._x, _probe_step(self._x), math.inf, self._seen)
        self._diagonal = part.diagonal
        return [part]

    def aim(self, direction: Floats) -> None:
        self._direction = direction[self._seen]

    def bend(self, length: float) -> tuple[float, float]:
        growth = float((self._gradient(self._x + length * self._direction) - self._slope) @ self._direction)
        return growth, growth / length

    def move(self, length: float) -> None:
        self._x = self._x + length * self._direction

    def audit(self, x: Floats, audit: Audit) -> None:
        gradient = self._gradient(x[self._seen])
        audit.gradient[self._seen] += gradient
        audit.sizes[self._seen] += np.abs(gradient) + 1e-3 * self._diagonal * np.abs(x[self._seen])
        audit.objective += self._piece(x[self._seen])

    def prepare(self, x: Floats) -> None:
        """Look at the start point, which unlike the origin is sure to be in the user's mind."""
        self.centre(x)
        self.add_gradient(np.zeros(len(x)))

    def add_stiffness(self, out: Floats) -> None:
        self.curvature(out)[0].add_diagonal(out)

    def add_pull(self, out: Floats) -> None:
        out[self._seen] += np.abs(self._slope)


class ProxTerm(SplitTerm):
    """A nonsmooth cost, known by its value and prox."""

    has_fixed_pattern = False

    def __init__(self, piece: Any, seen: Indices, name: str) -> None:
        self._piece, self._seen, self.name = piece, seen, name
        self._start(MULTIPLIER + 1, len(seen), 1)
        self.penalties = np.ones(1)
        self._nearest = np.zeros(len(seen))

    def _prox(self, v: Floats) -> Floats:
        return self._piece.prox(v, 1.0 / self.penalties[0]) if np.isfinite(v).all() else np.full(len(v), math.nan)

    def _gradient(self, v: Floats) -> Floats:
        return self.penalties[0] * (v - self._prox(v))

    def _shifted(self, length: float = 0.0) -> Floats:
        return self.table[CENTRE] + self.table[OFFSET] + length * self.table[AIM] + self.multipliers / self.penalties[0]

    def _ceiling(self, base: float) -> Floats:
        natural = np.abs(self.multipliers).max() / (np.abs(self._nearest).max() or math.inf)
        return 1e4 * np.maximum(base * self.metric**2, natural if isinstance(self._piece, Utility) else 0.0)

    def block_lengths(self, entries: Floats) -> Floats:
        return np.abs(entries).max(keepdims=True)

    def set_metric(self, columns: Floats) -> None:
        self.metric = np.exp(np.log(columns[self._seen]).mean(keepdims=True))

    def centre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = x[self._seen], 0.0

    def add_gradient(self, out: Floats) -> None:
        shifted = self._shifted()
        self._nearest = self._prox(shifted)
        self.table[SLOPE] = self.penalties[0] * (shifted - self._nearest)
        out[self._seen] += self.table[SLOPE]

    def curvature(self, diagonal: Floats) -> list[Part]:
        at = self._shifted()
        return [ProbedPart(self._gradient, at, _probe_step(at), self.penalties[0], self._seen)]

    def aim(self, direction: Floats) -> None:
        self.table[AIM] = direction[self._seen]

    def bend(self, length: float) -> tuple[float, float]:
        growth = float((self._gradient(self._shifted(length)) - self.table[SLOPE]) @ self.table[AIM])
        return growth, growth / length

    def audit(self, x: Floats, audit: Audit) -> None:
        y, seen = self.multipliers, x[self._seen]
        if not np.isfinite(self._nearest).all():
            audit.feasibility = math.inf
            return
        audit.add_residuals(np.abs(seen - self._nearest), np.abs(seen), np.abs(y))
        audit.gap += 1e-16 * self.penalties[0] * float(seen @ seen)  # y is a difference, and may have lost a slope
        value, at_nearest = self._piece(seen), self._piece(self._nearest)
        if value < math.inf and at_nearest < math.inf:
            audit.gap += max(abs(value - at_nearest) - 1e-14 * abs(value), 0.0)
        audit.objective += value if value < math.inf else at_nearest if at_nearest < math.inf else 0.0
        audit.gradient[self._seen] += y
        audit.sizes[self._seen] += np.abs(y)

    def recede(self, direction: Floats, recession: Recession) -> None:
        """A utility's final slope is 0, and its bounds are among the coordinates'."""
        recession.blocked |= not isinstance(self._piece, Utility) and bool(direction[self._seen].any())

    def add_pull(self, out: Floats) -> None:
        out[self._seen] += np.abs(self._pull)

    def prepare(self, x: Floats) -> None:
        """Sample a subgradient near the start point. An indicator has none, and a utility's could be any size."""
        trial, step = x[self._seen] + (np.abs(x).max() or 1.0), 1e-6
        nearest = self._piece.prox(trial, step)
        is_telling = not isinstance(self._piece, Utility) and self._piece(trial) < math.inf
        self._pull = (trial - nearest) / step if is_telling else np.zeros(len(trial))
