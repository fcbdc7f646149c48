"""Semismooth Newton steps on the augmented Lagrangian L, whose gradient is continuous and piecewise smooth:

    H d = -grad L(x),    x <- x + t d,

where H is a generalised Hessian, and t minimises L along d.
"""

import enum
import math
from collections.abc import Callable

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS
from .base import Stop
from .lagrangian import AugmentedLagrangian
from .line_search import step_length
from .newton_systems import NewtonSystems


class Outcome(enum.Enum):
    SOLVED = enum.auto()
    ROUNDING = enum.auto()  # the gradient stopped falling at rounding level
    UNFINISHED = enum.auto()


class SemismoothNewton:
    def __init__(self, lagrangian: AugmentedLagrangian, columns: Floats, poll: Callable[[], None]) -> None:
        self._lagrangian, self._columns, self._poll = lagrangian, columns, poll
        fixed_pattern = all(term.has_fixed_pattern for term in lagrangian.terms)
        self._systems = NewtonSystems(len(columns), lagrangian.comm, poll, fixed_pattern=fixed_pattern)
        self.steps_taken = 0

    def minimise(self, is_solved: Callable[[Floats], bool]) -> Outcome:
        """Step until `is_solved(gradient)`. On return the terms hold their gradients at the last point."""
        try:
            return self._minimise(is_solved)
        except Stop:
            self._lagrangian.gradient()
            return Outcome.UNFINISHED

    def _minimise(self, is_solved: Callable[[Floats], bool]) -> Outcome:
        gradient = self._lagrangian.gradient()
        first = best = self._norm(gradient)
        idle, forcing = 0, SETTINGS.forcing_term
        for self.steps_taken in range(1, SETTINGS.newton_steps + 1):
            if not math.isfinite(best):
                break
            self._poll()
            length = self._step(gradient, forcing * (min(forcing, math.sqrt(best / first)) if first else forcing))
            gradient = self._lagrangian.gradient()
            size = self._norm(gradient)
            idle = 0 if size <= SETTINGS.progress * best else idle + self._evidence_of_rounding(length)
            best = size if math.isnan(size) else min(best, size)
            if is_solved(gradient):
                return Outcome.SOLVED
            if length == 0.0 or idle >= SETTINGS.idle_newton_steps:
                return Outcome.ROUNDING
        return Outcome.UNFINISHED

    def _norm(self, gradient: Floats) -> float:
        return float(np.abs(gradient / self._columns).max())

    def _evidence_of_rounding(self, length: float) -> int:
        """For a step that gained nothing. A short one has met a constraint, but a full or vanishing one has not.

        A step lost in x counts less than one lost in the offset, as it may still move a multiplier.
        """
        own = self._lagrangian.coordinates
        step, offset, x = (np.abs(vector * self._columns).max() for vector in (own.direction, own.offset, own.centre))
        is_full = abs(length - 1.0) <= SETTINGS.full_step
        if length * step <= SETTINGS.step_lost_in_offset * offset:
            return 2 + is_full
        return int(length * step <= SETTINGS.step_lost_in_x * x) + is_full

    def _step(self, gradient: Floats, accuracy: float) -> float:
        """Returns the step length."""
        exact = self._lagrangian
        models = [term.quadratic_model() for term in exact.terms] if self._systems.is_dense else exact.terms
        if exact.comm.largest(models != exact.terms)[0]:
            return self._step_on_model(exact._replace(terms=models), gradient, accuracy)
        return self._newton_step(exact, gradient, accuracy)

    def _step_on_model(self, model: AugmentedLagrangian, gradient: Floats, accuracy: float) -> float:
        """A proximal Newton step. Most steps only settle the active set, so they can do without the costly losses."""
        exact = self._lagrangian
        start, enough = exact.coordinates.offset.copy(), SETTINGS.quadratic_model_accuracy * self._norm(gradient)
        try:
            for _ in range(SETTINGS.quadratic_model_steps):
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
        return _search(exact, direction, float(exact.gradient() @ direction), SETTINGS.loose_line_accuracy, 1.0)

    def _newton_step(self, function: AugmentedLagrangian, gradient: Floats, accuracy: float) -> float:
        diagonal, parts = function.hessian()
        direction = self._systems.solve(diagonal, parts, -gradient, accuracy)
        if not gradient @ direction < 0.0:
            direction = -gradient / (diagonal + function.coordinates.penalties)
        return _search(function, direction, float(gradient @ direction), SETTINGS.line_accuracy, math.inf)


def _search(function: AugmentedLagrangian, direction: Floats, slope: float, accuracy: float, longest: float) -> float:
    """Move to the minimum along the direction, and return the step length."""
    if not slope < 0.0:
        return 0.0
    function.set_direction(direction)
    length = step_length(function.line_derivatives, slope, accuracy, longest)
    function.move(length)
    return length
