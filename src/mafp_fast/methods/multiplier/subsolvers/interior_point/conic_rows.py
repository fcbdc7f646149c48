"""Balls, norms, cones and smooth terms as rows in the interior point's own cones, with any variables that this adds."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .....checks import Floats, Indices, Matrix
from .....kernels.interior_point.cones import records
from .....kernels.losses import utility
from .....kernels.losses.loops import DATA_ROWS, DELTA, TARGET, WEIGHT
from .....kernels.multiplier import cones
from .....linalg.arguments import Argument, Selection, selection
from .....linalg.segments import offsets, ranges
from ...model.model import Model
from ...model.scaling import Scaling
from ...terms.base import Term
from ...terms.black_box import UtilityTerm
from ...terms.cones import ConeTerm
from ...terms.entropy import EntropyTerm
from ...terms.semidefinite import SemidefiniteTerm
from ...terms.smooth import LossTerm
from ..task import argument_of

# Kinds of plain rows, which the cones' kinds extend.
ZERO, NONNEGATIVE = -1, 0
_IN_EXPONENTIAL_CONE, _IN_POWER_CONE = (-1.0, 1.0, 1.0), (1.0, 1.0, 0.0)
_CONIC = ConeTerm | SemidefiniteTerm | LossTerm | EntropyTerm | UtilityTerm


class Source(NamedTuple):
    """What the rows are made of: the entries M x - centers, in groups with these `scales`.

    For a smooth term, each entry is a group, and `derivatives` and `data` are as for a `LossTerm`.
    """

    term: Any
    argument: Argument
    centers: Any
    scales: Floats
    derivatives: Any = None
    data: Any = None


def is_conic(term: Term) -> bool:
    """Whether the term is cones, or smooth and not quadratic."""
    return isinstance(term, _CONIC) and not term.is_piecewise_quadratic


def _utility_data(targets: Any, alphas: Any, weights: Floats) -> Floats:
    data = np.empty((len(DATA_ROWS), len(weights)))
    data[TARGET], data[DELTA], data[WEIGHT] = targets, alphas, weights
    return data


def sources_of(model: Model, scaling: Scaling, *, with_utilities: bool) -> list[Source]:
    sources, own = [], model.coordinates
    for term in filter(is_conic, model.terms):
        argument = argument_of(term)
        if isinstance(term, ConeTerm | SemidefiniteTerm):
            centers = term.centers if isinstance(term, ConeTerm) else -term.offset
            sources.append(Source(term, argument, centers, scaling.rows[term.name]))
        elif isinstance(term, LossTerm | EntropyTerm):
            sources.append(Source(term, argument, 0.0, np.ones(argument.size), term.derivatives, term.data))
        elif isinstance(term, UtilityTerm) and with_utilities:
            data = _utility_data(-term.offset, term.alpha, term.weights)
            sources.append(Source(term, argument, 0.0, np.ones(argument.size), utility.derivatives, data))
    if own.has_utility and with_utilities and len(columns := own.own_utilities):
        data, argument = _utility_data(0.0, own.alpha[columns], own.utility[columns]), Selection(columns, model.dim)
        sources.append(Source(own, argument, 0.0, np.ones(len(columns)), utility.derivatives, data))
    return sources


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


def _stacked_arguments(sources: list[Source], dim: int) -> Matrix:
    blocks: list[Any] = []
    for argument in (source.argument for source in sources):
        blocks += [selection(argument.columns, dim)] if isinstance(argument, Selection) else argument.rows.blocks  # type: ignore[attr-defined]
    return sp.vstack([block if sp.issparse(block) else sp.csr_array(block) for block in blocks], format="csr")


class ConicRows:
    """The terms' entries are v = M x - centers, and the rows are  S v + E t + constants  for added variables t.

    So the terms' multipliers are S'y. A group is a ball, norm or cone of the model, with all its rows and variables.
    With `recedes` the sets are replaced by their recession cones, and with `relaxes` each cone may be missed at a cost.
    """

    def __init__(self, sources: list[Source], dim: int, *, recedes: bool, relaxes: bool) -> None:
        self._sources, self._recedes, self._relaxes = sources, recedes, relaxes
        self._from_terms, self._from_added, self._constants = _Entries(), _Entries(), list[tuple[Indices, Floats]]()
        self._cones: list[_Cones] = []
        self._added: list[tuple[Indices, Any, Any]] = [(np.zeros(0, np.int64), 0.0, 0.0)]  # groups, costs, bounds
        self.count = self.variables = 0
        self.losses: list[Any] = []  # the kernels of the smooth kinds
        self._starts = offsets([source.argument.size for source in sources])
        self._scales = np.concatenate([source.scales for source in sources])
        first_groups = offsets([len(source.scales) for source in sources])
        orders = np.array([own.term.order if isinstance(own.term, SemidefiniteTerm) else 0 for own in sources])
        for index in np.flatnonzero(orders == 0):
            add = self._add_term if sources[index].derivatives is None else self._add_smooth
            add(sources[index], self._starts[index], first_groups[index])
        for order in np.unique(orders[orders > 0]).tolist():
            self._add_semidefinite(order, self._starts[:-1][orders == order], first_groups[:-1][orders == order])
        self._finish(dim)

    def _add_cones(self, kind: int, sizes: Indices, groups: Indices, parameters: Any = 0.0) -> Indices:
        """Returns each one's first row."""
        self._cones.append(_Cones(kind, sizes, groups, np.broadcast_to(parameters, (len(DATA_ROWS), len(sizes)))))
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

    def _add_smooth(self, source: Source, first_entry: int, first_group: int) -> None:
        """A direction must leave these rows as they are."""
        if source.derivatives not in self.losses:
            self.losses.append(source.derivatives)
        kind, own = records.SMOOTH + self.losses.index(source.derivatives), np.arange(source.argument.size)
        rows = self._add_cones(ZERO if self._recedes else kind, np.ones_like(own), first_group + own, source.data)
        self._from_terms.add(rows, first_entry + own)

    def _add_term(self, source: Source, first_entry: int, first_group: int) -> None:
        term = source.term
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
        self.reads = self._to_rows @ _stacked_arguments(self._sources, dim)
        self.matrix = self.reads
        if self.variables:
            self.matrix = sp.hstack([self.reads, self._from_added.matrix((self.count, self.variables))], format="csr")
        centers = [np.broadcast_to(own.centers, own.argument.size) for own in self._sources]
        lower = self._to_rows @ (np.concatenate(centers) * (not self._recedes))
        for rows, constants in self._constants:
            lower[rows] -= constants
        kinds = np.concatenate([np.zeros(0, np.int64), *(np.full(len(own.sizes), own.kind) for own in self._cones)])
        sizes, groups = (np.concatenate([kinds[:0], *(own[k] for own in self._cones)]) for k in (1, 2))
        parameters = np.concatenate([np.zeros((len(DATA_ROWS), 0)), *(own.parameters for own in self._cones)], axis=1)
        self.groups, self.parameters, of_rows = groups.repeat(sizes), parameters.repeat(sizes, 1), kinds.repeat(sizes)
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
        return {own.term.name: entries[ends[k] : ends[k + 1]] for k, own in enumerate(self._sources)}
