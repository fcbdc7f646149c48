"""Quadratics and losses at the current point."""

import numpy as np

from ......checks import Floats
from ......kernels.multiplier.state import CURVATURE, DIRECTION, GRADIENT, OFFSET, SMOOTH_ROWS
from ......linalg.hessians import LaggingRowsPart, MatrixPart, Part
from ......parallel.thread_pool import ThreadPool
from ....settings import SETTINGS
from ....terms.base import Multipliers
from ....terms.smooth import LossTerm, QuadraticTerm
from ..settings import SHARED
from .base import TermState

_ONE_THREAD = ThreadPool(1, chosen=True)


class QuadraticState(TermState):
    def __init__(self, term: QuadraticTerm) -> None:
        self.name, self._rows, self._hessian = term.name, term.rows, MatrixPart(term.matrix, term.rows)

    def recentre(self, x: Floats, gradient: Floats | None = None) -> None:
        self._x, self._gradient = x, self._rows.multiply(x) if gradient is None else gradient.copy()

    def add_gradient(self, out: Floats) -> None:
        out += self._gradient

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._hessian]

    def set_direction(self, direction: Floats) -> None:
        self._direction, self._image = direction, self._rows.multiply(direction)
        self._second = float(direction @ self._image)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return length * self._second, self._second

    def move(self, length: float) -> None:
        self._x = self._x + length * self._direction
        self._gradient += length * self._image

    def multipliers(self) -> Multipliers:
        return Multipliers(self._gradient.copy(), self._x)


class LossState(TermState):
    def __init__(self, term: LossTerm) -> None:
        self.name, self._term, self._rows = term.name, term, term.rows
        self._table = np.zeros((SMOOTH_ROWS, term.rows.count))
        self.has_fixed_pattern = term.rows.has_entries
        drift = 0.0 if term.is_piecewise_quadratic else SHARED.hessian_drift
        self._hessian = LaggingRowsPart(term.rows, self._table[CURVATURE], drift)
        self._x = np.full(term.rows.dim, np.nan)
        self._gradient: Floats | None = None
        self._last_step: tuple[Floats, Floats] | None = None  # with the gradient before it

    def recentre(self, x: Floats) -> None:
        """A round usually starts where the last ended, and then the arguments are at hand."""
        if not np.all(np.abs(x - self._x) <= SETTINGS.rounding * np.abs(x)):
            self._table[OFFSET], self._gradient, self._last_step = self._term.arguments(x), None, None
        self._x = x.copy()

    def add_gradient(self, out: Floats) -> None:
        if self._gradient is None:
            self._term.loss.line_derivatives(self._term.data, self._table, 0.0, True)
            self._gradient = np.zeros(len(out))
            self._rows.add_transposed(self._table[GRADIENT], self._gradient)
            if self._last_step is not None and not self._term.is_piecewise_quadratic:
                self._correct_hessian(self._last_step[0], self._gradient - self._last_step[1])
        out += self._gradient

    def _correct_hessian(self, step: Floats, change: Floats) -> None:
        size = float(self._term.column_norms @ np.abs(step)) * self._term.slope_norm(self._table[GRADIENT])
        if step @ change > SHARED.least_secant * size:
            self._hessian.correct(step, change)

    def hessian(self, diagonal: Floats) -> list[Part]:
        return [self._hessian]

    def quadratic_model(self) -> TermState:
        if self._rows.entries < SHARED.quadratic_model_gain * (self._rows.dim**2 + SHARED.call_entries):
            return self
        assert self._gradient is not None
        model = QuadraticState(QuadraticTerm(self._hessian.gram(), _ONE_THREAD))
        model.recentre(self._x, self._gradient)
        return model

    def set_direction(self, direction: Floats) -> None:
        self._direction = direction
        self._hessian.check_along(self._rows.multiply(direction, self._table[DIRECTION]))

    def line_derivatives(self, length: float) -> tuple[float, float]:
        return self._term.loss.line_derivatives(self._term.data, self._table, length, False)

    def move(self, length: float) -> None:
        self._table[OFFSET] += length * self._table[DIRECTION]
        self._last_step = None if self._gradient is None else (length * self._direction, self._gradient)
        self._x, self._gradient = self._x + length * self._direction, None

    def multipliers(self) -> Multipliers:
        return Multipliers(self._table[GRADIENT].copy(), self._table[OFFSET].copy())
