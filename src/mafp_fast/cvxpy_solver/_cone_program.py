"""A cone program as agents, and the way back to its dual variables.

The first columns are x, and the others are blocks. Each block is the own variables of an agent, which holds the rows
and cones that read them. A last agent holds what reads x alone. Where there are no blocks, that is the whole program.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import rounding
from ..agents import Agent
from ..checks import FINITE, BadValue, Floats, Indices
from ..contributions import Contribution
from ..linalg.intervals import RowIntervals
from ..linalg.segments import offsets, ranges
from ..pieces.composed import ComposedCones
from ..pieces.nonsymmetric_cones import ExponentialCone, PowerCone
from ..pieces.quadratics import Linear, Quadratic
from ..pieces.rows import LinearConstraints
from ..pieces.sets import Box, SecondOrderCone
from ..pieces.spectral import PSDCone
from ..readonly import frozen_rows
from ..result import Duals
from ._cone_data import ConeData
from ._piece_lists import PieceList, Runs, matrix_runs

# A diagonal entry of a semidefinite cone with a limit below this would lose more than two digits of the test.
_SMALL_DIAGONAL = 1e-2
NO_BLOCKS = np.zeros(0, dtype=np.int64)


class _Nonzeros(NamedTuple):
    """Of a matrix: where they are stored, their columns, and where each row's begin."""

    places: Indices
    columns: Indices
    starts: Indices

    @classmethod
    def of(cls, matrix: Any) -> "_Nonzeros":
        places = np.flatnonzero(matrix.data)  # a parameter of 0 leaves its entries stored
        return cls(places, matrix.indices[places].astype(np.int64), np.searchsorted(places, matrix.indptr))

    def of_rows(self, rows: Indices) -> "_Nonzeros":
        counts = self.starts[rows + 1] - self.starts[rows]
        entries = ranges(self.starts[rows], counts)
        return _Nonzeros(self.places[entries], self.columns[entries], offsets(counts))

    @property
    def counts(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @property
    def rows(self) -> Indices:
        return np.arange(len(self.starts) - 1).repeat(self.counts)

    def matrix(self, stored: Any) -> Any:
        pattern = self.columns.astype(np.int32), self.starts.astype(np.int32)
        return frozen_rows(stored.data[self.places], *pattern, (len(self.starts) - 1, stored.shape[1]))


class _Columns:
    """Which columns each agent sees, given the `agents` and `columns` of the entries that they read."""

    def __init__(self, dim: int, blocks: Indices, agents: Indices, columns: Indices) -> None:
        self._dim, self._first_own, last = dim, dim + offsets(blocks), len(blocks)
        read = (columns < dim) & (agents < last)
        self._pairs = np.concatenate([np.unique(agents[read] * dim + columns[read]), last * dim + np.arange(dim)])
        self._first_pairs = np.searchsorted(self._pairs, dim * np.arange(last + 2))
        self._supports = np.diff(self._first_pairs)
        self.private = np.append(blocks, 0)
        self.widths = self._supports + self.private

    def support(self, agent: int) -> Indices:
        return self._pairs[self._first_pairs[agent] : self._first_pairs[agent + 1]] - agent * self._dim

    def own(self, agents: Indices, columns: Indices) -> Indices:
        """Their places among those agents' own variables."""
        return columns - self._first_own[agents]

    def local(self, agents: Indices, columns: Indices) -> Indices:
        """Their places among the columns that those agents see."""
        if len(self.private) == 1:
            return columns
        in_x = np.searchsorted(self._pairs, agents * self._dim + columns) - self._first_pairs[agents]
        return np.where(columns < self._dim, in_x, self._supports[agents] + self.own(agents, columns))

    def held(self, agents: Indices) -> Indices:
        """The columns that they see, with -1 for x in a support: the last agent has x's costs and bounds."""
        is_last, supports = agents == len(self.private) - 1, self._supports[agents]
        firsts = np.where(is_last, 0, self._first_own[agents] - supports)
        columns = ranges(firsts, self.widths[agents])
        columns[columns < np.where(is_last, 0, firsts + supports).repeat(self.widths[agents])] = -1
        return columns


class _Rows(NamedTuple):
    """Pieces that hold these `rows` of b - Ax, whose nonzeros are `entries`."""

    pieces: PieceList
    rows: Indices
    entries: _Nonzeros
    starts: Indices  # of each piece's rows
    sizes: Any = None  # of the cones
    order: int = 0  # of semidefinite cones
    power_cones: Indices | None = None


class _Bounds(NamedTuple):
    """One side's bounds: the rows of one variable that give some, and the pieces with the columns that they hold."""

    pieces: PieceList
    held: Indices
    starts: Indices
    rows: Indices
    places: Indices  # of the rows' entries in A
    columns: Indices


def _form(data: ConeData) -> list[Any]:
    """All that decides which pieces there are."""
    matrices = [matrix for matrix in (data.A, data.P, data.contributions) if matrix is not None]
    arrays = [array for matrix in matrices for array in (matrix.indptr, matrix.indices, matrix.data != 0.0)]
    arrays += [np.isfinite(data.b), np.isfinite(data.lower), np.isfinite(data.upper)]
    return [data.cones, *(array.tobytes() for array in arrays)]


def _groups(agents: Indices) -> tuple[Indices, Indices]:
    """Of sorted agents: the distinct ones, and where the run of each begins."""
    starts = np.flatnonzero(np.diff(agents, prepend=-1))
    return agents[starts], np.append(starts, len(agents))


class ConeProgram:
    """It serves all data with the same nonzeros, finite limits and sides of bounds.

    `blocks` are the blocks' sizes. After `fill`, `impossible_rows` is a Farkas certificate if a row fails whatever x
    is, and otherwise None. The agents leave such rows out.
    """

    def __init__(self, data: ConeData, blocks: Indices = NO_BLOCKS) -> None:
        self.dim = len(data.c) - int(blocks.sum())
        self._blocks, self._form, self._A = blocks, _form(data), _Nonzeros.of(data.A)
        cones, last = data.cones, len(blocks)
        self._holders = np.append(last, np.arange(last)).repeat(np.append(self.dim, blocks))  # of each column
        self._sizes = cones.sizes()
        self._first_rows = offsets(self._sizes)
        self._cone_agents = np.full(len(self._sizes), last)
        cone_of_entry = np.arange(len(self._sizes)).repeat(np.diff(self._A.starts[self._first_rows]))
        np.minimum.at(self._cone_agents, cone_of_entry, self._holders[self._A.columns])
        self._columns = _Columns(self.dim, blocks, self._cone_agents[cone_of_entry], self._A.columns)

        linear = cones.zero + cones.nonneg
        counts = np.where(np.isfinite(data.b[:linear]), self._A.counts[:linear], 0)
        self._empty_rows = np.flatnonzero(counts == 0)
        self._rows = self._linear_rows(np.flatnonzero(counts > 1))
        self._cones = self._cone_lists(data)
        # A row of one variable is a bound, which the solver meets exactly and at less cost.
        self._singles = self._A.of_rows(singles := np.flatnonzero(counts == 1))
        self._is_upper = data.A.data[self._singles.places] > 0.0
        self._bounds = [self._bounds_on(side, data, singles) for side in ("lower", "upper")]
        self._costs = self._cost_lists(_Nonzeros.of(data.P))
        self._contributions = None if data.contributions is None else self._contribution_list(data.contributions)
        self._place_constraints()
        self._agents: dict[int, Agent] = {}
        self._to_dual: list[tuple[Indices, Indices, Any]] = []  # entries of z, places of multipliers, and factors
        self.impossible_rows: Floats | None = None

    def serves(self, data: ConeData, blocks: Indices) -> bool:
        if _form(data) != self._form or not np.array_equal(blocks, self._blocks):
            return False
        return np.array_equal(data.A.data[self._singles.places] > 0.0, self._is_upper)

    @property
    def agents(self) -> list[Agent]:
        return list(self._agents.values())

    def dual(self, multipliers: Duals | None) -> Floats:
        """z, from the problem's multipliers or its Farkas certificate. Before the first round it is 0."""
        z = np.zeros(self._first_rows[-1])
        if multipliers is not None:
            for rows, places, factors in self._to_dual:
                z += np.bincount(rows, factors * multipliers.flat[places], len(z))
        return z

    def _by_agent(self, cones: Indices) -> tuple[Indices, Indices, Indices]:
        """These cones in the order of their agents, the agents, and where each one's cones begin."""
        cones = cones[np.argsort(self._cone_agents[cones], kind="stable")]
        return cones, *_groups(self._cone_agents[cones])

    def _matrices(self, rows: Indices, agents: Indices, starts: Indices) -> tuple[_Nonzeros, Runs]:
        entries = self._A.of_rows(rows)
        columns = self._columns.local(agents.repeat(np.diff(entries.starts[starts])), entries.columns)
        return entries, matrix_runs(starts, entries.starts, columns, self._columns.widths[agents])

    def _linear_rows(self, rows: Indices) -> _Rows:
        rows, agents, starts = self._by_agent(rows)
        entries, A = self._matrices(rows, agents, starts)
        pieces = PieceList(agents, LinearConstraints, A=A, lower=Runs(starts), upper=Runs(starts))
        return _Rows(pieces, rows, entries, starts)

    def _cone_lists(self, data: ConeData) -> list[_Rows]:
        """An agent has one piece for all its cones of a kind, or semidefinite ones of an order."""
        cones = data.cones
        firsts = offsets([cones.zero + cones.nonneg, len(cones.soc), len(cones.psd), cones.exp, cones.power])
        soc, psd, exp, power = (np.arange(firsts[k], firsts[k + 1]) for k in range(1, 5))
        orders = np.array(cones.psd)
        kinds = [(soc, SecondOrderCone), (exp, ExponentialCone), (power, PowerCone)]
        return [
            *(self._cone_list(chosen, cone) for chosen, cone in kinds if len(chosen)),
            *(self._cone_list(psd[orders == order], PSDCone, order) for order in sorted(set(cones.psd))),
        ]

    def _cone_list(self, cones: Indices, cone: Any, order: int = 0) -> _Rows:
        first = cones[0]
        cones, agents, cone_starts = self._by_agent(cones)
        if order:
            near, far = _triangle(order)
            sizes = np.full(len(cones), order**2)
            rows = (self._first_rows[cones, None] + far * (far + 1) // 2 + near).ravel()
        else:
            sizes = self._sizes[cones]
            rows = ranges(self._first_rows[cones], sizes)
        starts = offsets(sizes)[cone_starts]
        entries, A = self._matrices(rows, agents, starts)
        runs = {"sizes": Runs(cone_starts), "A": A, "b": Runs(starts)}
        if cone is PowerCone:
            runs["piece"] = Runs(cone_starts, lambda _, exponents: PowerCone.stack(exponents))
            return _Rows(PieceList(agents, ComposedCones, **runs), rows, entries, starts, sizes, 0, cones - first)
        make = functools.partial(ComposedCones, cone(order) if order else cone())
        return _Rows(PieceList(agents, make, **runs), rows, entries, starts, sizes, order)

    def _bounds_on(self, side: str, data: ConeData, rows: Indices) -> _Bounds:
        """Each side has its own boxes, since one would refuse crossed bounds."""
        entries, is_on_side = self._singles, (rows < data.cones.zero) | (self._is_upper == (side == "upper"))
        columns = entries.columns[is_on_side]
        is_bounded = np.isfinite(getattr(data, side))
        is_bounded[columns] = True
        agents = np.flatnonzero(np.bincount(self._holders[is_bounded]))
        starts = offsets(self._columns.widths[agents])
        pieces = PieceList(agents, Box, **{side: Runs(starts)})
        return _Bounds(
            pieces, self._columns.held(agents), starts, rows[is_on_side], entries.places[is_on_side], columns
        )

    def _cost_lists(self, P: _Nonzeros) -> list[tuple[PieceList, Indices, Indices]]:
        """Each with the columns that it holds, and the places of its entries of P, or -1 for a 0."""
        rows, widths = P.rows, self._columns.widths
        # Only a diagonal that is given as a vector is known to be separable.
        kinds = np.where(widths > 0, 0, -1)
        kinds[self._holders[rows]] = 1
        kinds[self._holders[rows[rows != P.columns]]] = 2
        lists = []
        for kind in np.unique(kinds[kinds >= 0]).tolist():
            agents = np.flatnonzero(kinds == kind)
            held, starts = self._columns.held(agents), offsets(widths[agents])
            entries = P._replace(starts=np.append(P.starts, P.starts[-1])).of_rows(held % len(P.starts))
            if kind == 0:
                pieces, places = PieceList(agents, lambda q: Linear(q), q=Runs(starts)), entries.places
            elif kind == 1:
                pieces, places = PieceList(agents, Quadratic, Q=Runs(starts), q=Runs(starts)), np.full(len(held), -1)
                places[entries.rows] = entries.places
            else:
                columns = self._columns.local(self._holders[entries.columns], entries.columns)
                Q = matrix_runs(starts, entries.starts, columns, widths[agents], check=True)
                pieces, places = PieceList(agents, Quadratic, Q=Q, q=Runs(starts)), entries.places
            lists.append((pieces, held, places))
        return lists

    def _contribution_list(self, matrix: Any) -> tuple[PieceList, Indices]:
        """With the places of its entries. Stored zeros count, since they say which coordinates are totals."""
        places = np.argsort(self._holders[matrix.indices], kind="stable")
        columns = matrix.indices[places].astype(np.int64)
        holders, rows = self._holders[columns], np.arange(self.dim).repeat(np.diff(matrix.indptr))[places]
        pairs, indptr = _groups(holders * self.dim + rows)
        (agents, starts), to = _groups(pairs // max(self.dim, 1)), rows[indptr[:-1]]
        A = matrix_runs(starts, indptr, self._columns.own(holders, columns), self._columns.private[agents])
        runs = Runs(A.starts, lambda k, values: (A.convert(k, values), to[starts[k] : starts[k + 1]]))
        return PieceList(agents, lambda entries: Contribution(*entries), entries=runs), places

    def _place_constraints(self) -> None:
        """Each agent's pieces by role, and the places of each list's multipliers in `Duals.flat`."""
        lists: list[Any] = [self._rows, *self._cones, *self._bounds]
        sizes = np.zeros((len(self._blocks) + 1, len(lists)), dtype=np.int64)
        for index, own in enumerate(lists):
            sizes[own.pieces.agents, index] = np.diff(own.starts)
        firsts = offsets(sizes.ravel())[:-1].reshape(sizes.shape)
        self._dual_places = [ranges(firsts[:, index], sizes[:, index]) for index in range(len(lists))]
        roles = [("constraint", own.pieces) for own in lists] + [("smooth", own[0]) for own in self._costs]
        roles += [] if self._contributions is None else [("contribution", self._contributions[0])]
        self._held: list[list[tuple[str, list[Any], int]]] = [[] for _ in sizes]
        for role, pieces in roles:
            for k, agent in enumerate(pieces.agents.tolist()):
                self._held[agent].append((role, pieces.pieces, k))

    def fill(self, data: ConeData) -> bool:
        """Give the agents these numbers. Returns whether any agent has changed."""
        FINITE.enforce(data.A.data, "A")
        if any(np.isnan(vector).any() for vector in (data.b, data.lower, data.upper)):
            raise BadValue("a constraint or a bound has NaN in its data")
        if np.count_nonzero(data.lower == math.inf) or np.count_nonzero(data.upper == -math.inf):
            raise BadValue("a lower bound is infinity, or an upper bound is minus infinity")
        self.impossible_rows, self._to_dual = self._impossible_rows(data), []
        places, changed = iter(self._dual_places), self._fill_rows(data)
        self._to_dual.append((self._rows.rows, next(places), 1.0))
        limits = self._entry_limits(data) if data.cones.psd else None
        for cones in self._cones:
            changed += self._fill_cones(cones, data, limits, next(places))
        for side, bounds in zip(("lower", "upper"), self._bounds, strict=True):
            changed += self._fill_bounds(side, bounds, data, next(places))
        c, P = np.append(data.c, 0.0), np.append(data.P.data, 0.0)
        for pieces, held, entries in self._costs:
            changed += pieces.fill(q=c[held], Q=P[entries])
        if self._contributions is not None:
            FINITE.enforce(data.contributions.data, "a contribution")
            changed += self._contributions[0].fill(entries=data.contributions.data[self._contributions[1]])
        for agent in sorted(set(changed)):
            self._agents[agent] = self._agent(agent)
        return bool(changed)

    def _agent(self, agent: int) -> Agent:
        held = self._held[agent]
        roles = {role: pieces[k] for role, pieces, k in held}
        roles["constraint"] = [pieces[k] for role, pieces, k in held if role == "constraint"] or None
        if agent == len(self._blocks):
            return Agent(**roles)
        support = self._columns.support(agent)
        return Agent(**roles, support=support if len(support) else None, private=int(self._blocks[agent]))

    def _fill_rows(self, data: ConeData) -> list[int]:
        rows = self._rows.rows
        lower = np.where(rows < data.cones.zero, upper := data.b[rows], -math.inf)
        return self._rows.pieces.fill(A=data.A.data[self._rows.entries.places], lower=lower, upper=upper)

    def _fill_cones(self, cones: _Rows, data: ConeData, limits: Floats | None, places: Indices) -> list[int]:
        A, b, factors = -data.A.data[cones.entries.places], data.b[cones.rows], np.ones(1)
        if cones.order and limits is not None:
            factors = _matrix_factors(cones.order, limits[cones.rows])
            A, b = A * factors.repeat(cones.entries.counts), b * factors
        self._to_dual.append((cones.rows, places, -factors))
        exponents = data.exponents if cones.power_cones is None else data.exponents[cones.power_cones]
        return cones.pieces.fill(sizes=cones.sizes, A=A, b=b, piece=exponents)

    def _fill_bounds(self, side: str, bounds: _Bounds, data: ConeData, places: Indices) -> list[int]:
        tightest = np.append(getattr(data, side), -math.inf if side == "lower" else math.inf)
        if len(bounds.rows):
            slopes = data.A.data[bounds.places]
            (np.maximum if side == "lower" else np.minimum).at(
                tightest, bounds.columns, limits := data.b[bounds.rows] / slopes
            )
            # The first of the tightest rows gets the multiplier, also where it repeats a variable's own bound.
            owners, tight = np.full(len(tightest), len(limits)), np.flatnonzero(limits == tightest[bounds.columns])
            np.minimum.at(owners, bounds.columns[tight], tight)
            owners = owners[bounds.held]
            owners = owners[is_owned := owners < len(limits)]
            self._to_dual.append((bounds.rows[owners], places[is_owned], 1.0 / slopes[owners]))
        return bounds.pieces.fill(**{side: tightest[bounds.held]})

    def _impossible_rows(self, data: ConeData) -> Floats | None:
        if not len(rows := self._empty_rows):
            return None
        b = data.b[rows]
        misses = np.maximum(np.where(rows < data.cones.zero, b, -math.inf), -b)
        if not np.count_nonzero(misses > 0.0):
            return None
        positions = [data.b, data.lower, data.upper, *([data.c] if data.P.nnz else [])]
        signs = np.zeros(len(data.b))
        signs[rows] = np.where(rounding.beyond_rounding(misses, positions), -np.sign(b), 0.0)
        return signs if signs.any() else None

    def _entry_limits(self, data: ConeData) -> Floats:
        """An upper limit on each entry of b - Ax, from the bounds and one pass over the linear rows."""
        rows, bounds = np.arange(data.cones.zero + data.cones.nonneg), np.array([data.lower, data.upper])
        with np.errstate(invalid="ignore"):
            limits = np.array([np.where(rows < data.cones.zero, data.b[rows], -math.inf), data.b[rows]])
            RowIntervals(self._A.of_rows(rows).matrix(data.A)).tighten(limits, bounds)
            return data.b - RowIntervals(self._A.matrix(data.A)).of_rows(bounds)[0]


@functools.lru_cache(maxsize=8)
def _triangle(order: int) -> tuple[Indices, Indices]:
    """For each entry of a matrix, the lesser and the greater of its two indices."""
    near, far = np.sort(np.indices((order, order)).reshape(2, -1), axis=0)
    return near, far


def _matrix_factors(order: int, limits: Floats) -> Floats:
    """For each entry of these matrices, given its limit: what its row of b - Ax is multiplied by.

    A row and its column are scaled if their diagonal entry has a small limit, which is then held to its own size.
    """
    near, far = _triangle(order)
    diagonal = limits.reshape(-1, order**2)[:, :: order + 1]
    is_small = (diagonal > rounding.rounded_zero(1.0)) & (diagonal < _SMALL_DIAGONAL)
    factors = np.where(is_small, diagonal, 1.0) ** -0.5
    return (np.where(near == far, 1.0, math.sqrt(0.5)) * factors[:, near] * factors[:, far]).ravel()
