"""Preconditioners for a Hessian in x and the ranks' own variables.

Each rank writes its parts as a quasi-definite matrix, and eliminates its own variables and rows by a sparse LDL'.
The border that remains is x and the totals' rows. Its Schur complement is a sum over the ranks,

    [[ X,  C'],
     [ C, -T ]]        with X and T positive definite,

which rank 0 factorises by Cholesky factors of T and of X + C' T^-1 C. Where the border is too large for that, the
preconditioner is block Jacobi: each rank's own variables are one block, and each coordinate of x is another.
"""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Floats, Indices
from ..kernels.ldl.substitution import substitute
from ..parallel.space import Space
from .cholesky import cholesky_solve, shifted_cholesky
from .conjugate_gradients import scaling_by
from .hessians import Part, ProductPart, RowsPart
from .quasi_definite import QuasiDefinite, has_entries
from .sparse_ldl import SparseLDL
from .summed_rows import SummedRows


def totals_parts(parts: list[Part]) -> list[RowsPart]:
    """One on every rank, or none on any."""
    return [part for part in parts if isinstance(part, RowsPart) and isinstance(part.rows, SummedRows)]


class _OwnFactor:
    """A rank's quasi-definite matrix, whose first `shared` and last `totals` nodes are not eliminated.

    Unless `is_bordered`, their entries are left out.
    """

    def __init__(self, matrix: QuasiDefinite, shared: int, totals: int, is_bordered: bool) -> None:
        self.matrix, self._shared, self.is_bordered = matrix, shared, is_bordered
        inner = matrix.size - shared - totals
        self.size = matrix.size if is_bordered else inner
        self._nodes = np.r_[shared : shared + inner, :shared, shared + inner : matrix.size][: self.size]
        numbers = np.full(matrix.size, -1)
        numbers[self._nodes] = np.arange(self.size)
        rows, columns = (numbers[ends] for ends in matrix.pattern)
        self._is_used = (rows >= 0) & (columns >= 0)
        # A spare node comes first, since a rank may have nothing else to eliminate.
        rows, columns = (np.append(0, 1 + ends[self._is_used]) for ends in (rows, columns))
        self.factor, self._inner = SparseLDL(self.size + 1, rows, columns, border=self.size - inner), inner + 1
        self._places: Indices | None = None

    def factorize(self, values: Floats, signs: Floats) -> None:
        self.factor.factorize(np.append(1.0, values[self._is_used]), np.append(1.0, signs[self._nodes]))
        if self._places is None:
            self._places = np.argsort(self.factor.record["order"][: self.size + 1])
            self._border_entries = self.factor.border_entries() if self.size >= self._inner else None

    def schur_complement(self) -> Floats:
        """This rank's term of it, as a lower triangle."""
        lower = np.zeros((self.size + 1 - self._inner,) * 2)
        if self._border_entries is not None:
            sources, rows, columns = self._border_entries
            lower[np.maximum(rows, columns), np.minimum(rows, columns)] = self.factor.record["panels"][sources]
        return lower

    def solve(self, own: Floats, solve_border: Callable[[Floats], Floats]) -> Floats:
        """`solve_border` gets what the elimination adds to the border's target, and returns the border's solution."""
        assert self._places is not None
        record, places, border = self.factor.record, self._places[1 : 1 + len(own)], self._places[self._inner :]
        vector = record["vector"]
        vector[:], vector[places] = 0.0, own
        substitute(record.address, True)
        vector[border] = solve_border(vector[border])
        substitute(record.address, False)
        return vector[places]


