"""Costs that can only be called, at the current point. Their Hessians are finite differences."""

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.state import CENTRE, DIRECTION, GRADIENT, OFFSET
from .....linalg.finite_differences import DifferencedPart
from .....linalg.hessians import Part
from ...settings import SETTINGS
from ...terms.base import Multipliers
from ...terms.black_box import GradientTerm, ProxTerm
from .base import Envelope, TermState


class GradientState(TermState):
    has_fixed_pattern = False

    def __init__(self, term: GradientTerm) -> None:
        self.name, self._term = term.name, term

    def recentre(self, x: Floats) -> None:
        self._x = x[self._term.seen]

    def add_gradient(self, out: Floats) -> None:
        self._gradient = self._term.gradient(self._x)
        out[self._term.seen] += self._gradient

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._term.hessian(self._x)]

    def set_direction(self, direction: Floats) -> None:
        self._direction = direction[self._term.seen]

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = float((self._term.gradient(self._x + length * self._direction) - self._gradient) @ self._direction)
        return growth, growth / length

    def move(self, length: float) -> None:
        self._x = self._x + length * self._direction

    def multipliers(self) -> Multipliers:
        return Multipliers(self._gradient, self._x)


class ProxEnvelope(Envelope):
    has_fixed_pattern = False

    def __init__(self, term: ProxTerm, row_scales: Floats) -> None:
        super().__init__(term.name, len(term.seen), row_scales)
        self._term = term
        self._prox = np.zeros(len(term.seen))

    def _gradient(self, v: Floats) -> Floats:
        return self.penalties[0] * (v - self._term.prox(v, 1.0 / self.penalties[0]))

    def _argument(self, length: float = 0.0) -> Floats:
        return self.table[CENTRE] + self.table[OFFSET] + length * self.table[DIRECTION] + self.y / self.penalties[0]

    def block_norms(self, entries: Floats) -> Floats:
        return np.abs(entries).max(keepdims=True)

    def recentre(self, x: Floats) -> None:
        self.table[CENTRE], self.table[OFFSET] = x[self._term.seen], 0.0

    def add_gradient(self, out: Floats) -> None:
        v = self._argument()
        self._prox = self._term.prox(v, 1.0 / self.penalties[0])
        self.table[GRADIENT] = self.penalties[0] * (v - self._prox)
        out[self._term.seen] += self.table[GRADIENT]

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [DifferencedPart(self._gradient, self._argument(), self.penalties[0], self._term.seen)]

    def set_direction(self, direction: Floats) -> None:
        self.table[DIRECTION] = direction[self._term.seen]

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = float((self._gradient(self._argument(length)) - self.table[GRADIENT]) @ self.table[DIRECTION])
        return growth, growth / length

    def multipliers(self) -> Multipliers:
        return Multipliers(self.y.copy(), self._prox)

    def penalty_limits(self, base: float) -> Floats:
        curvature = self._term.curvature(self.multipliers())
        return SETTINGS.prox_penalty_limit * np.maximum(base * self.row_scales**2, curvature)
