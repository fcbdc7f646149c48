"""The suite `startup`: what a user waits for before the first iteration."""

import functools
import tempfile
from collections.abc import Iterator

from .shared.processes import python_output
from .shared.report import Options, Row, Table
from .shared.timing import best_seconds, timed
from .shared.workloads import METHODS

BARE_IMPORT = "import numba, scipy.sparse"
_FIRST_SOLVE_TARGET = 11  # seconds, with an empty cache

_FIRST_SOLVE = """
import numpy as np
from numba.core import event
import mafp_fast as mf

rng = np.random.default_rng()
n = int(rng.integers(5, 15))
with event.install_recorder("numba:run_pass") as passes:
    agents = [
        mf.Agent(mf.LeastSquares(A, A[:, 0]), mf.L1(0.1), [mf.Ball(0.0, 1.0), mf.Halfspace(A[0], 0.1)])
        for A in rng.standard_normal((4, 20, n))
    ]
    mf.solve(mf.Problem(agents), {method!r}, max_iter=100)
print(len({{happening.data["qualname"] for _, happening in passes.buffer}}))
"""


def first_solve(method: str) -> str:
    """A program that solves a problem never seen before, and prints how many functions it compiled."""
    return _FIRST_SOLVE.format(method=method)


def startup_suite(options: Options) -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as cache:
        environment = {} if options.quick else {"NUMBA_CACHE_DIR": cache}
        compiled = dict.fromkeys(METHODS, 0)

        def solve(method: str) -> None:
            compiled[method] += int(python_output("-c", first_solve(method), environment=environment))

        first, count = timed(lambda: python_output("-c", first_solve("multiplier"), environment=environment))
        rest, _ = timed(lambda: python_output("-m", "mafp_fast", "compile", environment=environment))
        case, limit = ("the usual cache, kept", None) if options.quick else ("empty cache", _FIRST_SOLVE_TARGET)
        rows = [
            Row(case, first, {"functions compiled": int(count)}, at_most=limit),
            Row("then mafp-fast compile", rest),
        ]
        yield Table("First run", "seconds", "A whole process, which compiles what its solve needs and solves.", rows)

        tasks = {method: functools.partial(solve, method) for method in METHODS}
        seconds = best_seconds({"import": lambda: python_output("-c", BARE_IMPORT), **tasks}, 1 if options.quick else 7)
    rows = [
        Row(name, seconds[name] / seconds["import"], {"seconds": seconds[name], "import s": seconds["import"]}, None, 2)
        for name in METHODS
    ]
    yield Table("Later runs", "ratio", f"A whole process that solves a new problem, against `{BARE_IMPORT}`.", rows)
    rows = [Row(method, count, at_most=0) for method, count in compiled.items()]
    yield Table(
        "Compiled in later runs", "functions", "Those that numba's passes ran on, summed over those runs.", rows
    )
