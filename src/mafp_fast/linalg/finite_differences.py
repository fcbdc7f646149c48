"""The Jacobian of a function that can only be called.

A few probes recover it if it is a diagonal plus a matrix of low rank, as for boxes, balls, halfspaces, norms and their
averages. Otherwise each product is a call. Either way the number of calls does not grow with the dimension.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..checks import Floats, Indices
from . import structure
from .jacobians import Jacobian, LowRank, ProxPoint
from .structure import TRUNCATION

Function: TypeAlias = Callable[[Floats], Floats]

# A difference's length, over that of the point. Near the root of the machine precision, it balances truncation and
# rounding. A prox's is also at most a share of the distance that it moves the point, within which its kinks lie.
_RELATIVE_STEP, _LEAST_RELATIVE_STEP, _SHARE_OF_MOVE = 3e-8, 1e-13, 0.02
# Where a structure is expected and not found, it is sought again with a step this much shorter, so many times in a row.
_SHORTER, _FORGIVEN_FAILURES = 0.02, 3
# A function's values are trusted to this share of the point's length.
_ROUNDING = 2e-15
# If this share of the entries behave as a diagonal's, it is a good preconditioner.
_MOSTLY_DIAGONAL = 0.9
# Up to this size every column is probed, since there are too few entries to recover a structure from.
DENSE_LIMIT = 32
# These find a rank of up to 6, from this many entries. Kinks may spoil this share of all entries.
_MOST_PROBES, _SAMPLE, _OUTLIERS = 8, 96, 0.01
# A smaller diagonal entry is a boundary's curvature, not a constraint.
_NEGLIGIBLE_DIAGONAL = 1e-4
# These estimate a diagonal to within about 30%.
_DIAGONAL_PROBES = 8
_CALL_SECONDS, _ENTRY_SECONDS = 2e-5, 1e-8


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)


def directional_derivative(
    function: Function, at: Floats, value: Floats, v: Floats, step: float | None = None
) -> Floats:
    """By a forward difference of this length. `value` is the function at `at`."""
    length, step = _norm(v), step or _RELATIVE_STEP * (_norm(at) or 1.0)
    return (function(at + step / length * v) - value) * (length / step) if length else v


@functools.lru_cache(maxsize=4)
def _probes(size: int, count: int) -> Floats:
    """Seeded, so that solves repeat. Their entries are of like size, and the first probe's are positive."""
    entries = np.random.default_rng(0).uniform(-1.0, 1.0, (count, size))
    entries[0] = np.abs(entries[0])
    return entries + np.copysign(0.5, entries)


def random_signs(size: int) -> Floats:
    return np.sign(_probes(size, 2)[1])


