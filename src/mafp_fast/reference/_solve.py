"""The numpy methods under the package's one driver, so that they take and refuse what the compiled ones do."""

from dataclasses import dataclass
from typing import Any

from ..checks import BadType, BadValue
from ..methods.base import Method, SolveContext, State
from ..methods.names import method_of
from ..methods.paper.options import PaperMethod
from ..problem import Problem
from ..result import Result
from ..solving import driver
from ._agents import Model
from ._methods import IncrementalState, ParallelState


def solve(problem: Problem, method: str | Method = "incremental", **options: Any) -> Result:
    """Run one of the paper's two methods or four baselines in numpy, on one thread of one process.

    The options are those of `mafp_fast.solve`; `threads` is ignored. The status is never `optimal`.
    """
    if not isinstance(problem, Problem):
        raise BadType(f"problem must be a Problem; got {type(problem).__name__}")
    method = method_of(method)
    if not isinstance(method, PaperMethod):
        raise BadValue(f"the reference has the paper's methods and baselines alone, and not {method.name!r}")
    return driver.solve(_NumpyProblem(problem), _NumpyMethod(method), **options)


class _NumpyProblem(Problem):
    """The same checked agents, measured by numpy's formulas in place of the packed kernels."""

    def __init__(self, problem: Problem) -> None:
        flat = problem._flattened() if problem._size > problem.dim else problem
        vars(self).update(vars(problem), _packing=Model(flat))


@dataclass
class _NumpyMethod(Method):
    options: PaperMethod

    _default_max_iter = PaperMethod._default_max_iter

    def __post_init__(self) -> None:
        vars(self)["name"] = f"{self.options.name} (numpy)"

    def _start(self, context: SolveContext) -> State:
        if context.comm.size > 1:
            raise BadValue("the reference runs in one process, so it takes no comm")
        model = context.problem._packing
        assert isinstance(model, Model)
        plan = self.options._plan(context.problem, context.x0, context.comm)
        state = ParallelState if self.options._is_parallel else IncrementalState
        return state(model.agents, plan, context.x0, context.tol, relaxed=self.options._is_relaxed)
