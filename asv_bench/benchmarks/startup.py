"""What a user waits for before the first iteration."""

import tempfile

from mafp_fast.benchmarks.shared.processes import python_output
from mafp_fast.benchmarks.shared.timing import timed
from mafp_fast.benchmarks.shared.workloads import METHODS
from mafp_fast.benchmarks.startup import first_solve

from .settings import QUICK, Compiled, cases


class NewProcess(Compiled):
    param_names = ("method",)
    params = (cases(list(METHODS)),)

    def time_import_and_solve(self, method):
        python_output("-c", first_solve(method))


class EmptyCache:
    unit = "seconds"

    def setup(self):
        if QUICK:
            raise NotImplementedError("compiling takes too long for the quick pass")

    def track_first_solve(self):
        with tempfile.TemporaryDirectory() as cache:
            program = first_solve("multiplier")
            return timed(lambda: python_output("-c", program, environment={"NUMBA_CACHE_DIR": cache}))[0]
