"""Newton systems. Conjugate gradients are tried until they have cost more than a factorisation would."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .....checks import Floats
from .....linalg.cholesky import cholesky_solve, shifted_cholesky
from .....linalg.conjugate_gradients import conjugate_gradients, scaling_by
from .....linalg.gmres import gmres
from .....linalg.hessians import LowRankPart, Part, ProductPart, RemainderPart
from .....linalg.jacobians import LowRank
from .....linalg.quasi_definite import QuasiDefinite
from .....linalg.sparse_ldl import SparseLDL
from .....linalg.spread_factor import SpreadFactor, totals_parts
from .....linalg.woodbury import woodbury
from .....parallel.space import Space
from ..costs import FLOP_SECONDS, pass_seconds
from ..shared.settings import SHARED
from .settings import NEWTON

_KEY = "Newton ordering"


class NewtonSystems:
    """Solves (diag(shared) + the sum over ranks of the parts) d = target, learning which way is cheapest.

    Every preconditioner gives all ranks the same shared entries, and so does the solution.
    """

    def __init__(
        self,
        space: Space,
        poll: Callable[[], None],
        kept: dict[str, Any] | None = None,
        *,
        fixed_pattern: bool,
    ) -> None:
        self._kept = {} if kept is None else kept
        self._dim, self._comm, self._poll, self._fixed_pattern = space.dim, space.comm, poll, fixed_pattern
        self._space = space
        self._dot: Callable[[Floats, Floats], float] = np.dot if space.comm.size == 1 else space.dot
        limits = NEWTON.sparse_flop_limit, NEWTON.probed_columns, NEWTON.cholesky_shifts
        self._spread = SpreadFactor(space, *limits, fixed_pattern=fixed_pattern) if space.is_spread else None
        self._way: Callable[[Floats, list[Part], Floats, float], Floats] | None = None
        self._sparse: tuple[QuasiDefinite, SparseLDL] | None = None
        self._limit = NEWTON.trial_iterations
        self._may_switch = True
        self.is_accurate = True  # whether the last system was solved as asked
        self.seconds = 0.0  # modelled, of this rank's steps so far without their conjugate gradients
        self._seconds_each = 0.0
        self._is_near_singular = False
        self._is_asymmetric = self._has_remainders = self.has_products = 0.0  # on any rank, in the last system

    def solve(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        if not self._fixed_pattern:
            parts = _with_one_low_rank(parts, self._dim) if self._spread is None else parts
            self._is_asymmetric, self._has_remainders, self.has_products = self._comm.largest(
                any(not part.is_symmetric for part in parts),
                any(isinstance(part, RemainderPart) for part in parts),
                any(isinstance(part, ProductPart) for part in parts),
            )
        if self._way is None or (not self._fixed_pattern and self._may_switch):
            self._choose(parts)
        assert self._way is not None
        self.seconds += NEWTON.step_seconds + NEWTON.step_variable_seconds * self._dim
        if self._spread is not None:
            self.seconds += NEWTON.sparse_entry_seconds * sum(part.entries for part in parts)
        self.seconds += self._seconds_each if self.is_direct else 0.0
        return self._way(shared, parts, target, accuracy)

    @property
    def is_dense(self) -> bool:
        """Whether a dense Hessian is formed, and is accurate enough to stand for the terms."""
        return self._way == self._by_cholesky and not self._is_near_singular

    @property
    def is_direct(self) -> bool:
        return self._way != self._by_iteration

    @property
    def _dense_way(self) -> Callable[[Floats, list[Part], Floats, float], Floats]:
        return self._by_cholesky if self._spread is None else self._by_schur_complement

    def _costs(self, parts: list[Part]) -> tuple[float, float]:
        """Modelled seconds for one iteration of conjugate gradients, and for a dense factorisation."""
        entries, forming = self._comm.total(sum(p.entries for p in parts), sum(p.dense_seconds for p in parts))
        n = self._space.total_dim
        iteration = pass_seconds(entries, n)
        if self._spread is not None:  # either way each rank factorises its own part, so only the border counts
            forming, n = 0.0, self._space.shared + sum(part.rows.count for part in totals_parts(parts))
        dense = forming + NEWTON.cholesky_cube_seconds * n**3 + NEWTON.cholesky_square_seconds * n**2 * self._comm.size
        return iteration, dense if n <= SHARED.dense_limit else math.inf

    def _choose(self, parts: list[Part]) -> None:
        iteration, dense = self._costs(parts)
        self._way = self._dense_way if dense <= NEWTON.dense_at_once_iterations * iteration else self._by_iteration
        self._limit, self._seconds_each = int(min(NEWTON.trial_iterations, 2 * dense / iteration)), dense

    def _product(self, shared: Floats, parts: list[Part]) -> Callable[[Floats], Floats]:
        def product(v: Floats) -> Floats:
            out = np.zeros(self._dim)
            for part in parts:
                part.add_product(v, out)
            return self._space.sum(out) + shared * v

        return product

    def _krylov(
        self,
        product: Callable[[Floats], Floats],
        solve: Callable[[Floats], Floats],
        target: Floats,
        accuracy: float,
        limit: int,
    ) -> tuple[Floats, bool]:
        if not self._is_asymmetric:
            return conjugate_gradients(product, solve, target, accuracy, limit, self._poll, self._dot)
        return gmres(product, solve, target, accuracy, min(limit, NEWTON.gmres_iterations), self._poll, self._space)

    def _by_iteration(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        product, precondition = self._product(shared, parts), self._preconditioner(shared, parts)
        solution, converged = self._krylov(product, precondition, target, accuracy, self._limit)
        self.is_accurate = converged
        if converged or not self._may_switch:
            return solution
        self._switch(parts)
        return self.solve(shared, parts, target, accuracy)

    def _preconditioner(self, shared: Floats, parts: list[Part]) -> Callable[[Floats], Floats]:
        """The diagonal, with the parts of low rank as they are; or each rank's own block."""
        if self._spread is not None:
            return self._spread.by_blocks(shared, parts)
        diagonal, low_rank = np.zeros(self._dim), [part.matrix for part in parts if isinstance(part, LowRankPart)]
        for part in parts:
            if not isinstance(part, LowRankPart):
                part.add_diagonal(diagonal)
        diagonal = self._comm.sum(diagonal) + shared
        if not self._fixed_pattern and self._comm.size > 1:
            low_rank = [matrix for own in self._comm.gather(low_rank) for matrix in own]
        if low_rank:
            solve = woodbury(diagonal, _stacked(low_rank))
            return lambda v: self._comm.adopt_first(solve(v))
        return scaling_by(1.0 / np.where(diagonal > 0.0, diagonal, 1.0))

    def _switch(self, parts: list[Part]) -> None:
        """To a factorisation, if it costs little more than the iterations that have failed; or else to more of them."""
        iteration, dense = self._costs(parts)
        most = NEWTON.last_resort_iterations
        if dense <= NEWTON.dense_premium * most * iteration:
            self._way, best = self._dense_way, dense
        else:
            best = NEWTON.sparse_premium * self._limit * iteration
        # A sparse factor needs all the rows in one place, and rows do not leave their rank.
        entry_limit = min(NEWTON.sparse_entry_limit, best / NEWTON.sparse_entry_seconds)
        may_be_sparse = self._comm.size == 1 and self._fixed_pattern
        if may_be_sparse and sum(part.entries for part in parts) <= entry_limit:
            self._sparse = self._sparse or _sparse_factor(self._dim, parts, self._kept)
            flop_limit = min(NEWTON.sparse_flop_limit, best / FLOP_SECONDS)
            if self._sparse[1].analyse(flop_limit, self._poll):
                self._way = self._by_sparse_factor
                self._seconds_each = FLOP_SECONDS * self._sparse[1].work
        self._may_switch = may_be_sparse and not self.is_direct and self._limit < most
        self._limit = min(NEWTON.iteration_growth * self._limit, most) if self._may_switch else most

    def _by_cholesky(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        hessian = np.zeros((self._dim, self._dim))
        for part in parts:
            part.add_dense(hessian)
        diagonal = self._comm.sum(hessian).reshape(-1)[:: self._dim + 1]
        diagonal += shared
        # Only rank 0 factorises, since the others' factors could differ.
        factor = None if self._comm.rank else shifted_cholesky(hessian, NEWTON.cholesky_shifts)
        has_lost_pivot = factor is None or bool((factor.diagonal() ** 2 < NEWTON.least_pivot * diagonal).any())
        failed, self._is_near_singular = map(bool, self._comm.agreed(factor is None, has_lost_pivot))

        def solve(v: Floats) -> Floats:
            return self._comm.adopt_first(v / diagonal if factor is None else cholesky_solve(factor, v))

        if failed:
            return self._refined(shared, parts, target, solve)
        if self._is_asymmetric or self._has_remainders:
            product = self._product(shared, parts)
            solution, self.is_accurate = self._krylov(product, solve, target, accuracy, NEWTON.trial_iterations)
            return solution
        self.is_accurate = True
        return self._refined(shared, parts, target, solve) if self._is_near_singular else solve(target)

    def _by_sparse_factor(self, shared: Floats, parts: list[Part], target: Floats, _accuracy: float) -> Floats:
        assert self._sparse is not None
        matrix, factor = self._sparse
        factor.factorize(*matrix.values(shared, parts), self._poll)
        return self._refined(shared, parts, target, factor.solve)

    def _by_schur_complement(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        assert self._spread is not None
        solve = self._spread.by_schur_complement(shared, parts)
        if not self._comm.largest(not self._spread.is_exact)[0]:
            return self._refined(shared, parts, target, solve)
        product, limit = self._product(shared, parts), NEWTON.last_resort_iterations
        solution, self.is_accurate = self._krylov(product, solve, target, accuracy, limit)
        return solution

    def _refined(self, shared: Floats, parts: list[Part], target: Floats, solve: Callable[[Floats], Floats]) -> Floats:
        """Conjugate gradients, preconditioned by a factor that shifted or repaired pivots have made inexact.

        Forming A'A loses curvature below 1e-16 of the largest, but products with A and then A' keep it down to 1e-32.
        So this solves least-squares problems that otherwise need a QR factorisation.
        """
        accuracy, limit = SHARED.refinement_accuracy, SHARED.refinement_iterations
        product = self._product(shared, parts)
        solution, self.is_accurate = self._krylov(product, solve, target, accuracy, limit)
        return solution


def _stacked(matrices: list[LowRank]) -> LowRank:
    return matrices[0] if len(matrices) == 1 else LowRank(*map(np.concatenate, zip(*matrices, strict=True)))


def _with_one_low_rank(parts: list[Part], dim: int) -> list[Part]:
    low_rank = [part.widened(dim) for part in parts if isinstance(part, LowRankPart)]
    others = [part for part in parts if not isinstance(part, LowRankPart)]
    return [*others, LowRankPart(_stacked(low_rank))] if low_rank else parts


def _sparse_factor(dim: int, parts: list[Part], kept: dict[str, Any]) -> tuple[QuasiDefinite, SparseLDL]:
    matrix = QuasiDefinite(dim, parts)
    if _KEY not in kept or not all(map(np.array_equal, kept[_KEY][0], matrix.pattern)):
        kept[_KEY] = matrix.pattern, SparseLDL(matrix.size, *matrix.pattern)
    return matrix, kept[_KEY][1]
