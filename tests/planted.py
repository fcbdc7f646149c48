"""Seeded problems with a planted answer, stated in other units, from another origin and in a nearly singular basis.

A well-conditioned problem in u is restated in x, with u = B x + s. Its data lie on a binary grid and the changes are
by powers of 2, so the restated problem is exactly the same one. Other kinds round the data on purpose: columns that are
dependent, limits that miss each other, and tiny or huge limits in cones.

Run this file to try many seeds of every kind, or of those named: `planted.py 0 4000 [cones]`.
"""

import functools
import sys
import warnings
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

import mafp_fast as mf
from mafp_fast.cvxpy_solver import MAFP
from mafp_fast.estimators import Classifier, Regressor

LOSSES = ("squares", "huber", "logistic", "hinge", "none")
_EPS = np.finfo(float).eps


def _grid(values, bits=5):
    return np.round(np.asarray(values) * 2.0**bits) / 2.0**bits


def _loss(kind, A, b):
    if kind == "hinge":
        return mf.Agent(nonsmooth=mf.Hinge(A, b))
    return mf.Agent({"squares": mf.LeastSquares, "huber": mf.Huber, "logistic": mf.Logistic}[kind](A, b))


def _loss_slopes(kind, products, b):
    if kind == "logistic":
        return -b / (1.0 + np.exp(b * products))
    if kind == "hinge":
        return -b * np.where(b * products == 1.0, 0.5, b * products < 1.0)
    return np.clip(products - b, -1.0, 1.0) if kind == "huber" else products - b


class Planted(NamedTuple):
    problem: mf.Problem
    plain: mf.Problem  # in u
    optimum: float
    basis: np.ndarray
    shift: np.ndarray
    description: str
    is_feasible: bool = True
    most_rounding: float = np.inf  # a point that needs a larger allowance has exploited the data's

    def error(self, x):
        """How far x is from optimal and feasible, beyond what rounding its entries explains."""
        u = np.array(
            [
                float(sum(Fraction(b) * Fraction(v) for b, v in zip(row, x, strict=True)) + Fraction(s))
                for row, s in zip(self.basis, self.shift, strict=True)
            ]
        )
        rounding = min(20 * _EPS * np.linalg.norm(np.abs(self.basis) @ np.abs(x)), self.most_rounding)
        excess = abs(self.plain.objective(u) - self.optimum) / max(abs(self.optimum), 1.0)
        return max(excess - 10 * rounding, self.plain.violation(u) - rounding)


