"""Economic dispatch of generators over several periods."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks, rounding
from ..agents import Agent
from ..checks import FINITE, NONNEGATIVE, BadValue, Floats, Rule
from ..pieces.quadratics import Quadratic
from ..pieces.rows import LinearConstraints
from ..pieces.sets import Box
from ..problem import Problem

_LIMIT = Rule(lambda values: values >= 0, "0 or more, or inf")


def dispatch(
    demand: Any, linear_cost: Any, quadratic_cost: Any, capacity: Any, *, ramp: Any = math.inf, minimum: Any = 0.0
) -> Problem:
    """Meet each period's demand at least cost, where output p costs linear_cost * p + quadratic_cost * p^2 a period.

    `demand` has an entry for each period and `linear_cost` for each generator; the rest are per generator, or one
    number for all. Output stays between `minimum` and `capacity`, and moves by at most `ramp` between periods.
    `result.x.reshape(generators, periods)` is the plan. Agent g is generator g, and one last agent balances supply
    and demand, so `result.duals[-1][0]` is the marginal cost in each period.
    """
    demand, linear_cost = _series(demand, "demand"), _series(linear_cost, "linear_cost")
    periods, generators = len(demand), len(linear_cost)
    quadratic_cost = checks.vector(quadratic_cost, "quadratic_cost", generators, NONNEGATIVE)
    capacity = checks.vector(capacity, "capacity", generators, _LIMIT)
    ramp = checks.vector(ramp, "ramp", generators, _LIMIT)
    minimum = checks.vector(minimum, "minimum", generators, FINITE)
    if (crossed := rounding.beyond_rounding(rounding.excess(minimum, capacity), [capacity, demand])).any():
        raise BadValue(f"minimum is above capacity for generator {np.argmax(crossed)}")

    steps = sp.eye_array(periods - 1, periods, k=1) - sp.eye_array(periods - 1, periods) if periods > 1 else None
    supports = np.arange(generators * periods).reshape(generators, periods)
    agents = []
    for support, slope, curvature, least, most, change in zip(
        supports, linear_cost, 2.0 * quadratic_cost, minimum, capacity, ramp, strict=True
    ):
        limits: list[Any] = [Box(least, most)]
        if steps is not None and change < math.inf:
            limits.append(LinearConstraints(steps, -change, change))
        agents.append(Agent(smooth=Quadratic(curvature, slope), constraint=limits, support=support))
    # Written as -supply = -demand, so that the multipliers are the marginal costs and not their negatives.
    rows = np.full(supports.size, -1.0), supports.T.reshape(-1), generators * np.arange(periods + 1)
    return Problem([*agents, Agent(constraint=LinearConstraints(sp.csr_array(rows), -demand, -demand))])


def _series(values: Any, name: str) -> Floats:
    series = np.atleast_1d(checks.vector_or_number(values, name, FINITE))
    if not len(series):
        raise BadValue(f"{name} is empty")
    return series
