"""Our solves at default settings, with building on the clock, and their check against the peers' matrices."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mafp_fast as mf

from ...checks import Floats
from ..shared.contests import ACCURACY
from ..shared.timing import timed
from .whole import Whole

# A run this long is timed once, since noise matters little to it.
REPEATED_BELOW = 2.0


def time_limit(quick: bool) -> float:
    """Several times what the fastest peer needs for any case."""
    return 2.0 if quick else 15.0


class Run(NamedTuple):
    """The objective and the violation are measured by `Whole`, not by the solver."""

    seconds: float
    status: str
    objective: float
    violation: float

    def is_right(self, optimum: float) -> bool:
        return self.violation <= ACCURACY and abs(self.objective - optimum) <= ACCURACY * max(1.0, abs(optimum))

    def verified_seconds(self, optimum: float | None = None) -> float | None:
        """None unless the answer is `optimal` and right. Without `optimum`, only the violation is checked."""
        is_right = self.is_right(self.objective if optimum is None else optimum)
        return self.seconds if self.status == "optimal" and is_right else None

    def outcome(self, optimum: float | None = None) -> str:
        is_doubtful = self.status == "optimal" and self.verified_seconds(optimum) is None
        return "optimal, NOT VERIFIED" if is_doubtful else self.status


def measured(whole: Whole, seconds: float, status: str, v: Floats) -> Run:
    with np.errstate(all="ignore"):
        return Run(seconds, str(status), whole.objective(v), whole.violation(v))


def build_and_solve(build: Callable[[], mf.Problem], limit: float, **options: Any) -> tuple[float, mf.Result]:
    options.setdefault("threads", 1)
    return timed(lambda: mf.solve(build(), time_limit=limit, progress=False, **options))


def run(build: Callable[[], mf.Problem], whole: Whole, limit: float, **options: Any) -> Run:
    """`build` makes a problem with own variables, or with supports."""
    seconds, result = build_and_solve(build, limit, **options)
    v = whole.point(result.x, result.private.flat) if len(result.private.flat) else result.x
    return measured(whole, seconds, result.status, v)


def better(first: Run, second: Run) -> Run:
    """Of two runs of one solve: the faster, but a failure is never hidden."""
    return min(first, second, key=lambda own: own.verified_seconds() or -math.inf)


def best_runs(tasks: dict[str, Callable[[], Run]], turns: int) -> dict[str, Run]:
    """The tasks take turns. One that fails is not repeated."""
    runs: dict[str, list[Run]] = {name: [] for name in tasks}
    for turn in range(turns):
        for name, task in tasks.items():
            # The first run may load kernels, so a long time counts only from the second.
            last = runs[name][-1] if turn else None
            if last is None or (last.status == "optimal" and (turn == 1 or last.seconds < REPEATED_BELOW)):
                runs[name].append(task())
    return {name: functools.reduce(better, own) for name, own in runs.items()}
