"""A rank's model as one table of items, which is the form that the interior-point kernels read."""

import enum
from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats
from .....kernels.interior_point import records
from .....kernels.losses.loops import DATA_ROWS
from .....kernels.runtime.structs import Instance
from .....linalg.arguments import MatrixArgument
from .....readonly import lazy
from ...model.model import Model
from ...model.scaling import Scaling
from ...terms.base import UNKNOWN, InteriorMultipliers, Multipliers, Term
from ...terms.black_box import UtilityTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ..task import argument_of
from .conic_rows import ConicRows, is_conic, sources_of

TABLE_ROWS = "lower", "upper", "weight", "curvature"


class Goal(enum.Enum):
    OPTIMUM = enum.auto()
    # Each constraint's violation is a cost, of 1 for a unit of the equilibrated row.
    LEAST_VIOLATION = enum.auto()
    # The recession direction, within a box, along which the objective falls fastest.
    DIRECTION = enum.auto()


_OBSTACLES = None, "it needs matrices, not linear operators", "it takes no piece that is known only by its calls"


def obstacle(model: Model) -> str | None:
    """What keeps the interior-point method from this model, if anything. All ranks ask together."""
    if not all(isinstance(term, QuadraticTerm | SlabTerm | LossTerm) or is_conic(term) for term in model.terms):
        return _OBSTACLES[int(model.comm.largest(2)[0])]
    arguments = (argument_of(term) for term in model.terms)
    lacks_entries = any(isinstance(own, MatrixArgument) and not own.rows.has_entries for own in arguments)
    return _OBSTACLES[int(model.comm.largest(lacks_entries)[0])]


def _empty_rows(count: int) -> list[Any]:
    return [sp.csr_array((count, 1))] if count else []


def _stacked(blocks: list[Any], empty_rows: int) -> dict[str, Any]:
    """The blocks' rows in CSR form, after some empty ones."""
    starts, columns, values, end = [np.zeros(empty_rows + 1, dtype=np.int64)], [np.zeros(0, np.int32)], [np.zeros(0)], 0
    for block in blocks:
        if isinstance(block, np.ndarray):
            count, width = block.shape
            starts.append(end + width * np.arange(1, count + 1))
            columns.append(np.tile(np.arange(width, dtype=np.int32), count))
            values.append(block.reshape(-1))
        else:
            starts.append(block.indptr[1:] + np.int64(end))
            columns.append(block.indices)
            values.append(block.data)
        end += len(values[-1])
    joined = (parts[1] if len(parts) == 2 else np.concatenate(parts) for parts in (columns, values))
    return {"starts": np.concatenate(starts), **dict(zip(("columns", "values"), joined, strict=True))}