def planted(seed, rounded=None):
    """`rounded` may be "columns" or "limits"."""
    rng = np.random.default_rng(seed)
    n, kind = int(rng.integers(2, 12)), LOSSES[seed % len(LOSSES)]
    changes = {
        name for name in ("units", "origin", "times", "basis", "rows", "columns", "sparse") if rng.random() < 0.45
    }
    if rounded:
        changes -= {"times", "basis", "origin"}
    if "basis" in changes:
        changes.discard("times")
    if kind in ("logistic", "hinge"):  # they have no offset to take a shift
        changes.discard("origin")
    # The first coordinate is an intercept. The others keep their own terms unless the basis mixes them.
    has_own = np.r_[False, rng.random(n - 1) < 0.7] & ("basis" not in changes)
    l1 = has_own * (rng.random() < 0.5 and "origin" not in changes) * _grid(rng.uniform(0.2, 1.0, n))
    ridge = has_own * (rng.random() < 0.3) * _grid(rng.uniform(0.2, 1.0, n))
    u = _grid(rng.standard_normal(n)) * ((l1 == 0.0) | (rng.random(n) < 0.6))
    at_bound = has_own & (rng.random() < 0.5) & (rng.random(n) < 0.4)
    gradient = l1 * np.sign(u) + ridge * u - at_bound * _grid(rng.uniform(0.2, 1.0, n))

    m = 0 if kind == "none" else int(rng.integers(2 * n, 8 * n))
    A = np.c_[np.ones(m), _grid(rng.standard_normal((m, n - 1)))]
    b = _grid(A @ u + rng.standard_normal(m))
    if kind in ("logistic", "hinge"):
        b = np.where(b > 0.0, 1.0, -1.0)
    if kind == "hinge":  # rows on the margin make the answer a vertex
        A[:n, 0], u[0] = b[:n] - A[:n, 1:] @ u[1:], 1.0
    count = int(rng.integers(n, 3 * n)) if kind == "none" else int(rng.integers(0, n)) * (rng.random() < 0.6)
    C = _grid(rng.standard_normal((count, n)))
    y = _grid(rng.uniform(0.2, 2.0, count)) * ((np.arange(count) < n) if kind == "none" else rng.random(count) < 0.5)
    limits = C @ u + (y == 0.0) * _grid(rng.uniform(0.1, 1.0, count))
    if "rows" in changes:
        A, b, C, y, limits = (np.concatenate([part, part[::2]]) for part in (A, b, C, y, limits))
    # The logistic slopes are off the grid, which moves the optimum by the square of the grid's spacing.
    linear = -_grid(gradient + A.T @ _loss_slopes(kind, A @ u, b) + C.T @ y, 14)
    lower = np.where(at_bound, u, -np.inf)

    def stated(basis, shift, own, row_units):
        """`own` gives each x the u whose own terms it takes."""
        form = sp.csr_array if "sparse" in changes else np.asarray
        units = np.where(has_own[own], basis[own, np.arange(len(own))], 1.0)
        targets = b if kind in ("logistic", "hinge") else b - A @ shift
        agents = [
            _loss(kind, form(A[rows] @ basis), targets[rows]) for rows in np.array_split(np.arange(len(A)), 3) if m
        ]
        centre = np.where(has_own[own], -shift[own] / units, 0.0)
        agents.append(mf.Agent(mf.SquaredDistance(centre, 0.5 * ridge[own] * units**2), mf.L1(l1[own] * units)))
        rows = mf.LinearConstraints(form(row_units[:, None] * C @ basis), upper=row_units * (limits - C @ shift))
        agents.append(mf.Agent(mf.Linear(linear @ basis), constraint=[rows, mf.Box((lower - shift)[own] / units)]))
        return mf.Problem(agents, constant=linear @ shift)

    basis, own, row_units = np.eye(n), np.arange(n), np.ones(len(C))
    if "times" in changes:
        basis[0, 1:] = np.round(rng.uniform(1.0, 2.0, n - 1) * 2.0 ** rng.integers(10, 30)) * (np.arange(1, n) < 3)
    if "basis" in changes:
        mixing = (np.eye(n) + np.triu(rng.integers(-1, 2, (n, n)), 1)) @ (
            np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1)
        )
        basis = 2.0 ** -rng.integers(0, rng.integers(1, 25), n)[:, None] * mixing
    if "columns" in changes:
        own = np.r_[own, rng.choice(np.flatnonzero(~has_own), 2)]
        basis = basis[:, own]
    if rounded == "columns":  # a feature in other units and from another origin, as a temperature is
        copied = rng.choice(np.flatnonzero(~has_own))
        column = rng.choice([1.0, 1.8, 0.3]) * np.eye(n)[copied] + 10.0 ** rng.uniform(0.0, 6.0) * np.eye(n)[0]
        basis, own = np.c_[basis, column], np.r_[own, copied]
    if "units" in changes:
        basis, row_units = basis * 2.0 ** rng.integers(-20, 21, len(own)), 2.0 ** rng.integers(-20, 21, len(C))
    shift = (
        np.round(rng.standard_normal(n) * 2.0 ** rng.integers(5, 24))
        * ("origin" in changes)
        * ("times" not in changes or np.arange(n) == 0)
    )
    plain = stated(np.eye(n), np.zeros(n), np.arange(n), np.ones(len(C)))
    problem, is_feasible = stated(basis, shift, own, row_units), True
    if rounded == "limits":
        is_feasible = rng.random() < 0.7
        rows = np.r_[C, np.eye(n)]
        limits = _opposed_limits(
            rng, rows @ basis, rows @ u, 0.0 if is_feasible else 1e-4, 0.3 * ("units" not in changes)
        )
        problem = mf.Problem([*problem.agents, *limits], constant=problem.constant)
    description = f"{kind}, {n} variables, {sorted(changes)}"
    return Planted(
        problem, plain, plain.objective(u), basis, shift, description, is_feasible, 1e-7 if rounded else np.inf
    )


