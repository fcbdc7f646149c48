"""Newton steps in the coordinates where the penalty is smooth, which coordinate descent has found.

There the model is a quadratic plus the groups' norms, with the Hessian H + D. D is the model's own diagonal plus
weight (I - uu') / norm(z_g) for each group, where u = z_g / norm(z_g). A system is solved by a Cholesky factor of
H + D, or by conjugate gradients.
"""

import functools
from collections.abc import Callable

import numpy as np

from ......checks import Floats
from ......kernels.multiplier.active_set import step_with_deletions
from ......linalg.conjugate_gradients import conjugate_gradients
from ......parallel.blas import scipy_linalg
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

    def _along_axes(self, axes: Floats, v: Floats) -> Floats:
        """The sum of axis axis' v over the groups."""
        return axes * self._penalty.spread(self._penalty.sums(axes * v))

    def _preconditioner(self) -> Callable[[Floats], Floats]:
        """The inverse of D plus H's diagonal, by Sherman and Morrison's formula for each group."""
        own, penalty = self._diagonal + self._curvatures, self._penalty
        inverse = 1.0 / (own + self._of_norms)
        if not penalty.has_groups:
            return lambda v: inverse * v
        rest = (penalty.sums(self._z**2 * own * inverse) + penalty.fixed_squares) / penalty.norms(self._z) ** 2
        axes = self._axes * inverse / penalty.spread(np.sqrt(rest), 1.0)
        return lambda v: inverse * v + self._along_axes(axes, v)

    def by_iteration(self, accuracy: float, limit: int, poll: Callable[[], None]) -> tuple[Floats, bool]:
        """A direction, and whether it has this accuracy."""
        diagonal = self._diagonal + self._of_norms

        def product(v: Floats) -> Floats:
            out = self._hessian.product(v) + diagonal * v
            return out - self._along_axes(self._axes, v) if self._penalty.has_groups else out

        def dot(first: Floats, second: Floats) -> float:
            return self._comm.agreed(float(first @ second))[0]

        return conjugate_gradients(product, self._preconditioner(), -self._gradient, accuracy, limit, poll, dot)

    def _lower_triangle(self, damping: float) -> Floats:
        lower, penalty = self._hessian.lower_triangle(), self._penalty
        lower.reshape(-1)[:: len(lower) + 1] += self._diagonal + self._of_norms + damping * self._curvatures
        if penalty.has_groups:
            lower -= np.outer(self._axes, self._axes) * (penalty.labels[:, None] == penalty.labels)
        return lower

    def by_factor(self, damping: float) -> Floats | None:
        """A direction."""
        lower = self._lower_triangle(damping)
        factor = None if self._comm.rank else _cholesky(lower)
        return self._comm.of_first(
            None if factor is None else scipy_linalg().lapack.dpotrs(factor.T, -self._gradient, lower=True)[0]
        )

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
