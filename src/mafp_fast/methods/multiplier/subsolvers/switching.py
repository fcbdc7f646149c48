"""The switch from Newton rounds to interior-point rounds, by their modelled costs.

An interior-point solve takes a few dozen factorisations, whatever the active set. Newton rounds may need no
factorisation, or thousands. So they go first only where they could be much cheaper, and only until they have cost
a share of the other's estimate. Costs are counted, not timed, so that a solve repeats.
"""

import contextlib
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....checks import available_memory
from ....linalg.arguments import MatrixArgument
from ....linalg.sparse_ldl import Poll
from ....readonly import lazy
from ..model.model import Model
from ..settings import SETTINGS
from ..termination.kkt import Residuals
from ..terms.cones import ConeTerm
from ..terms.semidefinite import SemidefiniteTerm
from .base import Round, Stop, Subsolver
from .interior_point.conic_rows import argument_of
from .interior_point.rounds import InteriorPoint, solve_work
from .interior_point.statement import obstacle
from .newton_systems import iteration_seconds


def _semidefinite_sizes(model: Model) -> list[int]:
    """Each such cone adds a dense block of this order to the Newton system."""
    return [term.order * (term.order + 1) // 2 for term in model.terms if isinstance(term, SemidefiniteTerm)]


def _entries_and_size(model: Model) -> tuple[int, int]:
    arguments = [argument_of(term) for term in model.terms]
    entries = sum(own.rows.entries if isinstance(own, MatrixArgument) else own.size for own in arguments)
    entries += sum(size**2 // 2 for size in _semidefinite_sizes(model))
    return entries, model.dim + sum(own.size for own in arguments)


def fits_interior_point(model: Model) -> bool:
    """Whether it has the right form, and there is memory for all but the factor."""
    if obstacle(model) is not None:
        return False
    entries, size = _entries_and_size(model)
    needed = SETTINGS.interior_entry_bytes * entries + SETTINGS.interior_item_bytes * size
    return not model.comm.largest(needed >= SETTINGS.interior_unchecked_bytes and needed >= available_memory())[0]


def has_cones(model: Model) -> bool:
    return bool(model.comm.largest(any(isinstance(term, ConeTerm | SemidefiniteTerm) for term in model.terms))[0])


def suits_interior_point(model: Model) -> bool:
    """With no rows and no bounds or l1 terms, a Newton step is already exact."""
    own = model.coordinates
    has_rows, has_terms, has_bounds = model.comm.largest(bool(model.split), bool(model.terms), len(own.bounded))
    has_kinks = bool(has_rows or (has_terms and (has_bounds or own.has_l1)))
    is_large = model.space.total_dim >= SETTINGS.interior_least_dim or model.space.is_spread or has_cones(model)
    return is_large and has_kinks and fits_interior_point(model)


class Trial(NamedTuple):
    """What the first subsolver is expected to cost at best, in passes over the data; the share of an interior-point
    solve that it may cost before it gives way; and the passes that it takes between two polls."""

    passes: float
    share: float
    passes_each_poll: float = 1.0


class _Account:
    """The first subsolver's poll, which stops it once it has cost too much.

    It holds that subsolver weakly, since a cycle would keep the problem's matrices in memory after the solve.
    """

    def __init__(self, model: Model, interior: InteriorPoint, poll: Poll, trial: Trial) -> None:
        self._interior, self._poll, self.trial = interior, poll, trial
        self._matrices = [term.rows for term in model.terms if term.rows is not None]
        # The ranks' work is added up, as that of a factorisation is.
        self._comm, (entries, size) = model.comm, _entries_and_size(model)
        own = iteration_seconds(entries, model.dim), solve_work(entries, size)
        self._pass_seconds, self._step_work = model.comm.total(*own)
        self._cone_flops = sum(size**3 / 3.0 for size in _semidefinite_sizes(model))
        self._spent = self._next_review = 0.0
        self._subsolver: Any = None
        self.is_overdrawn = False

    @lazy
    def _dense_flops(self) -> float:
        """About the least that dense blocks add to a factorisation. It spares an analysis that would reject them."""
        blocks = [block for rows in self._matrices for block in rows.blocks if isinstance(block, np.ndarray)]
        full = [block for block in blocks if np.count_nonzero(block) > SETTINGS.interior_full_share * block.size]
        return self._comm.total(sum(block.size * min(block.shape) / 3.0 for block in full) + self._cone_flops)[0]

    def follow(self, subsolver: Subsolver) -> Subsolver:
        self._subsolver = weakref.proxy(subsolver)
        return subsolver

    def _review(self, seconds: float) -> None:
        """Is an interior-point solve cheaper than this? The analysis goes no further than the answer needs."""
        work = (seconds - SETTINGS.interior_set_up_seconds) / (
            SETTINGS.interior_expected_steps * SETTINGS.sparse_flop_seconds
        )
        flops = work - self._step_work
        self.is_overdrawn = flops > 0.0 and flops > self._dense_flops and self._interior.is_affordable(flops)

    def review_prospects(self) -> None:
        with contextlib.suppress(Stop):  # the round will hear it again
            self._review(self.trial.passes * self._pass_seconds)

    def __call__(self) -> None:
        self._poll()
        self._spent += self.trial.passes_each_poll * self._pass_seconds
        spent = self._spent + self._comm.total(self._subsolver.step_seconds)[0]
        if spent > self._next_review and not self.is_overdrawn:
            self._next_review = SETTINGS.review_growth * spent
            self._review(spent / self.trial.share)
        if self.is_overdrawn:
            raise Stop


class Switching(Subsolver):
    """`first` makes the subsolver that goes first, given a poll."""

    def __init__(
        self, model: Model, interior: InteriorPoint, first: Callable[[Poll], Subsolver], poll: Poll, trial: Trial
    ) -> None:
        self._interior, self._make_first, self._is_new = interior, first, True
        self._account = _Account(model, interior, poll, trial)

    @lazy
    def _first(self) -> Subsolver:
        return self._account.follow(self._make_first(self._account))

    @property
    def _current(self) -> Subsolver:
        return self._interior if self._account.is_overdrawn else self._first

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._current.name

    @property
    def polish_target(self) -> float:
        return self._current.polish_target

    def solve_round(self, last: Residuals | None) -> Round:
        if self._is_new:
            self._is_new = False
            self._account.review_prospects()
        if not self._account.is_overdrawn:
            current = self._first.solve_round(last)
            if not self._account.is_overdrawn:
                return current
        return self._interior.solve_round(last)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> Subsolver:
        if self._account.is_overdrawn:
            return self._interior.adapt(residuals, rounds_without_progress)
        if (following := self._first.adapt(residuals, rounds_without_progress)) is not self._first:
            # A specialised subsolver has failed, which is a sign of a hard active set.
            self._first, self._is_new = self._account.follow(following), True
            self._account.trial = Trial(*SETTINGS.linear_trial)
        return self

    def snapshot(self) -> dict[str, Any]:
        return self._current.snapshot()

    def checkpoint(self) -> dict[str, Any]:
        return self._current.checkpoint()

    def restore(self, arrays: dict[str, Any]) -> None:
        self._current.restore(arrays)
