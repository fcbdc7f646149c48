"""The long-only portfolio of least variance."""

from typing import Any

from .. import checks
from ..agents import Agent
from ..checks import BadValue
from ..pieces.quadratics import Quadratic
from ..pieces.sets import Hyperplane, Simplex
from ..problem import Problem


def portfolio(covariance: Any, returns: Any, target_return: float) -> Problem:
    """Minimise x' covariance x over weights x >= 0 that sum to 1, with returns.x = target_return.

    The objective is the variance itself, not half of it. `result.duals[0][1]` is the slope of the frontier: the
    variance added by a unit of return.
    """
    covariance = checks.matrix(covariance, "covariance")
    if covariance.shape[0] != covariance.shape[1] or not covariance.shape[0]:
        raise BadValue(f"covariance must be square and not empty, but has shape {covariance.shape}")
    returns = checks.vector(returns, "returns", covariance.shape[0])
    target = checks.number(target_return, "target_return", checks.FINITE)
    if not returns.min() <= target <= returns.max():
        raise BadValue(
            f"target_return is {target:g}, but without short sales it must lie between the assets' least and "
            f"greatest returns, {returns.min():g} and {returns.max():g}"
        )
    # Written as -returns.x = -target, so that the multiplier is the slope and not its negative.
    return Problem(Agent(smooth=Quadratic(2.0 * covariance), constraint=[Simplex(), Hyperplane(-returns, -target)]))
