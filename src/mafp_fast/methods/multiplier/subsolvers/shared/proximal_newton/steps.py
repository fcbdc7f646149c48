"""Proximal Newton steps on f + P, where f has a continuous gradient and P is a `Penalty`:

    z = argmin  grad f(x)'(z - x) + (z - x)'(H + mu C)(z - x) / 2 + P(z),    x <- x + t (z - x).

H is a generalised Hessian of f, and C a typical diagonal of it. The damping mu grows after a short step and falls after
a whole one. The length t minimises f(x + t (z - x)) + t (P(z) - P(x)) up to 1, which is at least f + P there.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ......checks import Floats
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
    """f, summed over the ranks, at a point that it follows. Its Hessian's parts are listed by term and number."""

    x: Floats
    lasting: set[str]  # the terms whose parts keep their rows
    is_quadratic: bool

    def gradient(self) -> Floats: ...

    def hessian(self) -> tuple[Floats, dict[tuple[str, int], Any]]: ...

    def set_direction(self, direction: Floats) -> None: ...

    def line_derivatives(self, length: float) -> tuple[float, float]: ...

    def move(self, length: float, x: Floats) -> None: ...


class Accuracy(NamedTuple):
    """For the least subgradient r: the residual is the sum of r^2 / `curvatures`, and r * `strictness` must reach 1."""

    curvatures: Floats
    strictness: Floats


class ProximalNewton:
    """One object serves a solve, whatever the function and its coordinates."""

    def __init__(self, model: Model, poll: Callable[[], None], *, is_piecewise_quadratic: bool) -> None:
        self._experience, self._damping = Experience(), PROXIMAL.least_damping
        self._pool, self._poll = model.pool, poll
        self._comm = model.comm
        self.forms = HessianForms(model.comm, model.pool, is_piecewise_quadratic=is_piecewise_quadratic)
        self._is_piecewise_quadratic, self._has_curved_gram, self._steps_to_save = is_piecewise_quadratic, False, 0.0
        self.steps_taken, self.residual, self.error = 0, math.inf, math.inf

    @property
    def seconds(self) -> float:
        return self._experience.seconds

    def minimise(
        self, function: SmoothFunction, penalty: Penalty, accuracy: Accuracy, goal: Callable[[], float]
    ) -> bool:
        """Step until the residual is `goal()` or the error is 1, and return whether either was reached.

        The function's terms then hold their gradients at its point.
        """
        best, idle, earlier, length = math.inf, 0, math.inf, 0.0
        for self.steps_taken in range(PROXIMAL.proximal_newton_steps + 1):
            self._experience.seconds += PROXIMAL.newton_step_seconds
            gradient = function.gradient()
            least = penalty.least_subgradients(function.x, gradient)[0]
            residual, self.error = self._comm.agreed(
                float(least @ (least / accuracy.curvatures)),
                float((np.abs(least) * accuracy.strictness).max(initial=0.0)),
            )
            self.residual = residual
            if self.error <= 1.0 or (self.steps_taken and residual <= goal()):
                return True
            idle = 0 if residual < SETTINGS.progress * best else idle + (length == 1.0)
            if not math.isfinite(residual) or idle > SHARED.idle_newton_steps:
                break
            if self.steps_taken == PROXIMAL.proximal_newton_steps:
                break
            self._poll()
            low, high = PROXIMAL.forcing_range
            self._steps_to_save = 0.0
            if self._has_curved_gram and length == 1.0 and 0.0 < residual < low * earlier and not goal():
                # Near the answer, the lag in a Gram matrix makes convergence linear, and a new one makes it quadratic.
                (steps_left,) = self._comm.agreed(2.0 * math.log(self.error) / math.log(earlier / residual))
                low, self._steps_to_save = PROXIMAL.least_forcing, steps_left - PROXIMAL.steps_with_new_gram
            forcing = (
                0.0 if function.is_quadratic else min(max(residual / earlier, low), high) if length == 1.0 else high
            )
            fall = max(forcing * forcing, PROXIMAL.subproblem_error * goal() / residual)
            if not (length := self._step(function, penalty, accuracy, gradient, fall)):
                break
            best, earlier = min(best, residual), residual
        return False

    def _minimum(self, hessian: Hessian, make: Callable[..., Subproblem], fall: float) -> tuple[float, Floats]:
        """The passes that the subproblem took, and its answer. With a dense Hessian it is rank 0's work alone."""

        def solve(own: Hessian, poll: Callable[[], None]) -> tuple[float, Floats]:
            subproblem = make(own, poll)
            subproblem.minimise(fall)
            return subproblem.passes, subproblem.z.copy()

        def poll() -> None:
            self._experience.agree(self._comm)
            self._poll()

        if self._comm.size == 1 or not hessian.is_dense:
            return solve(hessian, self._poll)
        alone = Hessian(hessian.dim, hessian.dense, [], Communicator())
        found = self._comm.on_first(functools.partial(solve, alone), poll)
        self._experience.agree(self._comm)
        return found

    def _step(
        self, function: SmoothFunction, penalty: Penalty, accuracy: Accuracy, gradient: Floats, fall: float
    ) -> float:
        x, (diagonal, parts) = function.x, function.hessian()
        if self._steps_to_save > 0.0:
            self.forms.renew_within(self._steps_to_save, parts)
        hessian = self.forms.hessian(len(x), parts, function.lasting)
        self._has_curved_gram = hessian.is_dense and not self._is_piecewise_quadratic
        diagonal += self._damping * accuracy.curvatures
        data = diagonal, penalty, x, gradient, accuracy.strictness, self._experience, self._pool
        self.forms.passes, z = self._minimum(hessian, lambda own, poll: Subproblem(own, *data, poll), fall)
        direction = z - x
        (slope,) = self._comm.agreed(float(gradient @ direction) + penalty.change(x, z))
        if not slope < 0.0:
            if self._experience.groups_overshoot or not penalty.has_groups:
                return 0.0
            self._experience.groups_overshoot = True
            return self._step(function, penalty, accuracy, gradient, fall)
        function.set_direction(direction)
        length = step_length(
            function.line_derivatives, slope, PROXIMAL.proximal_line_accuracy, longest=1.0, may_flatten=True
        )
        function.move(length, z if length == 1.0 else np.clip(x + length * direction, penalty.lower, penalty.upper))
        if length == 1.0:
            self._damping = max(self._damping / PROXIMAL.damping_fall, PROXIMAL.least_damping)
        elif length < PROXIMAL.short_step:
            # The damping that would have added the curvature which the model lacked.
            (square,) = self._comm.agreed(float(direction @ (accuracy.curvatures * direction)))
            lacked = -slope / (length or 1.0) / square
            self._damping = min(max(self._damping, PROXIMAL.damping_share * lacked), 1.0)
        return length
