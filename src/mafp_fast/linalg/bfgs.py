"""A limited-memory BFGS matrix, as a diagonal plus a matrix of low rank.

With steps S and the gradient's changes Y as rows, scaled so that each s'y is 1, and L the part of S Y' below its
diagonal, the updates of a diagonal D give (Byrd, Nocedal and Schnabel, 1994)

    B = D + Y'Y - V' (S D S' + L L')^-1 V,    V = S D + L Y.
"""

import math

import numpy as np

from ..checks import Floats
from ..parallel.blas import scipy_linalg
from .cholesky import shifted_cholesky
from .jacobians import LowRank

# Relative shifts of the inner matrix's diagonal, for steps that are dependent up to rounding.
_SHIFTS = (1e-14, 1e-10, 1e-6)
# The factor on D is a mean of the logarithms of the steps' estimates, in which the latest has this weight.
_LATEST_WEIGHT = 0.15
# The factor falls by this much after a step that shows no curvature, so that the next is longer.
_FLAT_FALL = 10.0
# B is formed anew, with the latest factor, once this share of its pairs are new. Until then each update adds two rows.
_RECENT_SHARE = 0.15


class LimitedBFGS:
    """B = diag(`diagonal`) + `rest`, on a set of columns that can grow.

    D is a given diagonal times a factor that follows the curvature along the steps.
    """

    def __init__(self) -> None:
        self.diagonal = self._given = np.zeros(0)
        self.rest = LowRank(np.zeros((0, 0)), np.zeros(0))
        self._factor, self._count = 1.0, 0
        self._steps = self._changes = np.zeros((0, 0))  # the oldest first
        self._recent: list[tuple[Floats, Floats]] = []  # the pairs since B was last formed

    def widen(self, given: Floats, pairs: int) -> None:
        """To the columns of this diagonal, which begin with the present ones. About `pairs` updates are kept."""
        self._pairs = pairs
        self._join_recent()
        padding = (0, 0), (0, len(given) - len(self._given))
        self._given, self._steps, self._changes = given, np.pad(self._steps, padding), np.pad(self._changes, padding)
        self._form()

    def update(self, step: Floats, change: Floats) -> None:
        curvature, square = float(step @ change), float(step @ (self._given * step))
        if not square > 0.0:
            return
        if not 0.0 < curvature < math.inf:
            self._factor /= _FLAT_FALL
            self._form()
            return
        step, change = step / math.sqrt(curvature), change / math.sqrt(curvature)
        self._recent.append((step, change))
        # Barzilai and Borwein's two estimates. The lower alone overshoots, and the higher alone is slow in valleys.
        moved, self._count = np.flatnonzero(step * self._given), self._count + 1
        low, high = curvature / square, float(change[moved] @ (change[moved] / self._given[moved]))
        weight = max(_LATEST_WEIGHT, 1.0 / self._count)
        self._factor = self._factor ** (1.0 - weight) * (low**0.25 * high**0.75) ** weight
        image = self.diagonal * step + self.rest.multiply(step)
        if len(self._recent) > _RECENT_SHARE * len(self._steps) or not (expected := float(step @ image)) > 0.0:
            self._form()
        else:
            axes = np.vstack([self.rest.axes, change, image / math.sqrt(expected)])
            self.rest = LowRank(axes, np.append(self.rest.weights, (1.0, -1.0)))

    def _join_recent(self) -> None:
        self._steps = np.vstack([self._steps, *(step for step, _ in self._recent)])[-self._pairs :]
        self._changes = np.vstack([self._changes, *(change for _, change in self._recent)])[-self._pairs :]
        self._recent = []

    def _form(self) -> None:
        self._join_recent()
        steps, changes, self.diagonal = self._steps, self._changes, self._factor * self._given
        scaled, crossed = steps * self.diagonal, np.tril(steps @ changes.T, -1)
        self.rest = LowRank(steps[:0], np.zeros(0))
        if len(steps) and (factor := shifted_cholesky(scaled @ steps.T + crossed @ crossed.T, _SHIFTS)) is not None:
            removed = scipy_linalg().blas.dtrsm(1.0, factor, (scaled + crossed @ changes).T, side=1).T
            self.rest = LowRank(np.concatenate([changes, removed]), np.repeat([1.0, -1.0], len(steps)))
