"""The inverse of a positive diagonal plus a matrix of low rank, as a preconditioner."""

from collections.abc import Callable

import numpy as np

from ..checks import Floats
from .jacobians import LowRank

# The formula subtracts, and stays definite only up to about this condition number. The diagonal is raised to keep it.
_CONDITION_LIMIT = 1e12


def woodbury(diagonal: Floats, low_rank: LowRank) -> Callable[[Floats], Floats]:
    """Axes of negative weight are left out."""
    used = low_rank.weights > 0.0
    roots = low_rank.axes[used]
    roots *= np.sqrt(low_rank.weights[used])[:, None]
    own = np.einsum("kj,kj->j", roots, roots)
    floors = own * max(int(np.count_nonzero(own > _CONDITION_LIMIT / len(own) * diagonal)), 1) / _CONDITION_LIMIT
    diagonal = np.maximum(diagonal, floors)
    scales = np.where(diagonal > 0.0, diagonal, 1.0) ** -0.5
    roots *= scales
    values, vectors = np.linalg.eigh(np.nan_to_num(roots @ roots.T))
    inverse_values = 1.0 / (1.0 + np.maximum(values, 0.0))

    def solve(v: Floats) -> Floats:
        scaled = scales * v
        return scales * (scaled - (vectors @ (inverse_values * ((roots @ scaled) @ vectors))) @ roots)

    return solve