def _opposed_limits(rng, rows, values, conflict, zero):
    """Agents that hold some rows at their values, from both sides, by limits that miss by a few roundings.

    A value of 0 has the rounding of `zero`. The limits miss by the share `conflict` more.
    """
    agents = []
    for k in rng.permutation(np.flatnonzero(rows.any(axis=1)))[:3]:
        a, upper = rows[k], values[k]
        lower = upper + rng.integers(1, 9) * np.spacing(abs(upper) or zero) + conflict * max(abs(upper), 1.0)
        form = rng.integers(2 if conflict else 4)
        if np.count_nonzero(a) == 1 and a.sum() > 0.0 and form % 2:
            lower, upper, support = lower / a.sum(), upper / a.sum(), np.flatnonzero(a)
            sets = [mf.Box(lower, upper)] if form == 3 else [mf.Box(lower=lower), mf.Box(upper=upper)]
            agents += [mf.Agent(constraint=own, support=support) for own in sets]
        elif form >= 2:
            agents.append(mf.Agent(constraint=mf.LinearConstraints(a[None], lower, upper)))
        else:
            agents += [mf.Agent(constraint=mf.Halfspace(a, upper)), mf.Agent(constraint=mf.Halfspace(-a, -lower))]
    return agents


def _verdict(status, is_right, *, is_feasible=True):
    """`is_right` is asked only of a point that is called optimal."""
    if status == "optimal":
        return "solved" if is_feasible and is_right() else "wrong"
    if status in ("infeasible", "unbounded"):
        return "solved" if status == "infeasible" and not is_feasible else "wrong"
    return str(status)


