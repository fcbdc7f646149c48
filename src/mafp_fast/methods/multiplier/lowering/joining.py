"""Joins the forms that a builder has collected into the few terms that the method works on."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .... import rounding
from ....checks import Floats
from ....linalg.arguments import Argument, MatrixArgument, Selection
from ....linalg.operator_rows import OperatorRows, is_matrix_free
from ....linalg.row_matrix import RowMatrix
from ....linalg.segments import offsets
from ....linalg.summed_rows import SummedRows
from ....parallel.space import Space
from ....pieces.nonsmooth import AlphaFair
from ..model.duals import DualMap, DualWriter, write_prices
from ..model.model import Model
from ..settings import SETTINGS
from ..terms.base import CONTRIBUTORS, Multipliers, Term
from ..terms.black_box import GradientTerm, UtilityTerm
from ..terms.cones import ConeTerm
from ..terms.coordinates import CoordinateTerm
from ..terms.slabs import SlabTerm
from ..terms.smooth import LossTerm, QuadraticTerm
from ..terms.totals import TotalsTerm
from .builder import BlackBox, Builder, Cones, Place, Rows, Utilities
from .reuse import EarlierTerms
from .variations import state_variations_as_rows

_OWN_BLOCK, _SMALL_DENSE, _SMALL_SPARSE = range(3)


def join(builder: Builder, dual_map: DualMap) -> Model:
    """Terms' names are those of their multipliers in stored results."""
    dual_map.bounds = builder.bounds
    _join_coordinates(builder)
    state_variations_as_rows(builder)
    crossed = _uncross(builder.coordinates, builder.context.space) if builder.coordinates.has_bounds else None
    terms = _Terms(builder, dual_map)
    if len(builder.context.totals):
        _join_totals(builder, terms)
    if (quadratic := builder.quadratic()) is not None:
        terms.add_quadratic(quadratic)
    for index, box in enumerate(builder.black_boxes):
        terms.add_black_box(f"{'gradient' if box.term_type is GradientTerm else 'prox'}{index}", box)
    for form, chunks in builder.rows.items():
        for name, group in _groups(form, chunks) if chunks else ():
            if any(chunk.matrix.shape[0] for chunk in group):
                terms.add_rows(form, name, group)
    if plain := [chunk for chunk in builder.cones if chunk.matrix is None]:
        terms.add_cones(ConeTerm.name, plain)
    if composed := [chunk for chunk in builder.cones if chunk.matrix is not None]:
        for name, cones in _groups("composed cones", composed):
            terms.add_cones(name, cones)
    return Model(builder.context, builder.coordinates, terms.all, dual_map, crossed, terms.places)


def _join_totals(builder: Builder, terms: "_Terms") -> None:
    context = builder.context
    totals, comm = context.totals, context.comm
    matrix = context.problem._assembly.totals.balance_rows(totals, with_x=comm.rank == 0)

    def place(row: int) -> str:
        return f"the contributions to column {totals[row]}"

    if comm.size == 1:
        builder.holders = CONTRIBUTORS
        builder.add_slabs(place, matrix, 0.0, 0.0, write_duals=write_prices)
    else:
        terms.add_totals(TotalsTerm(SummedRows(matrix, context.pool, comm)), place)


