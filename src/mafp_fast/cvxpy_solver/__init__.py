"""cvxpy models: one with `problem.solve(solver=MAFP())`, or one for each agent with `solve_jointly`."""

from .. import extras as _extras

_extras.require("cvxpy", "cvxpy")

from ._interface import MAFP  # noqa: E402
from ._joint import solve_jointly  # noqa: E402

__all__ = ["MAFP", "solve_jointly"]
