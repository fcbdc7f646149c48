"""Two problems on real data, by the paper's methods, their numpy reference, and the multiplier method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import reference
from ..applications import bandwidth, classification, network
from ..extras import require
from ..methods.paper.options import Incremental, Parallel
from ..pieces.sets import Ball, Box
from ..problem import Problem
from ..result import Result
from ..solving.driver import solve

_SHARDS = 8
_TOPOLOGY = "sndlib/abilene"


class Case(NamedTuple):
    """A problem, with the lengths of run that the paper's methods get on it."""

    title: str
    problem: Problem
    short_run: int
    long_run: int


def breast_cancer() -> Case:
    """A sparse logistic model of malignancy, in which no measurement may lower the risk."""
    features, benign = require("sklearn.datasets", "demo").load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    shards = zip(np.array_split(features, _SHARDS), np.array_split(1 - 2 * benign, _SHARDS), strict=True)
    problem = classification(shards, l1=5.0, constraint=[Box(lower=0.0), Ball(0.0, 2.0)])
    title = f"Minimise l1-penalised logistic loss on breast cancer data: {_SHARDS} shards, x >= 0, norm(x) <= 2"
    return Case(title, problem, 1_000, 50_000)


def backbone() -> Case:
    """Proportionally fair rates between the pairs of cities of a research network."""
    routes, capacities = network(_TOPOLOGY)
    links, flows = routes.shape
    title = f"Maximise log utility on {_TOPOLOGY}: {flows} flows, {links} links as agents, generated capacities"
    # Under heavy inertia, differences in rounding grow until numpy and the kernels part after a few hundred iterations.
    return Case(title, bandwidth(routes, capacities), 200, 100_000)


def compare(case: Case) -> Iterator[tuple[str, Result]]:
    """Each paper method in numpy and compiled at equal iterations, then a long run; last, the certified answer."""
    for method in (Incremental(), Parallel()):
        yield f"{method.name}, numpy", reference.solve(case.problem, method, tol=0, max_iter=case.short_run)
        for iterations in (case.short_run, case.long_run):
            # One thread, as numpy has.
            result = solve(case.problem, method, tol=0, max_iter=iterations, threads=1, progress=False)
            yield f"{method.name}, compiled", result
    yield "multiplier", solve(case.problem)


def run() -> None:
    """Solve both problems, and print a table for each."""
    model, links = breast_cancer(), backbone()
    print("The first run on a machine also compiles the kernels; the times leave that out.\n")
    x = _show(model).x
    print(f"The model uses {np.sum(x > 1e-4)} of {len(x)} measurements.\n")
    if (prices := _show(links).duals) is not None:
        print(f"{np.sum(prices.flat > 1e-4)} links have a price; the highest is {prices.flat.max():.3f}.\n")
    print("The paper's methods near the answer slowly, through points that break the constraints, so their")
    print('objective can look better than the optimum. Only the status "optimal" certifies an answer.')


def _show(case: Case) -> Result:
    """Prints each run as it ends, and returns the last."""
    print(case.title)
    print(f"  {'method':<22}{'iterations':>11}{'objective':>14}{'violation':>11}{'seconds':>9}  status", flush=True)
    for label, result in compare(case):
        figures = f"{result.iterations:>11,}{result.objective:>14.6f}{result.violation:>11.1e}{result.time:>9.3f}"
        print(f"  {label:<22}{figures}  {result.status}", flush=True)
    return result
