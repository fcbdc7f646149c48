"""Pieces of one kind, each for another agent, whose arguments are cut from long vectors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..checks import Checked, Floats, Indices
from ..pieces.quadratics import Quadratic
from ..readonly import frozen_rows


class Runs(NamedTuple):
    """An argument whose value for piece k is `convert(k, vector[starts[k]:starts[k + 1]])`."""

    starts: Indices
    convert: Callable[[int, Floats], Any] = lambda _, run: run


def matrix_runs(
    row_starts: Indices, indptr: Indices, columns: Indices, widths: Indices, *, check: bool = False
) -> Runs:
    """Sparse matrices that are runs of one table's rows. The vector holds that table's entries."""
    columns, indptr = columns.astype(np.int32), indptr.astype(np.int32)

    def convert(k: int, values: Floats) -> Any:
        own = indptr[row_starts[k] : row_starts[k + 1] + 1]
        matrix = frozen_rows(values.copy(), columns[own[0] : own[-1]], own - own[0], (len(own) - 1, int(widths[k])))
        return matrix if check else Checked(matrix)

    return Runs(indptr[row_starts], convert)


class PieceList:
    """`make(**arguments)` gives the piece of each of these `agents`."""

    def __init__(self, agents: Indices, make: Callable[..., Any], **runs: Runs) -> None:
        self.agents, self._make, self._runs = agents, make, runs
        self.pieces: list[Any] = [None] * len(agents)
        self._arguments: list[dict[str, Any]] = [{} for _ in self.pieces]
        self._vectors: dict[str, Floats] = {}

    def fill(self, **vectors: Floats) -> list[int]:
        """Make anew the pieces whose numbers have changed, and return their agents.

        An argument that has not changed stays the same object, by which a `Solver` knows what it can keep.
        """
        changed: set[int] = set()
        for name, runs in self._runs.items():
            starts, vector = runs.starts, vectors[name]
            for k in self._changed_runs(starts, vector, self._vectors.get(name)):
                self._arguments[k][name] = runs.convert(k, vector[starts[k] : starts[k + 1]])
                changed.add(k)
        for k in changed:
            piece = self.pieces[k] = self._make(**self._arguments[k])
            piece._raise_fault()
            if isinstance(piece, Quadratic) and np.ndim(piece.Q) == 2:  # the test of convexity is a factorisation
                self._arguments[k]["Q"] = Checked(piece.Q)
        self._vectors = vectors
        return [self.agents[k] for k in changed]

    def _changed_runs(self, starts: Indices, new: Floats, old: Floats | None) -> Any:
        if old is None:
            return range(len(self.pieces))
        if not np.count_nonzero(differs := new != old):
            return ()
        if len(self.pieces) == 1:
            return (0,)
        return np.flatnonzero(np.diff(np.searchsorted(np.flatnonzero(differs), starts))).tolist()
