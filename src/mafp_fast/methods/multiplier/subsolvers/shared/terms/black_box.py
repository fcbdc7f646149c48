"""Terms that can only be called, at the current point."""

from typing import NamedTuple

import numpy as np

from ......checks import Floats
from ......kernels.multiplier.state import DIRECTION, GRADIENT
from ......linalg.hessians import Part
from ......linalg.jacobians import Jacobian, ProxPoint
from ....settings import SETTINGS
from ....termination.certificates import MultiplierStep
from ....terms.base import Multipliers
from ....terms.black_box import GradientTerm, NormTerm, ProxTerm
from ....terms.operators import ProjectionTerm
from ..settings import SHARED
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
        return self._term.argument.hessian(self._term.hessian(self._x, self._gradient), diagonal)

    def set_direction(self, direction: Floats) -> None:
        self._direction = direction[self._term.seen]

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth = float((self._term.gradient(self._x + length * self._direction) - self._gradient) @ self._direction)
        return growth, growth / length

    def move(self, length: float) -> None:
        self._x = self._x + length * self._direction

    def multipliers(self) -> Multipliers:
        return Multipliers(self._gradient, self._x)


class _Evaluation(NamedTuple):
    """The envelope at a step of this length along the direction."""

    length: float
    v: Floats
    point: ProxPoint
    gradient: Floats


