"""Projections, from their formulas. None changes its argument."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from ..checks import BadValue, Floats, Matrix
from ..linalg.spectra import dense
from ..pieces.rows import Affine, LinearConstraints, Polyhedron
from ..pieces.sets import Ball, Box, Halfspace, Hyperplane, L1Ball, SecondOrderCone, Simplex
from ..pieces.spectral import PSDCone
from ..pieces.user import Projection

Map: TypeAlias = Callable[[Floats], Floats]

# A least-squares residual on the wrong side of this, far above rounding, shows that a set is empty.
_EMPTY_TOLERANCE = 1e-9
# Relative rounding errors: of one product, of a row's residual, and of the singular values of dependent rows.
_PRODUCT_ROUNDING = 1e-15
_RESIDUAL_ROUNDING = 1e-14
_RANK_TOLERANCE = 1e-12


@singledispatch
def projection(piece: Any, size: int) -> Map:
    raise NotImplementedError(f"the reference has no projection for {type(piece).__name__}")


def _slab(a: Floats, lower: float, upper: float) -> Map:
    square = a @ a

    def project(x: Floats) -> Floats:
        product = a @ x
        if product > upper:
            return x - (product - upper) / square * a
        return x - (product - lower) / square * a if product < lower else x

    return project


def slab_projections(A: Matrix, lower: Floats, upper: Floats) -> list[Map]:
    if not sp.issparse(A):
        return [_slab(*row) for row in zip(A, lower, upper, strict=True)]

    def sparse_slab(row: int) -> Map:
        entries = slice(A.indptr[row], A.indptr[row + 1])
        columns, on_columns = A.indices[entries], _slab(A.data[entries], lower[row], upper[row])

        def project(x: Floats) -> Floats:
            y = x.copy()
            y[columns] = on_columns(x[columns])
            return y

        return project

    return [sparse_slab(row) for row in range(A.shape[0])]


@projection.register
def _halfspace(piece: Halfspace, size: int) -> Map:
    return _slab(np.full(size, piece.a), -math.inf, piece.b)


@projection.register
def _hyperplane(piece: Hyperplane, size: int) -> Map:
    return _slab(np.full(size, piece.a), piece.b, piece.b)


@projection.register
def _ball(piece: Ball, size: int) -> Map:
    center, radius = piece.center, piece.radius

    def project(x: Floats) -> Floats:
        offset = x - center
        distance = math.sqrt(offset @ offset)
        return center + radius / distance * offset if distance > radius else x

    return project


@projection.register
def _box(piece: Box, size: int) -> Map:
    return lambda x: np.minimum(np.maximum(x, piece.lower), piece.upper)


def _on_simplex(x: Floats, total: float) -> Floats:
    x = x - x.max(initial=-math.inf)  # or the total would be lost beside a huge entry
    levels = (np.cumsum(np.sort(x)[::-1]) - total) / np.arange(1, len(x) + 1)
    return np.maximum(x - levels.max(initial=-math.inf), 0.0)


@projection.register
def _simplex(piece: Simplex, size: int) -> Map:
    return lambda x: _on_simplex(x, piece.total)


@projection.register
def _l1_ball(piece: L1Ball, size: int) -> Map:
    return lambda x: np.sign(x) * _on_simplex(np.abs(x), piece.radius) if np.abs(x).sum() > piece.radius else x


@projection.register
def _cone(piece: SecondOrderCone, size: int) -> Map:
    def project(x: Floats) -> Floats:
        length = np.linalg.norm(x[1:])
        if length <= x[0]:
            return x
        if length <= -x[0]:
            return np.zeros(size)
        return 0.5 * (x[0] + length) * np.concatenate([[1.0], x[1:] / length])

    return project


@projection.register
def _psd_cone(piece: PSDCone, size: int) -> Map:
    def project(x: Floats) -> Floats:
        if not np.isfinite(x).all():
            return np.full(size, math.nan)
        X = x.reshape(piece.order, piece.order)
        values, vectors = np.linalg.eigh(0.5 * (X + X.T))
        return ((vectors * np.maximum(values, 0.0)) @ vectors.T).ravel()

    return project


@projection.register
def _users_set(piece: Projection, size: int) -> Map:
    return piece._apply


def _row_lengths(A: Matrix) -> Floats:
    """With 1 for a zero row."""
    lengths = np.sqrt((A * A).sum(axis=1))
    return np.where(lengths > 0, lengths, 1.0)


@projection.register
def _affine(piece: Affine, size: int) -> Map:
    lengths = _row_lengths(piece.A)
    A, b = dense(piece.A) / lengths[:, None], piece.b / lengths
    inverse = np.linalg.pinv(A, rcond=max(A.shape) * np.finfo(float).eps)
    if np.linalg.norm(A @ (inverse @ b) - b) > _EMPTY_TOLERANCE * np.linalg.norm(b):
        raise BadValue("Ax = b has no solution, so the set is empty")
    return lambda x: x - inverse @ (A @ x - b)


@projection.register
def _polyhedron(piece: Polyhedron, size: int) -> Map:
    """Lawson and Hanson's reduction of a least-distance problem to nonnegative least squares."""
    kept, lengths = np.isfinite(piece.b), _row_lengths(piece.A)
    A, b = (dense(piece.A) / lengths[:, None])[kept], (piece.b / lengths)[kept]
    last_axis = np.append(np.zeros(size), 1.0)

    def project(x: Floats) -> Floats:
        excess = A @ x - b
        worst = excess.max(initial=0.0)
        if not _RESIDUAL_ROUNDING * np.abs(x).max(initial=0.0) < worst < math.inf:
            return x
        # Rounding can make the two sides of an equality cross, so the rows get as much room.
        system = np.vstack([A.T, (excess - _PRODUCT_ROUNDING * (np.abs(x).sum() + np.abs(b))) / worst])
        weights, residual = nnls(system, last_axis, maxiter=100 * len(b))
        if residual < _EMPTY_TOLERANCE:
            raise BadValue("Ax <= b has no solution, so the set is empty")
        active = weights > 0
        return x - np.linalg.lstsq(A[active], excess[active], rcond=_RANK_TOLERANCE)[0]

    project(np.zeros(size))
    return project


def row_distance(piece: Any) -> Callable[[Floats], float] | None:
    """For a system of rows, the distance to the farthest row's slab."""
    if isinstance(piece, LinearConstraints):
        lower, upper = piece.lower, piece.upper
    elif isinstance(piece, Affine | Polyhedron):
        lower, upper = piece.b if isinstance(piece, Affine) else np.full(len(piece.b), -math.inf), piece.b
    else:
        return None
    lengths = _row_lengths(piece.A)

    def distance(x: Floats) -> float:
        products = piece.A @ x
        return (np.abs(products - np.clip(products, lower, upper)) / lengths).max(initial=0.0)

    return distance
