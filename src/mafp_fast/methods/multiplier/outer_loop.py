"""The outer loop: solve a round, check for termination, look for certificates, adapt."""

import dataclasses
import math
from typing import Any

import numpy as np

from ...checks import Floats
from ...result import Duals, Status
from ..base import SolveContext, State
from .lowering.rules import lower
from .model.scaling import equilibrate
from .settings import SETTINGS
from .subsolvers.base import Round, Stop, Subsolver
from .subsolvers.choice import choose_subsolver
from .subsolvers.primal import LeastDistances
from .termination import certificates
from .termination.kkt import Residuals, kkt_residuals

_DIVERGED = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)


class MultiplierState(State):
    """Without costs, it looks for a feasible point or a Farkas certificate."""

    has_rounds = True

    # Overflow and NaN end a solve as `numerical_error`, so a warning would add nothing.
    @np.errstate(all="ignore")
    def __init__(self, context: SolveContext, *, with_costs: bool = True) -> None:
        self._context, self._tol = context, context.tol
        self.x = context.x0.copy()
        self.last_round: Round | None = None
        self._residuals: Residuals | None = None
        self._best_optimality, self._best_round = math.inf, 0
        self._passed_rounds = self._infeasible_rounds = 0
        self._may_search_feasible = with_costs
        self._feasible_point: Floats | None = None
        self.model = lower(context, solve_inner, with_costs=with_costs)
        self.scaling = equilibrate(self.model, self.x)
        self.certificate = certificates.crossed_bounds_certificate(self.model)
        self.status = None if self.certificate is None else Status.INFEASIBLE
        self._subsolver: Subsolver
        if with_costs:
            self._subsolver = self._choose_subsolver(None if context.warm is None else context.warm._warm)
        else:
            self._subsolver = LeastDistances(self.model, self.scaling, self.x, self._tol, self._poll)

    def _choose_subsolver(self, snapshot: dict[str, Any] | None) -> Subsolver:
        return choose_subsolver(self.model, self.scaling, self.x, self._tol, self._poll, snapshot)

    def _poll(self) -> None:
        if self._context.must_stop():
            raise Stop

    def run(self, rounds: int) -> None:
        """Solve without the driver, as a step of another solve."""
        while self.status is None and self.iteration < rounds and not self._context.must_stop():
            self.advance(1)

    @np.errstate(all="ignore")
    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            if self.status is None:
                self.status = self._take_round()

    def _take_round(self) -> Status | None:
        earlier = self._residuals
        current = self._subsolver.solve_round(earlier)
        if not np.isfinite(current.x).all():
            return Status.NUMERICAL_ERROR
        residuals = kkt_residuals(self.model, self.scaling, current.x, current.multipliers, self._tol)
        self._record(current, residuals)
        if not math.isfinite(residuals.feasibility) or math.isnan(residuals.objective + residuals.stationarity):
            return Status.NUMERICAL_ERROR
        if self._tol > 0.0 and (status := self._check_termination(current, residuals, earlier)) is not None:
            return status
        self._subsolver = self._subsolver.adapt(residuals, self._rounds_without_progress)
        return None

    def _record(self, current: Round, residuals: Residuals) -> None:
        self.last_round, self._residuals, self.optimality = current, residuals, residuals.optimality
        self.step, self.x = float(np.linalg.norm(current.x - self.x)), current.x
        self.iteration, self.passes = self.iteration + 1, self.model.count_passes()
        if self._tol < self.optimality < SETTINGS.progress * self._best_optimality:
            self._best_optimality, self._best_round = self.optimality, self.iteration

    @property
    def _rounds_without_progress(self) -> int:
        return self.iteration - self._best_round

    def _check_termination(self, current: Round, residuals: Residuals, earlier: Residuals | None) -> Status | None:
        if residuals.optimality <= self._tol:
            self._passed_rounds += 1
            is_refined = residuals.operator_residual <= self._tol or self._passed_rounds > SETTINGS.refining_rounds
            return Status.OPTIMAL if is_refined else None
        if earlier is None or self._rounds_without_progress < SETTINGS.rounds_before_certificates:
            return None
        return (
            self._check_infeasible(current, residuals, earlier)
            or self._check_unbounded(current)
            or self._check_stalled()
        )

    def _check_infeasible(self, current: Round, residuals: Residuals, earlier: Residuals) -> Status | None:
        negligible = SETTINGS.negligible_violation * self._tol
        if residuals.feasibility > max(SETTINGS.progress * earlier.feasibility, negligible):
            self.certificate = certificates.farkas_certificate(
                self.model, self.scaling, self.x, current.multipliers, current.multiplier_steps
            )
            self._infeasible_rounds += residuals.feasibility > self._tol
        if self.certificate is None and self._infeasible_rounds >= SETTINGS.rounds_before_feasibility_search:
            self._search_feasible()
        return None if self.certificate is None else Status.INFEASIBLE

    def _check_unbounded(self, current: Round) -> Status | None:
        direction = certificates.recession_direction(self.model, self.scaling, current.x_step)
        if direction is None:
            return None
        # A direction proves unboundedness only from a feasible point, and the iterate is too large to count as one.
        self._search_feasible()
        if self.certificate is not None:
            return Status.INFEASIBLE
        if self._feasible_point is None:
            return None
        self.x, self.certificate, self.optimality = self._feasible_point, direction, math.inf
        return Status.UNBOUNDED

    def _check_stalled(self) -> Status | None:
        is_still = self.step <= self._tol * np.linalg.norm(self.x)
        return Status.STALLED if is_still and self._rounds_without_progress > SETTINGS.rounds_before_stall else None

    def _search_feasible(self) -> None:
        """Once in a solve, drop the costs and look for a feasible point, or for proof that there is none."""
        if not self._may_search_feasible:
            return
        self._may_search_feasible = False
        search = MultiplierState(dataclasses.replace(self._context, warm=None), with_costs=False)
        search.run(SETTINGS.feasibility_search_rounds)
        if search.status == Status.INFEASIBLE:
            self.x, self.certificate = search.x, search.certificate
        elif search.status == Status.OPTIMAL:
            self._feasible_point = search.x

    def estimate(self) -> tuple[float, float] | None:
        if self._residuals is None:
            return None
        return self._context.problem._reported(self._residuals.objective), self._residuals.violation

    def finish(self) -> None:
        if self.status is None and self._tol > 0.0 and self.optimality <= self._tol:
            self.status = Status.OPTIMAL  # a limit came while a point that had passed was being refined

    def duals(self) -> Duals | None:
        if self.last_round is None or self._residuals is None or self.status in _DIVERGED:
            return None
        on_upper, on_lower = np.maximum(self._residuals.on_bounds, 0.0), np.minimum(self._residuals.on_bounds, 0.0)
        return self.model.dual_map.duals(self.last_round.multipliers, on_upper, on_lower)

    def warm_hints(self) -> dict[str, Any]:
        # The count includes the rounds before a checkpoint, whose multipliers the subsolver holds.
        return self._subsolver.snapshot() if self.iteration and self.status not in _DIVERGED else {}

    def snapshot(self) -> dict[str, Any]:
        return {"x": self.x, **self.warm_hints()}

    @np.errstate(all="ignore")
    def restore(self, arrays: dict[str, Any]) -> None:
        self.x[:] = arrays["x"]
        self._best_round = self.iteration
        if self.iteration:
            self._subsolver = self._choose_subsolver(arrays)


def solve_inner(context: SolveContext, rounds: int) -> State:
    """Solve a problem that arises while another is lowered."""
    state = MultiplierState(context)
    state.run(rounds)
    return state
