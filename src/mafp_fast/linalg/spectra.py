"""Eigenvalue questions about a piece's matrix."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import rounding
from ..checks import BadValue, Floats, Matrix
from ..parallel.blas import scipy_linalg, single_threaded_blas
from .operator_rows import is_matrix_free
from .sparse_ldl import SparseLDL

# With a unit diagonal, data rounded to five or six digits can move an eigenvalue this far below zero.
_ROUNDING_ALLOWANCE = 1e-4
# Up to this order, a factorisation that proves Q definite costs less than preparing the shift for rounding.
_SMALL_ORDER = 40
_DENSE_EIGENVALUE_LIMIT = 200
_LANCZOS_STEPS = 200
_FACTOR_FLOPS_LIMIT = 2e9


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _largest_eigenvalue_range(product: Callable[[Floats], Floats], size: int) -> tuple[float, float]:
    """The largest eigenvalue from below and from above, by Lanczos iteration from a fixed start, so that solves repeat.

    The steps are limited: where eigenvalues crowd at the top, as a Laplacian's do, ARPACK takes minutes to part them.
    """
    eigh_tridiagonal = scipy_linalg().eigh_tridiagonal
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    scale = float(np.abs(product(vector)).max())
    if not 0.0 < scale < math.inf:
        return scale, scale
    earlier, diagonal, beside = np.zeros(size), [], [0.0]
    for steps in range(1, _LANCZOS_STEPS + 1):
        rest = product(vector) / scale - beside[-1] * earlier
        diagonal.append(rest @ vector)
        rest -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(rest)))
        values, vectors = eigh_tridiagonal(diagonal, beside[1:-1], select="i", select_range=(steps - 1, steps - 1))
        residual = beside[-1] * abs(vectors[-1, 0])
        if residual <= 1e-7 * abs(values[0]):
            break
        earlier, vector = vector, rest / beside[-1]
    return scale * float(values[0]), scale * float(values[0] + residual)


def largest_eigenvalue(Q: Matrix) -> float:
    if Q.shape[0] <= _DENSE_EIGENVALUE_LIMIT:
        return float(np.linalg.eigvalsh(dense(Q)).max(initial=0.0))
    return _largest_eigenvalue_range(lambda v: Q @ v, Q.shape[0])[1]


def squared_norm(A: Any) -> float:
    """The square of the largest singular value, of a matrix or a matrix-free map."""
    if is_matrix_free(A):
        first, second = (A.matvec, A.rmatvec) if A.shape[0] >= A.shape[1] else (A.rmatvec, A.matvec)
        return _largest_eigenvalue_range(lambda v: second(first(v)), min(A.shape))[1] if min(A.shape) else 0.0
    tall = A if A.shape[0] >= A.shape[1] else A.T
    if tall.shape[1] <= _DENSE_EIGENVALUE_LIMIT:
        return largest_eigenvalue(tall.T @ tall)
    return _largest_eigenvalue_range(lambda v: tall.T @ (tall @ v), tall.shape[1])[1]


def require_semidefinite(Q: Matrix) -> None:
    """Refuse a symmetric Q that is indefinite by more than rounding explains, in any scaling of the variables."""
    if isinstance(Q, np.ndarray) and 0 < len(Q) <= _SMALL_ORDER:
        factor, failed = scipy_linalg().lapack.dpotrf(Q)
        if not failed and math.isfinite(factor[-1, -1]):  # an overflow anywhere reaches the last pivot
            return
    diagonal = Q.diagonal()
    floor = rounding.CURVATURE_SHARE * diagonal.max(initial=0.0)
    if floor <= 0.0:
        semidefinite = abs(Q).sum() <= rounding.allowance(0.0, rounding.UNKNOWN_SIZE)
    else:
        shift = _ROUNDING_ALLOWANCE * np.maximum(diagonal, 0.0) + floor
        semidefinite = (_sparse_is_definite if sp.issparse(Q) else _dense_is_definite)(Q, diagonal + shift)
    if not semidefinite:
        raise BadValue("Q is indefinite (it has a negative eigenvalue), so the cost is not convex")


def _dense_is_definite(Q: Floats, diagonal: Floats) -> bool:
    lapack = scipy_linalg().lapack
    # Single precision halves the time and settles most cases; double precision decides the rest.
    attempts = [(np.float32, lapack.spotrf)] if 1e-20 < diagonal.min() <= diagonal.max() < 1e20 else []
    for dtype, cholesky in [*attempts, (np.float64, lapack.dpotrf)]:
        with np.errstate(over="ignore"):
            shifted = Q.astype(dtype)
        np.fill_diagonal(shifted, diagonal)
        # At middling sizes BLAS's threads gain nothing, and on a busy machine they lose tenfold.
        with single_threaded_blas() if 100 < len(Q) < 2000 else contextlib.nullcontext():
            factor, failed = cholesky(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed and np.isfinite(factor.diagonal()).all():
            return True
    return False


def _sparse_is_definite(Q: Matrix, diagonal: Floats) -> bool:
    if diagonal.min() <= 0.0:
        return False
    if (abs(Q).sum(axis=1) - abs(Q.diagonal()) <= diagonal).all():
        return True
    if Q.shape[0] <= 500:
        return _dense_is_definite(Q.toarray(), diagonal)
    scaling = sp.diags_array(diagonal**-0.5)
    shifted = (scaling @ (Q + sp.diags_array(diagonal - Q.diagonal())) @ scaling).tocsr()
    lower = sp.tril(shifted, format="coo")
    factor = SparseLDL(Q.shape[0], lower.row, lower.col)
    if factor.analyse(_FACTOR_FLOPS_LIMIT):
        return factor.factorize(lower.data, np.ones(Q.shape[0])) == 0
    bound = abs(shifted).sum(axis=1).max()
    return _largest_eigenvalue_range(lambda v: bound * v - shifted @ v, Q.shape[0])[0] <= bound
