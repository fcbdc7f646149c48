"""The suite `structured`: matrix and total variation problems, against the solvers that users have for them."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ...extras import MissingExtra
from ..shared.conic_peers import Solver
from ..shared.contests import ACCURACY, Contest
from ..shared.races import race, standing
from ..shared.report import Options, Row, Table, progress
from ..shared.timing import repeats
from . import peers as structured_peers
from .problems import Completion, Correlation, Image, Signal

_CAP = 30.0
# A longer run is timed once: noise is a small share of it, and the suite stays within minutes.
_REPEATED_BELOW = 2.0


class Peer(NamedTuple):
    solver: Solver
    setting: str | None = None  # for a peer that takes no tolerance


class Case(NamedTuple):
    """`statements` are our ways to state the problem, by the words that they add to its name."""

    statements: dict[str, Contest]
    optimum: float
    peers: dict[str, Callable[[], Peer]]
    target: float


def _correlation(order: int, quick: bool) -> Case:
    problem = Correlation.generated(16 + order // 100 if quick else order)
    peers = {"SCS": lambda: Peer(structured_peers.scs_correlation(problem))}
    return Case({"": problem.contest()}, problem.optimum(), peers, 3)


def _image(quick: bool) -> Case:
    problem = Image.photograph(12 if quick else 256)
    composed, by_lines = problem.contest(problem.build_composed), problem.contest(problem.build_by_lines)
    optimum = problem.optimum()

    def pyproximal() -> Peer:
        setting, solver = structured_peers.pyproximal_image(problem, lambda x: composed.verifies(x, optimum))
        return Peer(solver, setting)

    peers = {"Clarabel": lambda: Peer(structured_peers.clarabel_image(problem)), "PyProximal": pyproximal}
    return Case({", Composed(L1, D)": composed, ", TotalVariation by lines": by_lines}, optimum, peers, 3)


def _signal(quick: bool) -> Case:
    problem = Signal.generated(3_000 if quick else 1_000_000)
    peers = {"condat-tv": lambda: Peer(structured_peers.condat(problem), "one call")}
    return Case({"": problem.contest()}, problem.optimum(), peers, 0.1)


def _completion(quick: bool) -> Case:
    problem = Completion.generated(*(16, 1, 0.7) if quick else (200, 5, 0.3))
    peers = {"SCS": lambda: Peer(structured_peers.scs_completion(problem))}
    return Case({"": problem.contest()}, problem.optimum(), peers, 3)


# Each takes whether to shrink the problem.
CASES: dict[str, Callable[[bool], Case]] = {
    **{f"correlation matrix, order {order}": functools.partial(_correlation, order) for order in (100, 200, 500)},
    "256 x 256 image": _image,
    "signal of 1,000,000 samples": _signal,
    "200 x 200 matrix completion": _completion,
}


def hold_case(name: str, case: Case, quick: bool) -> tuple[Table, list[Row]]:
    """Every solver's time, and our standing with each statement."""
    peers, missing = {}, []
    for peer, prepare in case.peers.items():
        try:
            peers[peer] = prepare()
        except MissingExtra as error:
            missing.append(Row(peer, None, {"outcome": f"not run: {error}"}))
    solvers = {peer: prepared.solver for peer, prepared in peers.items()}
    ours: dict[str, list[Row]] = {}
    theirs: list[Row] = []
    with threadpool_limits(1):  # after the peers' imports, which load their own libraries
        for statement, contest in case.statements.items():  # the peers race beside the first alone
            rows = race(contest, case.optimum, _CAP, repeats(quick), solvers, threads=1, repeated_below=_REPEATED_BELOW)
            ours[statement], theirs, solvers = rows[:2], theirs + rows[2:], {}
    for row in theirs:
        row.details["tol"] = peers[row.case].setting or row.details["tol"]
    standings, our_rows = [], []
    for statement, rows in ours.items():
        standings.append(standing(name + statement, rows + theirs, _CAP))
        if missing:  # the target is against the fastest of all the peers
            standings[-1].case += f" (without {', '.join(row.case for row in missing)})"
        else:
            standings[-1].at_least = case.target
        our_rows += [Row(row.case + statement, row.figure, row.details) for row in rows]
    method = f"{contest.dim:,} variables. A duality bound puts the optimum at {case.optimum:.10g}."
    return Table(name, "seconds", method, our_rows + theirs + missing), standings


def is_solved(contest: Contest, optimum: float) -> bool:
    """Whether some tolerance verifies within the cap."""
    return race(contest, optimum, _CAP, 0, {}, threads=1)[0].figure is not None


def _summary(standings: list[Row]) -> list[Row]:
    solved = sum(row.details["our s"] is not None for row in standings)
    shares = {row.case: (row.figure or 0.0) / row.at_least for row in standings if row.at_least}
    worst = min(shares, key=shares.__getitem__, default=None)
    return [
        Row(f"verified, of {len(standings)}", solved, at_least=len(standings)),
        Row("worst speed over its target", None if worst is None else shares[worst], {"problem": worst}, at_least=1),
    ]


def structured_suite(options: Options) -> Iterator[Table]:
    standings = []
    for name, make in CASES.items():
        progress(f"structured: bounding the optimum of the {name}")
        table, rows = hold_case(name, make(options.quick), options.quick)
        standings += rows
        yield table
    method = (
        f"One thread each. Each solver runs at its loosest setting for which numpy verifies {ACCURACY:g} in relative "
        f"objective and in violation. Best time, in turns, with a cap of {_CAP:g} s; a run of over "
        f"{_REPEATED_BELOW:g} s is timed once. Ours includes building the pieces and the problem from arrays. A peer's "
        "is its set-up and solve, from ready matrices. On the image, the peers solve without the bounds and then clip."
    )
    yield Table("Against the fastest peer", "speed", method, standings)
    yield Table("Summary", "figure", "Over the rows above.", _summary(standings))
