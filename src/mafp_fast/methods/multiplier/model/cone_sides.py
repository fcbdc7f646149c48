"""Second-order cones as rotated ones, whose two sides can differ widely in size.

With an axis k, a cone says  u v >= norm(the other entries)^2  for the sides  u = z_0 - z_k  and  v = z_0 + z_k.
cvxpy writes x^2 <= t as z = (1 + t, 1 - t, 2x). A small or a huge t is then lost beside the size of z.

So the limit on the smaller side is found by bound propagation, and the cone and the rows that read that side are held
relative to it. A composed cone is also balanced: u times a factor and v over it are the sides of the same cone.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .... import rounding
from ....checks import Floats, Indices, Matrix
from ....linalg.arguments import MatrixArgument, Selection, selection
from ....linalg.intervals import RowIntervals, parallel_rows
from ....linalg.row_matrix import RowMatrix
from ..settings import SETTINGS
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from .model import Model


def _sparse(rows: RowMatrix) -> Matrix:
    matrix = sp.vstack([sp.csr_array(block) for block in rows.blocks], format="csr")
    matrix.eliminate_zeros()
    return matrix


def _cone_terms(model: Model) -> list[ConeTerm]:
    """Those with a curved cone whose rows can be read."""
    return [
        term
        for term in model.split
        if isinstance(term, ConeTerm)
        and term.is_curved_cone.any()
        and (not isinstance(term.argument, MatrixArgument) or term.argument.rows.has_entries)
    ]


def has_thin_cone(model: Model, x: Floats) -> bool:
    """Whether a side at x is small beside the other, or beside 1. All ranks ask together."""
    is_thin = False
    for term in _cone_terms(model):
        z = term.argument.multiply(x) - term.centers
        heads = z[first := term.indptr[:-1][term.is_curved_cone]]
        z[first] = 0.0
        tails = term.largest(z)[term.is_curved_cone]
        is_thin |= bool(np.any(heads - tails < SETTINGS.thin_cone * np.maximum(heads + tails, 1.0)))
    return bool(model.comm.largest(is_thin)[0])


class _Cones:
    """A term's curved cones. Tables of sides have a row for u and one for v, and `sides` has u's rows above v's."""

    def __init__(self, term: ConeTerm, x: Floats) -> None:
        argument: Any = term.argument
        self.term, self.is_plain, self.groups = term, isinstance(argument, Selection), term.is_curved_cone
        self._matrix = selection(argument.columns, len(x)) if self.is_plain else _sparse(argument.rows)
        self._heads = term.indptr[:-1][self.groups]
        self._axes = self._find_axes(x)
        heads, axes = self._matrix[self._heads], self._matrix[self._axes]
        self.sides = sp.vstack([heads - axes, heads + axes], format="csr")
        self._constants = -self._sides_of(term.centers)
        self._is_other = term.by_entry(self.groups)
        self._is_other[self._heads] = self._is_other[self._axes] = False
        # Longer rows seldom bound a variable, and hold most of the entries.
        self._singles = np.flatnonzero(self._is_other & (np.diff(self._matrix.indptr) == 1))
        self._rows = RowIntervals(sp.vstack([self.sides, heads, self._matrix[self._singles]], format="csr"))
        self.limits, self.factors = np.full(self._constants.shape, math.inf), np.ones(len(self._heads))

    def _find_axes(self, x: Floats) -> Indices:
        """The entry that shares most with the first entry's row; failing that, the largest at x."""
        term, magnitudes = self.term, abs(self._matrix)
        owners = term.by_entry(np.arange(len(term.sizes)))
        entries, heads = magnitudes.tocoo(), term.indptr[owners]
        in_heads = np.asarray(magnitudes[heads[entries.row], entries.col]).ravel() if entries.nnz else 0.0
        shared = np.bincount(entries.row, entries.data * (entries.data == in_heads), len(owners))
        shared[np.diff(magnitudes.indptr) != np.diff(magnitudes.indptr)[heads]] = 0.0
        shared[heads] = -1.0
        order = np.lexsort((np.abs(self._matrix @ x - term.centers), shared, owners))
        return order[term.indptr[1:][self.groups] - 1]

    def _sides_of(self, z: Floats) -> Floats:
        return np.array([z[self._heads] - z[self._axes], z[self._heads] + z[self._axes]])

    def limit_by_rows(self, matrix: Matrix, limits: Floats) -> None:
        """Take the limits of rows that state a side itself."""
        sides, rows, factors = parallel_rows(self.sides, matrix)
        stated = np.max(limits[:, rows] * factors, axis=0) + self._constants.reshape(-1)[sides]
        np.fmin.at(self.limits.reshape(-1), sides, stated)

    def tighten(self, bounds: Floats) -> None:
        """From the variables' bounds to the sides' limits, and back."""
        count, centers = len(self._heads), self.term.centers
        most = self._rows.of_rows(bounds)[1]
        heads = most[2 * count : 3 * count] - centers[self._heads]
        np.fmin(self.limits, np.fmin(most[: 2 * count].reshape(2, -1) + self._constants, 2.0 * heads), out=self.limits)
        sides, radii = np.maximum(self.limits, 0.0), np.zeros(len(self.groups))
        radii[self.groups] = np.sqrt(sides[0] * sides[1])
        others = self.term.by_entry(radii)[self._singles]
        limits = np.array([np.r_[np.zeros(3 * count), -others], np.r_[sides.ravel(), np.full(count, math.inf), others]])
        self._rows.tighten(
            limits + np.r_[-self._constants.ravel(), centers[self._heads], centers[self._singles]], bounds
        )

    def smaller_limits(self, size: float) -> Floats:
        """Of each cone's smaller side; infinite where there is none, or where the whole cone is a rounded zero."""
        smaller, larger = np.sort(self.limits, axis=0)
        is_zero = smaller <= rounding.SHARE**2 * np.where(larger < math.inf, larger, 0.0)
        smaller = np.where(is_zero, SETTINGS.zero_side * larger, smaller)
        return np.where((smaller > 0.0) & (smaller * larger > rounding.allowance(0.0, size) ** 2), smaller, math.inf)

    @property
    def smaller_sides(self) -> Indices:
        """Their rows in `sides`."""
        return np.argmin(self.limits, axis=0) * len(self._heads) + np.arange(len(self._heads))

    def rebalance(self, x: Floats, size: float, is_stuck: bool) -> bool:
        """Choose the factors of the smaller sides. The larger are taken at x, since their limits may be idle."""
        smaller, larger = self.smaller_limits(size), self.limits.max(axis=0)
        sides = np.abs((self.sides @ x).reshape(2, -1) + self._constants).max(axis=0)
        others = self.term.norms((self._matrix @ x - self.term.centers) * self._is_other)[self.groups]
        wanted = np.sqrt(np.maximum(np.minimum(np.maximum(sides, others**2 / smaller), larger) / smaller, 1.0))
        is_off = np.maximum(wanted / self.factors, self.factors / wanted) > SETTINGS.cone_imbalance
        is_off &= np.isfinite(wanted) & (np.isfinite(larger) | is_stuck)
        if self.is_plain or not is_off.any():
            return False
        self.factors = np.where(is_off, 2.0 ** np.round(np.log2(wanted)), self.factors)
        return True

    @property
    def side_factors(self) -> Floats:
        """For each row of `sides`."""
        factors = np.tile(1.0 / self.factors, 2)
        factors[self.smaller_sides] = self.factors
        return factors

    def balanced(self, model: Model) -> tuple[ConeTerm, Matrix]:
        """The term with its sides multiplied by their factors, and the symmetric map from the stated entries."""
        term, count = self.term, self.term.argument.size
        changed = self.factors != 1.0
        heads, axes = selection(self._heads[changed], count), selection(self._axes[changed], count)
        to_sides = sp.vstack([heads - axes, heads + axes], format="csr")
        from_sides = to_sides.T @ sp.diags_array(0.5 * self.side_factors[np.tile(changed, 2)])
        kept = sp.eye_array(count) - heads.T @ heads - axes.T @ axes

        def mapped(entries: Any) -> Any:
            return kept @ entries + from_sides @ (to_sides @ entries)  # the sides first, as their terms cancel exactly

        matrix = sp.csr_array(mapped(self._matrix)).sorted_indices()
        is_dense = matrix.nnz > SETTINGS.dense_cone_share * count * model.dim
        argument = MatrixArgument(RowMatrix([matrix.toarray() if is_dense else matrix], model.dim, model.pool))
        data = term.sizes, term.kinds, term.radii, term.weights, term.alphas
        return ConeTerm(argument, mapped(term.centers), *data, term.name), kept + from_sides @ to_sides


