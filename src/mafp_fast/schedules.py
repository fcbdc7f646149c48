"""The four parameter sequences of the paper's methods, and its Condition 1."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from . import checks
from .checks import BadType, BadValue


class ConditionWarning(UserWarning):
    """A schedule breaks Condition 1, so the paper does not promise convergence."""


@dataclass(frozen=True)
class PowerLaw:
    """The sequence scale / (n + shift)^exponent, for n = 1, 2, ..."""

    scale: float
    shift: float = 0.0
    exponent: float = 0.0

    def __post_init__(self) -> None:
        rules = {"scale": checks.NONNEGATIVE, "shift": checks.FINITE, "exponent": checks.FINITE}
        for name, rule in rules.items():
            object.__setattr__(self, name, checks.number(getattr(self, name), f"PowerLaw: {name}", rule))
        if self.shift <= -1.0:
            raise BadValue(f"PowerLaw: shift must be above -1; got {self.shift}")

    def __call__(self, n: Any) -> Any:
        return self.scale * (n + self.shift) ** -self.exponent


@dataclass(frozen=True)
class Schedule:
    """The anchor's weight `alpha`, inertia `theta`, the `step` lambda, and the old direction's weight `beta`.

    Each is a `PowerLaw`, or a number for a constant. One that is left out takes the default, scaled to the problem.
    """

    alpha: PowerLaw | float | None = None
    theta: PowerLaw | float | None = None
    step: PowerLaw | float | None = None
    beta: PowerLaw | float | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            law = getattr(self, field.name)
            if callable(law) and not isinstance(law, PowerLaw):
                raise BadType(f"Schedule: {field.name} must be a PowerLaw or a number, not a function")
            if law is not None and not isinstance(law, PowerLaw):
                constant = checks.number(law, f"Schedule: {field.name}", checks.NONNEGATIVE)
                object.__setattr__(self, field.name, PowerLaw(constant))
        if isinstance(self.step, PowerLaw) and self.step.scale == 0.0:
            raise BadValue("Schedule: step must be positive")

    def _laws(self, step_scale: float, inertial_steps: float = 1.0) -> list[PowerLaw]:
        """alpha, theta, step and beta, with defaults filled in."""
        given = (self.alpha, self.theta, self.step, self.beta)
        pairs = zip(given, default_laws(step_scale, inertial_steps), strict=True)
        return [law if isinstance(law, PowerLaw) else default for law, default in pairs]

    def broken_clauses(self, lipschitz: float = 0.0) -> list[str]:
        """The clauses of Condition 1 that this breaks, given the largest Lipschitz constant of a gradient."""
        alpha, theta, step, beta = self._laws(1.0 / lipschitz if lipschitz else 1.0)
        a, b, c, d = alpha.exponent, theta.exponent, step.exponent, beta.exponent
        clauses = [
            (alpha.scale > 0 and alpha(1) <= 1, "range: alpha must lie in (0, 1]"),
            (theta(1) < 1, "range: theta must lie in [0, 1)"),
            (beta(1) <= 1, "range: beta must not exceed 1"),
            (
                step(1) * lipschitz <= 2 * (1 + 1e-12),
                f"range: the step {step(1):.3g} exceeds 2 / Lipschitz = {2 / lipschitz if lipschitz else math.inf:.3g}",
            ),
            (c > 0, f"decay: the step must fall to 0, so its exponent c = {c:g} must be positive"),
            (a <= 1, f"C1: the alphas must sum to infinity, so their exponent a = {a:g} must not exceed 1"),
            (a + c < 1, f"C2 and C3: the exponents of alpha and the step need a + c < 1; here a = {a:g}, c = {c:g}"),
            (c < 0.5, f"C2 with C4: the step's exponent needs c < 1/2; here c = {c:g}"),
            (a > c, f"C4: alpha must fall faster than the step, a > c; here a = {a:g}, c = {c:g}"),
            (theta.scale == 0 or b > a + c, f"C5: theta's exponent needs b > a + c; here b = {b:g}, a + c = {a + c:g}"),
            (beta.scale == 0 or d > a, f"C7: beta's exponent needs d > a; here d = {d:g}, a = {a:g}"),
        ]
        return [text for holds, text in clauses if not holds]


def default_laws(step_scale: float, inertial_steps: float) -> tuple[PowerLaw, ...]:
    """The anchor biases the iterate by about alpha / step, which Condition 1 lets fall only slowly: so alpha is tiny.

    Inertia compounds over the steps of an iteration, as (1 + theta)^steps, so theta is shared among them.
    """
    return (
        PowerLaw(1e-9, 1.0, 0.5),
        PowerLaw(0.1 / inertial_steps, 2.0, 1.01),
        PowerLaw(step_scale, 1.0, 0.499),
        PowerLaw(0.1, 2.0, 1.0),
    )