class SpreadFactor:
    """All ranks call it together. A rank cannot poll while it factorises, since each takes its own time.

    A part that is known only by products counts by its diagonal, unless it has at most `probed_columns` columns. So do
    all of a rank's parts if their factor would take more than `flop_limit`.
    """

    def __init__(
        self, space: Space, flop_limit: float, probed_columns: int, shifts: tuple[float, ...], *, fixed_pattern: bool
    ) -> None:
        self._space, self._flop_limit, self._probed_columns, self._shifts = space, flop_limit, probed_columns, shifts
        self._fixed_pattern, self._is_too_dense = fixed_pattern, False
        self._own: _OwnFactor | None = None
        self.is_exact = False  # whether this rank's factor has all of its parts

    def by_schur_complement(self, diagonal: Floats, parts: list[Part]) -> Callable[[Floats], Floats]:
        """`diagonal` is already summed over the ranks."""
        comm, shared = self._space.comm, self._space.shared
        own = self._factorized(diagonal, parts, is_bordered=True)
        lower = own.schur_complement()
        comm.check_in()
        comm.collect_in_step(lower)
        solve_border = np.copy if comm.rank else _dense_solver(lower, shared, self._shifts)

        def solve(v: Floats) -> Floats:
            solution = np.empty(len(v))

            def join(border: Floats) -> Floats:
                comm.sum(border)[:shared] += v[:shared]
                solution[:shared] = (border := comm.adopt_first(solve_border(border)))[:shared]
                return border

            solution[shared:] = own.solve(v[shared:], join)
            return solution

        return solve

    def by_blocks(self, diagonal: Floats, parts: list[Part]) -> Callable[[Floats], Floats]:
        shared, whole = self._space.shared, np.zeros(len(diagonal))
        own = self._factorized(diagonal, parts, is_bordered=False)
        for part in parts:
            part.add_diagonal(whole)
        of_x = (self._space.sum(whole) + diagonal)[:shared]
        scale = scaling_by(1.0 / np.where(of_x > 0.0, of_x, 1.0))
        return lambda v: np.concatenate([scale(v[:shared]), own.solve(v[shared:], np.copy)])

    def _factorized(self, diagonal: Floats, parts: list[Part], *, is_bordered: bool) -> _OwnFactor:
        totals = totals_parts(parts) if is_bordered else []
        rows = sum(part.rows.count for part in totals)
        kept: list[Part] = []
        rest, self.is_exact = diagonal.copy(), True
        rest[: self._space.first_counted] = 0.0
        for part in parts:
            if part in totals:
                continue
            if (sparse := self._with_entries(part)) is None:
                part.add_diagonal(rest)
            else:
                kept.append(sparse)
            self.is_exact &= sparse is part
        own = self._analysed([*kept, *totals], rows, is_bordered)
        if not own.factor.analyse(math.inf if self._is_too_dense else self._flop_limit):
            if self._is_too_dense:
                raise MemoryError("a rank's part of a Newton system does not fit in memory; use more ranks")
            self._is_too_dense, self._own = True, None
            return self._factorized(diagonal, parts, is_bordered=is_bordered)
        values, signs = own.matrix.values(rest, [*kept, *totals])
        if self._space.comm.rank:
            values[len(values) - rows :] = 0.0  # the totals' diagonal counts once
        own.factorize(values, signs)
        return own

    def _with_entries(self, part: Part) -> Part | None:
        """What stands for the part in the factor, or None if only its diagonal does."""
        if self._is_too_dense or totals_parts([part]):
            return None
        if isinstance(part, ProductPart) and len(part.columns) <= self._probed_columns:
            return part.probed()
        return part if has_entries(part) else None

    def _analysed(self, parts: list[Part], totals: int, is_bordered: bool) -> _OwnFactor:
        """The last factor, if its pattern still holds."""
        last = self._own if self._own is not None and self._own.is_bordered == is_bordered else None
        if last is not None and self._fixed_pattern:
            return last
        matrix = QuasiDefinite(self._space.dim, parts)
        if last is not None and all(map(np.array_equal, matrix.pattern, last.matrix.pattern)):
            last.matrix = matrix
            return last
        self._own = _OwnFactor(matrix, self._space.shared, totals, is_bordered)
        return self._own


def _dense_solver(lower: Floats, shared: int, shifts: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """For the summed Schur complement."""
    coupling = lower[shared:, :shared]
    solve_totals = _definite_solver(-lower[shared:, shared:], shifts)
    solve_x = _definite_solver(lower[:shared, :shared] + coupling.T @ solve_totals(coupling), shifts)

    def solve(target: Floats) -> Floats:
        x = solve_x(target[:shared] + solve_totals(target[shared:]) @ coupling)
        return np.concatenate([x, solve_totals(coupling @ x - target[shared:])])

    return solve


def _definite_solver(lower: Floats, shifts: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """If cancellation has left no factor, the diagonal stands in."""
    if len(lower) and (factor := shifted_cholesky(lower, shifts)) is not None:
        return lambda target: cholesky_solve(factor, target)
    sizes = np.abs(lower.diagonal())
    return lambda target: (target.T / np.where(sizes > 0.0, sizes, 1.0)).T
