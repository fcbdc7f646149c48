"""The suites with published answers. A claim that contradicts one is counted as wrong."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mafp_fast as mf

from ..shared import datasets
from ..shared.report import Options, Row, Table
from ..shared.timing import timed

ACCURACY = 1e-5
_FRONTIER_STRIDE = 5
NO_SOLUTION = (mf.Status.INFEASIBLE, mf.Status.UNBOUNDED)


def data_folder(options: Options, name: str) -> Path:
    assert options.data is not None
    small = mf.Problem([mf.Agent(mf.SquaredDistance([1.0, 2.0]), constraint=mf.Simplex())])
    for subsolver in ("newton", "interior-point"):  # loads the kernels outside any clock
        mf.solve(small, mf.Multiplier(subsolver))
    return options.data / name


def wrong_claims(optimal: int, no_solution: int) -> list[Row]:
    return [Row("wrong optimal", optimal, at_most=0), Row("wrong infeasible or unbounded", no_solution, at_most=0)]


def sweep(frontier: datasets.Frontier, warm: bool) -> list[mf.Result]:
    results: list[mf.Result] = []
    for mean_return in frontier.returns:
        earlier = results[-1] if warm and results else None
        results.append(mf.solve(frontier.problem(mean_return), warm_start=earlier, time_limit=10.0, progress=False))
    return results


def _frontier_errors(frontier: datasets.Frontier, results: list[mf.Result]) -> np.ndarray:
    """At each point, the worst relative error of the variance, the return, the budget and the signs."""
    weights = np.array([result.x for result in results])
    variances = np.einsum("pi,ij,pj->p", weights, frontier.covariance, weights)
    misses = [
        variances / frontier.variances - 1.0,
        (weights @ frontier.means - frontier.returns) / np.abs(frontier.means).max(),
        weights.sum(axis=1) - 1.0,
        np.minimum(weights.min(axis=1), 0.0),
    ]
    return np.abs(misses).max(axis=0)


def frontiers_suite(options: Options) -> Iterator[Table]:
    folder = data_folder(options, "orlib")
    numbers = sorted(int(path.stem.removeprefix("portef")) for path in folder.glob("portef*.txt"))
    if not numbers:
        raise ValueError(f"{folder} holds no portef*.txt")
    points = slice(None, 10 * _FRONTIER_STRIDE if options.quick else None, _FRONTIER_STRIDE)
    speeds, accuracies, wrong_optimal, wrong_no_solution = [], [], 0, 0
    for number in numbers:
        frontier = datasets.orlib(folder, number).at(points)
        seconds, solving, results = {False: np.inf, True: np.inf}, {False: np.inf, True: np.inf}, {}
        for warm in (False, True) * (1 if options.quick else 2):
            spent, results[warm] = timed(functools.partial(sweep, frontier, warm))
            seconds[warm] = min(spent, seconds[warm])
            solving[warm] = min(sum(result.time for result in results[warm]), solving[warm])
        for warm, swept in results.items():
            errors = _frontier_errors(frontier, swept)
            optimal = np.array([result.status == mf.Status.OPTIMAL for result in swept])
            wrong_optimal += int(np.sum(optimal & ~(errors <= ACCURACY)))
            wrong_no_solution += sum(result.status in NO_SOLUTION for result in swept)
            details = {"assets": len(frontier.means), "points": len(swept), "optimal": optimal.sum()}
            accuracies.append(Row(f"port{number}, {'warm' if warm else 'cold'}", errors.max(), details, None, ACCURACY))
        times = {"cold s": seconds[False], "warm s": seconds[True], "without building": solving[False] / solving[True]}
        speeds.append(Row(f"port{number}", seconds[False] / seconds[True], times, at_least=3))
    method = f"Every {_FRONTIER_STRIDE}th published point, by default settings. numpy checks variance and constraints."
    yield Table("Published variances", "worst relative error", method, accuracies)
    method = "A sweep builds and solves each point's problem. The warm one starts each from the result before."
    yield Table("Warm against cold", "speed-up", method, speeds)
    yield Table("Counts", "points", "Every point has a solution.", wrong_claims(wrong_optimal, wrong_no_solution))


def infeasible_suite(options: Options) -> Iterator[Table]:
    folder = data_folder(options, "infeasible")
    seconds = 0.5 if options.quick else 20.0
    rows = []
    for path in sorted(folder.glob("*.mps")):
        result = mf.solve(mf.load(path), time_limit=seconds, progress=False)
        rows.append(Row(path.stem, result.time, {"variables": len(result.x), "status": str(result.status)}))
    yield Table("Each problem", "seconds", f"Default settings and {seconds:g} s each.", rows)
    statuses = [row.details["status"] for row in rows]
    counts = [
        Row(f"found infeasible, of {len(rows)}", statuses.count("infeasible"), at_least=4),
        Row("wrong optimal", statuses.count("optimal"), at_most=0),
        Row("wrong unbounded", statuses.count("unbounded"), at_most=0),
    ]
    yield Table("Counts", "problems", "No problem of the set has a feasible point.", counts)
