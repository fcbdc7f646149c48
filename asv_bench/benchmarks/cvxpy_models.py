"""Models written in cvxpy, whose compiling is timed."""

import itertools

from mafp_fast.benchmarks.cvxpy_models import agents, parametric
from mafp_fast.cvxpy_solver import MAFP, solve_jointly

from .settings import QUICK, Compiled, cases


class Jointly(Compiled):
    param_names = ("kind",)
    params = (cases(list(agents.KINDS)),)
    number, warmup_time = 1, 0  # a second call would find the model compiled
    timeout = 300

    def setup(self, name):
        count = 4 if QUICK else 200
        if (status := solve_jointly(*agents.model(name, count, 0), threads=1).status) != "optimal":
            raise RuntimeError(f"the solve ended {status}")
        self.model = agents.model(name, count, 0)

    def time_solve(self, name):
        solve_jointly(*self.model, threads=1)


class AfterAChange(Compiled):
    param_names = ("kind",)
    params = (cases(["portfolio", "control", "landing"]),)
    timeout = 300

    def setup(self, name):
        self.model = parametric.model(name, 100 if QUICK else 1_000, 0)
        self.values = itertools.cycle(self.model.values(8, 0))
        for _ in range(2):  # the second loads the kernels of a warm start
            self.time_solve(name)

    def time_solve(self, name):
        self.model.parameter.value = next(self.values)
        self.model.problem.solve(solver=MAFP(), threads=1)
