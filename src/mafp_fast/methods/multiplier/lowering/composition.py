"""A piece applied to z = A x + b: it is lowered over z, and each of its forms is then stated in x."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ....checks import Floats, Matrix
from ....kernels.losses.huber import HUBER
from ....linalg.operator_rows import is_matrix_free, matrix_product
from ..model.duals import Bounds
from .builder import Builder, chosen_rows
from .joining import utility_boxes


def substitute(inner: Builder, A: Any, b: Floats, outer: Builder, place: str) -> None:
    """Add the forms of `inner`, whose multipliers keep their places, to `outer`."""
    _substitute_smooth(inner, A, b, outer)
    if len(kinked := np.flatnonzero(inner.coordinates.l1)):
        limits, weights = -b[kinked], inner.coordinates.l1[kinked]
        outer.add_slabs(lambda row: f"{place}, row {kinked[row]}", chosen_rows(A, kinked), limits, limits, weights)
    for bounds in inner.bounds:
        _substitute_bounds(bounds, A, b, outer, place)
    for matrix, (lower, upper, weights), write, *_ in inner.rows["slabs"]:
        moved = matrix @ b
        outer.add_slabs(lambda _: place, matrix_product(matrix, A), lower - moved, upper - moved, weights, write)
    for cones in inner.cones:
        matrix, centers = chosen_rows(A, cones.columns), cones.centers - b[cones.columns]
        outer.cones.append(cones._replace(matrix=matrix, centers=centers, place=lambda _: place))
    for box in (*inner.black_boxes, *(box for utilities in inner.utilities for box in utility_boxes(utilities))):
        outer.add_black_box(box._replace(matrix=chosen_rows(A, box.columns), offset=b[box.columns], place=place))


def _substitute_bounds(bounds: Bounds, A: Any, b: Floats, outer: Builder, place: str) -> None:
    used = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    rows = bounds.columns[used]

    def write(y: Floats, flat: Floats) -> None:
        if bounds.dual_places is not None:
            flat[bounds.dual_places[used]] += y

    lower, upper = bounds.lower[used] - b[rows], bounds.upper[used] - b[rows]
    outer.add_slabs(lambda row: f"{place}, row {rows[row]}", chosen_rows(A, rows), lower, upper, write_duals=write)


def _substitute_smooth(inner: Builder, A: Any, b: Floats, outer: Builder) -> None:
    own = inner.coordinates
    outer.coordinates.constant += own.constant + float(own.linear @ b)
    if own.linear.any():
        outer.coordinates.linear += A.rmatvec(own.linear) if is_matrix_free(A) else A.T @ own.linear
    roots: list[Matrix] = []
    if own.quadratic.any():
        roots.append(sp.diags_array(np.sqrt(own.quadratic), format="csr"))
    if (Q := inner.quadratic()) is not None and is_matrix_free(A):
        values, vectors = np.linalg.eigh(Q if isinstance(Q, np.ndarray) else Q.toarray())
        roots.append((vectors * np.sqrt(np.maximum(values, 0.0))).T)
    elif Q is not None:
        outer.add_quadratic(A.T @ (Q @ A), None)
        outer.coordinates.linear += A.T @ (Q @ b)
        outer.coordinates.constant += 0.5 * float(b @ (Q @ b))
    for root in roots:
        outer.add_loss(HUBER, matrix_product(root, A), -(root @ b))