class Differences:
    """For one monotone function, or one prox. It remembers how many probes the last Jacobian took.

    Unless `is_gradient`, the Jacobian need not be symmetric.
    """

    def __init__(self, *, is_gradient: bool = True) -> None:
        self._is_gradient, self._probes_needed = is_gradient, 3
        self._failures = self._skips = 0
        self._was_radial = False
        self._had_structure = 1  # how many more failures earn a second try

    def prox(self, apply: Function, v: Floats, *, is_set: bool) -> ProxPoint:
        """`apply` is a prox, or any firmly nonexpansive operator."""
        z = apply(v)

        def residual(point: Floats) -> Floats:
            return point - apply(point)

        def jacobian() -> Jacobian:
            move, length = v - z, _norm(v) or 1.0
            if not (distance := _norm(move)) and is_set:
                return Jacobian(np.zeros(len(v)))
            step = _RELATIVE_STEP * length
            if 0.0 < _SHARE_OF_MOVE * distance < step and not self._is_gradient:
                # A slow operator moves the point by only this share of the way to its kinks.
                rate = float(move @ (residual(v + move) - move)) / distance**2
                distance /= min(max(rate, TRUNCATION), 1.0)
            step = max(min(step, _SHARE_OF_MOVE * distance or step), _LEAST_RELATIVE_STEP * length)
            found = self.jacobian(residual, v, move, step)
            if found.is_unstructured and self._had_structure:
                # Some entry has probably crossed a kink.
                self._skips = self._failures = 0
                found = self.jacobian(residual, v, move, max(_SHORTER * step, _LEAST_RELATIVE_STEP * length))
            self._had_structure = _FORGIVEN_FAILURES if not found.is_unstructured else max(self._had_structure - 1, 0)
            return found

        return ProxPoint(z, jacobian)

    def jacobian(self, function: Function, at: Floats, value: Floats, step: float | None = None) -> Jacobian:
        """With `step`, the function is x - T(x) for a firmly nonexpansive T, and its eigenvalues are at most 1."""
        size, limit = len(at), math.inf if step is None else 1.0
        probe = functools.partial(directional_derivative, function, at, value, step=step)
        probes, images = _probes(size, 2), np.empty((2, size))
        images[0] = probe(probes[0])
        noise = _ROUNDING * (_norm(at) or 1.0) / step if step else TRUNCATION * float(np.abs(images[0]).max())
        if self._was_radial and (radial := structure.radial(value, probes[:1], images[:1], noise)):
            return radial
        images[1], self._was_radial = probe(probes[1]), False
        if not math.isfinite(images.sum()):
            return Jacobian(np.zeros(size))
        diagonal = np.clip(images[0] / probes[0], 0.0, limit)
        agrees = structure.agreement(probes, images, diagonal, noise)
        if agrees.all() or (step and _are_at_kinks(np.flatnonzero(~agrees), probes, images, value, step)):
            return Jacobian(diagonal)
        if step and (radial := structure.radial(value, probes, images, noise)):
            self._was_radial = size > DENSE_LIMIT
            return radial
        if size <= DENSE_LIMIT:
            return self._dense(probe, size, limit)
        by_calls = Jacobian(diagonal, None, probe, self._is_gradient, _CALL_SECONDS + _ENTRY_SECONDS * size)
        if (structured := self._structured(by_calls, images, noise)) is not None:
            return structured
        if agrees.mean() >= _MOSTLY_DIAGONAL:
            return by_calls
        return by_calls._replace(
            diagonal=np.full(size, max(float(probes[1] @ images[1] / (probes[1] @ probes[1])), 0.0))
        )

    def _dense(self, probe: Function, size: int, limit: float) -> Jacobian:
        matrix = np.nan_to_num([probe(unit) for unit in np.eye(size)]).T
        axes, weights = structure.symmetric_part(np.eye(size), matrix)
        symmetric = Jacobian(np.zeros(size), LowRank(axes, np.clip(weights, 0.0, limit)))
        if self._is_gradient or np.abs(matrix - matrix.T).max() <= TRUNCATION * np.abs(matrix).max():
            return symmetric
        return symmetric._replace(product=matrix.__matmul__, is_symmetric=False)

    def _structured(self, by_calls: Jacobian, first_images: Floats, noise: float) -> Jacobian | None:
        """After each failure in a row, it is not tried for twice as many steps."""
        if self._skips:
            self._skips -= 1
            return None
        size = len(by_calls.diagonal)
        probes, images = _probes(size, _MOST_PROBES), np.empty((_MOST_PROBES, size))
        images[:2], taken = first_images, 2
        evenly, unlike_a_diagonal = _samples(np.abs(first_images[1] - by_calls.diagonal * probes[1]))
        counts = range(self._probes_needed, _MOST_PROBES + 1)
        attempts = [
            *((count, unlike_a_diagonal, 0.0) for count in counts),
            *((count, evenly, _OUTLIERS) for count in counts),
        ]
        for count, sample, outliers in attempts:
            while taken < count:
                images[taken], taken = np.nan_to_num(by_calls.multiply(probes[taken])), taken + 1
            if split := structure.diagonal_plus_low_rank(probes[:count], images[:count], noise, sample, outliers):
                self._probes_needed, self._failures = max(len(split.basis) + 2, 3), 0
                return _from_split(split, probes[:count], by_calls)
        self._skips, self._failures = 2**self._failures - 1, self._failures + 1
        return None


