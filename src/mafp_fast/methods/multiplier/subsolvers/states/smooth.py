"""Quadratics and losses at the current point."""

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.losses import loss_derivatives
from .....kernels.multiplier.state import CURVATURE, DIRECTION, GRADIENT, OFFSET, SMOOTH_ROWS
from .....linalg.hessians import LaggingRowsPart, MatrixPart, Part
from .....parallel.thread_pool import ThreadPool
from ...settings import SETTINGS
from ...terms.smooth import LossTerm, QuadraticTerm
from .base import TermState

_ONE_THREAD = ThreadPool(1, chosen=True)


class QuadraticState(TermState):
    def __init__(self, term: QuadraticTerm) -> None:
        self._rows, self._hessian = term.rows, MatrixPart(term.matrix, term.rows)

    def recentre(self, x: Floats) -> None:
        self.gradient = self._rows.multiply(x)

    def add_gradient(self, out: Floats) -> None:
        out += self.gradient

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._hessian]

    def set_direction(self, direction: Floats) -> None:
        self._image = self._rows.multiply(direction)
        self._second = float(direction @ self._image)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return length * self._second, self._second

    def move(self, length: float) -> None:
        self.gradient += length * self._image


class LossState(TermState):
    def __init__(self, term: LossTerm) -> None:
        self._term, self._rows = term, term.rows
        self._table = np.zeros((SMOOTH_ROWS, term.rows.count))
        drift = SETTINGS.hessian_drift if term.is_logistic else 0.0
        self._hessian = LaggingRowsPart(term.rows, self._table[CURVATURE], drift)
        self._x = np.zeros(term.rows.dim)
        self._gradient: Floats | None = None

    def recentre(self, x: Floats) -> None:
        """A round starts where the last one ended, so as a rule the products are at hand."""
        if not np.all(np.abs(x - self._x) <= SETTINGS.rounding * np.abs(x)):
            self._gradient = None
            self._rows.multiply(x, self._table[OFFSET])
        self._x = x.copy()

    def add_gradient(self, out: Floats) -> None:
        if self._gradient is None:
            loss_derivatives(self._term.data, self._table, 0.0, True, self._term.is_logistic)
            self._gradient = np.zeros(len(out))
            self._rows.add_transposed(self._table[GRADIENT], self._gradient)
        out += self._gradient

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._hessian]

    def quadratic_model(self) -> TermState:
        if self._rows.entries < SETTINGS.quadratic_model_gain * (self._rows.dim**2 + SETTINGS.call_entries):
            return self
        assert self._gradient is not None
        model = QuadraticState(QuadraticTerm(self._hessian.gram(), _ONE_THREAD))
        model.gradient = self._gradient.copy()
        return model

    def set_direction(self, direction: Floats) -> None:
        self._direction = direction
        self._rows.multiply(direction, self._table[DIRECTION])

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return loss_derivatives(self._term.data, self._table, length, False, self._term.is_logistic)

    def move(self, length: float) -> None:
        self._table[OFFSET] += length * self._table[DIRECTION]
        self._x, self._gradient = self._x + length * self._direction, None
