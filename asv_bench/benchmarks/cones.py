"""Cone programs through cvxpy, whose own compiling is not timed."""

from mafp_fast.benchmarks.cones import models, solves, suite

from .settings import QUICK, Compiled, cases

_LIMIT_SECONDS = 60.0


class ConeModels(Compiled):
    param_names = ("model",)
    params = (cases(["power_flow", "trajectory", "lyapunov", "poisson_fit", "sensor_selection", "network_lasso"]),)
    timeout = 300

    def setup(self, name):
        self.problem = models.model(name, 0, QUICK)
        self.compiled = solves.compile_for_us(self.problem, _LIMIT_SECONDS)
        if (run := self.compiled.solve()).status != "optimal":  # this also loads the kernels
            raise RuntimeError(f"the solve ended {run.status}")

    def time_solve(self, name):
        self.compiled.solve_unchecked()

    def track_over_clarabel(self, name):
        """Our time over Clarabel's, since asv takes a rise for a regression."""
        return 1.0 / suite.against_clarabel(name, self.problem, None, QUICK).figure

    track_over_clarabel.unit = "ratio"
