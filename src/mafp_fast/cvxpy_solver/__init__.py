"""A cvxpy back end: `problem.solve(solver=MAFP())`."""

from .. import extras as _extras

_extras.require("cvxpy", "cvxpy")

from ._interface import MAFP  # noqa: E402

__all__ = ["MAFP"]
