"""The columns of a data matrix that depend on others to rounding, and the least-norm coefficients of a fit.

With an intercept, dependence is among the centred columns. Their rounding is still that of the columns as given, which
centring hides: c + 2000 less its mean differs from c less its mean by 1e-13, not by 1e-17.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .. import rounding
from ..checks import Floats, Indices, Matrix
from ..parallel.blas import scipy_linalg
from .null_part import null_parts

# A value is known to this share of itself: some dozens of roundings, or 15 digits of text.
_VALUE_SHARE = 1e-14
# A Gram matrix shows independence if it stays definite less this share of its diagonal, far above its own rounding.
_GRAM_MARGIN = 1e-9
# A sample has this many rows beyond the columns, and this share more, which keeps it well conditioned.
_SPARE_ROWS, _SPARE_SHARE = 16, 0.125
# A sparse matrix with at most this many places is examined faster as a dense one.
_FEW_ENTRIES = 20_000
# A sample of sparse rows has about this many entries in a column, so that few columns are missed.
_SAMPLED_ENTRIES = 30
# Its Gram matrix is cheaper than conjugate gradients up to this many products, and this cube of its order, an entry.
_GRAM_WORK, _FACTOR_WORK = 5, 500
# Sparse columns are factorised as dense ones if rows * columns * the lesser of the two is at most this: about 0.1 s.
_DENSE_WORK = 5e8
# A random vector, with entries of about 1, has a null part below this size once in 1e5 times if there is a null space.
_NO_NULL_PART = 1e-5
# An entry of a null part below this share of the largest is the error of conjugate gradients.
_LEAST_NULL_ENTRY = 1e-9
# Conjugate gradients end once the image has fallen by this factor, or after this many steps.
_ACCURACY, _MOST_STEPS = 1e-12, 5000


class Dependence(ABC):
    """The `redundant` columns are combinations of the `basic` ones, with these `weights`. They may be left unnamed."""

    redundant: Indices = np.zeros(0, dtype=np.int64)
    basic: Indices = np.zeros(0, dtype=np.int64)
    weights: Floats = np.zeros((0, 0))

    def __init__(self, columns: Indices) -> None:
        self.columns = columns  # all that may take part

    @abstractmethod
    def least_norm(self, coefficients: Floats) -> Floats | None:
        """The shortest coefficients of `columns` that give the same fit; or None, if they were not found."""


@np.errstate(all="ignore")  # data that overflow are left to the solve, which reports them
def find_dependence(X: Matrix, columns: Indices, *, has_intercept: bool) -> Dependence | None:
    """Among these columns. None if they are independent, which is usually shown at a fraction of the cost of a fit."""
    if sp.issparse(X):
        X = X.tocsr().astype(float, copy=False)
    if len(columns) < X.shape[1]:
        X = X[:, columns]
    if sp.issparse(X) and X.shape[0] * len(columns) > _FEW_ENTRIES:
        if _is_sparse_sample_independent(X, has_intercept):
            return None
        involved = _Sparse(X, columns, has_intercept).involved()
        if not len(involved):
            return None
        X, columns = X[:, involved], columns[involved]
        if X.shape[0] * len(columns) * min(X.shape) > _DENSE_WORK:
            return _Sparse(X, columns, has_intercept)
    return _among_dense(X.toarray() if sp.issparse(X) else X, columns, has_intercept)


def _among_dense(X: Floats, columns: Indices, has_intercept: bool) -> Dependence | None:
    if len(X) - has_intercept < len(columns):
        if (wide := _IndependentRows(X, columns, has_intercept)).holds:
            return wide
    else:
        step = len(X) // (height := _sample_height(len(columns)))
        samples = [X[::step][:height], X] if step > 1 else [X]
        if any(_are_clearly_independent(sample, len(X), has_intercept) for sample in samples):
            return None
    if not math.isfinite(np.square(X, dtype=float).sum()):
        return None
    factored = _Factored(X, columns, has_intercept)
    return factored if len(factored.redundant) else None


def _sample_height(columns: int) -> int:
    return columns + _SPARE_ROWS + int(_SPARE_SHARE * columns)


def _is_sparse_sample_independent(X: Matrix, has_intercept: bool) -> bool:
    """The margin is that of the columns as given, so it covers their rounding and that of centring the Gram matrix."""
    rows, columns = X.shape
    if rows < columns or columns**3 > _FACTOR_WORK * X.nnz:
        return False
    sample = X[:: max(min(rows // _sample_height(columns), X.nnz // (_SAMPLED_ENTRIES * columns)), 1)]
    if np.sum(np.diff(sample.indptr).astype(float) ** 2) > _GRAM_WORK * X.nnz:
        return False
    gram = (sample.T @ sample).toarray()
    margin, sums = _GRAM_MARGIN * gram.diagonal(), np.bincount(sample.indices, sample.data, columns)
    return _is_clearly_definite(gram - has_intercept / sample.shape[0] * np.outer(sums, sums), margin)


def _centred(X: Floats) -> tuple[Floats, Floats]:
    """Twice, as the first mean's rounding grows with the number of rows. Also returns the means."""
    means = X.mean(axis=0, dtype=float)
    centred = X - means
    centred -= centred.mean(axis=0)
    return centred, means


def _is_clearly_definite(gram: Floats, noise: Floats | float) -> bool:
    """The matrix is overwritten."""
    gram.flat[:: len(gram) + 1] -= noise + _GRAM_MARGIN * gram.diagonal()
    try:
        return math.isfinite(np.linalg.cholesky(gram)[-1, -1])  # an overflow anywhere reaches the last pivot
    except np.linalg.LinAlgError:
        return False