class ProxEnvelope(Envelope):
    """Its gradient is rho (v - prox(v)). For an operator that is no prox, the same map has no potential."""

    has_fixed_pattern = False

    def __init__(self, term: ProxTerm, row_scales: Floats) -> None:
        super().__init__(term.name, term.argument.size, row_scales)
        self._term, self._argument = term, term.argument
        self._known: _Evaluation | None = None
        self._prox_rounding = self._largest_slope = 0.0
        self._jacobian = Jacobian(np.zeros(term.argument.size))

    def _evaluate(self, length: float) -> _Evaluation:
        v, penalty = self._v + length * self.table[DIRECTION] if length else self._v, float(self.penalties[0])
        point = self._term.prox(v, 1.0 / penalty)
        return _Evaluation(length, v, point, penalty * (v - point.z))

    def block_norms(self, entries: Floats) -> Floats:
        return np.abs(entries).max(keepdims=True)

    def squared_step(self) -> float:
        change = self.table[GRADIENT] - self.y
        return float(change @ change / self.penalties[0])

    def recentre(self, x: Floats) -> None:
        values = self._term.values(x)
        # A cost of unknown scale: keep the prox's move well above the rounding in its argument.
        if type(self._term) is ProxTerm and (slope := max(self._largest_slope, float(np.abs(self.y).max()))):
            self._largest_slope = slope
            np.fmin(self.penalties, SHARED.prox_penalty_over_slope * slope / np.abs(values).max(), out=self.penalties)
        self._v, self._known = values + self.y / self.penalties[0], None

    def move(self, length: float) -> None:
        """A line search usually ends at its last call, whose result then serves the next gradient."""
        if self._known is not None and self._known.length == length:
            self._v, self._known = self._known.v, self._known._replace(length=0.0)
        elif length:
            self._v, self._known = self._v + length * self.table[DIRECTION], None

    def add_gradient(self, out: Floats) -> None:
        if self._known is None or self._known.length:
            self._known = self._evaluate(0.0)
        self._point, self.table[GRADIENT] = self._known.point, self._known.gradient
        self._argument.add_transposed(self.table[GRADIENT], out)

    def add_noise(self, out: Floats) -> None:
        if self.y.any():
            self._argument.add_uniform(0.5 * self.penalties[0] * self._prox_rounding, out)

    def hessian(self, diagonal: Floats) -> list[Part]:
        self._jacobian = self._point.jacobian().scaled(float(self.penalties[0]))
        return self._argument.hessian(self._jacobian, diagonal)

    def set_direction(self, direction: Floats) -> None:
        self.table[DIRECTION] = along = self._argument.multiply(direction)
        self._second = float(along @ self._jacobian.approximate(along))
        self._linear_up_to = 0.0
        self._line_noise = float(self.penalties[0] * self._prox_rounding * np.linalg.norm(along))
        self._tangent: tuple[float, float, float] | None = None

    def _growth(self, evaluation: _Evaluation) -> float:
        return float((evaluation.gradient - self.table[GRADIENT]) @ self.table[DIRECTION])

    def line_derivatives(self, length: float) -> tuple[float, float]:
        """Short of a step at which the derivative was as predicted, no call is made."""
        if length <= self._linear_up_to:
            return length * self._second, self._second
        self._known = self._evaluate(length)
        growth = self._growth(self._known)
        if self._jacobian.is_unstructured:
            return growth, growth / length
        if abs(growth - length * self._second) <= self._line_noise:
            self._linear_up_to = length
            return length * self._second, self._second
        if abs(growth - length * self._second) <= SHARED.linear_share * growth:
            self._linear_up_to, self._second = length, growth / length
            return growth, self._second
        second = self._second_beyond_kink(length, growth)
        self._tangent = length, growth, second
        return growth, second

    def _second_beyond_kink(self, length: float, growth: float) -> float:
        """By a secant to the last such point, if that is on the same straight piece; else by another call."""
        if self._tangent is not None and (apart := length - self._tangent[0]):
            secant, earlier = (growth - self._tangent[1]) / apart, self._tangent[2]
            if abs(secant - earlier) <= SHARED.linear_share * earlier:
                return max(secant, 0.0)
        shorter = (1.0 - SHARED.line_difference) * length
        return max((growth - self._growth(self._evaluate(shorter))) / (length - shorter), 0.0)

    def update_multipliers(self) -> MultiplierStep:
        """Only a whole normal can serve in a Farkas certificate, and the step is one only if y was 0."""
        was_zero, self._prox_rounding = not self.y.any(), self._measure_rounding()
        change = super().update_multipliers().change * was_zero
        sizes = np.abs(change)
        return MultiplierStep(change, np.where(sizes > 0.0, sizes / (sizes.max() or 1.0), 1.0) * self.row_scales)

    def multipliers(self) -> Multipliers:
        return Multipliers(self.y.copy(), self._point.z, float(self.penalties[0]) * self._prox_rounding)

    def _measure_rounding(self) -> float:
        """The error in an entry of the prox: a second difference, over so short a step that nothing else is in it."""
        v, step = self._v, 1.0 / float(self.penalties[0])
        least, most = (share * float(np.abs(v).max()) for share in SETTINGS.prox_rounding)
        if isinstance(self._term, ProjectionTerm) and np.array_equal(v, self._point.z):
            return 0.0
        if (
            self._term.exact_prox is not None
            or most < SETTINGS.negligible_rounding * step * np.abs(self.table[GRADIENT]).max()
        ):
            return most
        ahead, behind = (self._term.prox(v * (1.0 + sign * SETTINGS.prox_rounding[1]), step).z for sign in (1.0, -1.0))
        return float(np.fmin(max(2.0 * np.abs(ahead + behind - 2.0 * self._point.z).max(), least), most))

    def raise_penalties(self, base: float, largest_residual: float, growth: float, least_growth: float) -> None:
        """Where each product is a call, a large penalty costs more iterations than it saves rounds."""
        if self._jacobian.is_unstructured:
            is_slow = self.residuals[0] > SHARED.matrix_free_residual_fall * self._earlier_residuals[0]
            growth, least_growth = SHARED.matrix_free_penalty_growth * is_slow, 1.0
        super().raise_penalties(base, largest_residual, growth, least_growth)

    def fit_first_penalties(self, x: Floats, length: float) -> None:
        """A norm's prox must shrink a typical point noticeably. Otherwise its Jacobian is no guide."""
        if isinstance(self._term, NormTerm) and self._term.slope:
            slope = self._term.slope / (self._argument.magnitudes(np.full(len(x), length)).mean() or length)
            np.minimum(self.penalties, SHARED.norm_penalty * slope, out=self.penalties)

    def penalty_limits(self, base: float) -> Floats:
        curvature = self._term.curvature(self.multipliers())
        return SHARED.prox_penalty_limit * np.maximum(base * self.row_scales**2, curvature)
