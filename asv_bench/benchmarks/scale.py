"""Many sparse agents."""

from mafp_fast.benchmarks.scaling import run_sparse
from mafp_fast.benchmarks.shared.workloads import METHODS, sparse_distances

from .settings import QUICK, Compiled, cases

SIZES = [1_000] if QUICK else [100_000, 1_000_000]


class Build(Compiled):
    param_names = ("agents",)
    params = (SIZES,)

    def setup(self, agents):
        self.data = sparse_distances(agents)

    def time_build(self, agents):
        self.data.build()


class FirstIterations(Compiled):
    param_names = ("method", "agents")
    params = (cases(list(METHODS)), SIZES)

    def setup(self, method, agents):
        run_sparse(sparse_distances(100).build(), method)
        self.problem = sparse_distances(agents).build()

    def time_solve(self, method, agents):
        run_sparse(self.problem, method)

    def peakmem_solve(self, method, agents):
        run_sparse(self.problem, method)
