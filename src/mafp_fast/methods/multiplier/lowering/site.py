"""A batch of pieces with its place in the model: what the lowering rules read and write through."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ....checks import MAX_DIM, Floats, Indices, Matrix
from ....linalg.segments import offsets, ranges, row_lengths
from ....packing.batches import Batch
from ..model.duals import Bounds
from ..terms.black_box import GradientTerm, ProxTerm
from .builder import BlackBox, Builder, Place, RowWriter, widened


@dataclass
class Site:
    """`dual_starts` is where each piece's multipliers go, if anywhere. With `as_normals` they go as a vector over the
    piece's coordinates, whatever the piece. `shift`, a vector over all variables, translates sets.
    """

    builder: Builder
    batch: Batch
    dual_starts: Indices | None
    as_normals: bool = False
    shift: Floats | None = None

    def entry_places(self) -> Indices | None:
        return None if self.dual_starts is None else ranges(self.dual_starts, self.batch.sizes)

    def seen(self, index: int) -> Indices:
        support = self.batch.support(index)
        return self.builder.all_columns if support is None else support

    def held_by(self, pieces: Any, rows: Any = 1) -> Builder:
        """The builder, told whose the next rows are: one piece's, or so many each of a slice of pieces."""
        agents = self.batch.agents[pieces]
        self.builder.holders = agents.repeat(rows) if isinstance(pieces, slice) else agents
        return self.builder

    def piece(self, index: int) -> Any:
        batch = self.batch
        if batch.pieces:
            return batch.pieces[index]
        run = slice(batch.indptr[index], batch.indptr[index + 1])
        values = {name: batch.expanded(name)[run] for name in batch.vectors}
        values |= {
            name: column[index] for name, column in batch.numbers.items() if name not in batch.piece_type._constants
        }
        return batch.piece_type(**values)

    def summed(self, values: Floats) -> Any:
        """Values at the batch's entries, added up by variable."""
        if self.batch.sees_everything:
            return values.reshape(len(self.batch), -1).sum(axis=0)
        return np.bincount(self.batch.coordinates(), values, self.builder.dim)

    def at_entries(self, values: Floats) -> Floats:
        """Each variable's value, at the batch's entries."""
        return np.tile(values, len(self.batch)) if self.batch.sees_everything else values[self.batch.coordinates()]

    def total(self, name: str) -> Any:
        column = self.batch.vectors[name]
        return (
            column.scales.sum()
            if self.batch.sees_everything and not len(column.flat)
            else self.summed(self.batch.expanded(name))
        )

    def one_row_each(self, values: Floats) -> Matrix:
        batch = self.batch
        if batch.sees_everything:
            return values.reshape(len(batch), -1)
        matrix = sp.csr_array((values, batch.coordinates(), batch.indptr), shape=(len(batch), self.builder.dim))
        return matrix if matrix.has_sorted_indices else matrix.sorted_indices()

    def add_bounds(self, lower: Floats, upper: Floats) -> None:
        columns = self.batch.coordinates()
        if self.shift is not None:
            lower, upper = lower + self.shift[columns], upper + self.shift[columns]
        self.builder.bounds.append(Bounds(columns, lower, upper, self.entry_places()))

    def add_black_box(
        self, index: int, term_type: type[GradientTerm | ProxTerm], piece: Any, exact_prox: Any = None
    ) -> None:
        seen = self.seen(index)
        places = None if self.dual_starts is None else self.dual_starts[index] + np.arange(len(seen))
        offset = 0.0 if self.shift is None else -self.shift[seen]
        self.builder.add_black_box(
            BlackBox(self.batch.place(index), term_type, piece, seen, places, exact_prox, offset=offset)
        )

    def row_place(self, index: int, word: str = "row") -> Place:
        batch = self.batch  # holding the site would make a cycle with the builder, and keep its matrices in memory
        return lambda row: f"{batch.place(index)}, {word} {row}"

    def add_slabs(
        self, first_rows: dict[int, int], place: Place, matrix: Matrix, lower: Any, upper: Any, write: RowWriter
    ) -> None:
        """`first_rows` is listed by the pieces' indices."""
        if self.shift is not None:
            lower, upper = lower + (moved := matrix @ self.shift), upper + moved
        write_duals = None if self.dual_starts is None else write
        origins = [(self.batch, index, row) for index, row in first_rows.items()]
        self.builder.add_slabs(place, matrix, lower, upper, write_duals=write_duals, origins=origins)

    def add_one_slab_each(self, values: Floats, lower: Floats, upper: Floats, *, as_normals: bool) -> None:
        places: Any = self.entry_places() if as_normals else self.dual_starts
        sizes = self.batch.sizes

        def write(y: Floats, duals: Floats) -> None:
            if as_normals and len(y) == 1:
                duals[places] += y.item() * values
            elif as_normals:
                np.add.at(duals, places, values * y.repeat(sizes))
            else:
                duals[places] = y

        self.held_by(slice(None))
        self.add_slabs({0: 0}, self.batch.place, self.one_row_each(values), lower, upper, write)

    def add_row_system(self, index: int, matrix: Matrix, lower: Any, upper: Any, *, as_normals: bool) -> None:
        def write(y: Floats, duals: Floats) -> None:
            assert self.dual_starts is not None
            values = matrix.T @ y if as_normals else y
            first = self.dual_starts.item(index)
            duals[first : first + len(values)] += values

        self.held_by(index)
        self.add_slabs(
            {index: 0},
            self.row_place(index),
            widened(matrix, self.batch.support(index), self.builder.dim),
            lower,
            upper,
            write,
        )

    def add_local_row_systems(self, first: int, matrices: Any, lowers: Any, uppers: Any) -> None:
        """Those of consecutive pieces with supports, as one matrix."""
        batch, own = self.batch, slice(first, first + len(matrices))
        counts, dual_starts = np.fromiter(map(len, lowers), np.int64, len(lowers)), self.dual_starts
        values, columns, lengths = _joined_entries(matrices)
        starts = offsets(lengths)
        places = batch.support_starts[own].repeat(np.diff(starts[offsets(counts)]))
        places += columns
        kind = np.int32 if len(values) <= MAX_DIM else np.int64
        arrays = values, batch.supports[places].astype(kind), starts.astype(kind)
        matrix = sp.csr_array(arrays, shape=(len(lengths), self.builder.dim))
        matrix.sort_indices()

        def place(row: int) -> str:
            index = int(np.searchsorted(starts := offsets(counts), row, side="right")) - 1
            return f"{batch.place(first + index)}, row {row - starts[index]}"

        def write(y: Floats, duals: Floats) -> None:
            assert dual_starts is not None
            duals[ranges(dual_starts[own], counts)] += y

        first_rows = dict(enumerate(offsets(counts)[:-1].tolist(), first))
        self.held_by(own, counts)
        self.add_slabs(first_rows, place, matrix, np.concatenate(lowers), np.concatenate(uppers), write)


