"""Rounds of accelerated gradient steps on the dual, for a large separable quadratic with many nonsmooth costs.

Denoising an image is the usual case. Newton steps there settle few of its kinks each, and need large factorisations. A
proximal gradient step on y is the multiplier update with a small penalty, taken at the recovered x, so it costs one
pass. Momentum is Nesterov's, restarted when it opposes the step. Primal rounds take over once progress slows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats
from ....kernels.multiplier.momentum import extrapolate
from ....kernels.multiplier.state import GRADIENT
from ....linalg.arguments import Argument, MatrixArgument
from ..model.model import Model
from ..model.scaling import Scaling
from ..settings import SETTINGS
from ..termination.kkt import Residuals
from ..terms.base import Multipliers, Term
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from .base import Round, Stop, Subsolver, stored_vector
from .lagrangian import augmented_lagrangian
from .primal import PrimalNewton
from .states.base import Envelope


def suits_dual_gradient(model: Model) -> bool:
    own = model.coordinates
    if model.dim < SETTINGS.dual_gradient_least_dim or own.has_utility or not own.quadratic.all():
        return False
    arguments = [argument for term in model.terms if (argument := _cost_argument(term)) is not None]
    matrices = [argument.rows for argument in arguments if isinstance(argument, MatrixArgument)]
    # Long rows make the steps short, and the problem a learning task that Newton steps suit.
    are_long = any(rows.has_entries and rows.entries > SETTINGS.short_row * rows.count for rows in matrices)
    unsuited, count = model.comm.total(are_long or len(arguments) < len(model.terms), len(matrices))
    return bool(count and not unsuited)


def _cost_argument(term: Term) -> Argument | None:
    """If the term is rows or norms, none of which is a constraint."""
    if not isinstance(term, SlabTerm | ConeTerm) or np.isinf(term.weights).any():
        return None
    return term.argument if isinstance(term, ConeTerm) else MatrixArgument(term.rows)


class DualGradient(Subsolver):
    def __init__(self, model: Model, scaling: Scaling, x: Floats, tol: float, poll: Callable[[], None]) -> None:
        self._model, self._scaling, self._tol, self._poll, self._x = model, scaling, tol, poll, x
        self._envelopes = [term for term in augmented_lagrangian(model, scaling).terms if isinstance(term, Envelope)]
        self._arguments = [argument for term in model.terms if (argument := _cost_argument(term)) is not None]
        self._set_steps()
        self._y = [np.zeros(len(envelope.y)) for envelope in self._envelopes]
        self._transposed, self._momentum = np.zeros(model.dim), 1.0
        self._x = self._recover(self._transposed)

    @property
    def polish_target(self) -> float:
        return math.inf  # there are no constraints to meet more closely

    def _set_steps(self) -> None:
        """By Gershgorin's bound on the dual's Hessian, A Q^-1 A'."""
        model, sums = self._model, np.zeros(self._model.dim)
        for argument in self._arguments:
            argument.add_magnitudes(np.ones(argument.size), sums)
        sums = model.comm.sum(sums) / model.coordinates.quadratic
        for term, argument, envelope in zip(model.terms, self._arguments, self._envelopes, strict=True):
            bounds = (
                term.largest(argument.magnitudes(sums)) if isinstance(term, ConeTerm) else argument.magnitudes(sums)
            )
            envelope.penalties[:] = 1.0 / np.where(bounds > 0.0, bounds, 1.0)
        if model.comm.largest(not all(envelope.has_fixed_pattern for envelope in self._envelopes))[0]:
            excess = SETTINGS.power_margin * self._largest_eigenvalue() or 1.0  # without entries, that was an estimate
            for envelope in self._envelopes:
                envelope.penalties /= excess

    def _largest_eigenvalue(self) -> float:
        """Of the dual's Hessian times the steps, by the power method."""
        v, length = np.random.default_rng(0).standard_normal(self._model.dim), 0.0
        for _ in range(SETTINGS.power_iterations):
            image = np.zeros(len(v))
            for argument, envelope in zip(self._arguments, self._envelopes, strict=True):
                argument.add_transposed(envelope.by_entry(envelope.penalties) * argument.multiply(v), image)
            image = self._model.comm.sum(image) / self._model.coordinates.quadratic
            length = float(np.linalg.norm(image))
            v = image / (length or 1.0)
        return length

    def _recover(self, transposed: Floats) -> Floats:
        return self._model.coordinates.minimiser(transposed)

    def _step(self) -> None:
        """The envelopes hold the extrapolated multipliers, and x is recovered from those."""
        transposed, opposed, earlier = np.zeros(self._model.dim), 0.0, self._momentum
        self._momentum = 0.5 + math.sqrt(0.25 + earlier**2)
        share = (earlier - 1.0) / self._momentum
        for envelope, y in zip(self._envelopes, self._y, strict=True):
            envelope.recentre(self._x)
            envelope.add_gradient(transposed)
            opposed += extrapolate(envelope.table[GRADIENT], y, envelope.y, share)
        if self._model.comm.total(opposed)[0] > 0.0:
            self._momentum = 1.0
        self._model.comm.sum(transposed)
        self._x, self._transposed = self._recover(transposed + share * (transposed - self._transposed)), transposed

    def solve_round(self, last: Residuals | None) -> Round:
        try:
            for _ in range(SETTINGS.dual_gradient_steps):
                self._step()
                self._poll()
        except Stop:
            pass
        x = self._recover(self._transposed)
        self._last = Round(
            x,
            {envelope.name: Multipliers(y.copy()) for envelope, y in zip(self._envelopes, self._y, strict=True)},
            0.0 * x,
            {},
        )
        return self._last

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if rounds_without_progress < SETTINGS.dual_gradient_patience:
            return self
        primal = PrimalNewton(self._model, self._scaling, self._last.x, self._tol, self._poll)
        return primal.starting_from(self._last.multipliers, residuals)

    def snapshot(self) -> dict[str, Any]:
        return {f"{envelope.name}.multipliers": y.copy() for envelope, y in zip(self._envelopes, self._y, strict=True)}

    def restore(self, arrays: dict[str, Any]) -> None:
        self._transposed[:] = 0.0
        for argument, envelope, y in zip(self._arguments, self._envelopes, self._y, strict=True):
            if (stored := stored_vector(arrays, f"{envelope.name}.multipliers", len(y))) is not None:
                y[:] = envelope.y[:] = stored
                argument.add_transposed(y, self._transposed)
        self._x = self._recover(self._model.comm.sum(self._transposed))
