"""The outer loop: solve a round, measure its residuals, check for termination, adapt."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ... import rounding
from ...checks import BadValue, Floats
from ...kernels.multiplier.magnitudes import largest_magnitude
from ...result import DIVERGED, Duals, Status
from ..base import SolveContext, State
from .model.cone_sides import ConeSides, has_thin_cone
from .model.scaling import equilibrate
from .set_up import set_up
from .settings import SETTINGS
from .subsolvers import choice
from .subsolvers.active_set.rounds import ActiveSet
from .subsolvers.base import Round, Stop, Subsolver
from .subsolvers.budget import Budget
from .subsolvers.interior_point.searches import SteepestRecession
from .subsolvers.task import Start, Task
from .termination import certificates
from .termination.best_point import CheckedPoint, better
from .termination.diagnosis import diagnosis
from .termination.kkt import Residuals, kkt_residuals
from .termination.nearby import nearby_error, nearer
from .termination.progress import Progress
from .terms.base import Multipliers


class UnsuitableSubsolver(BadValue):
    """A forced subsolver cannot take the model. All ranks raise it together."""


def _poll(context: SolveContext) -> None:
    if context.must_stop():
        raise Stop


class MultiplierState(State):
    """Without costs, it looks for a feasible point or a Farkas certificate.

    `size` is then that of the problem with its costs, against which rounding is measured.
    """

    has_rounds = True

    # Overflow and NaN end a solve as `numerical_error`, so a warning would add nothing.
    @np.errstate(all="ignore")
    def __init__(
        self, context: SolveContext, *, with_costs: bool = True, forced: str | None = None, size: float | None = None
    ) -> None:
        self._context, self._tol, self._forced = context, context.tol, forced
        # A bound method would make a cycle, which keeps the problem's matrices in memory after the solve.
        self._poll = functools.partial(_poll, context)
        self._given_start, self.x = context.x0, context.x0.copy()
        self.best: CheckedPoint | None = None
        self._nearest: CheckedPoint | None = None
        self._residuals: Residuals | None = None
        self._progress = Progress(self._tol)
        self._infeasible_rounds = 0
        self._with_costs = self._may_search_feasible = self._may_search_direction = with_costs
        self._feasible_point: Floats | None = None
        self._cone_sides: ConeSides | None = None
        self.model, self.scaling = set_up(context, solve_inner, with_costs=with_costs, size=size)
        self._check_bounds()
        # Where the origin may be outside the domain of a user's function, there is no other start than x0.
        has_start = context.warm is not None or (self._largest(self.x) > 0.0 and not self.model.has_gradients)
        self._is_warm = with_costs and has_start and self._tol > 0.0
        self._best_when_warm: CheckedPoint | None = None
        self._kinds = choice.WITH_COSTS if with_costs else choice.WITHOUT_COSTS
        self._choose_subsolver(None if context.warm is None else context.warm._warm)
        if self.status is not None and self.scaling.may_be_rounding:
            self._start_without_size()

    def _largest(self, x: Floats) -> float:
        return self.model.comm.largest(largest_magnitude(x))[0]

    def _check_bounds(self) -> None:
        self.certificate = certificates.crossed_bounds_certificate(self.model, self.scaling)
        self.status = None if self.certificate is None else Status.INFEASIBLE

    def _choose_subsolver(self, snapshot: dict[str, Any] | None) -> None:
        self._task, start = Task(self.model, self.scaling, self._tol, self._poll), Start(self.x.copy(), snapshot)
        self._tried: list[type[Subsolver]] = []
        self._has_stalled = False  # whether the interior point is the last try
        # The origin may be outside the domain of a user's function.
        if not self.model.has_gradients and self.model.is_steep_at(self.x):
            start = Start(np.zeros(self.model.dim))
        if self._forced is None:
            self._start_subsolver(choice.choose(self._kinds, self._task, start), start, has_budget=True)
        elif (reason := choice.BY_NAME[self._forced].obstacle(self._task)) is None:
            self._start_subsolver(choice.BY_NAME[self._forced], start, has_budget=False)
        else:
            raise UnsuitableSubsolver(f'the subsolver "{self._forced}" cannot take this problem: {reason}')

    def _start_subsolver(self, kind: type[Subsolver], start: Start, *, has_budget: bool) -> None:
        self._tried.append(kind)
        self._budget = Budget(self._task, start, interior := self._kinds[-1])
        has_budget = has_budget and interior not in self._tried
        self._subsolver = kind(self._task.polled_by(self._budget) if has_budget else self._task, start)
        if start.snapshot is not None:
            self._subsolver.restore(start.snapshot)
        self._budget.watch(self._subsolver)

    def _hand_over(self, start: Start) -> None:
        kind = choice.choose(choice.successors(self._kinds, self._tried), self._task, start)
        self._start_subsolver(kind, start, has_budget=True)

    def run(self, rounds: int) -> None:
        """Solve without the driver, as a step of another solve."""
        while self.status is None and self.iteration < rounds and not self._context.must_stop():
            self.advance(1)
        self._return_best()

    @np.errstate(all="ignore")
    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            if self.status is None:
                self.status = self._take_round()
                if self.status == Status.STALLED and self._may_try_interior_point():
                    self._start_subsolver(self._kinds[-1], Start(self._context.x0.copy()), has_budget=False)
                    self.status, self._progress, self._has_stalled = None, Progress(self._tol), True
                if self.status in (Status.STALLED, Status.NUMERICAL_ERROR) and self._may_be_unbounded():
                    self.status = self._search_direction(SETTINGS.last_search_flops) or self.status
                if self._is_warm and self._has_warm_start_failed():
                    self._start_cold()
                if self.status in (Status.INFEASIBLE, Status.STALLED) and self.scaling.may_be_rounding:
                    self._start_without_size()

    def _may_try_interior_point(self) -> bool:
        """After a stall, if that is cheap. It does not depend on the penalties, whose rounding causes most stalls."""
        interior, limit = self._kinds[-1], SETTINGS.last_try_seconds
        if self._forced is not None or self._is_warm or interior in self._tried or interior.obstacle(self._task):
            return False
        return interior.expected_seconds(self._task, Start(self.x), limit) < limit

    def _start_without_size(self) -> None:
        """Tiny limits that can all be met set the problem's size. Those that cannot are taken as rounded zeros."""
        self.scaling = equilibrate(self.model, self._context.x0, rounding.UNKNOWN_SIZE)
        self._may_search_feasible, self.best = self._with_costs, None
        self._start_cold()
        self._check_bounds()

    def _has_warm_start_failed(self) -> bool:
        """An earlier answer or an x0 can lie so far along a flat direction that its rounding hides the objective."""
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return False
        if self.status in (Status.STALLED, Status.NUMERICAL_ERROR) or self._residuals is None:
            return True
        is_rounded = self.best is not None and self.best.residuals.relative_rounding > self._tol
        if is_rounded and self.model.space.any(np.abs(self.x) > SETTINGS.far_start * self.scaling.lengths):
            return True
        return self.status is None and self._progress.idle_rounds >= SETTINGS.warm_patience

    def _start_cold(self) -> None:
        if self.best is not None:  # it may still be returned, but not as optimal
            residuals = self.best.residuals
            resolution = max(residuals.resolution, residuals.relative_rounding)
            self._best_when_warm = self.best._replace(residuals=residuals._replace(resolution=resolution))
        self._is_warm = False
        self._restart(self._context.x0.copy() if self.model.has_gradients else np.zeros(self.model.dim))

    def _restart(self, x: Floats) -> None:
        """With no multipliers, and no memory of the rounds so far."""
        self.x, self.status, self.best, self._nearest, self._residuals = x, None, None, None, None
        self._progress, self._infeasible_rounds, self.optimality = Progress(self._tol), 0, math.inf
        if self.model.kept is not None:
            self.model.kept.pop(ActiveSet.name, None)
        self._context = dataclasses.replace(self._context, x0=self.x.copy(), warm=None)
        self._choose_subsolver(None)

    def _take_round(self) -> Status | None:
        earlier = self._residuals
        current = self._subsolver.solve_round(earlier)
        self.subsolver = self._subsolver.name
        # Ranks may round differently, and all must test the same point.
        self.model.space.adopt_first(current.x)
        if not self._largest(current.x) < math.inf:
            return Status.NUMERICAL_ERROR
        residuals = self._measure(current)
        if not math.isfinite(residuals.feasibility) or math.isnan(residuals.objective + residuals.stationarity):
            return Status.NUMERICAL_ERROR
        if self.model.has_cones and self._tol > 0.0 and self._has_balanced_cones(residuals):
            return None
        if self._tol > 0.0 and (status := self._check_termination(current, residuals, earlier)) is not None:
            return status
        if not (self._budget.is_spent or self._subsolver.has_failed(residuals, self._progress.idle_rounds)):
            self._subsolver.adapt(residuals, self._progress.idle_rounds)
        elif self._has_stalled:
            return Status.STALLED
        else:
            self._hand_over(self._subsolver.start_for_successor(current, residuals))
        return None

    def _measure(self, current: Round) -> Residuals:
        point = self._checked(current.x, current.multipliers)
        if self.model.has_cones and self._has_found_cone_limits(point):
            point = self._checked(current.x, current.multipliers)
        residuals = self._residuals = self._subsolver.with_own_errors(point.residuals)
        point, step = CheckedPoint(point.x, point.multipliers, residuals), current.x - self.x
        self.step, self.x, self.optimality = self.model.space.norm(step), current.x, residuals.optimality
        self.iteration, self.passes = self.iteration + 1, self.model.count_passes()
        self.best, self._nearest = better(self.best, point, self._tol), nearer(self._nearest, point, self._tol)
        if self._may_need_no_multipliers(residuals):
            zeros = self.model.with_zero_multipliers(current.multipliers)
            self.best = better(self.best, self._checked(current.x, zeros), self._tol)
        self._progress.record(residuals, current.reached_rounding)
        return residuals

    def _has_found_cone_limits(self, point: CheckedPoint) -> bool:
        """They cost several passes, so they are found once, and only when x has settled at a thin cone."""
        if self._cone_sides is not None or (point.residuals.excess <= 0.0 and point.residuals.optimality <= self._tol):
            return False
        has_settled = point.residuals.dual is not None or self._progress.idle_rounds > 0
        if not (has_settled or self._may_need_no_multipliers(point.residuals)):
            return False
        if not has_thin_cone(self.model, point.x):
            return False
        self._cone_sides = ConeSides(self.model, point.x, self.scaling.size)
        if not self.model.comm.largest(any(own.min() < math.inf for own in self.model.own_limits.values()))[0]:
            return False
        if self.best is not None:
            self.best = self._checked(self.best.x, self.best.multipliers)
        return True

    def _has_balanced_cones(self, residuals: Residuals) -> bool:
        """If so, the rounds start anew from x."""
        idle_rounds = self._progress.idle_rounds
        if self._cone_sides is None or (self.best is not None and self.best.residuals.optimality <= self._tol):
            return False
        is_stuck = idle_rounds >= SETTINGS.rounds_before_balancing or self._subsolver.has_failed(residuals, idle_rounds)
        if not self._cone_sides.balance(self.x, is_stuck=is_stuck, is_rounded=residuals.cone_rounding > self._tol):
            return False
        self.scaling = equilibrate(self.model, self._context.x0, self.scaling.size)
        self._is_warm, self._best_when_warm, self._may_search_feasible = False, None, self._with_costs
        self._restart(self.x)
        return True

    def _may_need_no_multipliers(self, residuals: Residuals) -> bool:
        """Where the costs vanish, as in an exact fit, multipliers tend to 0 without cancelling to rounding.

        Multipliers of 0 put no price on a violation. So if the problem has costs, there must be none.
        """
        cost = abs(residuals.objective - self.model.stated_constant)
        if cost > self._tol * residuals.gap_unit or residuals.optimality <= self._tol:
            return False
        return residuals.excess <= 0.0 or (
            residuals.absolute_feasibility <= self._tol and self.model.space.all(self.scaling.is_costless)
        )

    def _checked(self, x: Floats, multipliers: dict[str, Multipliers]) -> CheckedPoint:
        return CheckedPoint(x, multipliers, kkt_residuals(self.model, self.scaling, x, multipliers, self._tol))

    def _check_termination(self, current: Round, residuals: Residuals, earlier: Residuals | None) -> Status | None:
        if self.best is not None and self.best.residuals.optimality <= self._tol:
            return self._check_polished(self.best.residuals, residuals)
        if current.is_diverging:
            return self._check_diverging(current, residuals)
        if earlier is None or self._progress.idle_rounds < SETTINGS.rounds_before_certificates:
            # Far along a recession direction the terms are so large that the KKT residuals seem to fall.
            is_running_away = residuals.dual is not None and self.step > 0.5 * self.model.space.norm(self.x)
            return self._check_unbounded(current.x_step) if is_running_away else None
        return (
            self._check_infeasible(current, residuals, earlier)
            or self._check_unbounded(current.x_step)
            or self._check_stalled(residuals)
        )

    def _check_polished(self, best: Residuals, last: Residuals) -> Status | None:
        """Far from the origin, or beside a tiny cone, a conflict can be within the tolerance.

        It then shows as a violation that stays.
        """
        if not (self._progress.is_polished(best, self._subsolver.polish_target) and self._subsolver.is_finished(last)):
            return None
        visible = SETTINGS.visible_conflict * self.model.least_cone_limit()
        if rounding.allowance(0.0, self.scaling.size) < visible < min(best.violation, self._tol):
            self._search_feasible(SETTINGS.visible_conflict * visible)
        if best.absolute_feasibility > self._tol and SETTINGS.large_size_share * best.excess > rounding.SHARE:
            self._search_feasible()
        return Status.OPTIMAL if self.certificate is None else Status.INFEASIBLE

    def _check_diverging(self, current: Round, residuals: Residuals) -> Status | None:
        self._try_farkas(current)
        if self.certificate is None and (status := self._check_unbounded(current.x_step)) is not None:
            return status
        if self.certificate is None and residuals.excess > self._tol:
            self._search_feasible()
        if self.certificate is not None:
            return Status.INFEASIBLE
        return self._search_direction(math.inf)

    def _may_be_unbounded(self) -> bool:
        """Whether a linear program can look for a recession direction, and the costs leave room for one."""
        return self._tol > 0.0 and not self.model.coordinates.is_nonnegative and SteepestRecession.fits(self._task)

    def _search_direction(self, flop_limit: float) -> Status | None:
        """Once in a solve, and only if a factorisation takes at most this many flops."""
        if not self._may_search_direction:
            return None
        self._may_search_direction = False
        direction = SteepestRecession(self._task).direction(flop_limit)
        return None if direction is None else self._check_unbounded(direction)

    def _try_farkas(self, current: Round) -> None:
        self.certificate = certificates.farkas_certificate(
            self.model, self.scaling, self.x, current.multipliers, current.multiplier_steps, self._tol
        )

    def _check_infeasible(self, current: Round, residuals: Residuals, earlier: Residuals) -> Status | None:
        error, negligible = (
            max(residuals.feasibility, residuals.operator_error),
            SETTINGS.negligible_violation * self._tol,
        )
        if error > max(SETTINGS.progress * max(earlier.feasibility, earlier.operator_error), negligible):
            self._try_farkas(current)
            self._infeasible_rounds += error > self._tol
        has_projections = self.model.has_projections
        patience = (
            SETTINGS.projection_rounds_before_search if has_projections else SETTINGS.rounds_before_feasibility_search
        )
        if self.certificate is None and self._infeasible_rounds >= patience:
            self._search_feasible()
        return None if self.certificate is None else Status.INFEASIBLE

    def _check_unbounded(self, step: Floats) -> Status | None:
        direction = certificates.recession_direction(self.model, self.scaling, self.model.space.adopt_first(step))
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

    def _check_stalled(self, residuals: Residuals) -> Status | None:
        is_still = bool(self.step <= self._tol * self.model.space.norm(self.x))
        if not self._progress.has_stalled(residuals, is_still):
            return None
        if residuals.excess > self._tol:
            self._search_feasible()
        return Status.STALLED if self.certificate is None else Status.INFEASIBLE

    def _search_feasible(self, tol: float | None = None) -> None:
        """Once in a solve, drop the costs and look for a feasible point, or for proof that there is none."""
        if not self._may_search_feasible:
            return
        self._may_search_feasible = False
        context = dataclasses.replace(self._context, warm=None, tol=tol or self._tol)
        search = MultiplierState(context, with_costs=False, size=self.scaling.size)
        search.run(SETTINGS.feasibility_search_rounds)
        if search.status == Status.INFEASIBLE:
            self.x, self.certificate = search.x, search.certificate
        elif search.status == Status.OPTIMAL:
            self._feasible_point = search.x

    def estimate(self) -> tuple[float, float] | None:
        if self._residuals is None:
            return None
        return self._context.problem._reported(self._residuals.objective), self._residuals.violation

    def _return_best(self) -> None:
        if self.best is not None and self.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            self.x, self.optimality = self.best.x, self.best.residuals.optimality
            if self.status is None and self._tol > 0.0 and self.optimality <= self._tol:
                self.status = Status.OPTIMAL  # a limit came while a point that had passed was being polished

    @np.errstate(all="ignore")
    def finish(self) -> None:
        if self._best_when_warm is not None and self.status not in DIVERGED:
            self.best = better(self.best, self._best_when_warm, self._tol)
        if self.best is not None and self.best.residuals.optimality > self._tol and self.status not in DIVERGED:
            start = np.clip(self._given_start, self.model.coordinates.lower, self.model.coordinates.upper)
            self.best = better(self._checked(start, self.best.multipliers), self.best, self._tol)
        self._return_best()
        if self.status == Status.STALLED and self.best is not None and self._nearest is not None:
            self.nearby_error = nearby_error(self.model, self.scaling, self._nearest, self.best.residuals)

    def diagnosis(self) -> tuple[str, str]:
        return super().diagnosis() if self.best is None else diagnosis(self.model, self.best, self._tol)

    def duals(self) -> Duals | None:
        if self.best is None or self.status in DIVERGED:
            return None
        return self.model.dual_map.duals(self.best.multipliers, self.best.residuals.on_bounds)

    @property
    def _has_multipliers(self) -> bool:
        # The count includes the rounds before a checkpoint, whose multipliers the subsolver holds.
        # Those of balanced cones do not fit the stated ones, with which another solve starts.
        is_balanced = self._cone_sides is not None and self._cone_sides.balancings > 0
        return self.iteration > 0 and self.status not in DIVERGED and not is_balanced

    def warm_hints(self) -> dict[str, Any]:
        return self._subsolver.snapshot() if self._has_multipliers else {}

    def snapshot(self) -> dict[str, Any]:
        return {"x": self.x, **(self._subsolver.checkpoint() if self._has_multipliers else {})}

    @np.errstate(all="ignore")
    def restore(self, arrays: dict[str, Any]) -> None:
        self.x[:] = arrays["x"]
        if self.iteration:
            self._choose_subsolver(arrays)


def solve_inner(context: SolveContext, rounds: int) -> State:
    """Solve a problem that arises while another is lowered."""
    state = MultiplierState(context)
    state.run(rounds)
    return state