class Statement:
    """`table` has the `TABLE_ROWS` of the items, and `row_terms` each term's rows among them.

    The `variables` are the model's, and then those that its cones add. The `conic` rows lie at `conic_rows`.
    """

    def __init__(self, model: Model, scaling: Scaling, goal: Goal) -> None:
        self.model, self.quadratic = model, None if goal is Goal.DIRECTION else model.find(QuadraticTerm)
        self.row_terms: list[tuple[Any, slice]] = []
        self.conic: ConicRows | None = None
        own, n = model.coordinates, model.dim
        if sources := sources_of(model, scaling, with_utilities=goal is not Goal.DIRECTION):
            self.conic = ConicRows(sources, n, recedes=goal is Goal.DIRECTION, relaxes=goal is Goal.LEAST_VIOLATION)
        self.has_cones = bool(model.comm.largest(bool(sources))[0])
        self.variables = self.size = n + (0 if self.conic is None else self.conic.variables)
        self._scaling, self._linear, self._columns = scaling, own.linear, scaling.columns
        self._blocks = [] if self.quadratic is None else [self.quadratic.matrix, *_empty_rows(self.size - n)]
        for term in model.terms:
            if term is not self.quadratic and term.rows is not None and not is_conic(term):
                self.row_terms.append((term, slice(self.size, self.size + term.rows.count)))
                self._blocks, self.size = self._blocks + term.rows.blocks, self.size + term.rows.count
        self.conic_rows = slice(self.size, self.size + (0 if self.conic is None else self.conic.count))
        self.size = self.conic_rows.stop
        self.table = table = np.zeros((len(TABLE_ROWS), self.size))
        _, _, weight, curvature = table
        table[0, :n], table[1, :n], weight[:n], curvature[:n] = own.lower, own.upper, own.l1, own.quadratic
        if (conic := self.conic) is not None:
            self._blocks, table[:, self.conic_rows] = [*self._blocks, conic.matrix], conic.table
            table[0, n : self.variables], table[1, n : self.variables] = conic.bounds, np.inf
            self._linear = np.concatenate([own.linear, conic.costs])
            self._columns = np.concatenate([scaling.columns, conic.variable_scales])
        for term, rows in self.row_terms:
            if isinstance(term, SlabTerm):
                weights = scaling.rows[term.name] if goal is Goal.LEAST_VIOLATION else term.weights
                table[:2, rows], weight[rows] = term.limits, weights
            elif isinstance(term, LossTerm):
                table[:2, rows], weight[rows], curvature[rows] = term.targets, term.deltas, 1.0
            else:  # P d = 0
                weight[rows] = np.inf
        if goal is Goal.DIRECTION:
            table[:2][np.isfinite(table[:2])] = 0.0
            reach = (own.quadratic == 0.0) * scaling.scaled_length / scaling.columns
            table[:2, :n], curvature[:] = np.clip(table[:2, :n], -reach, reach), 0.0

    @lazy
    def matrix(self) -> dict[str, Any]:
        blocks = self._blocks
        if self.model.assembly.has_supports:  # a dense row's zeros would join its agent's block to the others
            blocks = [sp.csr_array(own) if isinstance(own, np.ndarray) and not own.all() else own for own in blocks]
        return _stacked(blocks, self.variables if self.quadratic is None else 0)

    def append_rows(self, matrix: Any, table: Floats) -> None:
        """They belong to no term."""
        self._blocks, self.size = [*self._blocks, matrix], self.size + matrix.shape[0]
        self.table = np.concatenate([self.table, table], axis=1)
        vars(self).pop("matrix", None)

    def record(self, table: Floats) -> Instance:
        """A STATED record without blocks. Presolve will change the table that it is given."""
        stated = Instance(records.STATED, variables=self.variables, size=self.size)
        stated.set(
            length=min(self._scaling.length, 1.0), linear=self._linear, column_scales=self._columns, **self.matrix
        )
        stated.allocate({"cone cone_size": self.size})
        if self.conic is not None:
            stated["cone"][self.conic_rows], stated["cone_size"][self.conic_rows] = self.conic.kinds, self.conic.sizes
        stated.set(**dict(zip(TABLE_ROWS, table, strict=True)))
        return stated

    @lazy
    def parameters(self) -> Floats:
        """A column for each item, with a cone's alpha or a smooth row's data."""
        parameters = np.zeros((len(DATA_ROWS), self.size))
        if self.conic is not None:
            parameters[:, self.conic_rows] = self.conic.parameters
        return parameters

    def holders(self) -> Any:
        """For each item, the agent that holds it as a row."""
        holders = np.full(self.size, UNKNOWN, np.int32)
        for term, rows in self.row_terms:
            first = rows.start
            for count, agents in term.holders:
                holders[first : first + count], first = agents, first + count
        return holders

    def by_term(self, point: Floats) -> dict[str, Floats]:
        of_cones = {} if self.conic is None else self.conic.by_term(point[self.conic_rows])
        return {term.name: point[rows] for term, rows in self.row_terms} | of_cones

    def move_into_domain(self, point: Floats) -> None:
        """A step may leave a variable at 0, where its utility is infinite. It gets the value that its slope implies."""
        if not (own := self.model.coordinates).has_utility:
            return
        columns = own.own_utilities
        if (point[columns] <= 0.0).any() and (y := self.by_term(point).get(own.name)) is not None:
            is_moved = (point[columns] <= 0.0) & (y < 0.0)
            columns = columns[is_moved]
            implied = (own.utility[columns] / -y[is_moved]) ** (1.0 / own.alpha[columns])
            point[columns] = np.minimum(implied, own.upper[columns])
        self.model.space.max(point[: self.model.dim])

    def multipliers(self, x: Floats, point: Floats) -> dict[str, Multipliers]:
        """The point's own x is where the quadratic's multiplier is its gradient."""
        y = self.by_term(point)
        multipliers = {t.name: _multipliers(t, x, y[t.name], self.has_cones) for t in self.model.terms if t.name in y}
        if self.has_cones:  # marks the point as interior, whatever its terms are
            multipliers[self.model.coordinates.name] = InteriorMultipliers(np.zeros(0))
        if self.quadratic is not None:
            at = point[: len(x)] if self.has_cones else x
            multipliers[self.quadratic.name] = Multipliers(self.quadratic.rows.multiply(at), at)
        return multipliers


def _multipliers(term: Term, x: Floats, y: Floats, is_interior: bool) -> Multipliers:
    if is_interior and isinstance(term, SlabTerm):
        y = np.clip(
            y, np.where(term.lower > -np.inf, -term.weights, 0.0), np.where(term.upper < np.inf, term.weights, 0.0)
        )
    if isinstance(term, UtilityTerm):
        y = np.minimum(y, -np.finfo(float).tiny)
        return Multipliers(y, (-term.weights / y) ** (1.0 / term.alpha))
    if isinstance(term, LossTerm) and not term.is_piecewise_quadratic:
        return InteriorMultipliers(np.clip(y, *term.slope_limits))
    if not isinstance(term, LossTerm):
        return (InteriorMultipliers if is_interior else Multipliers)(y)
    # Huber's slope is y at the residual y, or if y is delta, at any beyond it.
    y, residuals = np.clip(y, -term.deltas, term.deltas), term.arguments(x)
    return Multipliers(y, np.where((np.abs(y) == term.deltas) & (residuals * y > y * y), residuals, y))
