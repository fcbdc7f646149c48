"""A fleet on a feeder; and two problems on real data, by the paper's methods and by the multiplier method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import reference
from ..agents import Agent, Agents
from ..applications import bandwidth, classification, network
from ..checks import Floats
from ..contributions import Contribution
from ..extras import require
from ..methods.paper.options import Incremental, Parallel
from ..pieces.quadratics import Quadratic
from ..pieces.sets import Ball, Box, Hyperplane
from ..problem import Problem
from ..result import Result
from ..solving.driver import solve

_HOURS = np.arange(12, 36)  # from noon to noon
_CARS, _LIMIT_KW, _KW_A_CHARACTER = 100, 550.0, 12.5
_SHARDS = 8
_TOPOLOGY = "sndlib/abilene"


class Case(NamedTuple):
    """A problem, with the lengths of run that the paper's methods get on it."""

    title: str
    problem: Problem
    short_run: int
    long_run: int


def fleet() -> tuple[Problem, Floats]:
    """The model of examples/fleet.py in built-in pieces, so that it needs no cvxpy. With the houses' load."""
    rng, hours, losses = np.random.default_rng(0), _HOURS, 5e-5
    houses = 250 + 250 * np.exp(-(((hours - 19) / 2.5) ** 2)) + 120 * np.exp(-(((hours - 31) / 1.5) ** 2))
    tariff = np.where((hours >= 23) & (hours < 29), 0.12, 0.25)
    is_home = (hours >= rng.integers(15, 22, (_CARS, 1))) & (hours < rng.integers(29, 34, (_CARS, 1)))
    plans = [Box.stack(0.0, 11.0 * is_home), Hyperplane.stack(1.0, rng.uniform(10, 40, _CARS))]
    cars = Agents(Quadratic(0.004), constraint=plans, private=len(hours), contribution=Contribution())
    feeder = Agent(Quadratic(2 * losses, tariff + 2 * losses * houses), constraint=Box(upper=_LIMIT_KW - houses))
    return Problem([cars, feeder], constant=losses * houses @ houses), houses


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
    """Solve the problems, and print a table for each."""
    model, links = breast_cancer(), backbone()
    print("The first run on a machine also compiles the kernels; the times leave that out.\n")
    _show_fleet(*fleet())
    x = _show(model).x
    print(f"The model uses {np.sum(x > 1e-4)} of {len(x)} measurements.\n")
    if (prices := _show(links).duals) is not None:
        print(f"{np.sum(prices.flat > 1e-4)} links have a price; the highest is {prices.flat.max():.3f}.\n")
    print("The paper's methods near the answer slowly, through points that break the constraints, so their")
    print('objective can look better than the optimum. Only the status "optimal" certifies an answer.')


def _show_fleet(problem: Problem, houses: Floats) -> None:
    print(f"Charge {_CARS} cars, each by its own plan, on a feeder of {_LIMIT_KW:.0f} kW; made-up data", flush=True)
    result = solve(problem)
    print("  hour  houses, kW  cars, kW   price")
    for hour, base, cars, price in zip(_HOURS % 24, houses, result.x, -result.prices, strict=True):
        bar = ("." * round(base / _KW_A_CHARACTER)).ljust(round((base + cars) / _KW_A_CHARACTER), "#")
        print(f"  {hour:4}{base:12.0f}{cars:z10.0f}{price:8.3f}  {bar}")
    print(f"The cost is {result.objective:.4f}, {result.status} after {result.time:.3f} s.", end=" ")
    print("At night the tariff is 0.12, and the full feeder raises the price.\n")


def _show(case: Case) -> Result:
    """Prints each run as it ends, and returns the last."""
    print(case.title)
    print(f"  {'method':<22}{'iterations':>11}{'objective':>14}{'violation':>11}{'seconds':>9}  status", flush=True)
    for label, result in compare(case):
        figures = f"{result.iterations:>11,}{result.objective:>14.6f}{result.violation:>11.1e}{result.time:>9.3f}"
        print(f"  {label:<22}{figures}  {result.status}", flush=True)
    return result
