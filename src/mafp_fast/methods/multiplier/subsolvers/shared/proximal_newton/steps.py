"""The iteration: the accuracy of each subproblem, the line search and the damping."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ......checks import Floats
from ......linalg.hessians import Part
from ......parallel.communicator import Communicator
from ....model.model import Model
from ....settings import SETTINGS
from ..line_search import step_length
from ..settings import SHARED
from .hessian import Hessian, HessianForms
from .penalty import Penalty
from .settings import PROXIMAL
from .subproblem import Experience, Subproblem


class SmoothFunction(Protocol):
    """f, summed over the ranks, at a point that it follows. `Lagrangian` describes the methods."""

    def gradient(self) -> Floats: ...

    def hessian(self) -> tuple[Floats, list[Part]]: ...

    def set_direction(self, direction: Floats) -> None: ...

    def line_derivatives(self, length: float) -> tuple[float, float]: ...

    def move(self, length: float) -> None: ...


class Accuracy(NamedTuple):
    """For the least subgradient r: the residual is the sum of r^2 / `curvatures`, and r * `strictness` must reach 1."""

    curvatures: Floats
    strictness: Floats


class ProximalNewton:
    """One object serves a solve, whatever its coordinates. `x` is where the last call ended, or was stopped.

    The Hessian's first `lasting` parts have the same rows at every step.
    """

    def __init__(self, model: Model, poll: Callable[[], None], lasting: int, *, is_quadratic: bool) -> None:
        self._comm, self._pool, self._poll, self._is_quadratic = model.comm, model.pool, poll, is_quadratic
        self._experience, self._damping = Experience(), PROXIMAL.least_damping
        self.forms = HessianForms(model.comm, model.pool, lasting)
        self._patience, self._line_accuracy = 1, PROXIMAL.proximal_line_accuracy
        if model.has_gradients:
            self._patience, self._line_accuracy = PROXIMAL.quasi_newton_steps, PROXIMAL.quasi_newton_line_accuracy
        self._has_gram, self.residual, self.error = False, math.inf, math.inf

    @property
    def seconds(self) -> float:
        return self._experience.seconds

    def minimise(
        self, function: SmoothFunction, x: Floats, penalty: Penalty, accuracy: Accuracy, goal: Callable[[], float]
    ) -> bool:
        """Step until the residual is `goal()` or the error is 1, and return whether either was reached.

        The function's terms then hold their gradients at its point.
        """
        self.x, best, idle, earlier, length = x, math.inf, 0, math.inf, 0.0
        for count in itertools.count():
            self._experience.seconds += PROXIMAL.python_step_seconds
            gradient = function.gradient()
            least = penalty.least_subgradients(self.x, gradient)[0]
            self.residual, self.error = residual, error = self._comm.agreed(
                float(least @ (least / accuracy.curvatures)),
                float((np.abs(least) * accuracy.strictness).max(initial=0.0)),
            )
            if error <= 1.0 or residual <= (wanted := goal()) * bool(count):
                return True
            idle = 0 if residual < SETTINGS.progress * best else idle + (length == 1.0)
            is_late = count >= self._patience * PROXIMAL.proximal_newton_steps
            if is_late or idle > self._patience * SHARED.idle_newton_steps or not math.isfinite(residual):
                break
            self._poll()
            low, high = PROXIMAL.forcing_range
            low = PROXIMAL.least_forcing if self._has_gram else low
            forcing = min(max(residual / earlier, low), high) if length == 1.0 else high
            fall = max(0.0 if self._is_quadratic else forcing**2, PROXIMAL.tolerance_share * wanted / residual)
            if not (length := self._step(function, penalty, accuracy, gradient, fall)):
                break
            best, earlier = min(best, residual), residual
        return False

    def _minimum(self, hessian: Hessian, make: Callable[..., Subproblem], fall: float) -> Floats:
        """The subproblem's answer. If rank 0 has the whole Hessian, it works alone."""

        def solve(own: Hessian, poll: Callable[[], None]) -> Floats:
            subproblem = make(own, poll)
            subproblem.minimise(fall)
            return subproblem.z.copy()

        def poll() -> None:
            self._experience.agree(self._comm)
            self._poll()

        if self._comm.size == 1 or self._comm.largest(self._comm.rank * len(hessian.parts))[0]:
            return solve(hessian, self._poll)
        alone = Hessian(hessian.dim, hessian.dense, hessian.parts, Communicator())
        found = self._comm.on_first(functools.partial(solve, alone), poll)
        self._experience.agree(self._comm)
        return found

    def _step(
        self, function: SmoothFunction, penalty: Penalty, accuracy: Accuracy, gradient: Floats, fall: float
    ) -> float:
        x, (diagonal, parts) = self.x, function.hessian()
        hessian = self.forms.hessian(len(x), parts)
        self._has_gram = hessian.is_dense
        diagonal += self._damping * accuracy.curvatures
        data = diagonal, penalty, x, gradient, accuracy.strictness, self._experience, self._pool
        z = self._minimum(hessian, lambda own, poll: Subproblem(own, *data, poll), fall)
        direction = z - x
        (slope,) = self._comm.agreed(float(gradient @ direction) + penalty.change(x, z))
        if not slope < 0.0:
            if self._experience.groups_overshoot or not penalty.has_groups:
                return 0.0
            self._experience.groups_overshoot = True
            return self._step(function, penalty, accuracy, gradient, fall)
        function.set_direction(direction)
        length = step_length(function.line_derivatives, slope, self._line_accuracy, longest=1.0, may_flatten=True)
        function.move(length)
        self.x = z if length == 1.0 else np.clip(x + length * direction, penalty.lower, penalty.upper)
        if length == 1.0:
            self._damping = max(self._damping / PROXIMAL.damping_factor, PROXIMAL.least_damping)
        elif length < PROXIMAL.short_step:
            # The damping that would have added the curvature which the model lacked.
            (square,) = self._comm.agreed(float(direction @ (accuracy.curvatures * direction)))
            lacked = -slope / (length or 1.0) / square
            self._damping = min(max(self._damping, PROXIMAL.damping_share * lacked), 1.0)
        return length
