"""Dense Cholesky factors of matrices that rounding may have left indefinite."""

import numpy as np

from ..checks import Floats
from ..parallel.blas import scipy_linalg


def shifted_cholesky(lower: Floats, shifts: tuple[float, ...]) -> Floats | None:
    """LAPACK's upper factor, from the lower triangle, whose diagonal is raised in place by each share in turn."""
    diagonal = np.einsum("ii->i", lower)
    for shift in shifts:
        diagonal *= 1.0 + shift
        factor, failed = scipy_linalg().lapack.dpotrf(lower.T, lower=False, clean=False)
        if not failed:
            return factor
    return None


def cholesky_solve(factor: Floats, target: Floats) -> Floats:
    return scipy_linalg().lapack.dpotrs(factor, target, lower=False)[0]
