"""Eigenvalue questions about a piece's matrix."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..checks import BadValue, Floats, Matrix

# With a unit diagonal, data rounded to five or six digits can move an eigenvalue this far below zero.
_ROUNDING_ALLOWANCE = 1e-4
_DENSE_EIGENVALUE_LIMIT = 200
_FACTOR_FLOPS_LIMIT = 2e9


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _extreme_eigenvalue(product: Callable[[Floats], Floats], size: int, tol: float) -> float:
    """The largest eigenvalue, by Lanczos iteration from a fixed start, so that solves repeat exactly."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(0).standard_normal(size)
    scale = np.abs(product(start)).max()
    if scale == 0.0:
        return 0.0
    operator = LinearOperator((size, size), matvec=lambda v: product(v) / scale, dtype=np.float64)
    return float(scale * eigsh(operator, k=1, which="LA", v0=start, tol=tol, return_eigenvectors=False)[0])


def largest_eigenvalue(Q: Matrix) -> float:
    if Q.shape[0] <= _DENSE_EIGENVALUE_LIMIT:
        return max(float(np.linalg.eigvalsh(dense(Q))[-1]), 0.0)
    return _extreme_eigenvalue(lambda v: Q @ v, Q.shape[0], 1e-6)


def squared_norm(A: Matrix) -> float:
    """The square of the largest singular value."""
    tall = A if A.shape[0] >= A.shape[1] else A.T
    if tall.shape[1] == 0:
        return 0.0
    if tall.shape[1] <= _DENSE_EIGENVALUE_LIMIT:
        return largest_eigenvalue(tall.T @ tall)
    return _extreme_eigenvalue(lambda v: tall.T @ (tall @ v), tall.shape[1], 1e-6)


def require_semidefinite(Q: Matrix) -> None:
    """Refuse a symmetric Q that is indefinite by more than rounding explains, in any scaling of the variables."""
    diagonal = Q.diagonal()
    floor = 1e-12 * diagonal.max()
    if floor <= 0.0:
        semidefinite = abs(Q).max() == 0.0
    else:
        shift = _ROUNDING_ALLOWANCE * np.maximum(diagonal, 0.0) + floor
        semidefinite = (_sparse_is_definite if sp.issparse(Q) else _dense_is_definite)(Q, diagonal + shift)
    if not semidefinite:
        raise BadValue("Q is indefinite (it has a negative eigenvalue), so the cost is not convex")


def _dense_is_definite(Q: Floats, diagonal: Floats) -> bool:
    from scipy.linalg import lapack

    # Single precision halves the time and settles most cases; double precision decides the rest.
    attempts = [(np.float32, lapack.spotrf)] if 1e-20 < diagonal.min() <= diagonal.max() < 1e20 else []
    for dtype, cholesky in [*attempts, (np.float64, lapack.dpotrf)]:
        with np.errstate(over="ignore"):
            shifted = Q.astype(dtype)
        np.fill_diagonal(shifted, diagonal)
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
    from ..factorization import SparseLDL

    scaling = sp.diags_array(diagonal**-0.5)
    shifted = (scaling @ (Q + sp.diags_array(diagonal - Q.diagonal())) @ scaling).tocsr()
    lower = sp.tril(shifted, format="coo")
    factor = SparseLDL(Q.shape[0], lower.row, lower.col, flop_limit=_FACTOR_FLOPS_LIMIT)
    if factor.flops <= _FACTOR_FLOPS_LIMIT:
        return factor.factorize(lower.data, np.ones(Q.shape[0])) == 0
    bound = abs(shifted).sum(axis=1).max()
    return _extreme_eigenvalue(lambda v: bound * v - shifted @ v, Q.shape[0], 1e-3) <= bound
