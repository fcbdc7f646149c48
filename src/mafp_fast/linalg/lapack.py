"""The addresses of scipy's LAPACK and BLAS routines, and their needs for space, for `kernels/linalg/lapack.py`."""

import functools
import importlib

from numba.extending import get_cython_function_address

from ..checks import BadValue
from ..kernels.linalg import lapack
from ..parallel.blas import scipy_linalg

_LARGEST_INTEGER = 2**31 - 1  # of scipy's LAPACK


@functools.cache
def addresses() -> tuple[int, ...]:
    """In the order of `lapack.ROUTINES`."""
    package = scipy_linalg().__name__
    modules = {name: importlib.import_module(f"{package}.cython_{library}") for name, library in lapack.ROUTINES}
    return tuple(get_cython_function_address(module.__name__, name) for name, module in modules.items())


def eigen_work(order: int) -> int:
    """The length of dsyevd's work array."""
    _require_indexable(2 * order**2 + 6 * order + 1)
    return int(scipy_linalg().lapack.dsyevd_lwork(order)[0])


def svd_work(rows: int, columns: int) -> int:
    """The length of dgesdd's work array, with the singular vectors or without."""
    least = min(rows, columns)
    _require_indexable(rows * columns + 4 * least**2 + 7 * least)
    query = scipy_linalg().lapack.dgesdd_lwork
    return max(int(query(rows, columns, compute_uv=vectors, full_matrices=0)[0]) for vectors in (0, 1))


def _require_indexable(floats: int) -> None:
    if floats > _LARGEST_INTEGER:
        raise BadValue("the matrix is too large for LAPACK's 32-bit indices")
