"""The suite `repeated`: a `Solver` against the peers' own ways to solve again, and very small problems."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mafp_fast as mf

from .. import applications
from ..checks import Floats
from ..extras import require
from .learning.problems import Case, Instance
from .shared import datasets
from .shared.contests import ACCURACY, TOPOLOGY
from .shared.report import Options, Row, Table
from .shared.timing import best_seconds, repeats, timed
from .shared.workloads import solved

_FRONTIER_TARGETS = {1: 1 / 3, 2: 1.0, 4: 1.0}  # by OR-Library's number
_PATH_WEIGHTS = 100
_CHANGED_SHARE = 0.01


def _loosest(run: Callable[[float], Floats], optima: Floats, first: int = 2) -> Callable[[], Floats]:
    """`run` at the loosest power of ten for which all its objectives are within `ACCURACY` of the optima."""
    for digits in range(first, 13):
        if np.all(np.abs(run(10.0**-digits) - optima) <= ACCURACY * np.abs(optima)):
            return functools.partial(run, 10.0**-digits)
    raise RuntimeError("a solver verified at no tolerance")


def frontier_by_solver(frontier: datasets.Frontier, tol: float = 1e-6) -> Floats:
    problem = frontier.problem(frontier.returns[0])
    solver, target, variances = mf.Solver(problem, tol=tol, threads=1), problem.agents[0].constraints[1], []
    for wanted in frontier.returns.tolist():
        solver.update(target, b=wanted)
        result = solver.solve()
        variances.append(result.objective if result.status == mf.Status.OPTIMAL else np.nan)
    return np.array(variances)


def _frontier_by_piqp(frontier: datasets.Frontier, tol: float) -> Floats:
    solver, zeros, variances = require("piqp", "peers").DenseSolver(), np.zeros(len(frontier.means)), []
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tol
    P, A = np.asfortranarray(2.0 * frontier.covariance), np.asfortranarray([zeros + 1.0, frontier.means])
    solver.setup(P, zeros, A, np.array([1.0, frontier.returns[0]]), x_l=zeros)
    for wanted in frontier.returns.tolist():
        solver.update(b=np.array([1.0, wanted]))
        solver.solve()
        variances.append(solver.result.info.primal_obj)
    return np.array(variances)


def _frontier_rows(options: Options) -> Iterator[Row]:
    for number, target in _FRONTIER_TARGETS.items():
        if options.data is None or not (options.data / "orlib" / f"port{number}.txt").exists():
            continue
        frontier = datasets.orlib(options.data / "orlib", number).at(slice(None, None, 200 if options.quick else 5))
        ours = functools.partial(frontier_by_solver, frontier)
        theirs = _loosest(functools.partial(_frontier_by_piqp, frontier), variances := ours(), 8)
        seconds = best_seconds({"our": ours, "PIQP": theirs}, 2 * repeats(options.quick))
        details = {f"{name} us": 1e6 * spent / len(variances) for name, spent in seconds.items()}
        details["error"] = float(np.abs(variances / frontier.variances - 1.0).max())
        yield Row(f"{len(frontier.means)} assets", seconds["PIQP"] / seconds["our"], details, at_least=target)


def path_by_solver(instance: Instance, weights: Floats, tol: float = 1e-6) -> list[Floats]:
    problem = applications.regression([(instance.A, instance.b)], l1=weights[0])
    solver, penalty, path = mf.Solver(problem, tol=tol, threads=1), problem.agents[-1].nonsmooth, []
    for weight in weights:
        solver.update(penalty, weight=weight)
        path.append(solver.solve().x)
    return path


def path_weights(instance: Instance, count: int = _PATH_WEIGHTS) -> Floats:
    """From the least weight that makes x zero down to the instance's own."""
    return np.geomspace(instance.l1 / instance.case.share, instance.l1, count)


def _path_row(case: Case, quick: bool) -> Row:
    instance, celer, linear = (
        Instance(case),
        require("celer", "specialists"),
        require("sklearn.linear_model", "specialists"),
    )
    weights, A, b = path_weights(instance, 5 if quick else _PATH_WEIGHTS), instance.A, instance.b
    by_columns, alphas = (A.tocsc() if case.row_entries else np.asfortranarray(A)), weights / case.rows
    paths: dict[str, Callable[[float], Any]] = {
        "our": functools.partial(path_by_solver, instance, weights),
        "celer": lambda tol: celer.celer_path(by_columns, b, "lasso", alphas=alphas, tol=tol, max_iter=1_000)[1].T,
        "scikit-learn": lambda tol: (
            linear.lasso_path(by_columns, b, alphas=alphas, tol=tol, max_iter=10**6, copy_X=False)[1].T
        ),
    }

    def objectives(path: Callable[[float], Any], tol: float) -> Floats:
        x = np.transpose(path(tol))
        return 0.5 * np.sum((A @ x - b[:, None]) ** 2, axis=0) + weights * np.abs(x).sum(axis=0)

    optima, tasks = objectives(paths["our"], 1e-9), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, path in paths.items():
            loosest: Any = _loosest(functools.partial(objectives, path), optima, 3)
            tasks[name] = functools.partial(path, *loosest.args[-1:])
        seconds = best_seconds(tasks, 1 if quick else 2)
    details = {f"{name} s": spent for name, spent in seconds.items()}
    return Row(str(case), min(seconds["celer"], seconds["scikit-learn"]) / seconds["our"], details, at_least=1)


