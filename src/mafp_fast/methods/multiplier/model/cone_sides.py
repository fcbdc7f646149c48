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
from ....kernels.multiplier.cone_sides import add_rows, find_axes
from ....linalg.arguments import MatrixArgument, Selection, selection
from ....linalg.intervals import RowIntervals, kernel_arrays, parallel_rows
from ....linalg.row_matrix import RowMatrix
from ....readonly import lazy
from ..settings import SETTINGS
from ..terms.cones import ConeTerm
from ..terms.slabs import SlabTerm
from .model import Model


def _sparse(rows: RowMatrix) -> Matrix:
    blocks = [block if sp.issparse(block) else sp.csr_array(block) for block in rows.blocks]
    if len(blocks) == 1 and blocks[0].format == "csr" and blocks[0].data.all():
        return blocks[0]
    matrix = sp.vstack(blocks, format="csr")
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
        self._axes, arrays = self._heads + 1, (*kernel_arrays(self._matrix), np.zeros(len(x)))
        find_axes(*arrays, self._heads, term.sizes[self.groups], argument.multiply(x) - term.centers, self._axes)
        self._constants = -self._sides_of(term.centers)
        self._is_other = term.by_entry(self.groups)
        self._is_other[self._heads] = self._is_other[self._axes] = False
        # Longer rows seldom bound a variable, and hold most of the entries.
        self._singles = np.flatnonzero(self._is_other & (np.diff(self._matrix.indptr) == 1))
        self._all_rows = self._sides_heads_and_singles(arrays)
        self._rows = RowIntervals(self._all_rows)
        self.limits, self.factors = np.full(self._constants.shape, math.inf), np.ones(len(self._heads))
        self._follows_x = np.zeros(len(self._heads), bool)  # whether a factor comes from the sides at x

    def _sides_heads_and_singles(self, arrays: tuple[Any, ...]) -> Matrix:
        heads, plain = self._heads, np.concatenate([self._heads, self._singles])
        pairs = np.concatenate([heads, heads, plain, self._axes, self._axes, plain]).reshape(2, -1)
        signs, room = np.repeat([-1.0, 1.0, 0.0], [len(heads), len(heads), len(plain)]), np.diff(arrays[0])[pairs].sum()
        starts, columns, entries = np.empty(len(signs) + 1, np.int64), np.empty(room, np.int64), np.empty(room)
        add_rows(*arrays, pairs, signs, starts, columns, entries)
        shape = len(signs), self._matrix.shape[1]
        return sp.csr_array((entries[: starts[-1]], columns[: starts[-1]], starts), shape=shape)

    @lazy
    def sides(self) -> Matrix:
        return self._all_rows[: self.limits.size]

    def _sides_of(self, z: Floats) -> Floats:
        return np.array([z[self._heads] - z[self._axes], z[self._heads] + z[self._axes]])

    def limit_by_rows(self, matrix: Matrix, limits: Floats) -> None:
        """Take the limits of rows that state a side itself."""
        sides, rows, factors = parallel_rows(self._all_rows, matrix)
        is_side = sides < self.limits.size
        sides, rows, factors = sides[is_side], rows[is_side], factors[is_side]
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
        limits, at_zero = np.zeros((2, len(most))), -self._constants.ravel()
        limits[0, 3 * count :], limits[1] = -others, np.concatenate([sides.ravel(), np.full(count, math.inf), others])
        self._rows.tighten(limits + np.concatenate([at_zero, centers[self._heads], centers[self._singles]]), bounds)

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

    def rebalance(self, x: Floats, size: float, is_stuck: bool, is_rounded: bool) -> bool:
        """Choose the factors of the sides with the smaller limits. The others are taken at x, as theirs may be idle."""
        smaller, larger = self.smaller_limits(size), self.limits.max(axis=0)
        sides = (at_x := np.abs((self.sides @ x).reshape(2, -1) + self._constants)).max(axis=0)
        others = self.term.norms((self._matrix @ x - self.term.centers) * self._is_other)[self.groups]
        wanted = np.sqrt(np.maximum(np.minimum(np.maximum(sides, others**2 / smaller), larger) / smaller, 1.0))
        ratios = sides / np.maximum(others, np.sqrt(at_x[0] * at_x[1]))
        self._follows_x |= is_rounded & (ratios > SETTINGS.lost_side) & (others > 0.0)
        is_smaller = at_x.argmin(axis=0) == self.limits.argmin(axis=0)
        wanted = np.where(self._follows_x, np.where(is_smaller, ratios, 1.0 / ratios), wanted)
        is_off = np.maximum(wanted / self.factors, self.factors / wanted) > SETTINGS.cone_imbalance
        is_off &= np.isfinite(wanted) & (wanted > 0.0) & (np.isfinite(larger) | is_stuck | self._follows_x)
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
        for cones in self._cones if matrix.nnz else ():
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
            smaller = cones.smaller_limits(self._size)
            if len(small := np.flatnonzero(smaller < SETTINGS.thin_cone)):
                entries = cones.sides[cones.smaller_sides[small]].tocoo()
                np.minimum.at(widths, entries.col, smaller[small][entries.row] / np.abs(entries.data))
        return self._model.space.min(widths)

    def balance(self, x: Floats, *, is_stuck: bool, is_rounded: bool) -> bool:
        """Returns whether the model has changed.

        A side with no limit counts only if the solve is stuck, or if rounding in the cones hides the objective.
        """
        model = self._model
        if self.balancings == SETTINGS.most_balancings:
            return False
        changed = [cones for cones in self._cones if cones.rebalance(x, self._size, is_stuck, is_rounded)]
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
