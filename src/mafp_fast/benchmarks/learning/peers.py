"""The specialists for linear models, at their defaults apart from tolerance and limits, and with no intercept.

Each gets the data in the layout that it works in, so that it need not convert them. None has a time limit, so each
runs in a forked process that is ended when its time is up.
"""

import functools
import math
import multiprocessing
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf

from ...checks import Floats
from ...extras import require
from ..shared.timing import timed
from .problems import GROUP_SIZE, Case, Instance

_NO_LIMIT = 10**9
_TOLERANCES = tuple(10.0**-digits for digits in range(11))
# A shorter run is timed three times.
_REPEATED_BELOW = 0.5
_FORK_SECONDS = 0.3
# Beyond this, one dense Hessian takes gigabytes, and its factorisation far longer than the cap.
_MOST_CHOLESKY_COLUMNS = 10_000


class Specialist(NamedTuple):
    estimator: Callable[..., Any]  # takes `tol`
    by_rows: bool = False


class Run(NamedTuple):
    seconds: float
    converting: float  # what the change of layout took, off the clock
    tol: float
    objective: float


def _module(name: str) -> Any:
    return require(name, "specialists")


def import_all() -> None:
    for name in ("sklearn.linear_model", "sklearn.svm", "celer", "skglm"):
        _module(name)


def _skglm(datafit: Any, penalty: Any, solver: str, **options: Any) -> Specialist:
    def estimator(tol: float) -> Any:
        method = getattr(_module("skglm.solvers"), solver)(tol=tol, max_iter=10_000, fit_intercept=False, **options)
        return _module("skglm").GeneralizedLinearEstimator(datafit, penalty, method)

    return Specialist(estimator)


def specialists(instance: Instance) -> dict[str, Specialist]:
    """Those that can state the problem. Most divide the losses by the number of rows."""
    case, partial = instance.case, functools.partial
    linear, celer, datafits, penalties = map(
        _module, ("sklearn.linear_model", "celer", "skglm.datafits", "skglm.penalties")
    )
    plain: dict[str, Any] = {"fit_intercept": False, "max_iter": _NO_LIMIT}
    by_celer: dict[str, Any] = {"fit_intercept": False, "max_iter": 10_000}
    if case.loss == "poisson":
        return _poisson_specialists(instance)
    if case.penalty == "l2":
        svm = partial(_module("sklearn.svm").LinearSVC, C=1.0 / instance.l2, loss="hinge", random_state=0, **plain)
        return {"liblinear": Specialist(svm, by_rows=True)}
    if case.loss == "hinge" or (case.penalty == "groups" and case.loss == "huber"):
        return {}
    if case.penalty == "groups":
        alpha, count = instance.group_weight / case.rows, case.columns // GROUP_SIZE
        members = np.arange(0, case.columns + 1, GROUP_SIZE, dtype=np.int32), np.arange(case.columns, dtype=np.int32)
        norms = penalties.WeightedGroupL2(alpha, np.ones(count), *members)
        if case.loss == "logistic":
            by_newton = _skglm(datafits.LogisticGroup(*members), norms, "GroupProxNewton")
            return {} if case.row_entries else {"skglm": by_newton}
        return {
            "celer": Specialist(
                partial(celer.GroupLasso, groups=GROUP_SIZE, alpha=alpha, max_epochs=50_000, **by_celer)
            ),
            "skglm": _skglm(datafits.QuadraticGroup(*members), norms, "GroupBCD"),
        }
    alpha, ratio = (instance.l1 + instance.l2) / case.rows, instance.l1 / (instance.l1 + instance.l2)
    penalty = penalties.L1_plus_L2(alpha, ratio) if instance.l2 else penalties.L1(alpha)
    if case.loss == "huber":
        return {"skglm": _skglm(datafits.Huber(instance.delta), penalty, "AndersonCD")}
    if case.loss == "squares":
        is_tall = not case.row_entries and case.rows > case.columns
        net = partial(linear.ElasticNet, alpha, l1_ratio=ratio, copy_X=False, **plain)
        return {
            "celer": Specialist(partial(celer.ElasticNet, alpha, l1_ratio=ratio, **by_celer)),
            "scikit-learn": Specialist(net),
            "skglm": _skglm(datafits.Quadratic(), penalty, "AndersonCD"),
        } | ({"scikit-learn, Gram": Specialist(partial(net, precompute=True))} if is_tall else {})
    found = {"skglm": _skglm(datafits.Logistic(), penalty, "ProxNewton")}
    logistic = partial(linear.LogisticRegression, C=1.0 / (alpha * case.rows), l1_ratio=ratio, random_state=0, **plain)
    if instance.l2:
        return found | {"scikit-learn": Specialist(partial(logistic, solver="saga"), by_rows=True)}
    by_celer_logistic = partial(celer.LogisticRegression, C=1.0 / instance.l1, **by_celer)
    liblinear = Specialist(partial(logistic, solver="liblinear"), by_rows=True)
    return {"liblinear": liblinear, **found, "celer": Specialist(by_celer_logistic)}


