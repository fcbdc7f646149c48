"""A diagonal D plus the parts of a Hessian, as a sparse quasi-definite matrix."""

from typing import Any

import numpy as np

from ..checks import Floats
from .hessians import LowRankPart, MatrixPart, Part, RowsPart


def has_entries(part: Part) -> bool:
    return isinstance(part, MatrixPart | LowRankPart) or (isinstance(part, RowsPart) and part.rows.has_entries)


def _triplets(part: Any) -> tuple[Any, Any]:
    if isinstance(part, MatrixPart):
        return part.lower.row, part.lower.col
    if isinstance(part, RowsPart):
        return part.rows.triplets()
    count, width = part.matrix.axes.shape
    return np.arange(count).repeat(width), np.tile(np.arange(width) if part.columns is None else part.columns, count)


def _weights(part: Any) -> Floats:
    return part.weights if isinstance(part, RowsPart) else part.matrix.weights


class QuasiDefinite:
    """[[P + D, B'], [B, -sign(w)]] with B = sqrt(abs(w)) A: it stays sparse where A' diag(w) A would not.

    Its `size` nodes are the variables, and then the parts' rows in order. `pattern` ends with the diagonal.
    """

    def __init__(self, dim: int, parts: list[Part]) -> None:
        rows, columns, self.size = [], [], dim
        self._entry_rows = []
        for part in parts:
            own_rows, own_columns = _triplets(part)
            self._entry_rows.append(own_rows)
            rows.append(own_rows + np.int64(0 if isinstance(part, MatrixPart) else self.size))
            columns.append(own_columns)
            self.size += 0 if isinstance(part, MatrixPart) else len(_weights(part))
        diagonal = np.arange(self.size)
        self.pattern = np.concatenate([*rows, diagonal]), np.concatenate([*columns, diagonal])

    def values(self, diagonal: Floats, parts: list[Any]) -> tuple[Floats, Floats]:
        """Those of the entries, and the signs that the pivots should have."""
        values, signs = [], [np.ones(len(diagonal))]
        for part, entry_rows in zip(parts, self._entry_rows, strict=True):
            if isinstance(part, MatrixPart):
                values.append(part.lower.data)
            else:
                entries = part.rows.values() if isinstance(part, RowsPart) else part.matrix.axes.reshape(-1)
                values.append(entries * np.sqrt(np.abs(_weights(part)))[entry_rows])
                signs.append(np.where(_weights(part) < 0.0, 1.0, -1.0))
        return np.concatenate([*values, diagonal, *signs[1:]]), np.concatenate(signs)
