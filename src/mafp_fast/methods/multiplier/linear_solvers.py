"""Newton systems. Conjugate gradients are tried until they have cost more than a factorisation would."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats
from ...linalg.sparse_ldl import SparseLDL
from ...parallel.communicator import Communicator
from .curvature import MatrixPart, Part, RowsPart

# A dense factorisation cannot be interrupted, and at this size takes most of a second.
_DENSE_LIMIT = 4000
_SPARSE_ENTRY_LIMIT = 5_000_000
_SPARSE_FLOP_LIMIT = 2e10
_TRIAL_ITERATIONS = 100
_LAST_RESORT_ITERATIONS = 2000


def conjugate_gradients(
    product: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    target: Floats,
    accuracy: float,
    limit: int,
    poll: Callable[[], None],
    dot: Callable[[Floats, Floats], float] = np.dot,
) -> tuple[Floats, bool]:
    """Returns the solution, and whether the residual fell by `accuracy` in the preconditioner's norm."""
    solution, residual = np.zeros(len(target)), target.copy()
    direction = precondition(residual)
    square = dot(residual, direction)
    enough = accuracy**2 * square
    for iteration in range(limit):
        if square <= enough:
            return solution, True
        image = product(direction)
        curvature = dot(direction, image)
        if not curvature > 0.0:
            return solution if iteration else direction, False
        solution += square / curvature * direction
        residual -= square / curvature * image
        search = precondition(residual)
        earlier, square = square, dot(residual, search)
        direction = search + square / earlier * direction
        poll()
    return solution, bool(square <= enough)


class NewtonSystems:
    """Solves (diag(shared) + the sum over ranks of the parts) d = target, learning which way is cheapest."""

    def __init__(self, dim: int, comm: Communicator, poll: Callable[[], None], *, fixed_pattern: bool) -> None:
        self._dim, self._comm, self._poll, self._fixed_pattern = dim, comm, poll, fixed_pattern
        self._way: Callable[[Floats, list[Part], Floats, float], Floats] | None = None
        self._sparse: _QuasiDefinite | None = None
        self._limit = _TRIAL_ITERATIONS
        self._may_switch = True

    def solve(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        if self._way is None:
            self._choose(parts)
        assert self._way is not None
        return self._way(shared, parts, target, accuracy)

    @property
    def is_dense(self) -> bool:
        return self._way == self._by_cholesky

    def _costs(self, parts: list[Part]) -> tuple[float, float]:
        """Modelled seconds for one iteration of conjugate gradients, and for a dense factorisation."""
        entries, forming = self._comm.total(sum(p.entries for p in parts), sum(p.dense_seconds for p in parts))
        n = self._dim
        dense = forming + 1.5e-11 * n**3 + 1e-8 * n**2 * self._comm.size if n <= _DENSE_LIMIT else math.inf
        return 3e-5 + 7e-10 * entries + 5e-9 * n, dense

    def _choose(self, parts: list[Part]) -> None:
        iteration, dense = self._costs(parts)
        self._way = self._by_cholesky if dense <= 12 * iteration else self._by_iteration
        self._limit = int(min(_TRIAL_ITERATIONS, 2 * dense / iteration))

    def _product(self, shared: Floats, parts: list[Part]) -> Callable[[Floats], Floats]:
        def product(v: Floats) -> Floats:
            out = np.zeros(self._dim)
            for part in parts:
                part.add_product(v, out)
            return self._comm.sum(out) + shared * v

        return product

    def _by_iteration(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        diagonal = np.zeros(self._dim)
        for part in parts:
            part.add_diagonal(diagonal)
        diagonal = self._comm.sum(diagonal) + shared
        inverse = 1.0 / np.where(diagonal > 0.0, diagonal, 1.0)
        product = self._product(shared, parts)
        solution, converged = conjugate_gradients(product, inverse.__mul__, target, accuracy, self._limit, self._poll)
        if converged or not self._may_switch:
            return solution
        self._switch(parts)
        return self.solve(shared, parts, target, accuracy)

    def _switch(self, parts: list[Part]) -> None:
        self._may_switch, self._limit = False, _LAST_RESORT_ITERATIONS
        iteration, dense = self._costs(parts)
        best = min(dense, 5 * _LAST_RESORT_ITERATIONS * iteration)
        if best == dense:
            self._way = self._by_cholesky
        # A sparse factor needs all the rows in one place, and rows do not leave their rank.
        entries = sum(part.entries for part in parts)
        if self._comm.size == 1 and self._fixed_pattern and entries <= min(_SPARSE_ENTRY_LIMIT, best / 2e-8):
            flop_limit = min(_SPARSE_FLOP_LIMIT, best / 6e-10)
            sparse = _QuasiDefinite(self._dim, parts, flop_limit, self._poll)
            if sparse.factor.flops <= flop_limit:
                self._sparse, self._way = sparse, self._by_sparse_factor

    def _by_cholesky(self, shared: Floats, parts: list[Part], target: Floats, _accuracy: float) -> Floats:
        from scipy.linalg import lapack

        hessian = np.zeros((self._dim, self._dim))
        for part in parts:
            part.add_dense(hessian)
        diagonal = self._comm.sum(hessian).reshape(-1)[:: self._dim + 1]
        diagonal += shared
        for jitter in (1e-15, 1e-13, 1e-10, 1e-6, 1e-3):  # rounding, or a Q that is indefinite by rounding
            diagonal *= 1.0 + jitter
            factor, failed = lapack.dpotrf(hessian.T, lower=False, clean=False)
            if not failed:
                return lapack.dpotrs(factor, target, lower=False)[0]
        return target / diagonal

    def _by_sparse_factor(self, shared: Floats, parts: list[Part], target: Floats, accuracy: float) -> Floats:
        assert self._sparse is not None
        self._sparse.factorize(shared, parts, self._poll)
        # Without pivoting the factor may be inexact, so it serves as a preconditioner.
        return conjugate_gradients(
            self._product(shared, parts), self._sparse.factor.solve, target, 1e-4, 10, self._poll
        )[0]


class _QuasiDefinite:
    """[[P + D, B'], [B, -sign(w)]] with B = sqrt(abs(w)) A: it stays sparse where A'A would not."""

    def __init__(self, dim: int, parts: list[Any], flop_limit: float, poll: Callable[[], None]) -> None:
        rows, columns, size = [], [], dim
        self._entry_rows = []
        for part in parts:
            own_rows, own_columns = (
                (part.lower.row, part.lower.col) if isinstance(part, MatrixPart) else part.rows.triplets()
            )
            self._entry_rows.append(own_rows)
            rows.append(own_rows + np.int64(0 if isinstance(part, MatrixPart) else size))
            columns.append(own_columns)
            size += part.rows.count if isinstance(part, RowsPart) else 0
        diagonal = np.arange(size)
        self.factor = SparseLDL(
            size, np.concatenate([*rows, diagonal]), np.concatenate([*columns, diagonal]), flop_limit, poll
        )

    def factorize(self, shared: Floats, parts: list[Any], poll: Callable[[], None]) -> None:
        values, signs = [], [np.ones(len(shared))]
        for part, entry_rows in zip(parts, self._entry_rows, strict=True):
            if isinstance(part, MatrixPart):
                values.append(part.lower.data)
            else:
                values.append(part.rows.values() * np.sqrt(np.abs(part.weights))[entry_rows])
                signs.append(np.where(part.weights < 0.0, 1.0, -1.0))
        self.factor.factorize(np.concatenate([*values, shared, *signs[1:]]), np.concatenate(signs), poll)
