"""The options of a solve, checked."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import BadType, Floats
from ..methods.base import Method
from ..methods.names import method_of
from ..parallel.communicator import Communicator
from ..parallel.thread_pool import ThreadPool, usable_cores
from ..problem import Problem
from ..result import Iterate, Result
from .monitors import History

_NOT_NEGATIVE = checks.Rule(lambda value: value >= 0, "0 or more")
_TOLERANCE = checks.Rule(lambda value: 0 <= value < 1, "at least 0 and below 1")


class Options(NamedTuple):
    method: Method
    x0: Floats
    warm_start: Result | None
    tol: float
    max_iter: int
    time_limit: float
    pool: ThreadPool
    callback: Callable[[Iterate], Any] | None
    callback_every: int
    history: bool | int
    progress: bool | None
    checkpoint: Any
    checkpoint_every: float


def checked_options(problem: Problem, method: Any, comm: Communicator, **given: Any) -> Options:
    """From all the arguments of `solve`."""
    if not isinstance(problem, Problem):
        raise BadType(f"problem must be a Problem; got {type(problem).__name__}")
    if given["callback"] is not None and not callable(given["callback"]):
        raise BadType(f"callback must be a function; got {type(given['callback']).__name__}")
    method, max_iter, time_limit = method_of(method), given["max_iter"], given["time_limit"]
    return Options(
        method,
        _start_point(problem, given["x0"], given["warm_start"]),
        given["warm_start"],
        checks.number(given["tol"], "tol", _TOLERANCE),
        method._default_max_iter if max_iter is None else checks.count(max_iter, "max_iter", 0),
        math.inf if time_limit is None else checks.number(time_limit, "time_limit", _NOT_NEGATIVE),
        _thread_pool(given["threads"], comm),
        given["callback"],
        checks.count(given["callback_every"], "callback_every", 1),
        History(given["history"]).every,
        given["progress"],
        given["checkpoint"],
        checks.number(given["checkpoint_every"], "checkpoint_every", _NOT_NEGATIVE),
    )


def _start_point(problem: Problem, x0: Any, warm_start: Result | None) -> Floats:
    if isinstance(x0, Result):
        raise BadType("x0 must be a vector; pass an earlier result as warm_start")
    if warm_start is not None and not isinstance(warm_start, Result):
        raise BadType(f"warm_start must be a Result; got {type(warm_start).__name__}")
    if warm_start is None:
        return np.zeros(problem._size) if x0 is None else problem._padded(problem._point(x0, "x0"))
    x = problem._point(warm_start.x, "warm_start.x") if x0 is None else problem._point(x0, "x0")
    return x if problem._size == problem.dim else problem._variables(x, warm_start.private, "warm_start.private")


def _thread_pool(threads: int | None, ranks: Communicator) -> ThreadPool:
    if threads is not None:
        return ThreadPool(min(checks.count(threads, "threads", 1), 1024), chosen=True)
    return ThreadPool(usable_cores() if ranks.size == 1 else 1, chosen=False)
