"""Recovers a diagonal plus a matrix of low rank from a few products: rows of `images` are J times rows of `probes`.

`noise` is the error in an entry of an image. Each function returns None unless its form explains the products.
"""

import math

import numpy as np

from ..checks import Floats, Indices
from .jacobians import LowRank

# A finite difference is trusted to this share of itself, and a form that is fitted to several to the second.
TRUNCATION, _FIT = 1e-6, 1e-3
# Errors of this many times the noise are allowed where a fit magnifies it.
_MAGNIFICATION = 10.0


def agreement(probes: Floats, images: Floats, diagonal: Floats, noise: float) -> np.ndarray:
    """The entries of the second product that this diagonal explains."""
    return np.abs(images[1] - diagonal * probes[1]) <= 2.0 * noise + TRUNCATION * diagonal


def radial(axis: Floats, probes: Floats, images: Floats, noise: float) -> tuple[float, float] | None:
    """alpha and beta in alpha I + beta axis axis', as for a ball or a halfspace. The axis has length 1."""
    parts, image_parts, squares = probes @ axis, images @ axis, float(np.vdot(probes, probes))
    across = float(np.vdot(probes, images) - parts @ image_parts)
    alpha = abs(across) / max(squares - float(parts @ parts), TRUNCATION * squares)
    beta = min(float(parts @ image_parts / (parts @ parts)), 1.0) - alpha
    errors = images - alpha * probes - np.outer(beta * parts, axis)
    return (alpha, beta) if np.linalg.norm(errors) <= (noise + _FIT * alpha) * math.sqrt(squares) else None


def split_off_diagonal(probes: Floats, images: Floats, noise: float, sample: Indices) -> Floats | None:
    """The diagonal, if the rest has a rank of at most two less than the number of probes, judged by some entries.

    Two combinations u and v of the probes are then in the kernel of the rest. At each entry, with x from the probes and
    y from the images, y.u / x.u = y.v / x.v. So y'S x = 0, which is linear in S = u v' - v u'.
    """
    count = len(probes)
    first, second = np.triu_indices(count, 1)
    x, y = probes[:, sample], images[:, sample]
    vectors, values, _ = np.linalg.svd(y[first] * x[second] - y[second] * x[first], full_matrices=False)
    if values[-1] > _MAGNIFICATION * noise * math.sqrt(len(sample)) + TRUNCATION * values[0]:
        return None
    skew = np.zeros((count, count))
    skew[first, second] = vectors[:, -1]
    combinations = np.linalg.svd(skew - skew.T)[2][:2]
    x, y = combinations @ probes, combinations @ images
    squares = np.einsum("ij,ij->j", x, x)
    diagonal = np.einsum("ij,ij->j", x, y) / squares
    # Entries lost in their own noise would outweigh a small regularisation. Their mean is a boundary's curvature.
    is_small = diagonal * np.sqrt(squares) <= _MAGNIFICATION * noise + TRUNCATION * np.abs(y).max()
    if is_small.any():
        diagonal[is_small] = abs(diagonal[is_small] @ squares[is_small] / squares[is_small].sum())
    return diagonal


def range_of(rest: Floats, noise: float) -> Floats | None:
    """Orthonormal rows that span those of `rest`, if two fewer will do."""
    squares, vectors = np.linalg.eigh(rest @ rest.T)
    is_real = squares > (_MAGNIFICATION * noise) ** 2 * rest.shape[1] + (_MAGNIFICATION * TRUNCATION) ** 2 * squares[-1]
    if is_real.sum() > len(rest) - 2:
        return None
    return (vectors[:, is_real] / np.sqrt(squares[is_real])).T @ rest


def symmetric_on(basis: Floats, probes: Floats, rest: Floats) -> LowRank | None:
    """The symmetric matrix with this range whose products are `rest`."""
    inputs, outputs = probes @ basis.T, rest @ basis.T
    core = np.linalg.lstsq(inputs, outputs, rcond=None)[0]
    if np.linalg.norm(inputs @ (0.5 * (core + core.T)) - outputs) > _FIT * np.linalg.norm(outputs):
        return None
    return symmetric_part(basis, core)


def symmetric_part(basis: Floats, core: Floats) -> LowRank:
    """Of basis' core basis."""
    weights, vectors = np.linalg.eigh(0.5 * (core + core.T))
    return LowRank(vectors.T @ basis, weights)