def _poisson_specialists(instance: Instance) -> dict[str, Specialist]:
    """scikit-learn has no l1 for this loss."""
    case, linear, penalties = instance.case, _module("sklearn.linear_model"), _module("skglm.penalties")
    datafit, alpha = _module("skglm.datafits").Poisson(), (instance.l1 + instance.l2) / case.rows
    penalty = penalties.L1_plus_L2(alpha, 0.0) if instance.l2 else penalties.L1(alpha)
    by_skglm = {"skglm": _skglm(datafit, penalty, "ProxNewton")}
    if instance.l1:
        return by_skglm
    regressor = functools.partial(linear.PoissonRegressor, alpha=alpha, fit_intercept=False, max_iter=_NO_LIMIT)
    solvers = ["lbfgs"] + ["newton-cholesky"] * (case.columns <= _MOST_CHOLESKY_COLUMNS)
    return {
        f"scikit-learn, {solver}": Specialist(functools.partial(regressor, solver=solver), by_rows=True)
        for solver in solvers
    } | by_skglm


def _laid_out(A: Any, by_rows: bool) -> Any:
    if sp.issparse(A):
        return sp.csr_matrix(A, copy=True) if by_rows else sp.csc_matrix(A)
    return A if by_rows else np.asfortranarray(A)


def _fit(specialist: Specialist, A: Any, b: Floats, tol: float) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.ravel(specialist.estimator(tol=tol).fit(A, b).coef_)


def _within(seconds: float, task: Callable[[], Any]) -> Any:
    """The task's result from a forked process, or None if it takes longer."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(task()))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        raise ChildProcessError("a peer failed; its traceback is above") from None
    finally:
        process.kill()
        process.join()


def _compile_skglm(case: Case) -> None:
    """Solve a small problem of the same kind, or every forked process would compile skglm's kernels again."""
    small = Instance(case._replace(rows=60, columns=100, row_entries=min(case.row_entries, 20), share=0.02, shards=1))
    specialist = specialists(small)["skglm"]
    _fit(specialist, _laid_out(small.A, specialist.by_rows), small.b, 1e-6)


def loosest_run(name: str, instance: Instance, verifies: Callable[[float], bool], cap: float) -> Run | None:
    """At the loosest power of ten whose objective verifies; or None if that takes more than `cap` seconds."""
    specialist = specialists(instance)[name]
    converting, A = timed(lambda: _laid_out(instance.A, specialist.by_rows))
    if name == "skglm":
        _compile_skglm(instance.case._replace(is_correlated=False, is_unscaled=False))

    def best_of(tol: float, turns: int) -> tuple[float, Floats]:
        return min((timed(lambda: _fit(specialist, A, instance.b, tol)) for _ in range(turns)), key=lambda run: run[0])

    for tol in _TOLERANCES:
        if (run := _within(cap + _FORK_SECONDS, functools.partial(best_of, tol, 1))) is None:
            return None
        if verifies(objective := instance.objective(run[1])):
            again = best_of(tol, 3)[0] if run[0] < _REPEATED_BELOW else math.inf
            return Run(min(run[0], again), converting, tol, objective)
    return None


def clarabel_lasso(instance: Instance, constraint: Any) -> tuple[float, Floats]:
    """Clarabel's own seconds and its answer."""
    cp = require("cvxpy", "peers")
    x = cp.Variable(instance.case.columns)
    if isinstance(constraint, mf.Box):
        stated = [x >= constraint.lower]
    elif isinstance(constraint, mf.Simplex):
        stated = [x >= 0.0, cp.sum(x) == constraint.total]
    elif isinstance(constraint, mf.Hyperplane):
        stated = [constraint.a @ x == constraint.b]
    elif isinstance(constraint, mf.Ball):
        stated = [cp.norm(x) <= constraint.radius]
    else:
        stated = [constraint.A @ x <= constraint.upper]
    cost = 0.5 * cp.sum_squares(instance.A @ x - instance.b) + instance.l1 * cp.norm1(x)
    problem = cp.Problem(cp.Minimize(cost), stated)
    problem.solve(cp.CLARABEL, tol_gap_rel=1e-7, tol_feas=1e-7, max_threads=1)
    return problem.solver_stats.solve_time, x.value
