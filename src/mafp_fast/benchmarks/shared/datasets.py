"""Readers of the public test sets. Each takes the folder that holds the set's own files."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import mafp_fast as mf

from ... import applications
from ...checks import Floats

_INFINITY = 9e19
_A9A_FEATURES = 123


class QuadraticProgram(NamedTuple):
    """Minimise x'Px / 2 + q'x + constant subject to lower <= Ax <= upper. A's last n rows are the identity."""

    P: Any
    q: Floats
    constant: float
    A: Any
    lower: Floats
    upper: Floats

    def problem(self) -> mf.Problem:
        rows = len(self.lower) - len(self.q)
        constraints = [
            mf.LinearConstraints(self.A[:rows], self.lower[:rows], self.upper[:rows]),
            mf.Box(self.lower[rows:], self.upper[rows:]),
        ]
        cost = mf.Quadratic(self.P, self.q) if self.P.nnz else mf.Linear(self.q)
        return mf.Problem([mf.Agent(cost, constraint=constraints)], constant=self.constant)

    def objective(self, x: Floats) -> float:
        return float(0.5 * x @ (self.P @ x) + self.q @ x + self.constant)

    def violation(self, x: Floats) -> float:
        """The worst row's excess, relative to the size of its terms where that is above 1."""
        products = self.A @ x
        excess = np.maximum(self.lower - products, products - self.upper)
        return float(np.max(excess / np.maximum(abs(self.A) @ np.abs(x), 1.0), initial=0.0))


class Published(NamedTuple):
    variables: int
    optimum: float


def optima(folder: Path) -> dict[str, Published]:
    """Of Maros-Meszaros or Netlib. An infeasible problem's is infinite."""
    with open(Path(folder, "optima.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    return {row["name"]: Published(int(row["n"]), float(row["optimum"].replace("infeasible", "inf"))) for row in rows}


def maros_meszaros_program(folder: Path, name: str) -> QuadraticProgram:
    with open(Path(folder, f"{name}.mat"), "rb") as file:
        stored = scipy.io.loadmat(file)
    q, constant, lower, upper = (stored[key].astype(float).ravel() for key in "qrlu")
    P, A = (sp.csr_array(stored[key], dtype=float) for key in "PA")
    lower[lower < -_INFINITY], upper[upper > _INFINITY] = -np.inf, np.inf
    return QuadraticProgram(P, q, float(constant[0]), A, lower, upper)


def maros_meszaros(folder: Path, name: str) -> mf.Problem:
    """One agent with a `Quadratic`, and the constraints `[LinearConstraints, Box]`."""
    return maros_meszaros_program(folder, name).problem()


def netlib_program(folder: Path, name: str) -> QuadraticProgram:
    with np.load(Path(folder, f"{name}.npz")) as stored:
        c, shape = stored["c"], (len(stored["row_lower"]), len(stored["c"]))
        A = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=shape)
        lower, upper = (np.concatenate([stored[f"row_{side}"], stored[side]]) for side in ("lower", "upper"))
    A = sp.vstack([A, sp.eye_array(len(c))], format="csr")
    return QuadraticProgram(sp.csr_array((len(c), len(c))), c, 0.0, A, lower, upper)


class Dispatch(NamedTuple):
    """The arguments of `applications.dispatch`."""

    demand: Floats
    linear_cost: Floats
    quadratic_cost: Floats
    capacity: Floats
    ramp: Floats

    def problem(self) -> mf.Problem:
        return applications.dispatch(**self._asdict())

    def program(self) -> QuadraticProgram:
        periods, generators = len(self.demand), len(self.capacity)
        changes = sp.eye_array(periods - 1, periods, k=1) - sp.eye_array(periods - 1, periods)
        supply = sp.hstack([sp.eye_array(periods)] * generators)
        A = sp.vstack([supply, sp.kron(sp.eye_array(generators), changes), sp.eye_array(generators * periods)])
        ramps, capacities = np.repeat(self.ramp, periods - 1), np.repeat(self.capacity, periods)
        lower = np.concatenate([self.demand, -ramps, np.zeros(len(capacities))])
        P, A = sp.diags_array(np.repeat(2.0 * self.quadratic_cost, periods), format="csr"), sp.csr_array(A)
        P.eliminate_zeros()
        A.eliminate_zeros()
        upper = np.concatenate([self.demand, ramps, capacities])
        return QuadraticProgram(P, np.repeat(self.linear_cost, periods), 0.0, A, lower, upper)


def dispatch(folder: Path, name: str, *, quadratic: bool) -> Dispatch:
    """The files have no quadratic costs. With `quadratic`, a marginal cost rises by a fifth up to full load."""
    with np.load(Path(folder, f"{name}.npz")) as stored:
        demand, linear_cost, capacity, ramp = (stored[key] for key in ("demand", "linear_cost", "capacity", "ramp"))
    return Dispatch(demand, linear_cost, 0.1 * quadratic * linear_cost / capacity, capacity, ramp)


def a9a(folder: Path) -> tuple[Any, Floats]:
    """The sparse features of UCI Adult as prepared for LIBSVM, and the labels -1 and +1."""
    lines = [
        line.replace(":", " ").split() for line in Path(folder, "a9a.txt").read_text().splitlines() if line.strip()
    ]
    pairs = np.array([word for line in lines for word in line[1:]], dtype=float).reshape(-1, 2)
    starts = np.cumsum([0, *(len(line) // 2 for line in lines)])
    features = sp.csr_array(
        (pairs[:, 1].copy(), pairs[:, 0].astype(int) - 1, starts), shape=(len(lines), _A9A_FEATURES)
    )
    return features, np.array([line[0] for line in lines], dtype=float)


class Frontier(NamedTuple):
    """Assets' mean returns and covariance, and the published least variance at each of many returns."""

    means: Floats
    covariance: Floats
    returns: Floats
    variances: Floats

    def at(self, points: slice) -> "Frontier":
        return self._replace(returns=self.returns[points], variances=self.variances[points])

    def problem(self, mean_return: float) -> mf.Problem:
        """Its objective is the variance."""
        constraints = [mf.Simplex(), mf.Hyperplane(self.means, mean_return)]
        return mf.Problem([mf.Agent(mf.Quadratic(2.0 * self.covariance), constraint=constraints)])


def orlib(folder: Path, number: int) -> Frontier:
    """OR-Library's `port<number>.txt`, with its frontier `portef<number>.txt`."""
    values = np.array(Path(folder, f"port{number}.txt").read_text().split(), dtype=float)
    assets = int(values[0])
    means, deviations = values[1 : 1 + 2 * assets].reshape(-1, 2).T
    triples = values[1 + 2 * assets :].reshape(-1, 3)
    first, second = triples[:, :2].T.astype(int) - 1
    correlation = np.zeros((assets, assets))
    correlation[first, second] = correlation[second, first] = triples[:, 2]
    returns, variances = np.loadtxt(Path(folder, f"portef{number}.txt"), ndmin=2).T
    return Frontier(means, correlation * np.outer(deviations, deviations), returns, variances)
