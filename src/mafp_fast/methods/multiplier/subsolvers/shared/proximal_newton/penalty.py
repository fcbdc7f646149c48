"""P(x) = sum_j l1_j abs(x_j) + sum_g weight_g norm(x_g), between bounds, for disjoint groups g."""

import numpy as np

from ......checks import Floats, Indices
from ......linalg.segments import offsets
from ......readonly import lazy
from ....model.model import Model
from ....terms.cones import ConeTerm

_NO_GROUPS = np.zeros(0, dtype=np.int64), np.zeros(0)


class Penalty:
    """`labels` gives each coordinate's group, or -1. It is empty where there are no groups.

    `fixed_squares` is what members that were left out add to each group's squared norm.
    """

    def __init__(
        self, lower: Floats, upper: Floats, l1: Floats, labels: Indices = _NO_GROUPS[0], weights: Floats = _NO_GROUPS[1]
    ) -> None:
        self.lower, self.upper, self.l1, self.labels, self.weights = lower, upper, l1, labels, weights
        self.has_groups = len(weights) > 0
        self.fixed_squares: Floats | float = 0.0

    def take(self, columns: Indices) -> "Penalty":
        """The columns must hold whole groups."""
        vectors = self.lower[columns], self.upper[columns], self.l1[columns]
        if not self.has_groups:
            return Penalty(*vectors)
        return Penalty(*vectors, *_renumbered(self.labels[columns], self.weights))

    def with_others_fixed(self, columns: Indices, x: Floats) -> "Penalty":
        """Of these columns, with the others at x."""
        part = self.take(columns)
        if self.has_groups:
            others = x.copy()
            others[columns] = 0.0
            if (squares := self.sums(others**2)[_used_groups(self.labels[columns], len(self.weights))]).any():
                part.fixed_squares = squares
        return part

    @lazy
    def members(self) -> tuple[Indices, Indices]:
        """Where each group starts among the members, and the members."""
        if not self.has_groups:
            return np.zeros(1, dtype=np.int64), _NO_GROUPS[0]
        counts = np.bincount(self.labels + 1, minlength=len(self.weights) + 1)
        return offsets(counts[1:]), np.argsort(self.labels, kind="stable")[counts[0] :]

    @lazy
    def blocks(self) -> Indices:
        """The coordinates in no group, and then the groups, numbered on from the last coordinate."""
        singles = np.flatnonzero(self.labels < 0) if self.has_groups else np.arange(len(self.l1))
        return np.concatenate([singles, len(self.l1) + np.arange(len(self.weights))])

    def sums(self, values: Floats) -> Floats:
        """Over each group."""
        return np.bincount(self.labels + 1, values, len(self.weights) + 1)[1:].astype(float, copy=False)

    def norms(self, values: Floats) -> Floats:
        return np.sqrt(self.sums(values**2) + self.fixed_squares)

    def spread(self, by_group: Floats, otherwise: float = 0.0) -> Floats:
        return np.append(by_group, otherwise)[self.labels]

    def value(self, x: Floats) -> float:
        return float(self.l1 @ np.abs(x)) + (float(self.weights @ self.norms(x)) if self.has_groups else 0.0)

    def change(self, x: Floats, z: Floats) -> float:
        """P(z) - P(x), without cancellation."""
        change = float(self.l1 @ (np.abs(z) - np.abs(x)))
        if not self.has_groups:
            return change
        lengths = self.norms(x) + self.norms(z)
        return change + float(self.weights @ (self.sums((z - x) * (z + x)) / np.where(lengths > 0.0, lengths, 1.0)))

    def norm_curvatures(self, x: Floats) -> Floats:
        """For each coordinate, its group's weight over its norm; or 0."""
        norms = self.norms(x)
        return self.spread(self.weights / np.where(norms > 0.0, norms, np.inf))

    def least_subgradients(self, x: Floats, gradient: Floats) -> tuple[Floats, Floats | float]:
        """The least vector in gradient + the subdifferential of P, and the norms' share of it."""
        of_norms = self.norm_curvatures(x) * x if self.has_groups else 0.0
        slopes = gradient + of_norms
        upward = np.where(x < self.upper, slopes + np.where(x < 0.0, -self.l1, self.l1), 0.0)
        downward = np.where(x > self.lower, slopes + np.where(x > 0.0, self.l1, -self.l1), 0.0)
        least = np.minimum(upward, 0.0) + np.maximum(downward, 0.0)
        if not self.has_groups:
            return least, of_norms
        shares = np.minimum(self.weights / self.norms(least), 1.0) * (self.norms(x) == 0.0)
        cancelled = self.spread(shares) * least
        return least - cancelled, of_norms - cancelled

    def is_free(self, z: Floats, among: Indices | slice) -> np.ndarray:
        """Whether P is smooth in these coordinates at z."""
        own = z[among]
        is_free = (self.lower[among] < own) & (own < self.upper[among]) & ((own != 0.0) | (self.l1[among] == 0.0))
        return is_free & (self.spread(self.norms(z), 1.0)[among] > 0.0) if self.has_groups else is_free

    def orthant(self, z: Floats) -> tuple[Floats, Floats]:
        """The limits round z within which the l1 term is linear."""
        has_kink = self.l1 > 0.0
        lower = np.where(has_kink & (z > 0.0), np.maximum(self.lower, 0.0), self.lower)
        return lower, np.where(has_kink & (z < 0.0), np.minimum(self.upper, 0.0), self.upper)


def _used_groups(labels: Indices, count: int) -> np.ndarray:
    is_used = np.zeros(count + 1, dtype=bool)
    is_used[labels] = True
    return is_used[:-1]


def _renumbered(labels: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """Without the groups that have no member."""
    is_used = _used_groups(labels, len(weights))
    numbers = np.append(np.cumsum(is_used) - 1, -1)
    return (numbers[labels], weights[is_used]) if is_used.any() else _NO_GROUPS


def penalty_of(model: Model) -> Penalty | None:
    """That of all ranks. Equal groups merge. None if others overlap, or bounds keep a group from 0."""
    own, cones, comm = model.coordinates, model.find(ConeTerm), model.comm
    if not comm.largest(cones is not None and bool(cones.is_norm.any()))[0]:
        return Penalty(own.lower, own.upper, own.l1)
    # For each column: its groups' first columns and sizes, and their negatives, so that one maximum gives the range.
    ranges, weights = np.full((4, model.dim), -np.inf), np.zeros(model.dim)
    if cones is not None:
        is_entry, is_group = cones.by_entry(cones.is_norm), cones.is_norm & (cones.sizes > 0)
        columns, sizes = cones.columns[is_entry], cones.sizes[is_group]
        firsts = np.minimum.reduceat(columns, offsets(sizes)[:-1]) if len(sizes) else sizes
        for extreme, values in zip(ranges, (firsts, sizes, -firsts, -sizes), strict=True):
            np.maximum.at(extreme, columns, np.repeat(values.astype(float), sizes))
        weights += np.bincount(columns, np.repeat(cones.weights[is_group], sizes), model.dim)
    is_grouped = comm.sum(weights) > 0.0
    seen = comm.max(ranges)[:, is_grouped]
    labels = np.full(model.dim, -1)
    labels[is_grouped] = firsts = seen[0].astype(np.int64)
    are_equal = np.array_equal(seen[:2], -seen[2:]) and np.array_equal(np.bincount(firsts)[firsts], seen[1])
    allow_zero = np.all((own.lower <= 0.0) & (own.upper >= 0.0), where=is_grouped)
    return Penalty(own.lower, own.upper, own.l1, *_renumbered(labels, weights)) if are_equal and allow_zero else None
