"""Linear models fitted to data that is split among agents."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import checks
from ..agents import Agent
from ..checks import NONNEGATIVE, BadType, BadValue
from ..pieces.losses import Huber, LeastSquares, Logistic
from ..pieces.nonsmooth import L1, ElasticNet
from ..problem import Problem

Shards = Iterable[tuple[Any, Any] | tuple[Any, Any, Any]]


def regression(
    shards: Shards, *, l1: Any = 0.0, l2: Any = 0.0, constraint: Any = None, huber: float | None = None
) -> Problem:
    """Minimise norm(Ax - b)^2 / 2 summed over the shards (A, b), plus l1 * sum(abs(x)) + l2 * norm(x)^2 / 2.

    A shard (A, b, weight) weights its rows.
    With `huber`, residuals beyond that size count linearly. `l1` and `l2` may be given per coefficient.
    Agent i holds shard i. One last agent holds the penalty and `constraint`, a piece or a list of pieces, so
    `result.duals[-1]` has the constraints' multipliers.
    """
    if huber is None:
        return _fit(LeastSquares, shards, l1, l2, constraint)
    delta = checks.number(huber, "huber", checks.POSITIVE)
    return _fit(lambda A, b, weight=1.0: Huber(A, b, delta, weight), shards, l1, l2, constraint)


def classification(shards: Shards, *, l1: Any = 0.0, l2: Any = 0.0, constraint: Any = None) -> Problem:
    """Minimise the logistic loss summed over the shards (A, y), for labels -1 and +1; otherwise as `regression`."""
    return _fit(Logistic, shards, l1, l2, constraint)


def _fit(loss: Callable[..., Any], shards: Shards, l1: Any, l2: Any, constraint: Any) -> Problem:
    agents = []
    for index, shard in enumerate(shards):
        if not isinstance(shard, tuple | list) or len(shard) not in (2, 3):
            raise BadType(
                f"shard {index} must be a pair of features and targets, or a triple with the rows' weights; "
                "for one shard, pass [(A, b)]"
            )
        agents.append(Agent(smooth=loss(*shard)))
    if not agents:
        raise BadValue("shards is empty")
    l1, l2 = checks.vector_or_number(l1, "l1", NONNEGATIVE), checks.vector_or_number(l2, "l2", NONNEGATIVE)
    penalty = ElasticNet(l1, l2) if np.any(l2) else L1(l1) if np.any(l1) else None
    return Problem([*agents, Agent(nonsmooth=penalty, constraint=constraint)])