def _from_split(split: structure.Split, probes: Floats, by_calls: Jacobian) -> Jacobian:
    diagonal, rest, basis = split
    if (low_rank := structure.symmetric_on(basis, probes, rest)) is not None:
        return Jacobian(diagonal, low_rank)
    # A firmly nonexpansive map and its transpose have one kernel, so the symmetric part is a good preconditioner.
    core = np.array([basis @ (by_calls.multiply(axis) - diagonal * axis) for axis in basis])
    axes, weights = structure.symmetric_part(basis, np.nan_to_num(core))
    surrogate = Jacobian(diagonal, LowRank(axes, np.maximum(weights, 0.0)))
    return by_calls._replace(diagonal=diagonal, low_rank=surrogate.low_rank, product=_off_kernel(by_calls, surrogate))


def _are_at_kinks(entries: Indices, probes: Floats, images: Floats, move: Floats, step: float) -> bool:
    """Whether these few entries of a diagonal Jacobian disagree only because a probe took them across a bound."""
    if len(entries) > (1.0 - _MOSTLY_DIAGONAL) * len(move) or np.abs(move[entries]).max() > 2.0 * step / math.sqrt(
        len(move)
    ):
        return False
    return bool(np.abs(images[:, entries] / probes[:, entries] - 0.5).max() <= 0.5 + math.sqrt(TRUNCATION))


def _off_kernel(by_calls: Jacobian, surrogate: Jacobian) -> Function:
    """Calls for the part of a vector off the kernel. Newton steps lie nearly in it, so noise would drown that part."""
    assert surrogate.low_rank is not None
    is_free = surrogate.diagonal <= _NEGLIGIBLE_DIAGONAL
    axes = surrogate.low_rank.axes * is_free
    squares, vectors = np.linalg.eigh(axes @ axes.T)
    basis = (vectors[:, squares > TRUNCATION**2] / np.sqrt(squares[squares > TRUNCATION**2])).T @ axes

    def product(v: Floats) -> Floats:
        off_kernel = np.where(is_free, (basis @ v) @ basis, v)
        return by_calls.multiply(off_kernel) + surrogate.diagonal * (v - off_kernel)

    return product


def _samples(misfit: Floats) -> tuple[Indices, Indices]:
    """Evenly spaced entries; and half of those, with the entries of the largest misfit."""
    evenly = np.unique(np.arange(_SAMPLE) * len(misfit) // _SAMPLE)
    if len(misfit) <= _SAMPLE:
        return evenly, evenly
    return evenly, np.concatenate([evenly[::2], np.argpartition(misfit, -_SAMPLE // 2)[-_SAMPLE // 2 :]])


def estimated_diagonal(product: Function, size: int) -> Floats:
    """Of a semidefinite matrix H, to within a small factor, whatever the scales of its rows.

    It is a multiple of the d that gives H / sqrt(d d') rows of one length. Products with random signs over sqrt(d)
    measure those lengths, and d is updated after each.
    """
    rng, diagonal, mean = np.random.default_rng(0), np.ones(size), np.zeros(size)
    for count in range(_DIAGONAL_PROBES):
        probe = rng.choice([-1.0, 1.0], size) / np.sqrt(diagonal)
        image = product(probe)
        if not 0.0 < (trace := float(probe @ image)) < math.inf:
            return np.zeros(size)
        squares, curvature = image**2 * diagonal, trace / float(diagonal @ probe**2)
        squares /= np.exp(np.log(squares[squares > 0.0]).mean())
        mean += 2.0 / (count + 2) * (squares - mean)  # later probes are better scaled, and count for more
        diagonal = np.where(mean > 0.0, np.sqrt(mean), 1.0)
    return np.where(mean > 0.0, curvature * diagonal, 0.0)
