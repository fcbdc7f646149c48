"""Rounds of ADMM iterations, each of which ends where the optimality test may pass."""

import contextlib
import math
from typing import Any

import numpy as np

from .....checks import Floats
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep, farkas_certificate
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ...terms.operators import ProjectionTerm
from ..base import Round, Stop, Subsolver, stored_by_dual_rounds
from ..task import Start, Task
from .iteration import Iteration
from .parts import Proxes
from .polish import farkas_direction, polished
from .settings import ADMM
from .splitting import Splitting
from .subgradients import moved
from .suitability import has_many_called_pieces, obstacle
from .system import System, TooLarge


class Admm(Subsolver):
    name = "admm"
    least_passes = ADMM.round_iterations

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        return obstacle(task.model)

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        if not has_many_called_pieces(task.model) or stored_by_dual_rounds(task, start) is not None:
            return math.inf
        try:
            task.found[System] = System(Splitting(task.model, task.tol))
        except TooLarge:
            return math.inf
        return cls.least_passes * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, tol = task.model, task.tol
        system = task.found.pop(System, None) or System(Splitting(model, tol))
        self._splitting, self._iteration = system.splitting, Iteration(system, task.scaling, start.x)
        lower, upper = model.bounding_box
        self._is_unbounded = np.isinf(upper - lower)
        self._is_loose = self._is_unbounded & (model.coordinates.quadratic == 0.0)
        self._fall = tol  # the residual, over the size of v, at which a round ends
        self._is_finite, self._may_be_infeasible = True, False
        # Sets come first, as they can take up any residual.
        pairs = (pair for part in self._splitting.of_type(Proxes) for pair in zip(part.terms, part.proxes, strict=True))
        self._proxes = sorted(pairs, key=lambda pair: not isinstance(pair[0], ProjectionTerm))

    @property
    def polish_target(self) -> float:
        return math.inf  # every digit costs calls

    def with_own_errors(self, residuals: Residuals) -> Residuals:
        return residuals._replace(operator_error=residuals.operator_error / ADMM.operator_share)

    def solve_round(self, last: Residuals | None) -> Round:
        iteration, own = self._iteration, self._model.coordinates
        start, self._reached = iteration.now.x, math.inf
        with contextlib.suppress(Stop):
            for _ in range(ADMM.round_iterations):
                self._is_finite = iteration.step()
                self._reached = iteration.now.residual / (iteration.size() or 1.0)
                if not self._is_finite or self._reached <= self._fall:
                    break
                self._poll()
        if iteration.now.residual == math.inf:  # the first calls gave NaN
            return Round(np.full(len(start), math.nan), {}, start, {})
        x, y = polished(self._splitting, iteration, self._is_loose)
        x = self._model.space.adopt_first(np.clip(x, own.lower, own.upper))
        multipliers = self._splitting.multipliers(x, iteration.now.z, y, iteration.penalties.values)
        # Any earlier, a call from far away would hide a gradient that the test should see.
        if self._reached <= self._tol:
            self._cancel(self._splitting.gradient(x) + self._splitting.transposed(y), self._is_loose, multipliers)
        current = Round(x, multipliers, iteration.now.x - start, {})
        if self._may_be_infeasible and self._reached > self._tol:
            return self._with_certificate(current)
        return current

    def _cancel(self, gradient: Floats, columns: np.ndarray, multipliers: dict[str, Multipliers]) -> None:
        """Move the called terms' multipliers so that they cancel a gradient on these columns, as far as they can."""
        space = self._model.space
        gradient = space.sum(gradient) * columns
        for turn in range(space.comm.size) if self._splitting.has_shared_calls else [space.comm.rank]:
            before = gradient[: space.shared].copy()
            for term, prox in self._proxes if turn == space.comm.rank else ():
                if term.name in multipliers and (change := term.argument.cancelling(gradient)).any():
                    own = multipliers[term.name]
                    multipliers[term.name] = new = moved(term, prox, own, own.y + change, self._scaling.length)
                    term.argument.add_transposed(new.y - own.y, gradient)
            if self._splitting.has_shared_calls:
                gradient[: space.shared] = before + space.comm.sum(gradient[: space.shared] - before)

    def _with_certificate(self, current: Round) -> Round:
        """The round, with the steps that prove infeasibility if there are any."""
        splitting, now = self._splitting, self._iteration.now
        direction = farkas_direction(splitting, self._iteration)
        candidate = splitting.multipliers(now.x, now.z, direction, None)
        for part in splitting.of_type(Proxes):
            direction[part.span] = 0.0
        gradient, sets = splitting.transposed(direction), {}
        for term, prox in self._proxes:
            if isinstance(term, ProjectionTerm):
                own = candidate[term.name]
                sets[term.name] = moved(term, prox, Multipliers(0.0 * own.y, own.at), own.y, self._scaling.length)
                term.argument.add_transposed(sets[term.name].y, gradient)
        self._cancel(gradient, self._is_unbounded, sets)
        # With these scales no entry counts as noise, since a normal without some of its entries is none.
        steps = {
            name: MultiplierStep(own.y, np.where(own.y != 0.0, np.abs(own.y), 1.0))
            for name, own in (candidate | sets).items()
        }
        multipliers = current.multipliers | sets
        if farkas_certificate(self._model, self._scaling, current.x, multipliers, steps, self._tol) is None:
            return current
        return Round(current.x, multipliers, current.x_step, steps, is_diverging=True)

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        return not self._is_finite or rounds_without_progress >= ADMM.idle_rounds

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        self._may_be_infeasible = residuals.excess > self._tol and rounds_without_progress > 0
        # The gap on a loose variable says nothing of how far the residual must still fall.
        error = max(residuals.kkt_error, min(residuals.optimality, SETTINGS.near_answer * self._tol), self._tol)
        self._fall = min(ADMM.aim * self._reached * self._tol / error, self._tol) if self._tol else 0.0
        for part in self._splitting.of_type(Proxes):
            part.tighten(residuals.operator_errors, ADMM.operator_share * self._tol)

    def snapshot(self) -> dict[str, Any]:
        return self._iteration.snapshot()

    def restore(self, arrays: dict[str, Any]) -> None:
        self._iteration.restore(arrays)
