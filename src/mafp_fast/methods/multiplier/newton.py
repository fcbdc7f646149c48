"""The inner problem: semismooth Newton steps on the augmented Lagrangian, which is smooth in x."""

import enum
import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...kernels.multiplier.envelopes import AIM, CENTRE, OFFSET
from .line_search import best_length
from .linear_solvers import NewtonSystems
from .model import Model
from .terms import Term

_MOST_STEPS = 200
_MOST_MODEL_STEPS = 30
_IDLE_STEPS = 5


class Stop(Exception):
    """A time limit or Ctrl-C, heard by all ranks in the middle of a round."""


class Outcome(enum.Enum):
    SOLVED = enum.auto()
    NOISY = enum.auto()  # rounding had the last word
    UNFINISHED = enum.auto()


class Newton:
    """Moves the terms from where they were centred. `columns` scales the variables."""

    def __init__(self, model: Model, columns: Floats, poll: Callable[[], None]) -> None:
        self._terms, self._own, self._comm = model.terms, model.coordinates, model.comm
        self._columns, self._poll = columns, poll
        fixed_pattern = all(term.has_fixed_pattern for term in model.terms)
        self._systems = NewtonSystems(model.dim, model.comm, poll, fixed_pattern=fixed_pattern)
        self.steps_taken = 0

    def minimise(self, is_solved: Callable[[Floats], bool]) -> Outcome:
        """Step until `is_solved(gradient)`. On return the terms hold their gradients at the last point."""
        try:
            return self._minimise(is_solved)
        except Stop:
            self._gradient(self._terms)
            return Outcome.UNFINISHED

    def _minimise(self, is_solved: Callable[[Floats], bool]) -> Outcome:
        gradient = self._gradient(self._terms)
        first = best = self._size(gradient)
        idle = 0
        for self.steps_taken in range(1, _MOST_STEPS + 1):
            if not math.isfinite(best):
                break
            self._poll()
            length = self._step(gradient, 0.1 * (min(0.1, math.sqrt(best / first)) if first else 0.1))
            gradient = self._gradient(self._terms)
            size = self._size(gradient)
            # A short step that gains nothing has met a constraint. A full or a vanishing one has met rounding.
            idle = 0 if size <= 0.5 * best else idle + self._vanishing(length) + (abs(length - 1.0) <= 0.1)
            best = min(best, size) if size == size else size
            if is_solved(gradient):
                return Outcome.SOLVED
            if length == 0.0 or idle >= _IDLE_STEPS:
                return Outcome.NOISY
        return Outcome.UNFINISHED

    def _size(self, gradient: Floats) -> float:
        return float(np.abs(gradient / self._columns).max())

    def _vanishing(self, length: float) -> int:
        """2 for a step lost in the round's offset; 1 for one lost in x, which may still move a stiff multiplier."""
        step, offset, x = (np.abs(self._own.table[row] * self._columns).max() for row in (AIM, OFFSET, CENTRE))
        return 2 if length * step <= 1e-13 * offset else int(length * step <= 1e-15 * x)

    def _gradient(self, terms: list[Term]) -> Floats:
        gradient = np.zeros(len(self._columns))
        for term in terms:
            term.add_gradient(gradient)
        self._own.add_gradient(self._comm.sum(gradient))
        return gradient

    def _step(self, gradient: Floats, accuracy: float) -> float:
        """Most Newton steps only settle which constraints are active. Those are taken on a model of costly losses."""
        models = [term.stand_in() for term in self._terms] if self._systems.is_dense else self._terms
        exact = [term for model, term in zip(models, self._terms, strict=True) if model is term]
        if not self._comm.largest(len(exact) < len(models))[0]:
            return self._newton_step(self._terms, gradient, accuracy)
        start, enough = self._own.table[OFFSET].copy(), 0.05 * self._size(gradient)
        try:
            for _ in range(_MOST_MODEL_STEPS):
                length = self._newton_step(models, gradient, accuracy)
                gradient = self._gradient(models)
                if length == 0.0 or not self._size(gradient) > enough:
                    break
                self._poll()
        finally:
            direction = self._own.table[OFFSET] - start
            for term in (self._own, *exact):
                term.aim(direction)
                term.move(-1.0)
        return self._search(self._terms, direction, float(self._gradient(self._terms) @ direction), 0.3, 1.0)

    def _newton_step(self, terms: list[Term], gradient: Floats, accuracy: float) -> float:
        diagonal = np.zeros(len(gradient))
        parts = [part for term in terms for part in term.curvature(diagonal)]
        self._own.curvature(self._comm.sum(diagonal))
        direction = self._systems.solve(diagonal, parts, -gradient, accuracy)
        if not gradient @ direction < 0.0:
            direction = -gradient / (diagonal + self._own.penalties)
        return self._search(terms, direction, float(gradient @ direction), 0.05, math.inf)

    def _search(self, terms: list[Term], direction: Floats, slope: float, accuracy: float, longest: float) -> float:
        if not slope < 0.0:
            return 0.0
        for term in (self._own, *terms):
            term.aim(direction)

        def bend(length: float) -> tuple[float, float]:
            growth = second = 0.0
            for term in terms:
                more, sharper = term.bend(length)
                growth, second = growth + more, second + sharper
            growth, second = self._comm.total(growth, second)
            more, sharper = self._own.bend(length)
            return growth + more, second + sharper

        length = best_length(bend, slope, accuracy, longest)
        for term in (self._own, *terms):
            term.move(length)
        return length
