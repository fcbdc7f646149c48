"""The switch from Newton rounds to interior-point rounds, by their modelled costs.

An interior-point solve takes a few dozen factorisations, whatever the active set. Newton rounds may need no
factorisation, or thousands. So they go first only where they could be much cheaper, and only until they have cost
a share of the other's estimate. Costs are counted, not timed, so that a solve repeats.
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

from ....checks import available_memory
from ....linalg.sparse_ldl import Poll
from ....readonly import lazy
from ..model.model import Model
from ..settings import SETTINGS
from ..termination.kkt import Residuals
from .base import Round, Stop, Subsolver
from .interior_point.program import obstacle
from .interior_point.rounds import InteriorPoint, solve_work
from .newton_systems import iteration_seconds


def _entries_and_size(model: Model) -> tuple[int, int]:
    matrices = [term.rows for term in model.terms if term.rows is not None]
    return sum(rows.entries for rows in matrices), model.dim + sum(rows.count for rows in matrices)


def suits_interior_point(model: Model) -> bool:
    """With no rows and no bounds or l1 terms, a Newton step is already exact."""
    if obstacle(model) is not None:
        return False
    (entries, size), own = _entries_and_size(model), model.coordinates
    if model.dim < SETTINGS.interior_least_dim or not (
        model.split or (model.terms and (len(own.bounded) or own.l1.any()))
    ):
        return False
    needed = SETTINGS.interior_entry_bytes * entries + SETTINGS.interior_item_bytes * size
    return needed < SETTINGS.interior_unchecked_bytes or needed < available_memory()


class Trial(NamedTuple):
    """What Newton rounds are expected to cost at best, in passes over the data, and the share of an interior-point
    solve that they may cost before they give way."""

    passes: float
    share: float


class Switching(Subsolver):
    """`newton` makes the Newton subsolver, given a poll."""

    def __init__(
        self, model: Model, interior: InteriorPoint, newton: Callable[[Poll], Subsolver], poll: Poll, trial: Trial
    ) -> None:
        self._interior, self._make_newton, self._outer_poll, self._trial = interior, newton, poll, trial
        entries, size = _entries_and_size(model)
        self._pass_seconds, self._step_work = iteration_seconds(entries, model.dim), solve_work(entries, size)
        self._spent = self._next_review = 0.0
        self._has_switched, self._is_new = False, True

    @lazy
    def _newton(self) -> Subsolver:
        return self._make_newton(self._poll)

    @property
    def _current(self) -> Subsolver:
        return self._interior if self._has_switched else self._newton

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._current.name

    @property
    def polish_target(self) -> float:
        return self._current.polish_target

    def _is_interior_cheaper(self, seconds: float) -> bool:
        """Than this. The analysis goes no further than the answer needs."""
        work = (seconds - SETTINGS.interior_set_up_seconds) / (
            SETTINGS.interior_expected_steps * SETTINGS.sparse_flop_seconds
        )
        return work > self._step_work and self._interior.is_affordable(work - self._step_work)

    def _poll(self) -> None:
        self._outer_poll()
        self._spent += self._pass_seconds
        spent = self._spent + self._newton.step_seconds
        if spent > self._next_review:
            self._next_review = SETTINGS.review_growth * spent
            self._has_switched = self._is_interior_cheaper(spent / self._trial.share)
        if self._has_switched:
            raise Stop

    def solve_round(self, last: Residuals | None) -> Round:
        if self._is_new:
            self._is_new = False
            with contextlib.suppress(Stop):  # the round will hear it again
                self._has_switched = self._is_interior_cheaper(self._trial.passes * self._pass_seconds)
        if not self._has_switched:
            current = self._newton.solve_round(last)
            if not self._has_switched:
                return current
        return self._interior.solve_round(last)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._has_switched:
            return self._interior.adapt(residuals, rounds_without_progress)
        if (following := self._newton.adapt(residuals, rounds_without_progress)) is not self._newton:
            # Dual rounds have failed, which is a sign of a hard active set.
            self._newton, self._trial, self._is_new = following, Trial(*SETTINGS.linear_trial), True
        return self

    def snapshot(self) -> dict[str, Any]:
        return self._current.snapshot()

    def checkpoint(self) -> dict[str, Any]:
        return self._current.checkpoint()

    def restore(self, arrays: dict[str, Any]) -> None:
        self._current.restore(arrays)
