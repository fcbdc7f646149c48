"""Balls, norms and cones as rows in the interior point's own cones, with any variables that this adds."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .....checks import Floats, Indices, Matrix
from .....kernels.interior_point.cones import records
from .....kernels.multiplier import cones
from .....linalg.arguments import MatrixArgument, Selection, selection
from .....linalg.segments import offsets, ranges
from ...model.scaling import Scaling
from ...terms.base import Term
from ...terms.cones import ConeTerm
from ...terms.semidefinite import SemidefiniteTerm

# Kinds of plain rows, which the cones' kinds extend.
ZERO, NONNEGATIVE = -1, 0
_IN_EXPONENTIAL_CONE, _IN_POWER_CONE = (-1.0, 1.0, 1.0), (1.0, 1.0, 0.0)


def is_conic(term: Term) -> bool:
    if not isinstance(term, ConeTerm | SemidefiniteTerm):
        return False
    return not isinstance(term.argument, MatrixArgument) or term.argument.rows.has_entries


class _Entries:
    """A sparse matrix in the making."""

    def __init__(self) -> None:
        self._parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]

    def add(self, rows: Indices, columns: Indices, values: Any = 1.0) -> None:
        self._parts.append((rows, columns, np.broadcast_to(values, len(rows))))

    def matrix(self, shape: tuple[int, int]) -> Matrix:
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=shape)


class _Cones(NamedTuple):
    kind: int
    sizes: Indices
    groups: Indices
    parameters: Any


def _stacked_arguments(terms: list[Any], dim: int) -> Matrix:
    blocks: list[Any] = []
    for argument in (term.argument for term in terms):
        blocks += [selection(argument.columns, dim)] if isinstance(argument, Selection) else argument.rows.blocks
    return sp.vstack([block if sp.issparse(block) else sp.csr_array(block) for block in blocks], format="csr")


class ConicRows:
    """The terms' entries are v = M x - centers, and the rows are  S v + E t + constants  for added variables t.

    So the terms' multipliers are S'y. A group is a ball, norm or cone of the model, with all its rows and variables.
    With `recedes` the sets are replaced by their recession cones, and with `relaxes` each cone may be missed at a cost.
    """

    def __init__(self, terms: list[Any], scaling: Scaling, dim: int, *, recedes: bool, relaxes: bool) -> None:
        self._terms, self._recedes, self._relaxes = terms, recedes, relaxes
        self._from_terms, self._from_added, self._constants = _Entries(), _Entries(), list[tuple[Indices, Floats]]()
        self._cones: list[_Cones] = []
        self._added: list[tuple[Indices, Any, Any]] = [(np.zeros(0, np.int64), 0.0, 0.0)]  # groups, costs, bounds
        self.count = self.variables = 0
        self._starts = offsets([term.argument.size for term in terms])
        self._scales = np.concatenate([scaling.rows[term.name] for term in terms])  # one for each group
        first_groups = offsets([len(scaling.rows[term.name]) for term in terms])
        orders = np.array([term.order if isinstance(term, SemidefiniteTerm) else 0 for term in terms])
        for index in np.flatnonzero(orders == 0):
            self._add_term(terms[index], self._starts[index], first_groups[index])
        for order in np.unique(orders[orders > 0]).tolist():
            self._add_semidefinite(order, self._starts[:-1][orders == order], first_groups[:-1][orders == order])
        self._finish(dim)

    def _add_cones(self, kind: int, sizes: Indices, groups: Indices, parameters: Any = 0.0) -> Indices:
        """Returns each one's first row."""
        self._cones.append(_Cones(kind, sizes, groups, np.broadcast_to(parameters, len(sizes))))
        firsts, self.count = self.count + offsets(sizes)[:-1], self.count + int(sizes.sum())
        return firsts

    def _add_variables(self, groups: Indices, costs: Any, lower: float) -> Indices:
        self._added.append((groups, costs, lower))
        self.variables += len(groups)
        return np.arange(self.variables - len(groups), self.variables)

    def _relax(self, firsts: Indices, groups: Indices, places: Any, centres: Any = 1.0) -> None:
        """Each cone may move along a direction inside it, which has these entries."""
        if self._relaxes:
            rows, variables = firsts[:, None] + places, self._add_variables(groups, self._scales[groups], 0.0)
            self._from_added.add(
                rows.ravel(), variables.repeat(len(places)), np.broadcast_to(centres, rows.shape).ravel()
            )

    def _add_term(self, term: ConeTerm, first_entry: int, first_group: int) -> None:
        radii = 0.0 * term.radii if self._recedes else term.radii
        is_ball = (term.kinds == cones.BALL) | (term.kinds == cones.L1_BALL)
        is_point, is_norm = is_ball & term.is_constraint & (radii == 0.0), ~term.is_constraint & (term.weights > 0.0)
        is_round = (term.kinds == cones.BALL) & term.is_constraint & ~is_point
        is_l1 = (term.kinds == cones.L1_BALL) & ~is_point
        is_second_order = term.kinds == cones.SECOND_ORDER_CONE
        chosen = {"point": is_point, "norm": is_norm, "ball": is_round, "l1": is_l1, "cone": is_second_order}
        for form, is_chosen in (chosen | {"three": ~(is_ball | is_second_order)}).items():
            if not len(own := np.flatnonzero(is_chosen & (term.sizes > 0))):
                continue
            sizes, groups = term.sizes[own], first_group + own
            entries = first_entry + ranges(term.indptr[own], sizes)
            if form == "l1":
                self._add_l1_balls(entries, sizes, groups, radii[own])
                continue
            heads = int(form in ("norm", "ball"))
            kind = {"point": ZERO, "three": records.NONSYMMETRIC}.get(form, records.SECOND_ORDER)
            alphas: Any = term.alphas[own] * (term.kinds[own] == cones.POWER_CONE) if form == "three" else 0.0
            firsts = self._add_cones(kind, sizes + heads, groups, alphas)
            self._from_terms.add(ranges(firsts + heads, sizes), entries)
            if form == "norm":
                self._from_added.add(firsts, self._add_variables(groups, term.weights[own], -math.inf))
            elif form == "three":
                self._relax(
                    firsts, groups, np.arange(3), np.where(alphas[:, None], _IN_POWER_CONE, _IN_EXPONENTIAL_CONE)
                )
            elif form != "point":
                self._constants.append((firsts, radii[own] * heads))
                self._relax(firsts, groups, np.arange(1))

    def _add_l1_balls(self, entries: Indices, sizes: Indices, groups: Indices, radii: Floats) -> None:
        """Each entry lies between -t and t, and the t add up to at most the radius."""
        magnitudes = self._add_variables(groups.repeat(sizes), 0.0, -math.inf)
        for sign in (1.0, -1.0):
            rows = ranges(self._add_cones(NONNEGATIVE, sizes, groups), sizes)
            self._from_terms.add(rows, entries, sign)
            self._from_added.add(rows, magnitudes)
        rows = self._add_cones(NONNEGATIVE, np.ones_like(sizes), groups)
        self._from_added.add(rows.repeat(sizes), magnitudes, -1.0)
        self._constants.append((rows, radii))

    def _add_semidefinite(self, order: int, first_entries: Indices, groups: Indices) -> None:
        """The symmetric part is in the cone, and the rest is 0."""
        i, j = np.tril_indices(order)
        below, above = (first_entries[:, None] + places for places in (i * order + j, j * order + i))
        firsts = self._add_cones(records.SEMIDEFINITE, np.full(len(groups), len(i)), groups)
        rows, factors = (
            (firsts[:, None] + np.arange(len(i))).ravel(),
            np.tile(np.where(i == j, 0.5, 0.5**0.5), len(groups)),
        )
        self._from_terms.add(rows, below.ravel(), factors)
        self._from_terms.add(rows, above.ravel(), factors)
        self._relax(firsts, groups, np.flatnonzero(i == j))
        sizes = np.full(len(groups), len(i) - order)
        rows = ranges(self._add_cones(ZERO, sizes, groups), sizes)
        self._from_terms.add(rows, below[:, i > j].ravel())
        self._from_terms.add(rows, above[:, i > j].ravel(), -1.0)

    def _finish(self, dim: int) -> None:
        """`reads` is the part of `matrix` in the model's variables, and `table` is as a statement's."""
        self._to_rows = self._from_terms.matrix((self.count, self._starts[-1]))
        self.reads = self._to_rows @ _stacked_arguments(self._terms, dim)
        self.matrix = self.reads
        if self.variables:
            self.matrix = sp.hstack([self.reads, self._from_added.matrix((self.count, self.variables))], format="csr")
        centers = [
            t.centers if isinstance(t, ConeTerm) else np.broadcast_to(-t.offset, t.order**2) for t in self._terms
        ]
        lower = self._to_rows @ (np.concatenate(centers) * (not self._recedes))
        for rows, constants in self._constants:
            lower[rows] -= constants
        kinds = np.concatenate([np.zeros(0, np.int64), *(np.full(len(own.sizes), own.kind) for own in self._cones)])
        sizes, groups, parameters = (np.concatenate([kinds[:0], *(own[k] for own in self._cones)]) for k in (1, 2, 3))
        self.groups, self.parameters, of_rows = groups.repeat(sizes), parameters.repeat(sizes), kinds.repeat(sizes)
        self.kinds, self.sizes = np.maximum(of_rows, 0), np.zeros(self.count, np.int64)
        self.sizes[offsets(sizes)[:-1][kinds > 0]] = sizes[kinds > 0]
        weights = np.where(self._relaxes & (of_rows <= 0), self._scales[self.groups], math.inf)
        self.table = np.array([lower, np.where(of_rows == NONNEGATIVE, math.inf, lower), weights, np.zeros(self.count)])
        self.variable_groups = np.concatenate([own for own, _, _ in self._added])
        self.costs, self.bounds = (
            np.concatenate([np.broadcast_to(own[k], len(own[0])) for own in self._added]) for k in (1, 2)
        )
        self.variable_scales = self._scales[self.variable_groups]

    def by_term(self, y: Floats) -> dict[str, Floats]:
        entries, ends = y @ self._to_rows, self._starts.tolist()
        return {term.name: entries[ends[k] : ends[k + 1]] for k, term in enumerate(self._terms)}
