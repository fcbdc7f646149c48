"""Repeated solves of one model with changing numbers."""

import contextlib
import inspect
from typing import Any

import numpy as np

from ..checks import BadType, BadValue
from ..methods.base import Kept, Method
from ..methods.multiplier.method import Multiplier
from ..parallel.communicator import communicator_of
from ..problem import Problem
from ..result import DIVERGED, Result
from . import driver
from .options import checked_options
from .updates import UpdatedProblem


class Solver:
    """A solve that is set up once, and repeated after updates. It takes the options of `solve`, but no checkpoint.

    `x0` and `warm_start` serve the first solve, and the limits apply to each. Use a solver from one thread at a time.
    """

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

    def _replace(self, problem: Problem) -> None:
        """Update many pieces at once, with a problem that differs only as updates could make it, and in `constant`.

        The solver takes it as its own, without building it again.
        """
        self._updated = UpdatedProblem(problem, in_place=False, is_own=True)

    def solve(self) -> Result:
        """Solve the problem as updated, starting from the last answer."""
        problem, kept = self._updated.built(), self._kept
        if kept is not None:
            self._kept = Kept()  # an exception may leave the old one half changed
            kept.new_limits, self._updated.new_limits = self._updated.new_limits, set()
        with contextlib.closing(communicator_of(self._comm, private=True)) as ranks, ranks.sharing_failure():
            result = driver.run(problem, self._options, ranks, kept)
        self._kept = kept
        if result.status not in DIVERGED:
            self._options = self._options._replace(
                x0=np.concatenate([result.x, result.private.flat]), warm_start=result
            )
        return result
