"""The suites with published answers. A claim that contradicts one is counted as wrong."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mafp_fast as mf

from . import datasets
from .report import Options, Row, Table
from .timing import timed

_ACCURACY = 1e-5
_SMALL_VARIABLES = 1_000
_FRONTIER_STRIDE = 5
_NO_SOLUTION = (mf.Status.INFEASIBLE, mf.Status.UNBOUNDED)


def _folder(options: Options, name: str) -> Path:
    assert options.data is not None
    mf.solve(mf.Problem([mf.Agent(mf.SquaredDistance([1.0]))]))  # loads the kernels outside any clock
    return options.data / name


def _wrong_claims(optimal: int, no_solution: int) -> list[Row]:
    return [Row("wrong optimal", optimal, at_most=0), Row("wrong infeasible or unbounded", no_solution, at_most=0)]


def maros_meszaros_suite(options: Options) -> Iterator[Table]:
    return _maros_meszaros(options, small=True, seconds=10.0, target=33)


def maros_meszaros_large_suite(options: Options) -> Iterator[Table]:
    return _maros_meszaros(options, small=False, seconds=30.0, target=None)


def _maros_meszaros(options: Options, small: bool, seconds: float, target: int | None) -> Iterator[Table]:
    folder = _folder(options, "maros_meszaros")
    optima = datasets.maros_meszaros_optima(folder)
    names = [name for name in optima if (optima[name].variables <= _SMALL_VARIABLES) == small]
    if options.quick:
        names, seconds, target = sorted(names, key=optima.__getitem__)[:3], 1.0, None
    rows: list[Row] = []

    def attempts() -> Iterator[Row]:
        for name in names:
            rows.append(judge(name, datasets.maros_meszaros_program(folder, name), optima[name].optimum, seconds))
            yield rows[-1]

    method = (
        f"Default settings and {seconds:g} s each, building included. The error is relative to max(1, abs(optimum)), "
        f"and a row's violation to max(1, the size of its terms). In numpy, both must be within {_ACCURACY:g}."
    )
    yield Table("Each problem", "seconds", method, attempts())
    outcomes = [(row.details["status"], row.details["accurate"]) for row in rows]
    counts = [
        Row(f"optimal and accurate, of {len(rows)}", outcomes.count(("optimal", True)), at_least=target),
        Row("accurate, whatever the status", sum(accurate for _, accurate in outcomes)),
        *_wrong_claims(outcomes.count(("optimal", False)), sum(status in _NO_SOLUTION for status, _ in outcomes)),
    ]
    yield Table("Counts", "problems", "Every problem of the set has a solution.", counts)


def judge(name: str, program: datasets.QuadraticProgram, optimum: float, seconds: float) -> Row:
    try:
        building, problem = timed(program.problem)
        solving, result = timed(lambda: mf.solve(problem, time_limit=max(seconds - building, 0.0), progress=False))
    except ValueError as refusal:
        return Row(name, None, {"variables": len(program.q), "status": f"refused: {refusal}", "accurate": False})
    error = abs(program.objective(result.x) - optimum) / max(1.0, abs(optimum))
    violation = program.violation(result.x)
    details = {"variables": len(program.q), "status": str(result.status), "error": error, "violation": violation}
    return Row(name, building + solving, details | {"accurate": error <= _ACCURACY and violation <= _ACCURACY})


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
    folder = _folder(options, "orlib")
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
            wrong_optimal += int(np.sum(optimal & ~(errors <= _ACCURACY)))
            wrong_no_solution += sum(result.status in _NO_SOLUTION for result in swept)
            details = {"assets": len(frontier.means), "points": len(swept), "optimal": optimal.sum()}
            accuracies.append(
                Row(f"port{number}, {'warm' if warm else 'cold'}", errors.max(), details, None, _ACCURACY)
            )
        times = {"cold s": seconds[False], "warm s": seconds[True], "without building": solving[False] / solving[True]}
        speeds.append(Row(f"port{number}", seconds[False] / seconds[True], times, at_least=3))
    method = f"Every {_FRONTIER_STRIDE}th published point, by default settings. numpy checks variance and constraints."
    yield Table("Published variances", "worst relative error", method, accuracies)
    method = "A sweep builds and solves each point's problem. The warm one starts each from the result before."
    yield Table("Warm against cold", "speed-up", method, speeds)
    yield Table("Counts", "points", "Every point has a solution.", _wrong_claims(wrong_optimal, wrong_no_solution))


def infeasible_suite(options: Options) -> Iterator[Table]:
    folder = _folder(options, "infeasible")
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
