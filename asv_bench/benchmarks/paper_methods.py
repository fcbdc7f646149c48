"""The incremental and parallel methods."""

from mafp_fast.benchmarks.reference.suite import incremental_row, parallel_row
from mafp_fast.benchmarks.shared.workloads import SHAPES, iterations_of

from .settings import QUICK, Compiled, cases


class Iterations(Compiled):
    """A solve with a fixed number of iterations, set-up included."""

    param_names = ("method", "shape")
    params = (["incremental", "parallel"], cases(list(SHAPES)))

    def setup(self, method, shape):
        self.run = iterations_of(SHAPES[shape].data(QUICK).build(), method, threads=1)
        self.iterations = 10 if QUICK else max(50, 10**6 // (SHAPES[shape].agents * SHAPES[shape].dim))
        self.run(1)

    def time_solve(self, method, shape):
        self.run(self.iterations)

    def peakmem_solve(self, method, shape):
        self.run(self.iterations)


class AgainstNumpy(Compiled):
    """Our time over numpy's, since asv takes a rise for a regression."""

    param_names = ("shape",)
    params = (cases(list(SHAPES)),)
    unit = "ratio"

    def track_incremental_over_reference(self, shape):
        return 1.0 / incremental_row(shape, QUICK).figure

    def track_parallel_over_vectorised(self, shape):
        return 1.0 / parallel_row(shape, QUICK).figure
