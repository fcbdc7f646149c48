"""Readers of the public test sets. Each takes the folder that holds the set's own files."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import mafp_fast as mf

from ..checks import Floats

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
        return mf.Problem([mf.Agent(mf.Quadratic(self.P, self.q), constraint=constraints)], constant=self.constant)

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


def maros_meszaros_optima(folder: Path) -> dict[str, Published]:
    with open(Path(folder, "optima.csv"), newline="") as file:
        return {row["name"]: Published(int(row["n"]), float(row["optimum"])) for row in csv.DictReader(file)}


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


def a9a(folder: Path) -> tuple[Any, Floats]:
    """The sparse features of UCI Adult as prepared for LIBSVM, and the labels -1 and +1."""
    lines = [
        line.replace(":", " ").split() for line in Path(folder, "a9a.txt").read_text().splitlines() if line.strip()
    ]
    pairs = np.array([word for line in lines for word in line[1:]], dtype=float).reshape(-1, 2)
    starts = np.cumsum([0, *(len(line) // 2 for line in lines)])
    features = sp.csr_array((pairs[:, 1], pairs[:, 0].astype(int) - 1, starts), shape=(len(lines), _A9A_FEATURES))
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
