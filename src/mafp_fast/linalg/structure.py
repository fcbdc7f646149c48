"""Recovers a diagonal plus a matrix of low rank from a few products: rows of `images` are J times rows of `probes`.

`noise` is the error in an entry of an image. Each function returns None unless its form explains the products.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats, Indices
from .jacobians import Jacobian, LowRank

# A finite difference is trusted to this share of itself, and a form that is fitted to several to the second.
TRUNCATION, _FIT = 1e-6, 1e-3
# Errors of this many times the noise are allowed where a fit magnifies it.
_MAGNIFICATION = 10.0


class Split(NamedTuple):
    diagonal: Floats
    rest: Floats  # the images without the diagonal's share
    basis: Floats  # orthonormal rows that span them


def agreement(probes: Floats, images: Floats, diagonal: Floats, noise: float) -> np.ndarray:
    """The entries of the second product that this diagonal explains."""
    return np.abs(images[1] - diagonal * probes[1]) <= 2.0 * noise + TRUNCATION * diagonal


def radial(axis: Floats, probes: Floats, images: Floats, noise: float) -> Jacobian | None:
    """alpha I + beta axis axis', as for a ball or a halfspace."""
    if not (length := math.sqrt(axis @ axis)):
        return None
    axis = axis / length
    parts, image_parts, squares = probes @ axis, images @ axis, float(np.vdot(probes, probes))
    across = float(np.vdot(probes, images) - parts @ image_parts)
    alpha = abs(across) / max(squares - float(parts @ parts), TRUNCATION * squares)
    beta = min(float(parts @ image_parts / (parts @ parts)), 1.0) - alpha
    errors = images - alpha * probes
    errors -= (beta * parts)[:, None] * axis
    if not np.vdot(errors, errors) <= (noise + _FIT * alpha) ** 2 * squares:
        return None
    return Jacobian(np.full(len(axis), alpha), LowRank(axis[None], np.array([beta])))


def diagonal_plus_low_rank(
    probes: Floats, images: Floats, noise: float, sample: Indices, outliers: float = 0.0
) -> Split | None:
    """If the rank is at most two less than the number of probes. The entries in `sample` must show all of it.

    Up to the share `outliers` of the entries may have crossed a kink. They are taken as held there.
    """
    if (combinations := _kernel_combinations(probes[:, sample], images[:, sample], noise)) is None:
        return None
    x, y = combinations @ probes, combinations @ images
    lengths, error = np.sqrt(np.einsum("ij,ij->j", x, x)), _MAGNIFICATION * noise + TRUNCATION * np.abs(y).max()
    diagonal = np.einsum("ij,ij->j", x, y) / lengths**2
    # Entries lost in their own noise would outweigh a small regularisation. Their mean is a boundary's curvature.
    is_small = np.abs(diagonal) * lengths <= error
    if is_small.any():
        diagonal[is_small] = abs(np.average(diagonal[is_small], weights=lengths[is_small] ** 2))
    np.maximum(diagonal, 0.0, out=diagonal)
    rest = images - diagonal * probes
    if outliers:
        is_outlier = np.abs(y - diagonal * x).max(axis=0) > 2.0 * error
        if is_outlier.mean() > outliers:
            return None
        rest[:, is_outlier], diagonal[is_outlier] = 0.0, diagonal[~is_outlier].max()
    basis = _row_space(rest, noise)
    return Split(diagonal, rest, basis) if len(basis) <= len(probes) - 2 else None


def _kernel_combinations(x: Floats, y: Floats, noise: float) -> Floats | None:
    """Two combinations u and v of the probes that the part of low rank sends to 0.

    At each entry, with x from the probes and y from the images, y.u / x.u = y.v / x.v is the diagonal. So y'S x = 0,
    which is linear in S = u v' - v u'.
    """
    first, second = _pairs(len(x))
    _, values, vectors = np.linalg.svd((y[first] * x[second] - y[second] * x[first]).T, full_matrices=False)
    if values[-1] > _MAGNIFICATION * noise * math.sqrt(x.shape[1]) + TRUNCATION * values[0]:
        return None
    skew = np.zeros((len(x), len(x)))
    skew[first, second] = vectors[-1]
    return np.linalg.svd(skew - skew.T)[2][:2]


@functools.cache
def _pairs(count: int) -> tuple[Indices, ...]:
    return np.triu_indices(count, 1)


def _row_space(rest: Floats, noise: float) -> Floats:
    squares, vectors = np.linalg.eigh(rest @ rest.T)
    is_real = squares > (_MAGNIFICATION * noise) ** 2 * rest.shape[1] + (_MAGNIFICATION * TRUNCATION) ** 2 * squares[-1]
    return (vectors[:, is_real] / np.sqrt(squares[is_real])).T @ rest


def symmetric_on(basis: Floats, probes: Floats, rest: Floats) -> LowRank | None:
    """The symmetric matrix with this range whose products are `rest`."""
    inputs, outputs = probes @ basis.T, rest @ basis.T
    core: Any = np.linalg.lstsq(inputs, outputs, rcond=None)[0]
    if np.linalg.norm(inputs @ (0.5 * (core + core.T)) - outputs) > _FIT * np.linalg.norm(outputs):
        return None
    return symmetric_part(basis, core)


def symmetric_part(basis: Floats, core: Floats) -> LowRank:
    """Of basis' core basis."""
    weights, vectors = np.linalg.eigh(0.5 * (core + core.T))
    return LowRank(vectors.T @ basis, weights)
