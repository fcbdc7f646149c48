"""Agents with variables of their own."""

from mafp_fast.benchmarks.agents import suite
from mafp_fast.benchmarks.agents.cases import family
from mafp_fast.benchmarks.shared.workloads import solved

from .settings import QUICK, Compiled, cases, data_folder

_FOLDERS = {"dispatch, linear": "dispatch", "20": "stochastic", "storm": "stochastic"}


class OwnVariables(Compiled):
    param_names = ("case",)
    params = (cases([*_FOLDERS, "flows, access", "tiny agents", "different patterns", "fleet"]),)
    timeout = 300

    def setup(self, name):
        data = data_folder(_FOLDERS[name]) if name in _FOLDERS else None
        self.case = family(0, data, QUICK)[name]
        self.share = self.case.instance().share()
        solved(family(0, data, True)[name].instance().share().problem(), threads=1)  # loads the kernels

    def time_build(self, name):
        self.share.problem()

    def time_build_and_solve(self, name):
        solved(self.share.problem(), threads=1)

    def peakmem_build_and_solve(self, name):
        solved(self.share.problem(), threads=1)

    def track_over_peer(self, name):
        """Our time over the fastest peer's, since asv takes a rise for a regression."""
        return 1.0 / suite.against_peers(self.case, QUICK).figure

    track_over_peer.unit = "ratio"


class OwnProjections(Compiled):
    timeout = 300

    def track_calls(self):
        run, calls = suite.projection_calls(suite.devices_case(0, QUICK), QUICK)
        if run.status != "optimal":
            raise RuntimeError(f"the solve ended {run.status}")
        return calls

    track_calls.unit = "calls"
