"""The multiplier method's outer loop: take a round, judge the point, look for proofs, adapt."""

import dataclasses
import math
from typing import Any

import numpy as np

from ...checks import Floats
from ...result import Duals, Status
from ..base import SolveContext, State
from . import rays
from .lowering import lower
from .newton import Stop
from .optimality import Verdict, judge
from .penalties import NearestPointRounds, PenaltyRounds
from .prices import PriceRounds, suits_prices
from .scales import measure_scales

_STALL_ROUNDS = 200
_STUCK_ROUNDS = 20
_PRICE_PATIENCE = 15
_SHARPENING_ROUNDS = 100
_FEASIBILITY_ROUNDS = 40


class MultiplierState(State):
    has_rounds = True

    def __init__(self, context: SolveContext, *, with_costs: bool = True) -> None:
        self._context, self._tol = context, context.tol
        self.x = context.x0.copy()
        self.verdict: Verdict | None = None
        self._best, self._best_round = math.inf, 0
        self._passed_rounds = 0
        self._duals: Duals | None = None
        self._may_seek_feasible = with_costs
        self._stuck_rounds = 0
        self._feasible: Floats | None = None
        with np.errstate(all="ignore"):
            self.model = lower(context, with_costs=with_costs)
            self.certificate = rays.crossed_bounds(self.model)
            self.status = None if self.certificate is None else Status.INFEASIBLE
            self.scales = measure_scales(self.model, self.x)
            self._rounds: PenaltyRounds | PriceRounds
            if not with_costs:
                self._rounds = NearestPointRounds(self.model, self.scales, self.x, self._tol, self._poll)
            elif suits_prices(self.model):
                self._rounds = PriceRounds(self.model, self.scales, self.x, context, self._poll)
            else:
                self._rounds = self._penalty_rounds()
        if context.warm is not None:
            self._take_hints(context.warm._warm)

    def _penalty_rounds(self) -> PenaltyRounds:
        return PenaltyRounds(self.model, self.scales, self.x, self._tol, self._poll)

    def _poll(self) -> None:
        if self._context.must_stop():
            raise Stop

    def count_passes(self) -> int:
        """Entries read, as a multiple of those that this rank holds."""
        matrices = [term.rows for term in self.model.terms if term.rows is not None]
        return sum(rows.passes * rows.entries for rows in matrices) // max(sum(rows.entries for rows in matrices), 1)

    def run(self, rounds: int) -> None:
        """Solve without the driver, as a step of another solve."""
        while self.status is None and self.iteration < rounds and not self._context.must_stop():
            self.advance(1)

    def advance(self, iterations: int) -> None:
        # Overflow and NaN are caught by the checks below, where a warning would only be noise.
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                if self.status is None:
                    self._take_round()

    def _take_round(self) -> None:
        earlier, centre = self.verdict, self._rounds.x
        x = self._rounds.take_round(earlier)
        if not np.isfinite(x).all():
            self.status = Status.NUMERICAL_ERROR
            return
        self.verdict = verdict = judge(self.model, self.scales, x, self._tol)
        self.step, self.x, self.optimality = float(np.linalg.norm(x - self.x)), x, verdict.optimality
        self.iteration, self.passes = self.iteration + 1, self.count_passes()
        self._duals = None
        if not math.isfinite(verdict.feasibility) or math.isnan(verdict.objective + verdict.stationarity):
            self.status = Status.NUMERICAL_ERROR
        elif self._tol > 0.0:
            self.status = self._conclusion(verdict, earlier, self._rounds.x - centre)
        if self.status is None:
            self._adapt(verdict)

    def _conclusion(self, verdict: Verdict, earlier: Verdict | None, step: Floats) -> Status | None:
        if verdict.optimality <= self._tol:
            self._passed_rounds += 1
            is_sharp = verdict.unfinished <= self._tol or self._passed_rounds > _SHARPENING_ROUNDS
            return Status.OPTIMAL if is_sharp else None
        if verdict.optimality < 0.5 * self._best:
            self._best, self._best_round = verdict.optimality, self.iteration
        if earlier is None or self.iteration - self._best_round < 2:
            return None  # proofs cost passes, and are not looked for while the solve makes headway
        if verdict.feasibility > max(0.5 * earlier.feasibility, 1e-3 * self._tol):
            self.certificate = rays.prove_infeasible(self.model, self.scales, self.x)
            self._stuck_rounds += verdict.feasibility > self._tol
        ray = rays.find_descent_ray(self.model, self.scales, step) if self.certificate is None else None
        is_stuck = self.certificate is None and self._stuck_rounds >= _STUCK_ROUNDS
        if self._may_seek_feasible and (ray is not None or is_stuck):
            self._seek_feasible()
        if self.certificate is not None:
            return Status.INFEASIBLE
        if ray is not None and self._feasible is not None:
            # A ray proves unboundedness only from a feasible point, and the runaway iterate is too large to be one.
            self.x, self.certificate, self.optimality = self._feasible, ray, math.inf
            return Status.UNBOUNDED
        is_still = self.step <= self._tol * np.linalg.norm(self.x)
        return Status.STALLED if is_still and self.iteration - self._best_round > _STALL_ROUNDS else None

    def _seek_feasible(self) -> None:
        """Once in a solve, drop the costs and look for a feasible point, or for proof that there is none."""
        self._may_seek_feasible = False
        search = MultiplierState(dataclasses.replace(self._context, warm=None), with_costs=False)
        search.run(_FEASIBILITY_ROUNDS)
        if search.status == Status.INFEASIBLE:
            self.x, self.certificate = search.x, search.certificate
        elif search.status == Status.OPTIMAL:
            self._feasible = search.x

    def _adapt(self, verdict: Verdict) -> None:
        rounds = self._rounds
        if isinstance(rounds, PriceRounds) and (
            rounds.has_failed or self.iteration - self._best_round > _PRICE_PATIENCE
        ):
            own = self.model.coordinates
            own.multipliers[:] = own.bound_multipliers + own.l1 * np.sign(self.x) - own.marginals(self.x)
            self._rounds = self._penalty_rounds()
        else:
            if self.model.has_cuts:
                self._duals = self.duals()  # before the cuts that they belong to are renewed
            rounds.adapt(verdict)

    def estimate(self) -> tuple[float, float] | None:
        return (
            None
            if self.verdict is None
            else (self._context.problem._reported(self.verdict.objective), self.verdict.violation)
        )

    def finish(self) -> None:
        if self.status is None and self._tol > 0.0 and self.optimality <= self._tol:
            self.status = Status.OPTIMAL  # a limit came while a point that had passed was being sharpened

    def _has_multipliers(self) -> bool:
        diverged = self.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)
        return self.verdict is not None and not diverged

    def duals(self) -> Duals | None:
        if not self._has_multipliers():
            return None
        if self._duals is not None:
            return self._duals
        on_bounds = self.model.coordinates.bound_multipliers
        multipliers = {term.name: term.multipliers for term in self.model.split}
        return self.model.duals(multipliers, np.maximum(on_bounds, 0.0), np.minimum(on_bounds, 0.0))

    def warm_hints(self) -> dict[str, Any]:
        if not self._has_multipliers():
            return {}
        terms = (self.model.coordinates, *self.model.split)
        hints = {f"{term.name}.{key}": value for term in terms for key, value in term.hints().items()}
        return hints | {"by_prices": np.array(isinstance(self._rounds, PriceRounds))}

    def _take_hints(self, hints: dict[str, Any]) -> None:
        by_prices, lacking = self._context.comm.largest(bool(np.any(hints.get("by_prices"))), "by_prices" not in hints)
        if lacking or (by_prices and isinstance(self._rounds, PenaltyRounds)):
            return
        if isinstance(self._rounds, PriceRounds) and not by_prices:
            self._rounds = self._penalty_rounds()
        fitted = []
        for term in (self.model.coordinates, *self.model.split):
            prefix = f"{term.name}."
            fitted.append(
                term.take_hints({k.removeprefix(prefix): v for k, v in hints.items() if k.startswith(prefix)})
            )
        if not self._context.comm.largest(not all(fitted))[0]:
            self._rounds.resume()

    def snapshot(self) -> dict[str, Any]:
        return {"x": self.x, **self.warm_hints()}

    def restore(self, arrays: dict[str, Any]) -> None:
        self.x[:] = arrays["x"]
        self._best_round = self.iteration
        if self.iteration:
            self._rounds.x = self.x.copy()
            self._take_hints(arrays)
