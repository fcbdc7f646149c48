"""The suite `utilities`: bandwidth allocation at other alphas, with costs on the links, and by the paper."""

import functools
import statistics
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import mafp_fast as mf

from .. import applications
from ..applications.bandwidth import Network
from .peers import problems
from .shared import races
from .shared.conic_peers import PEERS
from .shared.contests import TOPOLOGY
from .shared.report import Options, Row, Table
from .shared.timing import best_seconds, repeats
from .shared.workloads import solved

ALPHAS = (0.25, 0.5, 2.0, 4.0, 8.0)
# A full link of the middle capacity then costs about as much as halving a few flows.
LOAD_WEIGHT = 0.1
_PAPER_NETWORKS = ("abilene", "atlanta", "cost266", "geant", "germany50", "janos-us", "nobel-eu", "pdh", "polska")
_PAPER_ITERATIONS = 1_000_000
_PEER_NETWORKS = (
    ("sndlib/abilene", 200),
    ("sndlib/germany50", 2_000),
    ("sndlib/brain", 10_000),
    (TOPOLOGY, 3_000),
    (TOPOLOGY, 30_000),
)
_PEER_SECONDS = 10.0


def with_load_cost(network: Network, alpha: float = 1.0) -> mf.Problem:
    """Bandwidth allocation, less half the sum of the squares of `LOAD_WEIGHT` times each link's load."""
    loads = mf.LeastSquares(LOAD_WEIGHT * network.routes, np.zeros(len(network.capacities)))
    return mf.Problem([*applications.bandwidth(*network, alpha=alpha).agents, mf.Agent(loads)], maximize=True)


def _variant_rows(topology: str, flows: int, turns: int) -> Iterator[Row]:
    network = applications.network(topology, flows)
    problems = {f"alpha {alpha:g}": applications.bandwidth(*network, alpha=alpha) for alpha in (1.0, *ALPHAS)}
    problems["load cost"] = with_load_cost(network)
    seconds = best_seconds({name: functools.partial(solved, own, threads=1) for name, own in problems.items()}, turns)
    plain = seconds.pop("alpha 1")
    for name, spent in seconds.items():
        details = {"alpha 1 s": plain, "s": spent}
        yield Row(f"{topology}, {flows:,} flows, {name}", spent / plain, details, at_most=10 if "load" in name else 3)


def _peer_rows(quick: bool) -> Iterator[Row]:
    for topology, flows in _PEER_NETWORKS[: 1 if quick else None]:
        contest = problems.bandwidth(flows, topology)
        solvers = {name: prepare(contest.conic) for name, prepare in PEERS.items() if name.startswith("Clarabel")}
        optimum = min(races.tight_objectives(contest, _PEER_SECONDS).values())
        with threadpool_limits(1):
            rows = races.race(contest, optimum, _PEER_SECONDS, repeats(quick), solvers, threads=1, repeated_below=0.5)
        yield races.standing(f"{topology}, {flows:,} flows", rows, _PEER_SECONDS)


def _thread_rows(flows: int, turns: int) -> Iterator[Row]:
    network = applications.network(TOPOLOGY, flows)
    for alpha in (1.0, 2.0):
        problem = applications.bandwidth(*network, alpha=alpha)
        seconds = best_seconds({count: functools.partial(solved, problem, threads=count) for count in (1, 2)}, turns)
        details = {"one thread s": seconds[1], "two threads s": seconds[2]}
        yield Row(f"{flows:,} flows, alpha {alpha:g}", seconds[1] / seconds[2], details, at_least=1.5)


def paper_distance(name: str, method: str, iterations: int) -> float:
    """From the default schedule's last point to the answer, relative to the answer's norm."""
    problem = applications.bandwidth(*applications.network(f"sndlib/{name}"))
    answer = solved(problem, tol=1e-8).x
    reached = mf.solve(problem, method, tol=0, max_iter=iterations, history=False, progress=False).x
    return float(np.linalg.norm(reached - answer) / np.linalg.norm(answer))


def _paper_rows(quick: bool) -> Iterator[Row]:
    for name in _PAPER_NETWORKS[: 1 if quick else None]:
        iterations = 1_000 if quick else _PAPER_ITERATIONS
        distances = {method: paper_distance(name, method, iterations) for method in ("incremental", "parallel")}
        yield Row(name, max(distances.values()), distances, at_most=1e-2)


def utilities_suite(options: Options) -> Iterator[Table]:
    quick, turns = options.quick, repeats(options.quick)
    sizes = [("sndlib/abilene", 200)] if quick else [(TOPOLOGY, 20_000), (TOPOLOGY, 100_000), ("sndlib/brain", 20_000)]
    rows = [row for topology, flows in sizes for row in _variant_rows(topology, flows, turns)]
    mean = statistics.geometric_mean(row.figure or 0.0 for row in rows)
    method = "Default solves on one thread, in turns, without building."
    yield Table("Other utilities and costs", "time over alpha 1", method, [*rows, Row("geometric mean", mean)])
    method = "At alpha = 1, as in the suite peers, with one thread of ours. SCS is far slower than Clarabel on these."
    yield Table("Against Clarabel", "speed", method, _peer_rows(quick))
    yield Table("Two threads", "speed-up", f"On {TOPOLOGY}.", _thread_rows(2_000 if quick else 1_000_000, 2))
    method = f"The relative distance to the answer after {_PAPER_ITERATIONS:,} iterations with the default schedule."
    yield Table("The paper's methods", "the worse", method, _paper_rows(quick))
