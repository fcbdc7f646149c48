"""Matrix and total variation problems, alone and against their peers."""

from mafp_fast.benchmarks.shared.workloads import solved
from mafp_fast.benchmarks.structured import suite as structured

from .settings import QUICK, Compiled, cases


class _OnCases(Compiled):
    param_names = ("problem",)
    params = (cases(list(structured.CASES)),)

    def setup(self, name):
        self.case = structured.CASES[name](QUICK)
        for contest in structured.CASES[name](True).statements.values():  # loads the kernels
            solved(contest.build())


class Solve(_OnCases):
    """From arrays to a certified answer, in each of our statements."""

    def time_solve(self, name):
        for contest in self.case.statements.values():
            solved(contest.build(), threads=1)


class AgainstPeers(_OnCases):
    """Our worst statement's time over the fastest peer's, since asv takes a rise for a regression."""

    unit = "ratio"

    def track_over_fastest_peer(self, name):
        _, standings = structured.hold_case(name, self.case, QUICK)
        return max(1.0 / row.figure if row.figure else float("nan") for row in standings)


class Family(Compiled):
    unit = "problems"

    def track_unsolved(self):
        return sum(
            not structured.is_solved(contest, case.optimum)
            for case in (make(QUICK) for make in structured.CASES.values())
            for contest in case.statements.values()
        )