def _are_clearly_independent(sample: Floats, rows: int, has_intercept: bool) -> bool:
    """Columns are independent if they are so on some of their rows, by more than the rounding of all."""
    sample, means = _centred(sample) if has_intercept else (np.asarray(sample, dtype=float), np.zeros(1))
    return _is_clearly_definite(sample.T @ sample, rows * sample.shape[1] * (_VALUE_SHARE * means) ** 2)


class _IndependentRows(Dependence):
    """Wide data whose rows are clearly independent, if `holds`. Rounding can then fit nothing more."""

    def __init__(self, X: Floats, columns: Indices, has_intercept: bool) -> None:
        super().__init__(columns)
        rows, means = _centred(X) if has_intercept else (np.asarray(X, dtype=float), np.zeros(1))
        self._rows = rows[int(has_intercept) :]  # centred rows sum to 0
        self._gram = self._rows @ self._rows.T
        noise = len(X) * _VALUE_SHARE**2 * float(means @ means)
        self.holds = len(self._rows) > 0 and _is_clearly_definite(self._gram.copy(), noise)

    def least_norm(self, coefficients: Floats) -> Floats:
        linalg, shortest = scipy_linalg(), np.zeros(len(coefficients))
        factor = linalg.cho_factor(self._gram)
        for _ in range(3):  # each refinement gains the digits that the margin leaves
            shortest += linalg.cho_solve(factor, self._rows @ (coefficients - shortest)) @ self._rows
        return shortest


class _Factored(Dependence):
    """By a QR factorisation with pivoting, of the columns in units of their own rounding."""

    def __init__(self, X: Floats, columns: Indices, has_intercept: bool) -> None:
        linalg, (scaled, means) = scipy_linalg(), _centred(X)
        means *= math.sqrt(len(X))
        noise = np.hypot(_VALUE_SHARE * means, rounding.SHARE * np.linalg.norm(scaled, axis=0))
        noise[noise == 0.0] = 1.0
        if len(X) > len(columns):  # pivoting is slow on long columns
            scaled = np.asarray(np.linalg.qr(scaled, mode="r"))
        if not has_intercept:
            scaled = np.vstack([means, scaled])
        triangle, order = linalg.qr(scaled / noise, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > 1.0))
        weights = triangle[:rank, rank:]
        if rank:
            weights = linalg.solve_triangular(triangle[:rank, :rank], weights, check_finite=False)
        # A share that is only rounding would be large in the units of a small column, and would move its coefficient.
        shares = np.abs(weights) * np.linalg.norm(triangle[:rank, :rank], axis=0)[:, None]
        weights[shares <= 1.0] = 0.0
        is_used = weights.any(axis=1)
        basic, redundant = order[:rank][is_used], order[rank:]
        self.basic, self.redundant = columns[basic], columns[redundant]
        self.weights = weights[is_used] * noise[redundant] / noise[basic, None]
        super().__init__(np.r_[self.basic, self.redundant])

    def least_norm(self, coefficients: Floats) -> Floats:
        """The fit depends only on M w, for M = [I, weights]. So the answer is the least-norm solution of M v = M w."""
        rank = len(self.basic)
        if not rank:
            return np.zeros(len(coefficients))
        linalg, M = scipy_linalg(), np.hstack([np.eye(rank), self.weights])
        # With the largest rows first and pivoting, Householder's method keeps the digits of each row of M'.
        order = np.argsort(-np.abs(M).max(axis=0), kind="stable")
        Q, R, pivots = linalg.qr(M.T[order], mode="economic", pivoting=True, check_finite=False)
        shortest = np.empty(len(coefficients))
        shortest[order] = Q @ linalg.solve_triangular(R, (M @ coefficients)[pivots], trans="T", check_finite=False)
        return shortest


class _Sparse(Dependence):
    """By conjugate gradients, which need no factor and so name no redundant column."""

    def __init__(self, X: Matrix, columns: Indices, has_intercept: bool) -> None:
        super().__init__(columns)
        self._X, self._transpose, self._has_intercept = X, X.T, has_intercept
        self._squares = np.bincount(X.indices, X.data**2, X.shape[1])

    def _null_parts(self, v: Floats, scales: Floats | float) -> Iterator[tuple[Floats, float]]:
        def centred(y: Floats) -> Floats:
            return y - y.mean() if self._has_intercept else y

        parts = null_parts(
            lambda w: centred(self._X @ (w * scales)), lambda y: scales * (self._transpose @ centred(y)), v
        )
        return itertools.islice(parts, _MOST_STEPS)

    def involved(self) -> Indices:
        """The columns in the null part of a random vector, or in what is left of it when the steps run out."""
        squares, rows = self._squares, self._X.shape[0]
        if self._has_intercept:
            centred = squares - (self._transpose @ np.ones(rows)) ** 2 / rows
            squares = np.maximum(centred, (_VALUE_SHARE / rounding.SHARE) ** 2 * squares)
        probe = np.random.default_rng(0).standard_normal(len(squares))
        for part, image in self._null_parts(probe, np.where(squares > 0.0, squares, 1.0) ** -0.5):
            if (length := math.sqrt(part @ part)) <= _NO_NULL_PART:
                return np.zeros(0, dtype=np.int64)
            if image <= rounding.SHARE * length:
                break
        return np.flatnonzero(np.abs(part) > _LEAST_NULL_ENTRY * np.abs(part).max())

    def least_norm(self, coefficients: Floats) -> Floats | None:
        enough = _VALUE_SHARE * math.sqrt(self._squares @ coefficients**2)
        for step, (part, image) in enumerate(self._null_parts(coefficients, 1.0)):
            enough += 0.0 if step else _ACCURACY * image
            if image <= enough:
                return coefficients - part
        return None
