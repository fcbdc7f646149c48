"""Proxes that act on eigenvalues or singular values, with their Jacobians.

A matrix is its entries by rows. Products use only the vectors on the smaller side of the threshold.
"""

import numpy as np

from ..checks import Floats
from .jacobians import Jacobian, ProxPoint

_FLOP_SECONDS, _CALL_SECONDS = 5e-11, 2e-5


def psd_projection(order: int, v: Floats, _step: float) -> ProxPoint:
    V = v.reshape(order, order)
    symmetric = 0.5 * (V + V.T)
    values, vectors = np.linalg.eigh(symmetric)
    negative = int(np.searchsorted(values, 0.0))
    uses_negative = 2 * negative < order
    own, other = (slice(negative), slice(negative, None)) if uses_negative else (slice(negative, None), slice(negative))
    basis = vectors[:, own]
    root = basis * np.sqrt(np.abs(values[own]))
    part = root @ root.T

    def jacobian() -> Jacobian:
        # The part of one sign has the derivative Q (weights * Q'HQ) Q', with divided differences for weights.
        weights = np.full((basis.shape[1], order), 0.5)
        weights[:, other] = values[own, None] / (values[own, None] - values[other])

        def product(h: Floats) -> Floats:
            H = h.reshape(order, order)
            both = H + H.T
            half = basis @ ((0.5 * weights * (basis.T @ both @ vectors)) @ vectors.T)
            return (H - 0.5 * both + half + half.T if uses_negative else H - half - half.T).reshape(-1)

        mean = 2.0 * float(weights.sum()) / order**2
        seconds = _CALL_SECONDS + _FLOP_SECONDS * 8 * order**2 * (basis.shape[1] + 10)
        return Jacobian(np.full(len(v), mean if uses_negative else 1.0 - mean), product=product, seconds=seconds)

    return ProxPoint((symmetric + part if uses_negative else part).reshape(-1), jacobian)


def nuclear_prox(shape: tuple[int, int], weight: float, v: Floats, step: float) -> ProxPoint:
    def wide(entries: Floats) -> Floats:
        return entries.reshape(shape) if shape[0] <= shape[1] else entries.reshape(shape).T

    def flat(matrix: Floats) -> Floats:
        return (matrix if shape[0] <= shape[1] else matrix.T).reshape(-1)

    left, values, right = np.linalg.svd(wide(v), full_matrices=False)
    shrunk = np.maximum(values - step * weight, 0.0)
    rank = int(np.count_nonzero(shrunk))
    top_left, top_right = left[:, :rank], right[:rank]

    def jacobian() -> Jacobian:
        # Divided differences of the shrinkage act on the symmetric part of U'HV, and divided sums on the skew part.
        differences = np.ones((rank, len(values)))
        differences[:, rank:] = shrunk[:rank, None] / (values[:rank, None] - values[rank:])
        sums = (shrunk[:rank, None] + shrunk) / (values[:rank, None] + values)
        same, mirrored, ratios = 0.5 * (differences + sums), 0.5 * (differences - sums), shrunk[:rank] / values[:rank]

        def product(h: Floats) -> Floats:
            top = top_left.T @ wide(h)
            rows, columns = top @ right.T, (wide(h) @ top_right.T).T @ left
            upper = (same * rows + mirrored * columns - ratios[:, None] * rows) @ right + ratios[:, None] * top
            lower = left[:, rank:] @ (same * columns + mirrored * rows)[:, rank:].T
            return h - flat(top_left @ upper + lower @ top_right)

        trace = float(same.sum() + same[:, rank:].sum() + (max(shape) - min(shape)) * ratios.sum())
        seconds = _CALL_SECONDS + _FLOP_SECONDS * 16 * len(v) * (rank + 10)
        return Jacobian(np.full(len(v), 1.0 - trace / len(v)), product=product, seconds=seconds)

    return ProxPoint(flat((top_left * shrunk[:rank]) @ top_right), jacobian)
