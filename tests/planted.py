"""Seeded problems with a planted answer, stated in other units, from another origin and in a nearly singular basis.

A well-conditioned problem in u is restated in x, with u = B x + s. Its data lie on a binary grid and the changes are
by powers of 2, so the restated problem is exactly the same one. Run this file to try many seeds: `planted.py 0 5000`.
"""

import sys
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import mafp_fast as mf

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

    def error(self, x):
        """How far x is from optimal and feasible, beyond what rounding its entries explains."""
        u = np.array(
            [
                float(sum(Fraction(b) * Fraction(v) for b, v in zip(row, x, strict=True)) + Fraction(s))
                for row, s in zip(self.basis, self.shift, strict=True)
            ]
        )
        rounding = 20 * _EPS * np.linalg.norm(np.abs(self.basis) @ np.abs(x))
        excess = abs(self.plain.objective(u) - self.optimum) / max(abs(self.optimum), 1.0)
        return max(excess - 10 * rounding, self.plain.violation(u) - rounding)


def planted(seed):
    rng = np.random.default_rng(seed)
    n, kind = int(rng.integers(2, 12)), LOSSES[seed % len(LOSSES)]
    changes = {
        name for name in ("units", "origin", "times", "basis", "rows", "columns", "sparse") if rng.random() < 0.45
    }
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

    def restated(basis, shift, own, row_units):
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
    if "units" in changes:
        basis, row_units = basis * 2.0 ** rng.integers(-20, 21, len(own)), 2.0 ** rng.integers(-20, 21, len(C))
    shift = (
        np.round(rng.standard_normal(n) * 2.0 ** rng.integers(5, 24))
        * ("origin" in changes)
        * ("times" not in changes or np.arange(n) == 0)
    )
    plain = restated(np.eye(n), np.zeros(n), np.arange(n), np.ones(len(C)))
    problem = restated(basis, shift, own, row_units)
    return Planted(problem, plain, plain.objective(u), basis, shift, f"{kind}, {n} variables, {sorted(changes)}")


def outcome(seed):
    """ "solved", "wrong", or a status that claims nothing."""
    case = planted(seed)
    result = mf.solve(case.problem)
    if result.status == "optimal":
        return "solved" if case.error(result.x) <= 1e-5 else "wrong"
    return "wrong" if result.status in ("infeasible", "unbounded") else str(result.status)


if __name__ == "__main__":
    outcomes = {seed: outcome(seed) for seed in range(*map(int, sys.argv[1:]))}
    print(dict(Counter(outcomes.values())), "wrong seeds:", [seed for seed in outcomes if outcomes[seed] == "wrong"])
