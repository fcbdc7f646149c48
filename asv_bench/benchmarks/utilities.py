"""Bandwidth allocation at other degrees of fairness, and with a cost on the links' loads."""

from mafp_fast import applications
from mafp_fast.benchmarks import utilities
from mafp_fast.benchmarks.shared.contests import TOPOLOGY
from mafp_fast.benchmarks.shared.workloads import solved

from .settings import QUICK, Compiled, cases


class Solve(Compiled):
    param_names = ("alpha",)
    params = (cases([1.0, *utilities.ALPHAS]),)

    def setup(self, alpha):
        network = applications.network(*("sndlib/abilene", 200) if QUICK else (TOPOLOGY, 20_000))
        self.plain, self.loaded = (
            applications.bandwidth(*network, alpha=alpha),
            utilities.with_load_cost(network, alpha),
        )
        solved(self.plain)

    def time_plain(self, alpha):
        solved(self.plain, threads=1)

    def time_with_load_cost(self, alpha):
        solved(self.loaded, threads=1)


class PaperMethods(Compiled):
    param_names = ("method",)
    params = (cases(["incremental", "parallel"]),)
    unit = "relative distance"

    def track_distance(self, method):
        return utilities.paper_distance("abilene", method, 1_000 if QUICK else 1_000_000)
