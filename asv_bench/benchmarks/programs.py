"""Linear and quadratic programs: dispatch, Maros-Meszaros and Netlib."""

from mafp_fast.benchmarks.published import programs
from mafp_fast.benchmarks.shared import datasets
from mafp_fast.benchmarks.shared.report import Options, collect
from mafp_fast.benchmarks.shared.workloads import solved

from .settings import QUICK, Compiled, cases, data_folder


class Dispatch(Compiled):
    param_names = ("case", "quadratic")
    params = (cases(["ca", "ferc", "rts_gmlc"]), [False, True])

    def setup(self, name, quadratic):
        self.case = datasets.dispatch(data_folder("dispatch") / "dispatch", name, quadratic=quadratic)
        solved(self.case.problem())

    def time_solve(self, name, quadratic):
        solved(self.case.problem())


class MarosMeszaros(Compiled):
    timeout = 1800
    folder, suite = "maros_meszaros", staticmethod(programs.maros_meszaros_suite)

    def setup(self):
        self.options = Options(QUICK, data_folder(self.folder))

    def track_unsolved(self):
        problems, counts, _, _ = collect(self.folder, self.suite(self.options))
        return len(problems.rows) - counts.rows[0].figure

    def track_over_peer(self):
        """Our time over the peer's, since asv takes a rise for a regression."""
        _, _, speeds, _ = collect(self.folder, self.suite(self.options))
        return 1.0 / speeds.rows[0].figure

    track_unsolved.unit, track_over_peer.unit = "problems", "ratio"


class Netlib(MarosMeszaros):
    folder, suite = "netlib", staticmethod(programs.netlib_suite)


class NetlibInfeasible(MarosMeszaros):
    folder, suite = "netlib", staticmethod(programs.netlib_infeasible_suite)
