"""The subsolver: what it takes, what it expects to cost, and its rounds."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats
from .....kernels.multiplier.state import GRADIENT
from .....linalg.arguments import MatrixArgument
from ...model.model import Model
from ...model.scaling import Scaling
from ...termination.kkt import Residuals
from ...terms.base import Multipliers, Term
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm
from ..base import Round, Stop, Subsolver, stored_vector
from ..shared.lagrangian import state_of
from ..shared.terms.base import Envelope
from ..task import SPREAD, Start, Task, argument_of
from .settings import PRIMAL_DUAL

_STORED_WEIGHT = "primal weight"


def is_imaging(model: Model) -> bool:
    """Norms of short rows, with a diagonal quadratic or a sparse or matrix-free fit, and no constraint but bounds."""
    if model.dim < PRIMAL_DUAL.least_dim or model.coordinates.has_utility:
        return False
    norms = [argument_of(term) for term in model.terms if isinstance(term, SlabTerm | ConeTerm)]
    unsuited, matrices, losses = model.comm.total(
        not all(map(_is_suited, model.terms)),
        sum(isinstance(argument, MatrixArgument) for argument in norms),
        len(model.terms) - len(norms),
    )
    return bool(not unsuited and matrices and (losses or model.coordinates.quadratic.all()))


def _is_suited(term: Term) -> bool:
    if isinstance(term, LossTerm):
        return term.is_piecewise_quadratic and all(map(sp.issparse, term.rows.blocks))
    if not isinstance(term, SlabTerm | ConeTerm) or np.isinf(term.weights).any():
        return False
    # Long rows make the steps short, and the problem a learning task that Newton steps suit.
    rows = argument.rows if isinstance(argument := argument_of(term), MatrixArgument) else None
    return rows is None or not rows.has_entries or rows.entries <= PRIMAL_DUAL.short_row * rows.count


class _Block:
    """A term's multipliers, with their steps at a primal weight of 1."""

    def __init__(self, term: Any, model: Model, scaling: Scaling) -> None:
        self.term, self.argument = term, argument_of(term)
        state = None if isinstance(term, LossTerm) else state_of(term, model, scaling)
        self._envelope = state if isinstance(state, Envelope) else None
        self.y = np.zeros(self.argument.size) if self._envelope is None else self._envelope.y
        sums = self.argument.magnitudes(np.ones(model.dim))
        sums = term.largest(sums) if isinstance(term, ConeTerm) else sums
        self._steps = 1.0 / np.where(sums > 0.0, sums, 1.0)
        self.entry_steps = self._steps if self._envelope is None else self._envelope.by_entry(self._steps)

    def set_weight(self, weight: float) -> None:
        self._penalties = weight * self._steps
        if self._envelope is not None:
            self._envelope.penalties[:] = self._penalties

    def step(self, x: Floats, transposed: Floats) -> None:
        if self._envelope is None:
            self.y += self._penalties * self.term.arguments(x)
            np.clip(self.y / (1.0 + self._penalties), -self.term.deltas, self.term.deltas, out=self.y)
            self.argument.add_transposed(self.y, transposed)
        else:
            self._envelope.recentre(x)
            self._envelope.add_gradient(transposed)
            self.y[:] = self._envelope.table[GRADIENT]

    def multipliers(self) -> Multipliers:
        y = self.y.copy()
        return Multipliers(y, y if self._envelope is None else None)  # a Huber loss has the slope y at y


class PrimalDual(Subsolver):
    name = "primal-dual"
    least_passes = PRIMAL_DUAL.steps

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        if task.model.space.is_spread:
            return SPREAD
        needs = "it needs a large problem with norms of short rows, and no constraint but bounds"
        return None if is_imaging(task.model) else needs

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model = task.model
        (rows,) = model.comm.total(sum(argument_of(term).size for term in model.split))
        return (PRIMAL_DUAL.chain_passes if rows <= model.dim else cls.least_passes) * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, scaling, x = task.model, task.scaling, start.x
        self._x = np.clip(x, model.coordinates.lower, model.coordinates.upper)
        self._blocks, sums = [_Block(term, model, scaling) for term in model.terms], np.zeros(model.dim)
        for block in self._blocks:
            block.argument.add_uniform(1.0, sums)
        self._inverse_steps = np.where(model.comm.sum(sums) > 0.0, sums, 1.0)  # Pock and Chambolle's preconditioner
        has_entries = [b.argument.rows.has_entries for b in self._blocks if isinstance(b.argument, MatrixArgument)]
        if model.comm.largest(not all(has_entries))[0]:  # then those sums were estimates
            self._inverse_steps *= PRIMAL_DUAL.power_margin * self._largest_eigenvalue() or 1.0
        self._weight = scaling.penalty

    @property
    def polish_target(self) -> float:
        return math.inf  # there are no constraints to meet more closely

    def _largest_eigenvalue(self) -> float:
        """Of A'A with both steps, by the power method."""
        v, length = np.random.default_rng(0).standard_normal(self._model.dim), 0.0
        for _ in range(PRIMAL_DUAL.power_iterations):
            image = np.zeros(len(v))
            for block in self._blocks:
                block.argument.add_transposed(block.entry_steps * block.argument.multiply(v), image)
            image = self._model.comm.sum(image) / self._inverse_steps
            length = self._model.space.norm(image)
            v = image / (length or 1.0)
        return length

    def solve_round(self, last: Residuals | None) -> Round:
        start, earlier = self._x, [block.y.copy() for block in self._blocks]
        inverse_steps, ahead = self._weight * self._inverse_steps, start
        prox = self._model.coordinates.prox_with(inverse_steps)
        for block in self._blocks:
            block.set_weight(self._weight)
        try:
            for _ in range(PRIMAL_DUAL.steps):
                transposed = np.zeros(len(start))
                for block in self._blocks:
                    block.step(ahead, transposed)
                x = prox(self._x, self._model.comm.sum(transposed))
                self._x, ahead = x, 2.0 * x - self._x
                self._poll()
        except Stop:
            pass
        self._balance(self._x - start, [block.y - y for block, y in zip(self._blocks, earlier, strict=True)])
        multipliers = {block.term.name: block.multipliers() for block in self._blocks}
        return Round(self._x, multipliers, self._x - start, {})

    def _balance(self, x_step: Floats, y_steps: list[Floats]) -> None:
        """Half way, in the logarithm, to the weight at which the two steps are equally long."""
        squares = (float(step @ (step / block.entry_steps)) for block, step in zip(self._blocks, y_steps, strict=True))
        (dual,) = self._model.comm.total(sum(squares))
        primal = self._model.space.dot(x_step, self._inverse_steps * x_step)
        if 0.0 < dual < math.inf and 0.0 < primal < math.inf:
            self._weight = math.sqrt(self._weight * math.sqrt(dual / primal))

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        return rounds_without_progress >= PRIMAL_DUAL.idle_rounds

    def snapshot(self) -> dict[str, Any]:
        arrays = {f"{block.term.name}.multipliers": block.y.copy() for block in self._blocks}
        return arrays | {_STORED_WEIGHT: np.array([self._weight])}

    def restore(self, arrays: dict[str, Any]) -> None:
        for block in self._blocks:
            if (stored := stored_vector(arrays, f"{block.term.name}.multipliers", len(block.y))) is not None:
                block.y[:] = stored
        weight = stored_vector(arrays, _STORED_WEIGHT, 1)
        self._weight = self._model.comm.largest(0.0 if weight is None else max(weight[0], 0.0))[0] or self._weight
