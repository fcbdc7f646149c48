"""Projections, from their formulas. None changes its argument."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq, nnls

from ..checks import BadValue, Floats, Matrix
from ..linalg.spectra import dense
from ..pieces.nonsymmetric_cones import ExponentialCone, PowerCone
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
# Beyond these, a cone's rays differ by less than rounding: x / y in the exponential cone, and a logarithm of a ratio.
_LARGEST_RATIO, _LARGEST_LOGARITHM = 1e18, 150.0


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


def _root(increasing: Callable[[float], float], low: float, high: float) -> float:
    """Or the end of the interval that is nearest to it."""
    if increasing(low) >= 0.0 or increasing(high) <= 0.0:
        return low if increasing(low) >= 0.0 else high
    return brentq(increasing, low, high, xtol=np.finfo(float).eps, maxiter=1000)


def _at_unit_scale(project: Callable[[float, float, float], Any]) -> Map:
    """A cone's projection is homogeneous."""

    def scaled(v: Floats) -> Floats:
        if not np.isfinite(v).all():
            return np.full(3, math.nan)
        size = np.abs(v).max() or 1.0
        with np.errstate(over="ignore"):
            return size * np.array(project(*(v / size)))

    return scaled


@projection.register
def _exponential_cone(piece: ExponentialCone, size: int) -> Map:
    """The point is s (r, 1, exp(r)) in the cone plus m (1, 1 - r, -exp(-r)) in its polar, for positive s and m."""

    def project(x: float, y: float, z: float) -> Any:
        if x <= 0.0 and y <= 0.0:
            return x, 0.0, max(z, 0.0)
        if y > 0.0 and y * np.exp(x / y) <= z:
            return x, y, z
        if x > 0.0 and x * np.exp(y / x - 1.0) <= -z:
            return 0.0, 0.0, 0.0

        def miss_in_z(r: float) -> float:
            s, m = np.array([(r - 1.0) * x + y, x - r * y]) / (r * r - r + 1.0)
            return s * math.exp(r - abs(r)) - m * math.exp(-r - abs(r)) - z * math.exp(-abs(r))

        ends = 1.0 - y / x if x > 0.0 else -math.inf, x / y if y > 0.0 else math.inf
        r = _root(miss_in_z, *np.clip(ends, -_LARGEST_RATIO, _LARGEST_RATIO))
        ray = np.array([r, 1.0, math.exp(r)] if r < 0.0 else [r * math.exp(-r), math.exp(-r), 1.0])
        return max(ray @ (x, y, z), 0.0) / (ray @ ray) * ray

    return _at_unit_scale(project)


@projection.register
def _power_cone(piece: PowerCone, size: int) -> Map:
    """abs(z) is r in the cone plus m in its polar. Each base b then solves b (b - its old value) = its exponent r m."""
    exponents = np.array([piece.alpha, 1.0 - piece.alpha])

    def project(x: float, y: float, z: float) -> Any:
        bases = np.array([x, y])
        if abs(z) <= _PRODUCT_ROUNDING**2:
            return *np.maximum(bases, 0.0), 0.0

        def point(log_ratio: float) -> tuple[Floats, float]:
            r, m = abs(z) / (1.0 + np.exp([-log_ratio, log_ratio]))
            larger = 0.5 * (np.abs(bases) + np.sqrt(bases**2 + 4.0 * exponents * r * m))
            return np.where(bases >= 0.0, larger, exponents * r * m / larger), r

        def excess(log_ratio: float) -> float:
            moved, r = point(log_ratio)
            return exponents @ np.log(r / moved)

        moved, r = point(_root(excess, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        return *moved, math.copysign(r, z)

    return _at_unit_scale(project)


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
