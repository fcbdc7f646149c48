"""Newton steps in the coordinates where the penalty is smooth, which coordinate descent has found.

There the model is a quadratic plus the groups' norms, with the Hessian H + D. D is the model's own diagonal plus
weight (I - uu') / norm(z_g) for each group, where u = z_g / norm(z_g). A system is solved

    in the columns    by a Cholesky factor of H + D;
    in the rows       where H = BB' has a low rank, by (D + BB')^-1 = D^-1 - D^-1 B (I + B'D^-1 B)^-1 B'D^-1;
    or by conjugate gradients.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ......checks import Floats
from ......kernels.multiplier.active_set import step_with_deletions
from ......linalg.conjugate_gradients import conjugate_gradients
from ......linalg.row_matrix import DENSE_PRODUCT_SECONDS, SPARSE_PRODUCT_SECONDS, RowMatrix
from ......parallel.blas import scipy_linalg
from ......parallel.thread_pool import ThreadPool
from ..settings import SHARED
from .hessian import Hessian
from .penalty import Penalty
from .settings import PROXIMAL


def cholesky_seconds(order: float) -> float:
    return PROXIMAL.subspace_cube_seconds * order**3 + PROXIMAL.gram_entry_seconds * order**2


def _cholesky(lower: Floats) -> Floats | None:
    """The upper triangular R, by rows, of a matrix given by its lower triangle. What is below R is not cleared."""
    diagonal = lower.reshape(-1)[:: len(lower) + 1]
    for shift in PROXIMAL.subspace_shifts:
        diagonal *= 1.0 + shift
        factor, failed = scipy_linalg().lapack.dpotrf(lower, lower=True, clean=False)
        if not failed:
            return factor.T
    return None


def _solved(factor: Floats, target: Floats) -> Floats:
    return scipy_linalg().lapack.dpotrs(factor.T, target, lower=True)[0]


class Subspace:
    """The model round z. All arguments are for the free coordinates alone, and `curvatures` is H's diagonal."""

    def __init__(
        self, hessian: Hessian, diagonal: Floats, curvatures: Floats, penalty: Penalty, z: Floats, slopes: Floats
    ) -> None:
        self._hessian, self._diagonal, self._curvatures = hessian, diagonal, curvatures
        self._penalty, self._z, self._slopes, self._comm = penalty, z, slopes, hessian.comm
        self._lower, self._upper = penalty.orthant(z)
        self._of_norms = penalty.norm_curvatures(z) if penalty.has_groups else np.zeros(len(z))
        self._gradient = slopes + penalty.l1 * np.sign(z) + self._of_norms * z
        if penalty.has_groups:  # D is a diagonal less axis axis' for each group
            self._axes = np.sqrt(self._of_norms) * z / penalty.spread(penalty.norms(z), 1.0)

    def _product(self, extra: Floats | float) -> Callable[[Floats], Floats]:
        diagonal, penalty = self._diagonal + self._of_norms + extra, self._penalty

        def product(v: Floats) -> Floats:
            out = self._hessian.product(v) + diagonal * v
            return out - self._axes * penalty.spread(penalty.sums(self._axes * v)) if penalty.has_groups else out

        return product

    def _inverse(self, extra: Floats) -> tuple[Floats, Floats | None]:
        """(D + diag(extra))^-1 as a diagonal plus axis axis' for each group, by Sherman and Morrison's formula."""
        own, penalty = self._diagonal + extra, self._penalty
        inverse = 1.0 / (own + self._of_norms)
        if not penalty.has_groups:
            return inverse, None
        rest = (penalty.sums(self._z**2 * own * inverse) + penalty.fixed_squares) / penalty.norms(self._z) ** 2
        return inverse, self._axes * inverse / penalty.spread(np.sqrt(rest), 1.0)

    def _applied(self, inverse: Floats, axes: Floats | None, v: Floats) -> Floats:
        return inverse * v if axes is None else inverse * v + axes * self._penalty.spread(self._penalty.sums(axes * v))

    def by_iteration(self, accuracy: float, limit: int, poll: Callable[[], None]) -> tuple[Floats, int]:
        """A direction, and the products that it took."""
        inverse, product, count = self._inverse(self._curvatures), self._product(0.0), 0

        def counted(v: Floats) -> Floats:
            nonlocal count
            count += 1
            return product(v)

        def dot(first: Floats, second: Floats) -> float:
            return self._comm.agreed(float(first @ second))[0]

        solve = conjugate_gradients(
            counted, lambda v: self._applied(*inverse, v), -self._gradient, accuracy, limit, poll, dot
        )
        return solve[0], count

    def in_rows(self, damping: float, pool: ThreadPool, poll: Callable[[], None]) -> Floats | None:
        """A direction. The formula cancels where D is small, so it only preconditions."""
        extra, root = damping * self._curvatures, self._hessian.root()
        inverse, axes = self._inverse(extra)
        inner = np.eye(root.shape[1])
        RowMatrix([root], len(inner), pool).add_gram(inverse, inner)
        if axes is not None:
            starts, members = self._penalty.members
            by_group = sp.csr_array((axes[members], members, starts), shape=(len(starts) - 1, len(axes))) @ root
            by_group = by_group.sorted_indices() if sp.issparse(by_group) else by_group
            RowMatrix([by_group], len(inner), pool).add_gram(np.ones(by_group.shape[0]), inner)
        if (factor := _cholesky(inner)) is None:
            return None
        transposed = root.T

        def solve(v: Floats) -> Floats:
            first = self._applied(inverse, axes, v)
            return first - self._applied(inverse, axes, root @ _solved(factor, transposed @ first))

        limits = SHARED.refinement_accuracy, SHARED.refinement_iterations
        return conjugate_gradients(self._product(extra), solve, -self._gradient, *limits, poll)[0]

    def _lower_triangle(self, damping: float) -> Floats:
        lower, penalty = self._hessian.lower_triangle(), self._penalty
        lower.reshape(-1)[:: len(lower) + 1] += self._diagonal + self._of_norms + damping * self._curvatures
        if penalty.has_groups:
            lower -= np.outer(self._axes, self._axes) * (penalty.labels[:, None] == penalty.labels)
        return lower

    def in_columns(self, damping: float) -> Floats | None:
        """A direction."""
        lower = self._lower_triangle(damping)
        factor = None if self._comm.rank else _cholesky(lower)
        return self._comm.of_first(None if factor is None else _solved(factor, -self._gradient))

    def minimum(self, poll: Callable[[], None]) -> tuple[Floats, int]:
        """Without groups: a minimum over the coordinates that do not meet a limit on the way, and the steps taken."""
        return self._comm.on_first(functools.partial(self._minimum, self._lower_triangle(0.0)), poll)

    def _minimum(self, lower: Floats, poll: Callable[[], None]) -> tuple[Floats, int]:
        z, total, is_whole = self._z.copy(), 0, False
        if (factor := _cholesky(lower)) is None:
            return z, total
        target = scipy_linalg().blas.dtrsv(factor.T, -self._gradient, lower=True)
        limit = max(SHARED.entries_between_polls // len(z) ** 2, 1)
        while not is_whole:
            steps, is_whole = step_with_deletions(factor, target, z, self._lower, self._upper, np.empty(len(z)), limit)
            total += steps
            poll()
        return z, total

    def search(self, direction: Floats) -> tuple[Floats, list[Floats], float] | None:
        """Along the direction's projection: the first point that lowers the model, its images, and the step length."""
        z, penalty, length = self._z, self._penalty, 1.0
        (slope,) = self._comm.agreed(float(self._gradient @ self._comm.adopt_first(direction)))
        for _ in range(PROXIMAL.projected_steps if slope < 0.0 else 0):
            trial = np.clip(z + length * direction, self._lower, self._upper)
            if penalty.has_groups:  # a group that passes the origin stops there
                trial[penalty.spread(np.where(penalty.fixed_squares, 1.0, penalty.sums(trial * z)), 1.0) <= 0.0] = 0.0
            change = trial - z
            second, images = self._hessian.along(change)
            fall = (
                float(change @ (self._slopes + 0.5 * self._diagonal * change)) + 0.5 * second + penalty.change(z, trial)
            )
            if self._comm.agreed(fall)[0] <= PROXIMAL.sufficient_decrease * length * slope:
                return trial, images, length
            length *= PROXIMAL.projected_backtracking
        return None


def direct_seconds(hessian: Hessian, size: int, is_definite: bool) -> tuple[float, float]:
    """Modelled times of a step in `size` columns, and in their rows. `is_definite` says whether D nearly is."""
    parts: Any = hessian.parts
    (forming,) = hessian.comm.total(sum(part.columns.gram_seconds for part in parts))
    in_columns = forming + cholesky_seconds(size) if size <= PROXIMAL.subspace_limit else math.inf
    if not (is_definite and parts and hessian.comm.size == 1) or any(
        part.row_weights.min(initial=0.0) < 0.0 for part in parts
    ):
        return in_columns, math.inf
    rows = sum(int(np.count_nonzero(part.row_weights)) for part in parts)
    if not 0 < rows <= PROXIMAL.subspace_limit:
        return in_columns, math.inf
    lengths = sum(part.columns.lengths for part in parts).astype(float)  # type: ignore[union-attr]
    each = DENSE_PRODUCT_SECONDS if all(part.columns.is_dense for part in parts) else SPARSE_PRODUCT_SECONDS
    return in_columns, each * float(lengths @ lengths) + cholesky_seconds(rows) + PROXIMAL.row_step_seconds
