"""Semismooth Newton steps on the augmented Lagrangian L, whose gradient is continuous and piecewise smooth:

    H d = -grad L(x),    x <- x + t d,

where H is a generalised Hessian, and t minimises L along d.
"""

import enum
import math
from collections.abc import Callable

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.magnitudes import largest_magnitude
from ...settings import SETTINGS
from ..base import Stop
from ..shared.lagrangian import AugmentedLagrangian
from ..shared.line_search import step_length
from ..shared.settings import SHARED
from .settings import NEWTON
from .systems import NewtonSystems


class Outcome(enum.Enum):
    SOLVED = enum.auto()
    ROUNDING = enum.auto()  # the gradient stopped falling at rounding level
    INACCURATE = enum.auto()  # it stopped falling because a system could not be solved
    UNFINISHED = enum.auto()


class SemismoothNewton:
    def __init__(self, lagrangian: AugmentedLagrangian, columns: Floats, poll: Callable[[], None]) -> None:
        self._lagrangian, self._columns, self._poll = lagrangian, columns, poll
        self._space = space = lagrangian.space
        fixed_pattern = not space.comm.largest(not all(term.has_fixed_pattern for term in lagrangian.terms))[0]
        self._systems = NewtonSystems(space, poll, lagrangian.kept, fixed_pattern=fixed_pattern)
        self.steps_taken = 0
        self._has_calls, self._first_length = not fixed_pattern, 1.0
        self._damping: Floats | None = None

    @property
    def is_direct(self) -> bool:
        return self._systems.is_direct

    @property
    def seconds(self) -> float:
        return self._systems.seconds

    def minimise(self, shortfall: Callable[[Floats], float], damping: Floats | None) -> Outcome:
        """Step until `shortfall(gradient)` is at most 1. On return the terms hold their gradients at the last point.

        Rounding in the gradient causes long steps where H is nearly singular, and their own rounding spoils the next
        gradient. So once steps gain nothing, `damping` is added to H's diagonal in every other step, if given.
        """
        try:
            return self._minimise(shortfall, damping)
        except Stop:
            self._lagrangian.gradient()
            return Outcome.UNFINISHED

    def _minimise(self, shortfall: Callable[[Floats], float], damping: Floats | None) -> Outcome:
        gradient = self._lagrangian.gradient()
        first = best = self._norm(gradient)
        self._damping, missing, forcing = None, math.inf, NEWTON.forcing_term
        idle, is_noisy = 0, False
        for self.steps_taken in range(1, NEWTON.newton_steps + 1):
            if not math.isfinite(best):
                break
            self._poll()
            is_noisy = is_noisy or idle >= NEWTON.idle_steps_before_damping
            self._damping = damping if is_noisy and self._damping is None else None
            accuracy = forcing * (min(forcing, math.sqrt(best / first)) if first else forcing)
            length = self._step(gradient, max(accuracy, forcing / missing) if damping is not None else accuracy)
            if damping is not None and abs(length - 1.0) <= NEWTON.full_step:
                self._lagrangian.coordinates.move_proximal_centre()
            gradient = self._lagrangian.gradient()
            size = self._norm(gradient)
            idle = 0 if size <= SETTINGS.progress * best else idle + self._evidence_of_rounding(length)
            best = min(best, size) if math.isfinite(size) else size
            if (missing := shortfall(gradient)) <= 1.0:
                return Outcome.SOLVED
            if length == 0.0 or idle >= SHARED.idle_newton_steps:
                return Outcome.ROUNDING if self._systems.is_accurate else Outcome.INACCURATE
        return Outcome.UNFINISHED

    def _norm(self, gradient: Floats) -> float:
        return self._space.largest(np.abs(gradient / self._columns))

    def _evidence_of_rounding(self, length: float) -> int:
        """For a step that gained nothing. A short one has met a constraint, but a full or vanishing one has not.

        A step lost in x counts less than one lost in the offset, as it may still move a multiplier.
        """
        own = self._lagrangian.coordinates
        step, offset, x = self._space.comm.largest(
            *(largest_magnitude(vector * self._columns) for vector in (own.direction, own.offset, own.centre))
        )
        is_lost = (
            2 if length * step <= NEWTON.step_lost_in_offset * offset else length * step <= NEWTON.step_lost_in_x * x
        )
        return int(is_lost) + (abs(length - 1.0) <= NEWTON.full_step)

    def _step(self, gradient: Floats, accuracy: float) -> float:
        """Returns the step length."""
        exact = self._lagrangian
        models = [term.quadratic_model() for term in exact.terms] if self._systems.is_dense else exact.terms
        if self._space.comm.largest(models != exact.terms)[0]:
            return self._step_on_model(exact._replace(terms=models), gradient, accuracy)
        return self._newton_step(exact, gradient, accuracy)

    def _step_on_model(self, model: AugmentedLagrangian, gradient: Floats, accuracy: float) -> float:
        """A proximal Newton step. Most steps only settle the active set, so they can do without the costly losses."""
        exact = self._lagrangian
        start, enough = exact.coordinates.offset.copy(), NEWTON.quadratic_model_accuracy * self._norm(gradient)
        try:
            for _ in range(NEWTON.quadratic_model_steps):
                length = self._newton_step(model, gradient, accuracy)
                gradient = model.gradient()
                if length == 0.0 or not self._norm(gradient) > enough:
                    break
                self._poll()
        finally:
            # The terms that the model shares go back, to search along the whole direction with the others.
            direction = exact.coordinates.offset - start
            shared = exact._replace(terms=[term for term in exact.terms if term in model.terms])
            shared.set_direction(direction)
            shared.move(-1.0)
        slope = self._space.dot(exact.gradient(), direction)
        return _search(exact, direction, slope, SHARED.loose_line_accuracy, 1.0)

    def _newton_step(self, function: AugmentedLagrangian, gradient: Floats, accuracy: float) -> float:
        diagonal, parts = function.hessian()
        direction = self._systems.solve(
            diagonal if self._damping is None else diagonal + self._damping, parts, -gradient, accuracy
        )
        if not (slope := self._space.dot(gradient, direction)) < 0.0:
            direction = -gradient / (diagonal + function.coordinates.penalties)
            slope = self._space.dot(gradient, direction)
        line_accuracy = SHARED.loose_line_accuracy if self._systems.has_products else NEWTON.line_accuracy
        longest = math.inf if self._damping is None else 1.0
        length = _search(function, direction, slope, line_accuracy, longest, self._first_length)
        if self._has_calls:
            self._first_length = min(NEWTON.line_restart * length, 1.0) or 1.0
        return length


def _search(
    function: AugmentedLagrangian, direction: Floats, slope: float, accuracy: float, longest: float, first: float = 1.0
) -> float:
    """Move to the minimum along the direction, and return the step length."""
    if not slope < 0.0:
        return 0.0
    function.set_direction(direction)
    length = step_length(function.line_derivatives, slope, accuracy, longest, first)
    function.move(length)
    return length
