"""The suite `dispatch`: real days of economic dispatch, against the fastest of PIQP, HiGHS and Clarabel."""

import functools
from collections.abc import Callable, Iterator

import mafp_fast as mf

from ..shared import datasets, program_peers
from ..shared.conic_peers import Solver
from ..shared.contests import ACCURACY, Contest
from ..shared.races import race, standing
from ..shared.report import Options, Row, Table
from ..shared.timing import repeats
from .answers import data_folder

_SECONDS, _TIGHT, _QUICK_PERIODS = 5.0, 1e-9, 4
# A run this long is far from the fastest, and is timed once.
_REPEATED_BELOW = 1.5


def _points(solver: program_peers.ProgramSolver) -> Solver:
    return lambda tol, seconds: solver(tol, seconds).x


def hold_contest(name: str, case: datasets.Dispatch, quick: bool) -> tuple[Table, Row]:
    """Every solver's time, and our standing."""
    program = case.program()
    contest = Contest(len(program.q), case.problem, None, program.objective, program.violation)
    prepared: dict[str, Callable[..., program_peers.ProgramSolver]]
    prepared = {"PIQP": program_peers.piqp, "Clarabel": program_peers.clarabel, "HiGHS": program_peers.highs}
    if not program.P.nnz:
        prepared["HiGHS, interior point"] = functools.partial(program_peers.highs, method="ipm")
    peers = {peer: _points(prepare(program)) for peer, prepare in prepared.items()}
    if not program.P.nnz:  # a loose tolerance can slow the simplex method
        simplex = program_peers.highs(program)
        peers["HiGHS, default tolerances"] = lambda _, seconds: simplex(None, seconds).x
    tight = mf.solve(case.problem(), tol=_TIGHT, progress=False).x, peers["PIQP"](_TIGHT, _SECONDS)
    optimum = min(program.objective(x) for x in tight if program.violation(x) <= ACCURACY / 100)
    rows = race(contest, optimum, _SECONDS, repeats(quick), peers, threads=1, repeated_below=_REPEATED_BELOW)
    result = standing(name, rows, _SECONDS)
    result.at_least = 1
    return Table(name, "seconds", f"{contest.dim:,} variables. The optimum is {optimum:.10g}.", rows), result


def dispatch_suite(options: Options) -> Iterator[Table]:
    folder, standings = data_folder(options, "dispatch"), []
    for path in sorted(folder.glob("*.npz")):
        for costs in ("linear", "quadratic"):
            case = datasets.dispatch(folder, path.stem, quadratic=costs == "quadratic")
            case = case._replace(demand=case.demand[: _QUICK_PERIODS if options.quick else None])
            table, row = hold_contest(f"{path.stem}, {costs}", case, options.quick)
            standings.append(row)
            yield table
    method = (
        f"Each solver runs on one thread, at its loosest power of ten for which numpy verifies {ACCURACY:g} in "
        f"relative objective and violation. Best time, in turns, with a cap of {_SECONDS:g} s. Ours includes building "
        "the agents. A peer's is its set-up and solve, from ready matrices. With quadratic costs, a generator's "
        "marginal cost rises by a fifth up to full load."
    )
    yield Table("Against the fastest peer", "speed", method, standings)
