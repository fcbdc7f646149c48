"""Collects what the pieces lower to, and joins it into the few terms that the method works on."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...checks import Floats, Indices, Matrix
from ...linalg.row_matrix import RowMatrix
from ...pieces.nonsmooth import AlphaFair
from ..base import SolveContext
from .cone_term import ConeTerm
from .coordinate_term import CoordinateTerm
from .cut_term import CutTerm, Opaque
from .model import Bounds, Model, Reporter
from .opaque_terms import GradientTerm, ProxTerm
from .slab_term import SlabTerm
from .smooth_terms import LossTerm, QuadraticTerm
from .terms import Term

# Smaller dense blocks are copied into one; larger ones are used where they lie.
_LARGE_BLOCK = 50_000


class _Rows(NamedTuple):
    matrix: Matrix
    vectors: tuple[Any, ...]  # numbers, or a value for each row
    report: Callable[[Floats, Floats], None] | None


class _Cones(NamedTuple):
    columns: Indices
    centers: Floats
    sizes: Indices
    kinds: Indices
    radii: Floats
    caps: Floats
    dual_places: Indices | None  # one for each group, or for each entry
    one_dual_each: bool


def widened(matrix: Matrix, support: Indices | None, dim: int) -> Matrix:
    """An agent's matrix with a column for every variable, and if sparse, with each row's columns in order."""
    if support is None:
        return matrix if isinstance(matrix, np.ndarray) or matrix.has_sorted_indices else matrix.sorted_indices()
    local = sp.csr_array(matrix)
    wide = sp.csr_array((local.data.copy(), support[local.indices], local.indptr), shape=(matrix.shape[0], dim))
    wide.sort_indices()
    return wide


class Builder:
    def __init__(self, context: SolveContext) -> None:
        self.context, self.dim = context, context.problem.dim
        self.coordinates = CoordinateTerm(self.dim)
        self.coordinates.constant = context.problem.constant
        self.bounds: list[Bounds] = []
        self.operators: list[Opaque] = []
        self._opaque: list[Any] = []
        self._utilities: list[tuple[Indices, Floats, Floats]] = []
        self._rows: dict[str, list[_Rows]] = {"slabs": [], "logistic": [], "huber": []}
        self._cones: list[_Cones] = []
        self._dense_quadratic: Floats | None = None
        self._sparse_quadratics: list[Any] = []

    def add_quadratic(self, Q: Matrix, support: Indices | None) -> None:
        if support is None and isinstance(Q, np.ndarray):
            if self._dense_quadratic is None:
                self._dense_quadratic = Q.copy()
            else:
                self._dense_quadratic += Q
            return
        entries = sp.coo_array(Q)
        rows, columns = (entries.row, entries.col) if support is None else (support[entries.row], support[entries.col])
        self._sparse_quadratics.append((entries.data, rows, columns))

    def add_loss(self, matrix: Matrix, targets: Floats, deltas: Any, *, logistic: bool) -> None:
        self._rows["logistic" if logistic else "huber"].append(_Rows(matrix, (targets, deltas), None))

    def add_slabs(self, matrix: Matrix, lower: Any, upper: Any, caps: Any = math.inf, report: Any = None) -> None:
        """`report(y, duals)` writes these rows' multipliers to the user's duals."""
        self._rows["slabs"].append(_Rows(matrix, (lower, upper, caps), report))

    def add_cones(
        self,
        kind: int,
        columns: Indices,
        sizes: Indices,
        *,
        centers: Any = 0.0,
        radii: Any = 0.0,
        caps: Any = math.inf,
        dual_places: Indices | None = None,
        one_dual_each: bool = False,
    ) -> None:
        by_group = (np.broadcast_to(value, len(sizes)) for value in (kind, radii, caps))
        kinds, radii, caps = by_group
        centers = np.broadcast_to(centers, len(columns))
        self._cones.append(_Cones(columns, centers, sizes, kinds, radii, caps, dual_places, one_dual_each))

    def add_utility(self, columns: Indices, weights: Floats, alphas: Floats) -> None:
        self.bounds.append(Bounds(columns, np.zeros(len(columns)), np.full(len(columns), math.inf), None))
        used = weights > 0.0
        self._utilities.append((columns[used], weights[used], alphas[used]))

    def add_gradient(self, piece: Any, seen: Indices) -> None:
        if len(seen):
            self._opaque.append(GradientTerm(piece, seen))

    def add_prox(self, piece: Any, seen: Indices) -> None:
        if len(seen):
            self._opaque.append(ProxTerm(piece, seen, f"prox{len(self._opaque)}"))

    def finish(self) -> Model:
        self._join_coordinates()
        for term in self._opaque:
            term.prepare(self.context.x0)
        terms: list[Term] = [*self._quadratic_term(), *self._opaque]
        reporters: list[Reporter] = []
        for name, chunks in self._rows.items():
            if not any(chunk.matrix.shape[0] for chunk in chunks):
                continue
            rows, vectors, starts = self._join_rows(chunks)
            terms.append(
                SlabTerm(rows, *vectors) if name == "slabs" else LossTerm(rows, *vectors, logistic=name == "logistic")
            )
            for chunk, start in zip(chunks, starts, strict=False):
                if chunk.report is not None:
                    reporters.append(Reporter(name, slice(start, start + chunk.matrix.shape[0]), chunk.report))
        if self._cones:
            terms.append(self._cone_term(reporters))
        if self.operators:
            terms.append(self._cut_term(reporters))
        return Model(self.context, self.coordinates, terms, self.bounds, reporters)

    def _join_coordinates(self) -> None:
        """Only sums and extremes over the agents cross between ranks."""
        own, comm = self.coordinates, self.context.comm
        for bounds in self.bounds:
            np.maximum.at(own.lower, bounds.columns, bounds.lower)
            np.minimum.at(own.upper, bounds.columns, bounds.upper)
        # The smallest alpha is the one that can make a problem unbounded.
        negated = np.full(self.dim, -1e300)
        for columns, _, alphas in self._utilities:
            np.maximum.at(negated, columns, -alphas)
        own.alpha[:] = np.where(comm.max(negated) > -1e300, -negated, 1.0)
        for columns, weights, alphas in self._utilities:
            joins = alphas == own.alpha[columns]
            own.utility += np.bincount(columns, weights * joins, self.dim)
            for alpha in np.unique(alphas[~joins]):  # a coordinate's own prox has room for one alpha
                members = ~joins & (alphas == alpha)
                seen, places = np.unique(columns[members], return_inverse=True)
                self.add_prox(AlphaFair(alpha, np.bincount(places, weights[members])), seen)
        if comm.size > 1:
            for vector in (own.linear, own.quadratic, own.l1, own.utility):
                comm.sum(vector)
            own.lower[:], own.upper[:] = comm.max(own.lower), -comm.max(-own.upper)
            (own.constant,) = comm.total(own.constant)
        own.seal()

    def _quadratic_term(self) -> list[Term]:
        total: Any = self._dense_quadratic
        if self._sparse_quadratics:
            values, rows, columns = (np.concatenate(part) for part in zip(*self._sparse_quadratics, strict=True))
            sparse = sp.csr_array((values, (rows, columns)), shape=(self.dim, self.dim))
            total = sparse if total is None else total + sparse.toarray()
        return [] if total is None else [QuadraticTerm(total, self.context.pool)]

    def _join_rows(self, chunks: list[_Rows]) -> tuple[RowMatrix, list[Floats], Indices]:
        """Sorts `chunks` in place: small dense ones, large dense ones, sparse ones."""

        def sort(chunk: _Rows) -> int:
            return 2 if sp.issparse(chunk.matrix) else int(chunk.matrix.size >= _LARGE_BLOCK)

        chunks.sort(key=sort)
        small, large, sparse = ([chunk.matrix for chunk in chunks if sort(chunk) == k] for k in range(3))
        blocks = ([np.concatenate(small)] if small else []) + large
        if sparse:
            blocks.append(sparse[0] if len(sparse) == 1 else sp.vstack(sparse, format="csr"))
        counts = [chunk.matrix.shape[0] for chunk in chunks]
        starts = np.cumsum([0, *counts])
        vectors = np.empty((len(chunks[0].vectors), starts[-1]))
        for chunk, start, count in zip(chunks, starts, counts, strict=False):
            for joined, values in zip(vectors, chunk.vectors, strict=True):
                joined[start : start + count] = values
        return RowMatrix(blocks, self.dim, self.context.pool), list(vectors), starts

    def _cone_term(self, reporters: list[Reporter]) -> ConeTerm:
        columns, centers, sizes, kinds, radii, caps = (np.concatenate([c[k] for c in self._cones]) for k in range(6))
        term = ConeTerm(columns, centers, sizes, kinds, radii, caps, self.dim, self.context.pool)

        def report(y: Floats, duals: Floats) -> None:
            by_group, entry, group = term.reported(y), 0, 0
            for chunk in self._cones:
                if chunk.dual_places is not None:
                    source = by_group[group:] if chunk.one_dual_each else y[entry:]
                    np.add.at(duals, chunk.dual_places, source[: len(chunk.dual_places)])
                entry, group = entry + len(chunk.columns), group + len(chunk.sizes)

        reporters.append(Reporter(term.name, slice(None), report))
        return term

    def _cut_term(self, reporters: list[Reporter]) -> CutTerm:
        term = CutTerm(self.operators, self.dim, self.context.pool)

        def report(y: Floats, duals: Floats) -> None:
            for operator, normal in zip(term.operators, term.normals(y), strict=True):
                if len(operator.dual_places):
                    duals[operator.dual_places] += normal

        reporters.append(Reporter(term.name, slice(None), report))
        return term
