"""Timed solves of a cvxpy problem, by us and by Clarabel, with cvxpy's own compiling left out."""

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...cvxpy_solver import MAFP
from ...extras import require
from ..shared.contests import ACCURACY
from ..shared.timing import timed
from . import judge
from .libraries import Answer

SOLVED, WRONG, UNCHECKED = "solved", "wrong", "unchecked"
_CLAIMS = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
# The solves that find an optimum have this tolerance, and their points must be feasible to the second.
_TIGHT, _TIGHT_FEASIBILITY = 1e-10, 1e-8


class Run(NamedTuple):
    """`value` is the problem's objective at the point, or NaN if there is none."""

    seconds: float
    status: str
    value: float = math.nan
    is_feasible: bool = False

    def error(self, answer: Answer | None) -> float | None:
        """The objective's, relative to at least 1, beyond the answer's own precision."""
        if answer is None or answer.value is None or math.isnan(self.value):
            return None
        return max(abs(self.value - answer.value) - answer.precision, 0.0) / max(1.0, abs(answer.value))

    def outcome(self, answer: Answer | None) -> str:
        """A verdict on what the solver claims, or its status if it claims nothing."""
        if self.status not in _CLAIMS:
            return self.status
        if self.status == cp.OPTIMAL and not self.is_feasible:
            return WRONG
        if answer is None:
            return UNCHECKED
        return SOLVED if self.status == answer.status and (self.error(answer) or 0.0) <= ACCURACY else WRONG


class Compiled:
    """A problem as cvxpy hands it to one solver."""

    def __init__(self, problem: cp.Problem, solver: Any, options: dict[str, Any], tight: dict[str, Any]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # advice on how the model is written
            self.data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
        self._solver, self._inverse, self._options, self._tight = chain.solver, inverse[-1], options, tight
        self._sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0

    def solve(self, *, is_tight: bool = False) -> Run:
        """The clock runs from cvxpy's data to the solver's answer, so it counts the solver's set-up."""
        seconds, answer = timed(lambda: self.solve_unchecked(is_tight=is_tight))
        if answer is None:
            return Run(seconds, cp.SOLVER_ERROR)
        status = self._solver.invert(answer, self._inverse).status
        if status not in cp.settings.SOLUTION_PRESENT:
            return Run(seconds, status)
        x = np.array(answer.x)
        value = self._sign * (judge.objective(self.data, x) + float(self._inverse[cp.settings.OFFSET]))
        return Run(
            seconds, status, value, judge.is_feasible(self.data, x, _TIGHT_FEASIBILITY if is_tight else ACCURACY)
        )

    def solve_unchecked(self, *, is_tight: bool = False) -> Any:
        """The solver's own answer, or None if it fails."""
        options = self._options | (self._tight if is_tight else {})
        try:
            return self._solver.solve_via_data(self.data, False, False, options)
        except cp.SolverError:
            return None


def compile_for_us(problem: cp.Problem, limit: float) -> Compiled:
    return Compiled(problem, MAFP(), {"threads": 1, "time_limit": limit}, {"tol": _TIGHT})


def compile_for_clarabel(problem: cp.Problem, limit: float) -> Compiled:
    require("clarabel", "peers")
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), _TIGHT)
    return Compiled(problem, cp.CLARABEL, {"max_threads": 1, "time_limit": limit}, tight)


def reference(problem: cp.Problem, stored: Answer | None, solvers: list[Compiled]) -> Answer | None:
    """The published answer; or the best feasible value that tight solves reach; or else the stored one.

    A stored value comes from a solve at default settings, which can be off by more than the accuracy asked.
    """
    if stored is not None and (stored.is_published or stored.status != cp.OPTIMAL):
        return stored
    runs = [solver.solve(is_tight=True) for solver in solvers]
    values = [run.value for run in runs if run.is_feasible and run.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)]
    best = max if isinstance(problem.objective, cp.Maximize) else min
    return Answer(cp.OPTIMAL, best(values)) if values else stored