def _groups(name: str, chunks: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    """All those with matrices together, and each matrix-free one alone."""
    if with_entries := [chunk for chunk in chunks if not is_matrix_free(chunk.matrix)]:
        yield name, with_entries
    for index, chunk in enumerate(chunk for chunk in chunks if is_matrix_free(chunk.matrix)):
        yield f"matrix-free {name} {index}", [chunk]


def _join_coordinates(builder: Builder) -> None:
    own, space = builder.coordinates, builder.context.space
    own.has_bounds = bool(builder.bounds)
    for bounds in builder.bounds:
        np.maximum.at(own.lower, bounds.columns, bounds.lower)
        np.minimum.at(own.upper, bounds.columns, bounds.upper)
    if space.comm.largest(bool(builder.utilities))[0]:
        _join_utilities(builder)
    if space.comm.size > 1:
        own.join_ranks(space)
    own.finish(space)


def _join_utilities(builder: Builder) -> None:
    # The smallest alpha is the one that can make a problem unbounded.
    own, negated = builder.coordinates, np.full(builder.dim, -np.inf)
    for columns, _, alphas in builder.utilities:
        np.maximum.at(negated, columns, -alphas)
    own.alpha[:] = np.where(builder.context.space.max(negated) > -np.inf, -negated, 1.0)
    for columns, weights, alphas in builder.utilities:
        joins = alphas == own.alpha[columns]  # a coordinate's own prox has room for one alpha
        own.utility += np.bincount(columns, weights * joins, builder.dim)
        builder.black_boxes += utility_boxes(Utilities(columns[~joins], weights[~joins], alphas[~joins]))
    if (space := builder.context.space).comm.size > 1:
        own.holds_utility = space.min(np.where(own.utility > 0.0, float(space.comm.rank), np.inf)) == space.comm.rank


def utility_boxes(utilities: Utilities) -> Iterator[BlackBox]:
    """One for each alpha."""
    for alpha in np.unique(utilities.alphas):
        members = utilities.alphas == alpha
        seen, places = np.unique(utilities.columns[members], return_inverse=True)
        piece = AlphaFair(alpha, np.bincount(places, utilities.weights[members]))
        yield BlackBox(f"the utilities with alpha {alpha:g}", UtilityTerm, piece, seen)


def _uncross(own: CoordinateTerm, space: Space) -> Any:
    """Join bounds that exclude each other. Returns each variable's `rounding.excess`; or None, if none are crossed."""
    lower, upper = own.lower, own.upper
    if not space.any(lower > upper):
        return None
    excesses = rounding.excess(lower, upper)
    lower[:], upper[:] = rounding.joined(lower, upper)
    return excesses


def _joined(places: list[Place], counts: Any) -> Place:
    def place(block: int) -> str:
        starts = offsets(counts)
        chunk = int(np.searchsorted(starts, block, side="right")) - 1
        return places[chunk](block - int(starts[chunk]))

    return place


def _joined_vectors(chunks: list[Rows], starts: list[int]) -> Any:
    """Each is a number, or has a value for each row."""
    if len(chunks) == 1:
        return chunks[0].vectors
    vectors = np.empty((len(chunks[0].vectors), starts[-1]))
    for chunk, start, stop in zip(chunks, starts, starts[1:], strict=False):
        for k, values in enumerate(chunk.vectors):
            vectors[k, start:stop] = values
    return vectors


def _place_in_matrix(chunk: Any) -> int:
    """Small dense chunks come first, then large dense ones, then the others."""
    return int(chunk.matrix.size >= SETTINGS.large_block_entries) if isinstance(chunk.matrix, np.ndarray) else 2


def _kind_of_block(matrix: Any) -> int:
    if matrix.size >= SETTINGS.own_block_entries:
        return _OWN_BLOCK
    return _SMALL_SPARSE if sp.issparse(matrix) else _SMALL_DENSE


class _Terms:
    """The terms so far, with the places of their blocks. Their writers go into the dual map."""

    def __init__(self, builder: Builder, dual_map: DualMap) -> None:
        self._dim, self._pool, self._writers = builder.dim, builder.context.pool, dual_map.writers
        self._losses = builder.losses
        self.all: list[Term] = []
        self.places: dict[str, Place] = {}
        self._earlier, self._is_kept = EarlierTerms(builder.context.kept), builder.context.kept is not None

    def add_quadratic(self, matrix: Any) -> None:
        self.all.append(self._earlier.find(QuadraticTerm.name, [matrix]) or QuadraticTerm(matrix, self._pool))
        self._earlier.keep(self.all[-1], [matrix])

    def add_totals(self, term: TotalsTerm, place: Place) -> None:
        self.all.append(term)
        self.places[term.name] = place
        self._writers.append(DualWriter(term.name, lambda multipliers, flat: write_prices(multipliers.y, flat)))

    def add_black_box(self, name: str, box: BlackBox) -> None:
        def write(multipliers: Multipliers, flat: Floats) -> None:
            flat[box.dual_places] += multipliers.y

        seen = Selection(box.columns, self._dim)
        if issubclass(box.term_type, GradientTerm):
            self.all.append(GradientTerm(name, box.piece, seen))
        else:
            argument = seen if box.matrix is None else MatrixArgument(self._row_matrix([box]))
            self.all.append(box.term_type(name, box.piece, argument, box.offset, box.exact_prox))
        self.places[name] = lambda _: box.place
        if box.dual_places is not None:
            self._writers.append(DualWriter(name, write))

    def add_rows(self, form: str, name: str, chunks: list[Rows]) -> None:
        chunks.sort(key=_place_in_matrix)
        matrices = [chunk.matrix for chunk in chunks]
        earlier = self._earlier.find(name, matrices)
        rows = self._row_matrix(chunks) if earlier is None else earlier.rows
        starts = [0, *itertools.accumulate(matrix.shape[0] for matrix in matrices)]
        vectors = _joined_vectors(chunks, starts)
        holders = [(chunk.matrix.shape[0], chunk.holders) for chunk in chunks]
        if form != SlabTerm.name:
            is_unchanged = earlier is not None and not any(
                map(np.count_nonzero, map(np.not_equal, vectors, earlier.data))
            )
            self.all.append(earlier if is_unchanged else LossTerm(self._losses[form], rows, vectors, name))
            self.all[-1].holders = holders
            self._earlier.keep(self.all[-1], matrices)
            return

        def write(multipliers: Multipliers, flat: Floats) -> None:
            for chunk, start, stop in zip(chunks, starts, starts[1:], strict=False):
                if chunk.write_duals is not None:
                    chunk.write_duals(multipliers.y[start:stop], flat)

        self.all.append(term := SlabTerm(rows, vectors[0], vectors[1], vectors[2], name))
        term.holders = holders
        for chunk, start in zip(chunks, starts, strict=False) if self._is_kept else ():
            term.first_rows.update({(batch, index): start + row for batch, index, row in chunk.origins})
        self._earlier.keep(term, matrices)
        self.places[name] = _joined([chunk.place for chunk in chunks], [matrix.shape[0] for matrix in matrices])
        self._writers.append(DualWriter(name, write))

    def _row_matrix(self, chunks: list[Any]) -> RowMatrix:
        """Sorts `chunks` in place."""
        if is_matrix_free(chunks[0].matrix):
            return OperatorRows(chunks[0].matrix, self._pool)
        if len(chunks) == 1:
            return RowMatrix([chunks[0].matrix], self._dim, self._pool)
        chunks.sort(key=_place_in_matrix)
        blocks = []
        for kind, run in itertools.groupby((chunk.matrix for chunk in chunks), _kind_of_block):
            own = list(run)
            if kind == _OWN_BLOCK or len(own) == 1:
                blocks += own
            else:
                blocks.append(np.concatenate(own) if kind == _SMALL_DENSE else sp.vstack(own, format="csr"))
        return RowMatrix(blocks, self._dim, self._pool)

    def add_cones(self, name: str, chunks: list[Cones]) -> None:
        rows = None if chunks[0].matrix is None else self._row_matrix(chunks)
        columns, centers, sizes, kinds, radii, weights, alphas = map(
            np.concatenate, zip(*(c[:7] for c in chunks), strict=True)
        )
        argument: Argument = Selection(columns, self._dim, distinct=False) if rows is None else MatrixArgument(rows)
        term = ConeTerm(argument, centers, sizes, kinds, radii, weights, alphas, name)

        def write(multipliers: Multipliers, flat: Floats) -> None:
            by_group, entry, group = term.dual_norms(multipliers.y), 0, 0
            for chunk in chunks:
                if chunk.dual_places is not None:
                    source = by_group[group:] if chunk.one_dual_each else multipliers.y[entry:]
                    np.add.at(flat, chunk.dual_places, source[: len(chunk.dual_places)])
                entry, group = entry + len(chunk.columns), group + len(chunk.sizes)

        self.all.append(term)
        self.places[name] = _joined([chunk.place for chunk in chunks], [len(chunk.sizes) for chunk in chunks])
        self._writers.append(DualWriter(name, write))