def _joined_entries(matrices: Any) -> Any:
    """The values and columns of all the matrices' nonzeros, and their number in each row."""
    if all(matrix is matrices[0] for matrix in matrices):
        return (np.tile(own, len(matrices)) for own in _entries(matrices[0]))
    if any(isinstance(matrix, np.ndarray) for matrix in matrices):
        return map(np.concatenate, zip(*map(_entries, matrices), strict=True))
    values, columns = np.concatenate([A.data for A in matrices]), np.concatenate([A.indices for A in matrices])
    return values, columns, row_lengths(matrices)


def _entries(matrix: Matrix) -> tuple[Floats, Any, Any]:
    if not isinstance(matrix, np.ndarray):
        return matrix.data, matrix.indices, matrix.indptr[1:] - matrix.indptr[:-1]
    rows, columns = matrix.nonzero()
    return matrix[rows, columns], columns, np.bincount(rows, minlength=len(matrix))


Rule: TypeAlias = Callable[[Site], None]


class Rules:
    """Rules by the type of piece, or a base of it."""

    def __init__(self) -> None:
        self._rules: dict[type, Rule] = {}

    def of(self, *piece_types: type) -> Callable[[Rule], Rule]:
        def register(rule: Rule) -> Rule:
            self._rules.update(dict.fromkeys(piece_types, rule))
            return rule

        return register

    def find(self, piece_type: type) -> Rule | None:
        return self._rules.get(piece_type) or next(filter(None, map(self._rules.get, piece_type.__mro__)), None)
