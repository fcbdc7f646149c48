"""The multiplier method, alone and against its peers."""

from mafp_fast.benchmarks.peers import suite as peers
from mafp_fast.benchmarks.peers.problems import CONTESTS
from mafp_fast.benchmarks.published import answers as published
from mafp_fast.benchmarks.shared import datasets
from mafp_fast.benchmarks.shared.workloads import solved

from .settings import QUICK, Compiled, cases, data_folder


class _OnContests(Compiled):
    param_names = ("problem",)
    params = (cases(list(CONTESTS)),)

    def setup(self, name):
        self.contest = CONTESTS[name](QUICK, data_folder("libsvm") if name == "a9a" else None)
        solved(CONTESTS["Example 2"](True, None).build())


class Solve(_OnContests):
    """From arrays to a certified answer."""

    def time_solve(self, name):
        solved(self.contest.build())

    def peakmem_solve(self, name):
        solved(self.contest.build())


class AgainstPeers(_OnContests):
    """Our time over the fastest peer's, since asv takes a rise for a regression."""

    unit = "ratio"
    timeout = 3600

    def track_over_fastest_peer(self, name):
        _, standing = peers.hold_contest(name, self.contest, QUICK)
        return 1.0 / standing.figure


class Frontier(Compiled):
    param_names = ("warm",)
    params = ([False, True],)

    def setup(self, warm):
        self.frontier = datasets.orlib(data_folder("orlib") / "orlib", 2).at(slice(None, 25 if QUICK else 500, 5))
        solved(self.frontier.problem(self.frontier.returns[-1]))

    def time_sweep(self, warm):
        published.sweep(self.frontier, warm)
