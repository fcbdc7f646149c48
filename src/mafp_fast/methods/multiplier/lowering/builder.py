"""Collects what the pieces lower to, and joins it into the few terms that the method works on."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ....checks import Floats, Indices, Matrix
from ....linalg.row_matrix import RowMatrix
from ....linalg.segments import offsets
from ....pieces.nonsmooth import AlphaFair
from ...base import SolveContext
from ..model.duals import Bounds, DualMap, DualWriter
from ..model.model import Model
from ..settings import SETTINGS
from ..terms.base import Multipliers, Term
from ..terms.black_box import GradientTerm, ProxTerm, UtilityTerm
from ..terms.cones import ConeTerm
from ..terms.coordinates import CoordinateTerm
from ..terms.operators import BlackBoxOperator, OperatorTerm
from ..terms.slabs import SlabTerm
from ..terms.smooth import LossTerm, QuadraticTerm
from .compromise import InnerSolve

# Adds some rows' multipliers to `Duals.flat`.
RowWriter: TypeAlias = Callable[[Floats, Floats], None]
# Names the agent, piece and row that a block came from, given its number among those added with it.
Place: TypeAlias = Callable[[int], str]


class _Rows(NamedTuple):
    matrix: Matrix
    vectors: tuple[Any, ...]  # numbers, or a value for each row
    write_duals: RowWriter | None = None
    place: Place = str


class _Cones(NamedTuple):
    columns: Indices
    centers: Floats
    sizes: Indices
    kinds: Indices
    radii: Floats
    weights: Floats
    dual_places: Indices | None  # one for each group, or for each entry
    one_dual_each: bool
    place: Place


def widened(matrix: Matrix, support: Indices | None, dim: int) -> Matrix:
    """An agent's matrix with a column for every variable, and if sparse, with each row's columns in order."""
    if support is None:
        return matrix if isinstance(matrix, np.ndarray) or matrix.has_sorted_indices else matrix.sorted_indices()
    local = sp.csr_array(matrix)
    wide = sp.csr_array((local.data.copy(), support[local.indices], local.indptr), shape=(matrix.shape[0], dim))
    wide.sort_indices()
    return wide


def _joined(places: list[Place], counts: Any) -> Place:
    def place(block: int) -> str:
        starts = offsets(counts)
        chunk = int(np.searchsorted(starts, block, side="right")) - 1
        return places[chunk](block - int(starts[chunk]))

    return place


class Builder:
    def __init__(self, context: SolveContext, solve_inner: InnerSolve) -> None:
        self.context, self.dim, self.solve_inner = context, context.problem.dim, solve_inner
        self.coordinates = CoordinateTerm(self.dim)
        self.coordinates.constant = context.problem.constant
        self.dual_map = DualMap(context.problem._assembly, context.comm)
        self._operators: list[BlackBoxOperator] = []
        self._places: dict[str, Place] = {}
        self._black_boxes: list[Term] = []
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
        self._rows["logistic" if logistic else "huber"].append(_Rows(matrix, (targets, deltas)))

    def add_slabs(
        self,
        place: Place,
        matrix: Matrix,
        lower: Any,
        upper: Any,
        weights: Any = math.inf,
        write_duals: RowWriter | None = None,
    ) -> None:
        self._rows["slabs"].append(_Rows(matrix, (lower, upper, weights), write_duals, place))

    def add_cones(
        self,
        place: Place,
        kind: int,
        columns: Indices,
        sizes: Indices,
        *,
        centers: Any = 0.0,
        radii: Any = 0.0,
        weights: Any = math.inf,
        dual_places: Indices | None = None,
        one_dual_each: bool = False,
    ) -> None:
        by_group = (np.broadcast_to(value, len(sizes)) for value in (kind, radii, weights))
        kinds, radii, weights = by_group
        centers = np.broadcast_to(centers, len(columns))
        self._cones.append(_Cones(columns, centers, sizes, kinds, radii, weights, dual_places, one_dual_each, place))

    def add_utility(self, columns: Indices, weights: Floats, alphas: Floats) -> None:
        self.dual_map.bounds.append(Bounds(columns, np.zeros(len(columns)), np.full(len(columns), math.inf), None))
        used = weights > 0.0
        self._utilities.append((columns[used], weights[used], alphas[used]))

    def add_black_box(self, place: str, term_type: type[GradientTerm | ProxTerm], piece: Any, seen: Indices) -> None:
        if len(seen):
            # A prox's name is that of its multipliers in stored results.
            kind = "gradient" if term_type is GradientTerm else "prox"
            self._black_boxes.append(term_type(piece, seen, f"{kind}{len(self._black_boxes)}"))
            self._places[self._black_boxes[-1].name] = lambda _: place

    def add_operator(self, operator: BlackBoxOperator) -> None:
        if len(operator.seen):
            self._operators.append(operator)

    def finish(self) -> Model:
        self._join_coordinates()
        crossed = self._uncross_bounds()
        terms: list[Term] = [*self._quadratic_term(), *self._black_boxes]
        for name, chunks in self._rows.items():
            if any(chunk.matrix.shape[0] for chunk in chunks):
                terms.append(self._row_term(name, chunks))
        if self._cones:
            terms.append(self._cone_term())
        if self._operators:
            terms.append(self._operator_term())
        return Model(self.context, self.coordinates, terms, self.dual_map, crossed, self._places)

    def _uncross_bounds(self) -> Any:
        """Join bounds that exclude each other. Returns where they did so by more than rounding."""
        lower, upper = self.coordinates.lower, self.coordinates.upper
        crossed = lower > upper
        if not crossed.any():
            return crossed
        conflicts = crossed & (lower - upper > SETTINGS.least_conflict * (np.abs(lower) + np.abs(upper)))
        lower[crossed] = upper[crossed]
        return conflicts

    def _row_term(self, name: str, chunks: list[_Rows]) -> Term:
        rows, vectors, starts = self._join_rows(chunks)

        def write(multipliers: Multipliers, flat: Floats) -> None:
            for chunk, start, stop in zip(chunks, starts, starts[1:], strict=False):
                if chunk.write_duals is not None:
                    chunk.write_duals(multipliers.y[start:stop], flat)

        if name != SlabTerm.name:
            return LossTerm(rows, *vectors, logistic=name == "logistic")
        self.dual_map.writers.append(DualWriter(name, write))
        self._places[name] = _joined([chunk.place for chunk in chunks], np.diff(starts))
        return SlabTerm(rows, *vectors)

    def _join_coordinates(self) -> None:
        """Only sums and extremes over the agents cross between ranks."""
        own, comm = self.coordinates, self.context.comm
        for bounds in self.dual_map.bounds:
            np.maximum.at(own.lower, bounds.columns, bounds.lower)
            np.minimum.at(own.upper, bounds.columns, bounds.upper)
        # The smallest alpha is the one that can make a problem unbounded.
        negated = np.full(self.dim, -np.inf)
        for columns, _, alphas in self._utilities:
            np.maximum.at(negated, columns, -alphas)
        own.alpha[:] = np.where(comm.max(negated) > -np.inf, -negated, 1.0)
        for columns, weights, alphas in self._utilities:
            joins = alphas == own.alpha[columns]
            own.utility += np.bincount(columns, weights * joins, self.dim)
            for alpha in np.unique(alphas[~joins]):  # a coordinate's own prox has room for one alpha
                members = ~joins & (alphas == alpha)
                seen, places = np.unique(columns[members], return_inverse=True)
                self.add_black_box(
                    f"the utilities with alpha {alpha:g}",
                    UtilityTerm,
                    AlphaFair(alpha, np.bincount(places, weights[members])),
                    seen,
                )
        if comm.size > 1:
            for vector in (own.linear, own.quadratic, own.l1, own.utility):
                comm.sum(vector)
            own.lower[:], own.upper[:] = comm.max(own.lower), -comm.max(-own.upper)
            own.implied_upper = -comm.max(-own.implied_upper)
            (own.constant,) = comm.total(own.constant)
        own.finish()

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
            return 2 if sp.issparse(chunk.matrix) else int(chunk.matrix.size >= SETTINGS.large_block_entries)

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

    def _cone_term(self) -> ConeTerm:
        columns, centers, sizes, kinds, radii, weights = (np.concatenate([c[k] for c in self._cones]) for k in range(6))
        term, chunks = ConeTerm(columns, centers, sizes, kinds, radii, weights, self.dim), self._cones

        def write(multipliers: Multipliers, flat: Floats) -> None:
            by_group, entry, group = term.dual_norms(multipliers.y), 0, 0
            for chunk in chunks:
                if chunk.dual_places is not None:
                    source = by_group[group:] if chunk.one_dual_each else multipliers.y[entry:]
                    np.add.at(flat, chunk.dual_places, source[: len(chunk.dual_places)])
                entry, group = entry + len(chunk.columns), group + len(chunk.sizes)

        self._places[term.name] = _joined([chunk.place for chunk in chunks], [len(chunk.sizes) for chunk in chunks])
        self.dual_map.writers.append(DualWriter(term.name, write))
        return term

    def _operator_term(self) -> OperatorTerm:
        term = OperatorTerm(self._operators)

        def write(multipliers: Multipliers, flat: Floats) -> None:
            y, cuts = multipliers
            for operator, normal in zip(term.operators, cuts.normals(y), strict=True):
                if len(operator.dual_places):
                    flat[operator.dual_places] += normal

        self._places[term.name] = lambda index: term.operators[index].place
        self.dual_map.writers.append(DualWriter(term.name, write))
        return term
