"""The problems of the suite `structured`, each with a duality bound that numpy evaluates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import mafp_fast as mf

from ...checks import Floats
from ...extras import require
from ..shared.contests import ACCURACY, Contest

# A bound serves as the optimum once a feasible point is this near to it, so it costs a hundredth of the accuracy.
_GAP = ACCURACY / 100
# A rescaled correlation matrix is off by the dual's error, and the bound only by its square.
_RESCALED_GAP = 10 * _GAP
_MOST_ITERATIONS = 5000
_CHECK_EVERY = 10  # iterations; a bound costs about as much as one


class Correlation(NamedTuple):
    """The nearest matrix to `estimate` that is semidefinite, with a unit diagonal."""

    estimate: Floats

    @staticmethod
    def generated(order: int) -> "Correlation":
        """The correlations of 50 samples with five common factors, mixed with a tenth of uniform noise."""
        rng = np.random.default_rng(0)
        samples = rng.standard_normal((order, 5)) @ rng.standard_normal((5, 50)) + rng.standard_normal((order, 50))
        noise = np.triu(rng.uniform(-1.0, 1.0, (order, order)), 1)
        correlations = np.triu(0.9 * np.corrcoef(samples) + 0.1 * noise, 1)
        return Correlation(correlations + correlations.T + np.eye(order))

    def contest(self) -> Contest:
        return Contest(self.estimate.size, self.build, None, self.objective, self.violation)

    def build(self) -> mf.Problem:
        diagonal = np.eye(len(self.estimate), dtype=bool).ravel()
        unit_diagonal = mf.Box(np.where(diagonal, 1.0, -math.inf), np.where(diagonal, 1.0, math.inf))
        cost = mf.SquaredDistance(self.estimate.ravel(), 0.5)
        return mf.Problem(mf.Agent(cost, constraint=[mf.PSDCone(len(self.estimate)), unit_diagonal]))

    def objective(self, x: Floats) -> float:
        return 0.5 * float(np.sum((x - self.estimate.ravel()) ** 2))

    def violation(self, x: Floats) -> float:
        X = x.reshape(self.estimate.shape)
        if not np.isfinite(X).all():
            return math.inf
        return float(max(np.abs(X.diagonal() - 1.0).max(), np.abs(X - X.T).max(), -np.linalg.eigvalsh(X + X.T)[0] / 2))

    def optimum(self) -> float:
        """The dual has one variable for each diagonal entry, and is smooth."""

        def nearest(shifts: Floats) -> Floats:
            values, vectors = np.linalg.eigh(self.estimate + np.diag(shifts))
            return (vectors * np.maximum(values, 0.0)) @ vectors.T

        def minus_dual(shifts: Floats) -> tuple[float, Floats]:
            X = nearest(shifts)
            excess = X.diagonal() - 1.0
            return float(shifts @ excess) - self.objective(X.ravel()), excess

        options = {"ftol": 0.0, "gtol": _GAP / 10}
        start = np.zeros(len(self.estimate))
        found = scipy.optimize.minimize(minus_dual, start, jac=True, method="L-BFGS-B", options=options)
        X = nearest(found.x)
        feasible = X / np.sqrt(np.outer(X.diagonal(), X.diagonal()))
        return _certified(-found.fun, self.objective(feasible.ravel()), _RESCALED_GAP)


class Completion(NamedTuple):
    """The matrix of least nuclear norm that agrees with `matrix` where that is `observed`."""

    matrix: Floats
    observed: Any

    @staticmethod
    def generated(order: int, rank: int, share: float) -> "Completion":
        """With enough entries observed, the answer is the low-rank matrix itself."""
        rng = np.random.default_rng(0)
        matrix = rng.standard_normal((order, rank)) @ rng.standard_normal((rank, order))
        return Completion(matrix, rng.random(matrix.shape) < share)

    def contest(self) -> Contest:
        return Contest(self.matrix.size, self.build, None, self.objective, self.violation)

    def build(self) -> mf.Problem:
        limits = (np.where(self.observed, self.matrix, far).ravel() for far in (-math.inf, math.inf))
        return mf.Problem(mf.Agent(nonsmooth=mf.NuclearNorm(self.matrix.shape), constraint=mf.Box(*limits)))

    def objective(self, x: Floats) -> float:
        return float(np.linalg.norm(x.reshape(self.matrix.shape), "nuc")) if np.isfinite(x).all() else math.inf

    def violation(self, x: Floats) -> float:
        errors = np.abs(x.reshape(self.matrix.shape) - self.matrix) / np.maximum(np.abs(self.matrix), 1.0)
        return float(errors[self.observed].max())

    def optimum(self) -> float:
        """Douglas-Rachford splitting finds a Y on the observed entries. The bound is <Y, matrix> / norm(Y, 2)."""
        upper, lower = self.objective(self.matrix.ravel()), -math.inf
        Z, threshold = np.zeros(self.matrix.shape), float(np.linalg.norm(self.matrix, 2)) / 10
        for _ in range(_MOST_ITERATIONS // _CHECK_EVERY):
            for _ in range(_CHECK_EVERY):
                Y = np.where(self.observed, self.matrix - Z, 0.0)
                left, values, right = np.linalg.svd(Z + 2 * Y, full_matrices=False)
                Z = (left * np.maximum(values - threshold, 0.0)) @ right - Y
            lower = float(np.sum(Y * self.matrix) / np.linalg.norm(Y, 2))
            if _is_tight(lower, upper):
                break
        return _certified(lower, upper)


class Signal(NamedTuple):
    """Minimise norm(x - noisy)^2 / 2 plus `weight` times the total variation."""

    noisy: Floats
    weight: float

    @staticmethod
    def generated(samples: int) -> "Signal":
        """A jump every 1,000 samples on average, under noise of half its size."""
        rng = np.random.default_rng(0)
        levels = rng.standard_normal(samples)[np.cumsum(rng.random(samples) < 1e-3)]
        return Signal(levels + 0.5 * rng.standard_normal(samples), 5.0)

    def contest(self) -> Contest:
        return Contest(len(self.noisy), self.build, None, self.objective, lambda _: 0.0)

    def build(self) -> mf.Problem:
        return mf.Problem(mf.Agent(mf.SquaredDistance(self.noisy, 0.5), mf.TotalVariation(self.weight)))

    def objective(self, x: Floats) -> float:
        return float(0.5 * np.sum((x - self.noisy) ** 2) + self.weight * np.abs(np.diff(x)).sum())

    def optimum(self) -> float:
        """Our prox suggests the multipliers. Any within the weight give a true bound."""
        x = mf.TotalVariation(self.weight).prox(self.noisy)
        multipliers = np.clip(np.cumsum(x - self.noisy)[:-1], -self.weight, self.weight)
        pull = -np.diff(multipliers, prepend=0.0, append=0.0)
        return _certified(float(pull @ (self.noisy - 0.5 * pull)), self.objective(x))


class Image(NamedTuple):
    """Minimise norm(x - noisy)^2 / 2 plus `weight` times the rows' and columns' total variation, between 0 and 1."""

    noisy: Floats
    weight: float

    @staticmethod
    def photograph(side: int) -> "Image":
        """A crop of scikit-learn's china.jpg in grey, with noise of a tenth of its range."""
        require("PIL", "demo")
        grey = require("sklearn.datasets", "demo").load_sample_image("china.jpg").mean(axis=2) / 255
        crop = grey[80 : 80 + side, 130 : 130 + side]
        return Image(crop + 0.1 * np.random.default_rng(0).standard_normal(crop.shape), 0.06)

    def contest(self, build: Callable[[], mf.Problem]) -> Contest:
        return Contest(self.noisy.size, build, None, self.objective, self.violation)

    def differences(self) -> Any:
        """Along the rows, and then along the columns."""
        side = len(self.noisy)
        along, identity = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
        return sp.vstack([sp.kron(identity, along, "csr"), sp.kron(along, identity, "csr")], format="csr")

    def _fit(self) -> mf.Agent:
        return mf.Agent(mf.SquaredDistance(self.noisy.ravel(), 0.5), constraint=mf.Box(0.0, 1.0))

    def build_composed(self) -> mf.Problem:
        return mf.Problem([self._fit(), mf.Agent(nonsmooth=mf.Composed(mf.L1(self.weight), self.differences()))])

    def build_by_lines(self) -> mf.Problem:
        pixels, variation = np.arange(self.noisy.size).reshape(self.noisy.shape), mf.TotalVariation(self.weight)
        lines = [mf.Agents(nonsmooth=variation, support=support) for support in (pixels, pixels.T)]
        return mf.Problem([self._fit(), *lines])

    def objective(self, x: Floats) -> float:
        X = x.reshape(self.noisy.shape)
        variation = sum(np.abs(np.diff(X, axis=axis)).sum() for axis in (0, 1))
        return float(0.5 * np.sum((X - self.noisy) ** 2) + self.weight * variation)

    def violation(self, x: Floats) -> float:
        return float(np.max(np.maximum(-x, x - 1.0), initial=0.0))

    def optimum(self) -> float:
        """Accelerated ascent on the dual, by rows and columns in turn. Our prox suggests the multipliers."""
        side, y, D = len(self.noisy), self.noisy, self.differences()
        lines = mf.TotalVariation(np.tile(np.append(np.full(side - 1, self.weight), 0.0), side)[:-1])

        def removed_from_rows(X: Floats) -> Floats:
            return X - lines.prox(X.ravel()).reshape(X.shape)

        by_columns = ahead = np.zeros(y.shape)
        for iteration in range(_MOST_ITERATIONS):
            by_rows = removed_from_rows(y - ahead)
            earlier, by_columns = by_columns, removed_from_rows((y - by_rows).T).T
            ahead = by_columns + iteration / (iteration + 5) * (by_columns - earlier)
            if iteration % _CHECK_EVERY == 0:
                sums = np.cumsum(by_rows, axis=1)[:, :-1], np.cumsum(by_columns, axis=0)[:-1]
                pull = D.T @ np.clip(-np.concatenate(sums, axis=None), -self.weight, self.weight)
                x = np.clip(y.ravel() - pull, 0.0, 1.0)
                lower, upper = float(0.5 * np.sum((x - y.ravel()) ** 2) + pull @ x), self.objective(x)
                if _is_tight(lower, upper):
                    break
        return _certified(lower, upper)


def _is_tight(lower: float, upper: float, gap: float = _GAP) -> bool:
    return abs(upper - lower) <= gap * max(1.0, abs(lower))


def _certified(lower: float, upper: float, gap: float = _GAP) -> float:
    if not _is_tight(lower, upper, gap):
        raise RuntimeError(f"the optimum is only known to lie between {lower!r} and {upper!r}")
    return lower
