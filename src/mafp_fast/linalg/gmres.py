"""GMRES, for the Newton systems of operators that are no gradients.

scipy's checks its answer with another product and restarts if that disagrees, which differences always do.
"""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Floats
from ..parallel.space import Space


def gmres(
    product: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    target: Floats,
    accuracy: float,
    limit: int,
    poll: Callable[[], None],
    space: Space,
) -> tuple[Floats, bool]:
    """Without restarts, in the norm of a symmetric preconditioner. Returns as `conjugate_gradients` does.

    Of the shared entries, only rank 0's count.
    """
    limit, comm, counted = min(limit, space.total_dim), space.comm, space.counted
    first = space.adopt_first(precondition(target))
    if not (length := math.sqrt(max(space.dot(target, first), 0.0))) > 0.0:
        return first, True
    # The basis is orthonormal in that norm, and `searches` is its image under the preconditioner.
    basis, searches = np.empty((2, limit + 1, len(target)))
    basis[0], searches[0] = target / length, first / length
    hessenberg, left_null = np.zeros((limit + 1, limit)), np.ones(limit + 1)
    for size in range(1, limit + 1):
        rest, column = product(searches[size - 1]), hessenberg[: size + 1, size - 1]
        for _ in range(2):  # the second pass removes the first one's rounding
            parts = comm.sum(searches[:size, counted] @ rest[counted])
            rest, column[:size] = rest - parts @ basis[:size], column[:size] + parts
        search = space.adopt_first(precondition(rest))
        column[size] = math.sqrt(max(space.dot(rest, search), 0.0))
        # The relative residual is 1 over the norm of the Hessenberg matrix's left null vector.
        left_null[size] = -(left_null[:size] @ column[:size]) / column[size]
        if converged := not comm.agreed(float(np.linalg.norm(left_null[: size + 1])))[0] * accuracy < 1.0:
            break
        basis[size], searches[size] = rest / column[size], search / column[size]
        poll()
    if not np.isfinite(hessenberg).all():
        return first, False
    weights = np.linalg.lstsq(hessenberg[: size + 1, :size], length * np.eye(size + 1)[0], rcond=0.0)[0]
    return space.adopt_first(comm.adopt_first(weights) @ searches[:size]), converged