def _path_rows(quick: bool) -> Iterator[Row]:
    lasso = Case(0, "squares", "l1", 500, 20_000, share=0.01)
    cases = [
        lasso,
        lasso._replace(rows=300, columns=5_000, is_correlated=True),
        lasso._replace(rows=5_000, columns=50_000, row_entries=50, share=0.05),
    ]
    for case in [lasso._replace(rows=30, columns=200)] if quick else cases:
        yield _path_row(case, quick)


def _bandwidth_rows(quick: bool) -> Iterator[Row]:
    routes, capacities = applications.network(*("sndlib/abilene", 200) if quick else (TOPOLOGY, 100_000))
    problem, rng = applications.bandwidth(routes, capacities), np.random.default_rng(0)
    solver, fresh, again = mf.Solver(problem, threads=1), 0.0, 0.0
    solver.solve()

    def solve_again() -> mf.Result:
        solver.update(problem.agents[0].constraint, b=capacities)
        return solver.solve()

    for _ in range(turns := 5 * repeats(quick)):
        changed = rng.choice(len(capacities), max(1, int(_CHANGED_SHARE * len(capacities))), replace=False)
        capacities[changed] *= rng.uniform(0.5, 1.5, len(changed))
        seconds, expected = timed(lambda: solved(applications.bandwidth(routes, capacities), threads=1))
        fresh, (seconds, result) = fresh + seconds, timed(solve_again)
        agrees = result.status == mf.Status.OPTIMAL and abs(result.objective / expected.objective - 1.0) <= ACCURACY
        again += seconds if agrees else np.inf
    details = {"fresh s": fresh / turns, "update and solve s": again / turns}
    yield Row(f"{routes.shape[1]:,} flows", fresh / again, details, at_least=3)


def tiny_program(seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Q, q, A and b, to minimise x'Qx / 2 + q'x over Ax <= b and abs(x) <= 1."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 11))
    root, A = rng.standard_normal((n, n)), rng.standard_normal((int(rng.integers(1, 2 * n)), n))
    return root @ root.T + 0.1 * np.eye(n), 3.0 * rng.standard_normal(n), A, rng.uniform(0.1, 1.0, len(A))


def solve_tiny(Q: Floats, q: Floats, A: Floats, b: Floats) -> Floats:
    constraints = [mf.LinearConstraints(A, upper=b), mf.Box(-1.0, 1.0)]
    return solved(mf.Problem(mf.Agent(mf.Quadratic(Q, q), constraint=constraints))).x


def _tiny_by_piqp(Q: Floats, q: Floats, A: Floats, b: Floats) -> Floats:
    solver, ones = require("piqp", "peers").DenseSolver(), np.ones(len(q))
    solver.setup(np.asfortranarray(Q), q, G=np.asfortranarray(A), h_u=b, x_l=-ones, x_u=ones)
    solver.solve()
    return solver.result.x.copy()


def _tiny_rows(quick: bool) -> Iterator[Row]:
    programs = [tiny_program(seed) for seed in range(3 if quick else 50)]
    ways = {"our": solve_tiny, "PIQP": _tiny_by_piqp}
    difference = max(float(np.abs(solve_tiny(*own) - _tiny_by_piqp(*own)).max()) for own in programs)
    tasks = {
        name: functools.partial(lambda way: list(itertools.starmap(way, programs)), way) for name, way in ways.items()
    }
    seconds = best_seconds(tasks, 3 * repeats(quick))
    details = {f"{name} us": 1e6 * spent / len(programs) for name, spent in seconds.items()}
    yield Row(f"{len(programs)} programs", seconds["PIQP"] / seconds["our"], details | {"difference": difference})


def repeated_suite(options: Options) -> Iterator[Table]:
    for module in ("celer", "sklearn.linear_model"):  # so that the limit on threads reaches their libraries
        require(module, "specialists")
    with threadpool_limits(1):
        method = (
            "Every fifth published point, set-up included, against the update and solve of PIQP's dense solver at its "
            f"loosest tolerance that is within {ACCURACY:g}. The error is ours, against the published variances."
        )
        if options.data is not None:
            yield Table("Frontiers", "speed", method, _frontier_rows(options))
        method = (
            f"{_PATH_WEIGHTS} weights. Each solver runs at its loosest power of ten that is within {ACCURACY:g} at all."
        )
        yield Table("Lasso paths", "speed", method, _path_rows(options.quick))
        method = (
            f"{_CHANGED_SHARE:.0%} of the capacities change by up to half. The mean, against building and solving anew."
        )
        yield Table("Bandwidth", "speed-up", method, _bandwidth_rows(options.quick))
        method = "Fresh solves in 2 to 10 variables, building included."
        yield Table("Very small quadratic programs", "speed", method, _tiny_rows(options.quick))
