"""Whether a long total variation keeps its prox, or is stated as rows of differences.

The prox is exact, but has one penalty for all of its variables, and keeps the interior point from the model. The rows
factorise in a time that grows linearly, as long as the other terms are sparse too.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ....checks import Floats, Indices
from ....linalg.arguments import selection
from ....pieces.total_variation import TotalVariation
from ..terms.base import UNKNOWN
from .builder import BlackBox, Builder, widened

# Each adds a pass over the sequence to every solve with the factor, and the square of their number to its work.
_FEW_DENSE_ROWS = 20


def differences(piece: TotalVariation, columns: Indices, dim: int) -> tuple[Any, Floats]:
    """The rows that have a weight, and those weights."""
    weights = np.broadcast_to(piece.weight, max(len(columns) - 1, 0))
    used = np.flatnonzero(weights)
    return widened(selection(columns[used + 1], dim) - selection(columns[used], dim), None, dim), weights[used]


def state_variations_as_rows(builder: Builder) -> None:
    """Once every piece is lowered, and the coordinates' costs are joined."""
    boxes = builder.black_boxes
    if not boxes or not all(map(_is_plain_variation, boxes)) or _is_one_prox(builder) or not _is_sparse(builder):
        return
    builder.black_boxes, builder.holders = [], UNKNOWN
    for box in boxes:
        rows, weights = differences(box.piece, box.columns, builder.dim)
        builder.add_slabs(lambda row, place=box.place: f"{place}, difference {row}", rows, 0.0, 0.0, weights)  # type: ignore[misc]


def _is_plain_variation(box: BlackBox) -> bool:
    return isinstance(box.piece, TotalVariation) and box.matrix is None


def _is_one_prox(builder: Builder) -> bool:
    """Whether x is the prox of a point that only a few rows' multipliers move, as Newton steps in those need."""
    own, (first, *others) = builder.coordinates, builder.black_boxes
    if others or len(first.columns) < builder.dim or builder.context.comm.size > 1:
        return False
    has_others = builder.bounds or builder.losses or builder.cones or own.l1.any() or builder.quadratic() is not None
    return not has_others and 0.0 < own.quadratic.min() == own.quadratic.max()


def _is_sparse(builder: Builder) -> bool:
    """A few dense rows count as sparse, since a factorisation puts them last."""
    matrices = [chunk.matrix for chunks in builder.rows.values() for chunk in chunks]
    matrices += [chunk.matrix for chunk in builder.cones]
    dense = [matrix for matrix in (*matrices, builder.quadratic()) if matrix is not None and not sp.issparse(matrix)]
    return all(isinstance(matrix, np.ndarray) for matrix in dense) and sum(map(len, dense)) <= _FEW_DENSE_ROWS