def _solve_in_cvxpy(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # of an inaccurate point, and of cvxpy's own bounds
            problem.solve(solver=MAFP())
    except cp.SolverError:
        return "stalled"
    return problem.status


def restated(seed, rounded=None):
    case = planted(seed, rounded)
    result = mf.solve(case.problem)
    return _verdict(result.status, lambda: case.error(result.x) <= 1e-5, is_feasible=case.is_feasible)


def fitted(seed):
    """An estimator on copies, shifts and sums of features. The least-norm fit follows from one on the features."""
    rng = np.random.default_rng(seed)
    n, extra, has_intercept = int(rng.integers(1, 8)), int(rng.integers(1, 4)), bool(rng.random() < 0.7)
    is_wide, is_regression = rng.random() < 0.25, rng.random() < 0.6
    m = int(rng.integers(2, n + 3)) if is_wide and is_regression else int(rng.integers(10 * n + 10, 400))
    Z = rng.standard_normal((m, n))
    mixing = np.c_[np.eye(n), np.eye(n)[:, rng.integers(n, size=extra)]] * rng.choice([1.0, 1.8, 0.01, 60.0], n + extra)
    mixing[:, n:] += rng.standard_normal((n, extra)) * (rng.random(extra) < 0.3)
    X = Z @ mixing + has_intercept * (rng.random(n + extra) < 0.5) * 10.0 ** rng.uniform(0.0, 6.0, n + extra)
    y = 0.3 * Z @ rng.standard_normal(n) + rng.standard_normal(m)
    if is_regression:
        model, scores = Regressor(fit_intercept=has_intercept), y - has_intercept * y.mean()
    else:
        model, y = Classifier(l2=0, fit_intercept=has_intercept), y > 0.0
        scores = (
            Z
            @ LogisticRegression(C=1e300, solver="newton-cholesky", tol=1e-10, fit_intercept=has_intercept)
            .fit(Z, y)
            .coef_[0]
        )
    centred = Z - has_intercept * Z.mean(axis=0)
    expected = np.linalg.lstsq(centred @ mixing, scores - has_intercept * scores.mean(), rcond=1e-12)[0]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(sp.csr_array(X) if rng.random() < 0.4 else X, y)
    return _verdict(model.status_, lambda: np.linalg.norm(model.coef_ - expected) <= 1e-3 * np.linalg.norm(expected))


def limited(seed):
    """A linear cost, or none, over norm(F (x - centre))^2 <= limit, with a row that cuts off none of it or all."""
    rng = np.random.default_rng(seed)
    n, limit = int(rng.integers(1, 7)), 10.0 ** rng.uniform(-12.0, 12.0)
    F = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2.0, n)
    centre = rng.standard_normal(n) * rng.choice([0.0, 1.0, limit**0.5])
    c, a = rng.standard_normal(n) * (rng.random() < 0.8), rng.standard_normal(n)
    reach, fall = (limit**0.5 * np.linalg.norm(np.linalg.solve(F.T, v)) for v in (a, c))
    is_feasible = rng.random() < 0.6
    least = a @ centre + reach * (-2.0 if is_feasible else rng.choice([1.1, 2.0, 5.0]))
    form = rng.choice(["squares", "square", "quadratic form", "norm", "rotated", "ball"])
    if form == "norm" and n == 1:  # cvxpy would write rows and no cone, and rows are held only to tol
        form = "ball"
    if form in ("rotated", "ball"):
        inside = mf.Composed(mf.Ball(0.0, limit**0.5), F, -F @ centre)
        if form == "rotated":
            inside = mf.Composed(
                mf.SecondOrderCone(), np.r_[np.zeros((2, n)), 2 * F], np.r_[1 + limit, 1 - limit, -2 * F @ centre]
            )
            limit = ((1 + limit) - (1 - limit)) / 2  # as it is stored
        result = mf.solve(mf.Problem(mf.Agent(mf.Linear(c), constraint=[inside, mf.Halfspace(-a, -least)])))
        status, x = result.status, result.x
    else:
        v = cp.Variable(n)
        inside = {
            "squares": lambda: cp.sum_squares(F @ (v - centre)) <= limit,
            "square": lambda: cp.sum(cp.square(F @ (v - centre))) <= limit,
            "quadratic form": lambda: cp.quad_form(v - centre, F.T @ F) <= limit,
            "norm": lambda: cp.norm(F @ (v - centre)) <= limit**0.5,
        }[form]()
        status, x = _solve_in_cvxpy(c @ v, [inside, a @ v >= least]), v.value

    def is_right():
        optimum = c @ centre - fall
        # Beside the 1 of a rotated cone, a limit is known to a few dozen roundings of that.
        is_inside = np.sum((F @ (x - centre)) ** 2) <= limit * (1 + 1e-4) + 50 * _EPS * (form not in ("norm", "ball"))
        return is_inside and abs(c @ x - optimum) <= 1e-5 * max(abs(optimum), fall, 1.0)

    return _verdict(status, is_right, is_feasible=is_feasible)


KINDS = {
    "restated": restated,
    "columns": functools.partial(restated, rounded="columns"),
    "limits": functools.partial(restated, rounded="limits"),
    "fits": fitted,
    "cones": limited,
}


def outcome(seed, kind="restated"):
    """ "solved", "wrong", or a status that claims nothing."""
    return KINDS[kind](seed)


if __name__ == "__main__":
    for kind in sys.argv[3:] or KINDS:
        outcomes = {seed: outcome(seed, kind) for seed in range(*map(int, sys.argv[1:3]))}
        print(kind, dict(Counter(outcomes.values())), flush=True)
        print("  seeds not solved:", {seed: own for seed, own in outcomes.items() if own != "solved"}, flush=True)
