"""The suite `peers`: time to the same verified accuracy."""

from collections.abc import Iterator

from ...checks import Floats
from ..shared.conic_peers import PEERS, Solver
from ..shared.contests import ACCURACY, Contest
from ..shared.races import race, standing, tight_objectives
from ..shared.report import Options, Row, Table, progress
from ..shared.timing import repeats
from .problems import CONTESTS

_TARGETS = {"bandwidth": 20, "a9a": 30, "Example 2": 1, "Example 2, no ball": 1}


def _cap(quick: bool) -> float:
    return 1.0 if quick else 60.0


def _after_summing(contest: Contest, solver: Solver | None) -> Solver | None:
    if solver is None:
        return None

    def solve(tol: float, seconds: float) -> Floats:
        contest.summing()
        return solver(tol, seconds)

    return solve


def hold_contest(name: str, contest: Contest, quick: bool) -> tuple[Table, Row]:
    """Every solver's time, and our standing."""
    cap = _cap(quick)
    peers = {peer: _after_summing(contest, prepare(contest.conic)) for peer, prepare in PEERS.items()}
    progress(f"peers: solving {name} tightly")
    if not (tight := tight_objectives(contest, 3 * cap)):
        reason = "No tight solution was feasible, so nothing can be verified."
        return Table(name, "seconds", reason, []), Row(name, None, at_least=_TARGETS.get(name))
    rows = race(contest, min(tight.values()), cap, repeats(quick), peers)
    found = ", ".join(f"{value:.12g} ({finder})" for finder, value in tight.items())
    method = f"{contest.dim:,} variables. Feasible tight objectives: {found}."
    return Table(name, "seconds", method, rows), standing(name, rows, cap, _TARGETS.get(name))


def peers_suite(options: Options) -> Iterator[Table]:
    standings, cap = [], _cap(options.quick)
    for name, make in CONTESTS.items():
        if name == "a9a" and not (options.data and (options.data / "libsvm").is_dir()):
            standings.append(Row(f"{name} (not run: needs --data)", None))
            continue
        table, row = hold_contest(name, make(options.quick, options.data), options.quick)
        standings.append(row)
        yield table
    method = (
        f"Each solver runs at its loosest power of ten for which numpy verifies {ACCURACY:g} in relative objective and "
        f"in violation, relative to max(1, abs(limit)). Best time, in turns, with a cap of {cap:g} s. Ours includes "
        "building the pieces and the problem from arrays. A peer's is its set-up and solve, from ready matrices, "
        "and in the unsummed Example 2 also the summing of the agents' matrices."
    )
    yield Table("Against the fastest peer", "speed", method, standings)
