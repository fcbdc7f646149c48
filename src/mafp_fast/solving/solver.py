"""Repeated solves of one model with changing numbers."""

import contextlib
import inspect
from typing import Any

import numpy as np

from ..checks import BadType, BadValue
from ..methods.base import Kept, Method
from ..methods.multiplier.method import Multiplier, Preferring
from ..parallel.communicator import Communicator, communicator_of
from ..problem import Problem
from ..result import DIVERGED, Result
from . import driver
from .options import checked_options
from .updates import UpdatedProblem

_INTERIOR_POINT = Preferring(subsolver="interior-point")
# A warm start that ends in interior-point rounds has about doubled the time, since those start afresh. After one, two
# and more such starts in a row, so many solves go to the interior point at once.
_SOLVES_WITHOUT_WARM_START = (3, 12, 48)


class Solver:
    """A solve that is set up once, and repeated after updates. It takes the options of `solve`, but no checkpoint.

    `x0` and `warm_start` serve the first solve, and the limits apply to each. Use a solver from one thread at a time.
    """

    # As class attributes, they also serve solvers that earlier releases pickled.
    _is_updated, _failed_starts, _cold_solves_left = False, 0, 0

    def __init__(self, problem: Problem, method: str | Method = "multiplier", **options: Any) -> None:
        self._comm = options.pop("comm", None)
        ranks = communicator_of(self._comm)
        with ranks.sharing_failure():
            try:
                bound = inspect.signature(driver.solve).bind(problem, method, **options)
            except TypeError as error:
                raise BadType(f"Solver {error}") from None
            if options.get("checkpoint") is not None:
                raise BadValue("a Solver takes no checkpoint, which belongs to one problem; use solve for that")
            bound.apply_defaults()
            bound.arguments["comm"] = ranks
            self._options = checked_options(**bound.arguments)
        # Ranks would have to agree on what each can keep.
        keeps = isinstance(self._options.method, Multiplier) and ranks.size == 1
        self._kept, self._updated = Kept() if keeps else None, UpdatedProblem(problem, in_place=keeps)

    def __getstate__(self) -> dict[str, Any]:
        """What is kept holds addresses, which a copy must not share."""
        return vars(self) | {"_kept": None if self._kept is None else Kept()}

    def __del__(self) -> None:
        # The kept model refers back to these items, and a cycle would hold its matrices until the next collection.
        if (kept := getattr(self, "_kept", None)) is not None:
            kept.items.clear()

    @property
    def problem(self) -> Problem:
        """A new `Problem` with the updates so far."""
        return self._updated.anew()

    def update(self, piece: Any, /, **arguments: Any) -> None:
        """Give new values to numeric arguments of a piece, a stack or a `Contribution` that the problem was built with.

        They keep their shape and sparsity, and are checked as in the constructor. A refused update changes nothing.
        The piece itself stays as it was, and names the same place in later updates.
        """
        self._updated.update(piece, arguments)
        self._is_updated = True

    def _replace(self, problem: Problem) -> None:
        """Update many pieces at once, with a problem that differs only as updates could make it, and in `constant`.

        The solver takes it as its own, without building it again.
        """
        if not self._updated.is_present(problem):
            self._updated, self._is_updated = UpdatedProblem(problem, in_place=False, is_own=True), True

    def solve(self) -> Result:
        """Solve the problem as updated, starting from the last answer."""
        problem, kept = self._updated.built(), self._kept
        if kept is not None:
            self._kept = Kept()  # an exception may leave the old one half changed
            kept.new_limits, self._updated.new_limits = self._updated.new_limits, set()
        with contextlib.closing(communicator_of(self._comm, private=True)) as ranks, ranks.sharing_failure():
            is_cold = self._skips_warm_start(ranks)
            options = self._options._replace(method=_INTERIOR_POINT) if is_cold else self._options
            result = driver.run(problem, options, ranks, kept)
        self._kept, self._is_updated = kept, False
        self._note_start(result, is_cold)
        if result.status not in DIVERGED:
            self._options = self._options._replace(
                x0=np.concatenate([result.x, result.private.flat]), warm_start=result
            )
        return result

    def _skips_warm_start(self, ranks: Communicator) -> bool:
        """If nothing has changed, the last answer is tried in any case."""
        return self._cold_solves_left > 0 and bool(ranks.largest(self._is_updated)[0])

    def _note_start(self, result: Result, was_cold: bool) -> None:
        method, is_interior = self._options.method, result.subsolver == _INTERIOR_POINT.subsolver
        if was_cold:
            self._cold_solves_left = self._cold_solves_left - 1 if is_interior else 0
        elif self._options.warm_start is not None and isinstance(method, Multiplier) and method.subsolver is None:
            pauses = (0, *_SOLVES_WITHOUT_WARM_START)
            self._failed_starts = min(self._failed_starts + 1, len(pauses) - 1) if is_interior else 0
            self._cold_solves_left = pauses[self._failed_starts]