class ConeSides:
    """Sets the model's `own_limits`, and can balance its cones. All ranks make it and call it together."""

    def __init__(self, model: Model, x: Floats, size: float) -> None:
        self._model, self._size, self.balancings = model, size, 0
        self._cones = [_Cones(term, x) for term in _cone_terms(model)]
        slabs = model.find(SlabTerm)
        matrix, limits = sp.csr_array((0, model.dim)), np.zeros((2, 0))
        if slabs is not None:
            matrix, limits = _sparse(slabs.rows), np.where(slabs.is_cost_row, [[-math.inf], [math.inf]], slabs.limits)
        self._propagate(matrix, limits)
        self._limit_cones()
        if (widths := self._widths()).min(initial=math.inf) < math.inf and slabs is not None:
            model.own_limits[slabs.name] = own = np.full(matrix.shape[0], math.inf)
            np.minimum.at(own, matrix.tocoo().row, np.abs(matrix.data) * widths[matrix.indices])

    def _propagate(self, matrix: Matrix, limits: Floats) -> None:
        space, rows, bounds = self._model.space, RowIntervals(matrix), np.array(self._model.bounding_box)
        for cones in self._cones:
            cones.limit_by_rows(matrix, limits)
        for _ in range(SETTINGS.propagation_passes):
            earlier = bounds.copy()
            rows.tighten(limits, bounds)
            for cones in self._cones:
                cones.tighten(bounds)
            # Bounds that cross would drive each other apart, so they stay as they were.
            bounds = np.array([space.max(bounds[0]), space.min(bounds[1])])
            bounds = np.where(bounds[0] > bounds[1], earlier, bounds)
            if not space.any(bounds != earlier):
                break

    def _limit_cones(self) -> None:
        for cones in self._cones:
            smaller = cones.smaller_limits(self._size)
            is_held = np.isfinite(cones.limits.max(axis=0)) | (smaller < SETTINGS.thin_cone) | (cones.factors > 1.0)
            self._model.own_limits[cones.term.name] = own = np.full(len(cones.groups), math.inf)
            own[cones.groups] = np.where(is_held, smaller * cones.factors, math.inf)

    def _widths(self) -> Floats:
        """For each variable, the change that uses up the limit on a small side that reads it."""
        widths = np.full(self._model.dim, math.inf)
        for cones in self._cones:
            entries, smaller = cones.sides[cones.smaller_sides].tocoo(), cones.smaller_limits(self._size)
            small = np.where(smaller < SETTINGS.thin_cone, smaller, math.inf)
            np.minimum.at(widths, entries.col, small[entries.row] / np.abs(entries.data))
        return self._model.space.min(widths)

    def balance(self, x: Floats, *, is_stuck: bool) -> bool:
        """Returns whether the model has changed. A side with no limit counts only if the solve is stuck."""
        model = self._model
        if self.balancings == SETTINGS.most_balancings:
            return False
        changed = [cones for cones in self._cones if cones.rebalance(x, self._size, is_stuck)]
        if not model.comm.largest(bool(changed))[0]:
            return False
        self.balancings += 1
        for cones in changed:
            model.restate(*cones.balanced(model))
        self._limit_cones()
        # A variable is scaled as the sides that read it are, on average.
        sums = np.zeros((2, model.dim))
        for cones in self._cones:
            entries = cones.sides.tocoo()
            logs = np.log(cones.side_factors)[entries.row]
            sums += np.bincount(entries.col, logs, model.dim), np.bincount(entries.col, logs != 0.0, model.dim)
        model.space.sum(sums)
        model.column_factors = np.exp(sums[0] / np.maximum(sums[1], 1.0))
        return True
