"""The subproblem of a proximal Newton step from x:

    minimise over z    g'(z - x) + (z - x)'(H + diag(d))(z - x) / 2 + P(z).

Sweeps of coordinate descent find where z is 0 or at a bound. When they slow down, a `Subspace` step moves the other
coordinates together. Work is counted in modelled seconds, so that a solve repeats exactly.

On several ranks every move is rank 0's, so their tables stay equal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ......checks import Floats, Indices
from ......kernels.multiplier import coordinate_descent as descent
from ......kernels.multiplier.coordinate_descent import CURVATURE, DIAGONAL, SLOPE, Z
from ......kernels.runtime.memory import aligned_zeros
from ......parallel.communicator import Communicator
from ......parallel.thread_pool import ThreadPool
from .hessian import Hessian, pass_seconds
from .penalty import Penalty
from .settings import PROXIMAL
from .subspace import Subspace, cholesky_seconds
from .sweeps import Sweeps


@dataclass
class Experience:
    """What one subproblem learns for the next."""

    damping: float = PROXIMAL.first_subspace_damping
    iterations: int = PROXIMAL.subspace_iterations[0]  # the limit on conjugate gradients
    step_scale: float = 1.0  # of proximal gradient steps
    groups_overshoot: bool = False  # if so, their steps are scaled by their sizes, which always descends
    sweeps: int = 0  # so far; it seeds their order
    seconds: float = 0.0  # modelled, of all the work so far

    def agree(self, comm: Communicator) -> None:
        vars(self).update(comm.of_first(vars(self)))


class Sweep(NamedTuple):
    """`residual` is the sum of curvature * change^2, and `error` the largest residual times its strictness."""

    residual: float
    largest: float
    error: float
    kept: int
    seconds: float


class Subproblem:
    def __init__(
        self,
        hessian: Hessian,
        diagonal: Floats,
        penalty: Penalty,
        x: Floats,
        gradient: Floats,
        strictness: Floats,
        experience: Experience,
        pool: ThreadPool,
        poll: Callable[[], None],
    ) -> None:
        self._hessian, self._penalty, self._experience, self._poll = hessian, penalty, experience, poll
        self._curvatures = hessian.diagonal()
        table = self._table = aligned_zeros(len(x) * len(descent.FIELDS)).reshape(len(x), -1)
        whole = self._curvatures + diagonal
        table.T[:] = x, gradient, diagonal, whole, penalty.lower, penalty.upper, penalty.l1, strictness
        self._sweeps = Sweeps(hessian, penalty, pool, groups_overshoot=experience.groups_overshoot)
        self._images, self._dense_slopes = self._sweeps.images, self._sweeps.dense_slopes
        entries, seconds = hessian.comm.total(
            sum(part.columns.entries for part in hessian.parts) + hessian.dense.size,
            sum(pass_seconds(part.columns) for part in hessian.parts)
            + PROXIMAL.dense_entry_seconds * hessian.dense.size,
        )
        self._pass_seconds, self._entry_seconds = seconds or 1.0, seconds / max(entries, 1)
        self._seconds = self._since_direct = 0.0

    @property
    def z(self) -> Floats:
        return self._table[:, Z]

    def _count(self, seconds: float) -> None:
        self._seconds += seconds
        self._since_direct += seconds
        self._experience.seconds += seconds

    def minimise(self, fall: float) -> None:
        """Until the residual of a full sweep is `fall` times the first's, or the final test would allow its error."""
        blocks = self._penalty.blocks
        order, shrinking, recent = blocks.copy(), math.inf, list[float]()
        best, best_at, full_at, full_seconds, goal = math.inf, 0, 0.0, 0.0, 0.0
        for count in range(PROXIMAL.most_sweeps):
            is_full, sweep = len(order) == len(blocks), self._sweep(order, shrinking)
            self._count(sweep.seconds)
            goal = goal if count else min(fall, PROXIMAL.least_sweep_fall) * sweep.residual
            is_solved = not (sweep.residual > goal and sweep.error > PROXIMAL.tolerance_share)
            if is_full:
                full_at, full_seconds = self._seconds, sweep.seconds
                best, best_at = (sweep.residual, count) if sweep.residual < best else (best, best_at)
                if is_solved or count - best_at > PROXIMAL.idle_sweeps:
                    return
            order, shrinking = order[: sweep.kept], sweep.largest
            recent.append(sweep.residual)
            if not is_solved and len(recent) > PROXIMAL.sweeps_for_rate:
                self._poll()
                share = PROXIMAL.tolerance_share / sweep.error
                needed = max(goal / sweep.residual, share * share)
                if self._try_subspace(order, recent, needed, sweep.seconds):
                    recent.clear()
            if is_solved or self._seconds - full_at > PROXIMAL.shrunk_work * full_seconds:
                order = blocks.copy()

    def _sweep(self, order: Indices, shrinking: float) -> Sweep:
        hessian, experience = self._hessian, self._experience
        if hessian.comm.size > 1 and not hessian.is_dense:
            return self._gradient_step(order)
        experience.sweeps += 1
        residual, largest, error, kept, entries = self._sweeps.take(order, experience.sweeps, shrinking, self._table)
        seconds = self._entry_seconds * entries + PROXIMAL.coordinate_seconds * len(order) + PROXIMAL.call_seconds
        return Sweep(residual, largest, error, kept, seconds)

    def _gradient_step(self, order: Indices) -> Sweep:
        """Across ranks each coordinate's slope would cost a message, so all move at once, by a scaled step."""
        experience, table, comm = self._experience, self._table, self._hessian.comm
        slopes, passes = table[:, SLOPE] + self._hessian.from_images(self._images), 1
        while True:
            trial, scale = table.copy(), experience.step_scale
            trial[:, SLOPE], trial[:, CURVATURE] = slopes, scale * table[:, CURVATURE]
            squares, _, error, _, _ = self._sweeps.uncoupled(order, trial)
            z = comm.adopt_first(np.ascontiguousarray(trial[:, Z]))
            change = z - self.z
            squares, error, on_diagonal = comm.agreed(squares, error, float(table[:, DIAGONAL] @ change**2))
            (second, images), passes = self._hessian.along(change), passes + 1
            seen = scale * (second + on_diagonal) / squares if squares else scale
            experience.step_scale = max(seen, scale / PROXIMAL.step_scale_slack, 1.0)
            if not seen > PROXIMAL.step_scale_slack * scale:
                self._move(slice(None), z, images)
                return Sweep(scale * squares, math.inf, error, len(order), passes * self._pass_seconds)

    def _move(self, chosen: Indices | slice, z: Floats, images: list[Floats]) -> None:
        table = self._table
        change = z - table[chosen, Z]
        table[chosen, Z] = z
        table[chosen, SLOPE] += table[chosen, DIAGONAL] * change
        if self._hessian.is_dense:
            whole = np.zeros(len(table))
            whole[chosen] = change
            self._dense_slopes += self._hessian.dense @ whole
        for own, image in zip(self._images, images, strict=True):
            own += image

    def _try_subspace(self, order: Indices, recent: list[float], needed: float, sweep_seconds: float) -> bool:
        """Take a step if the sweeps, at their recent rate, would take longer to cut their residual by `needed`."""
        rate = (recent[-1] / recent[-1 - PROXIMAL.sweeps_for_rate]) ** (1.0 / PROXIMAL.sweeps_for_rate)
        sweeps = math.log(needed) / math.log(rate) if rate < 1.0 and needed > 0.0 else math.inf
        rate, sweeps = self._hessian.comm.agreed(rate, sweeps)
        remaining = sweeps * sweep_seconds
        if rate < PROXIMAL.fast_sweep_rate or remaining < PROXIMAL.python_step_seconds:
            return False
        among = np.arange(len(self._table)) if self._penalty.has_groups else np.sort(order)
        if not len(free := among[self._penalty.is_free(self.z, among)]):
            return False
        hessian = self._hessian if self._hessian.is_dense else self._hessian.take(free)
        forming, one_pass = hessian.comm.total(
            sum(part.columns.gram_seconds for part in hessian.parts),
            sum(pass_seconds(part.columns) for part in hessian.parts),
        )
        direct = forming + cholesky_seconds(len(free)) if len(free) <= PROXIMAL.subspace_limit else math.inf
        products = 2 * self._experience.iterations
        iterative = math.inf if hessian.is_dense else products * (one_pass + PROXIMAL.call_seconds)
        is_cheap = direct < PROXIMAL.direct_premium * iterative < math.inf
        is_due = is_cheap or self._since_direct >= PROXIMAL.iteration_before_direct * direct
        if is_due and direct + PROXIMAL.python_step_seconds < remaining:
            self._direct_step(free)
            self._count(direct + PROXIMAL.python_step_seconds)
            self._since_direct = 0.0
        elif iterative + PROXIMAL.python_step_seconds < remaining:
            self._iterative_step(free, hessian, PROXIMAL.tolerance_share * math.sqrt(needed))
            self._count(iterative + PROXIMAL.python_step_seconds)
        else:
            return False
        return True

    def _subspace(self, free: Indices, hessian: Hessian) -> Subspace:
        table = self._table
        slopes = self._dense_slopes[free] if hessian.is_dense else hessian.from_images(self._images)
        own = (
            table[free, DIAGONAL],
            self._curvatures[free],
            self._penalty.with_others_fixed(free, self.z),
            table[free, Z],
        )
        return Subspace(hessian, *own, table[free, SLOPE] + slopes)

    def _search(self, free: Indices, subspace: Subspace, direction: Floats | None) -> float:
        if direction is None or (found := subspace.search(direction)) is None:
            return 0.0
        self._move(free, *found[:2])
        return found[2]

    def _direct_step(self, free: Indices) -> None:
        experience, penalty = self._experience, self._penalty
        if not penalty.has_groups:
            # Deleting from the factor is cheapest at its end, so those nearest to a limit go there.
            own, z = penalty.take(free), self.z[free]
            lower, upper = own.orthant(z)
            free = free[np.argsort(-np.minimum(z - lower, upper - z) * np.sqrt(self._table[free, CURVATURE]))]
            hessian = self._hessian.take(self._hessian.comm.adopt_first(free))  # processors sort ties differently
            z, steps = self._subspace(free, hessian).minimum(self._poll)
            self._count(steps * PROXIMAL.dense_entry_seconds * len(free) ** 2)
            self._move(free, z, [part.image(z - self.z[free]) for part in hessian.parts])
            return
        subspace, damping = self._subspace(free, self._hessian.take(free)), experience.damping
        direction = subspace.by_factor(damping)
        factor = PROXIMAL.damping_factor ** (-1 if self._search(free, subspace, direction) == 1.0 else 1)
        experience.damping = min(max(factor * damping, PROXIMAL.least_damping), 1.0)

    def _iterative_step(self, free: Indices, hessian: Hessian, accuracy: float) -> None:
        subspace, limit, (least, most) = (
            self._subspace(free, hessian),
            self._experience.iterations,
            PROXIMAL.subspace_iterations,
        )
        direction, is_accurate = subspace.by_iteration(accuracy, limit, self._poll)
        if self._search(free, subspace, direction) < 1.0:
            self._experience.iterations = max(limit // 2, least)
        elif not is_accurate:
            self._experience.iterations = min(2 * limit, most)
