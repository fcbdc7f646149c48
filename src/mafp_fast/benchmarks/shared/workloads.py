"""The seeded problems that the suites, asv and the kernel benchmarks share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mafp_fast as mf

from ...checks import Floats
from ...paper.examples import Example2Data, example2_data
from .timing import Runner

METHODS = ("incremental", "parallel", "multiplier")
L1_WEIGHT = 0.1


class Distances(NamedTuple):
    """Agents with a squared distance, an l1 term and a halfspace. Without `support`, all see every variable."""

    centers: Floats
    normals: Floats
    offsets: Floats
    dim: int
    support: Any = None

    def build(self) -> mf.Problem:
        smooth, constraint = mf.SquaredDistance.stack(self.centers), mf.Halfspace.stack(self.normals, self.offsets)
        return mf.Problem(mf.Agents(smooth, mf.L1(L1_WEIGHT), constraint, self.support), self.dim)


def distances(agents: int, dim: int) -> Distances:
    """The centres share an offset, so that the answer is not 0 and about half of the halfspaces cut it off."""
    rng = np.random.default_rng(0)
    centers, normals = rng.standard_normal((2, agents, dim))
    centers += 1.0
    return Distances(centers, normals, rng.uniform(0.1, 1.0, agents), dim)


def sparse_distances(agents: int, seen: int = 5) -> Distances:
    """There are a tenth as many variables as agents, and each agent sees one at random from each of `seen` blocks."""
    block = agents // (10 * seen)
    support = np.random.default_rng(1).integers(block, size=(agents, seen)) + block * np.arange(seen)
    return distances(agents, seen)._replace(dim=block * seen, support=support)


def logistic_agents(rows: int, dim: int, agents: int = 16) -> list[mf.Agent]:
    """Dense logistic shards, which take far more arithmetic than memory traffic or reduction."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(dim)
    shards = rng.standard_normal((agents, rows, dim)) / np.sqrt(dim)
    labels = np.where(shards @ truth + rng.logistic(size=(agents, rows)) > 0, 1.0, -1.0)
    return [
        mf.Agent(mf.Logistic(A, y), mf.L1(L1_WEIGHT), mf.Halfspace(normal, 1.0))
        for A, y, normal in zip(shards, labels, rng.standard_normal((agents, dim)), strict=True)
    ]


def compute_bound_agents(method: str, quick: bool) -> list[mf.Agent]:
    """The multiplier method is timed over a whole solve, so it gets more rows to outweigh its fixed costs."""
    return logistic_agents(*(50, 10) if quick else (4_000, 100) if method == "multiplier" else (1_000, 50))


class Shape(NamedTuple):
    """A row of the table against the reference, with the incremental method's target if it fits the cache."""

    make: Callable[[int, int], Distances | Example2Data]
    agents: int
    dim: int
    target: float | None

    def data(self, quick: bool = False) -> Distances | Example2Data:
        return self.make(*(min(self.agents, 8), min(self.dim, 20)) if quick else (self.agents, self.dim))


SHAPES = {
    "1,000 x 10": Shape(distances, 1_000, 10, 200),
    "256 x 100": Shape(distances, 256, 100, 80),
    "256 x 1,000": Shape(distances, 256, 1_000, 20),
    "64 x 100,000": Shape(distances, 64, 100_000, None),
    "Example 2, 4 x 5": Shape(example2_data, 4, 5, 150),
    "Example 2, 16 x 500": Shape(example2_data, 16, 500, 1.2),
}


def schedule(agents: int, inertia: bool = True) -> mf.Schedule:
    """Meets Condition 1 on these problems. It is stated in full, so that no run spends time scaling a default."""
    return mf.Schedule(
        alpha=mf.PowerLaw(1e-3, 1.0, 0.5),
        theta=mf.PowerLaw(0.1 / agents, 2.0, 1.01) if inertia else 0.0,
        step=mf.PowerLaw(0.05, 1.0, 0.49),
        beta=mf.PowerLaw(0.1, 2.0, 1.0),
    )


def iterations_of(
    problem: mf.Problem, method: str, solve: Callable[..., Any] | None = None, inertia: bool = True, **options: Any
) -> Runner:
    """Runs exactly so many iterations of one of the paper's methods, by `mf.solve` or by the reference."""
    chosen = {"incremental": mf.Incremental, "parallel": mf.Parallel}[method](schedule=schedule(len(problem), inertia))
    run = functools.partial(solve or mf.solve, problem, chosen, tol=0, history=False, progress=False, **options)
    return lambda iterations: run(max_iter=iterations)


def solved(problem: mf.Problem, **options: Any) -> mf.Result:
    """A default solve whose time may be compared, because it reached the answer."""
    result = mf.solve(problem, progress=False, **options)
    if result.status != mf.Status.OPTIMAL:
        raise RuntimeError(f"a benchmark's solve ended with the status {result.status}")
    return result


def relative_difference(x: Floats, expected: Floats) -> float:
    return float(np.abs(x - expected).max() / max(1.0, np.abs(expected).max()))
