"""A model as the interior-point kernels take it, and the way back to its multipliers."""

import enum
from typing import Any

import numpy as np

from .....checks import Floats
from .....kernels.interior_point import records
from .....kernels.interior_point.assembly import assemble
from .....kernels.interior_point.postsolve import explain_conflict, postsolve
from .....kernels.interior_point.presolve import presolve
from .....kernels.runtime.structs import Instance
from ...model.model import Model
from ...model.scaling import Scaling
from ...terms.base import Multipliers, Term
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm

_ITEM_ARRAYS = (
    "signs scales linear curvature lower upper weight point product value residual stiffness target remainder "
    "tolerances move other_move polished level sizes is_pinned"
)
_PAIR_ARRAYS = "slack dual wanted slack_move dual_move other_slack_move other_dual_move"


class Goal(enum.Enum):
    OPTIMUM = enum.auto()
    # Each constraint's violation is a cost, of 1 for a unit of the equilibrated row.
    LEAST_VIOLATION = enum.auto()
    # The recession direction, within a box, along which the objective falls fastest.
    DIRECTION = enum.auto()


def obstacle(model: Model) -> str | None:
    """What keeps the interior-point method from this model, if anything."""
    if model.comm.size > 1:
        return "it runs in one process"
    is_known = all(isinstance(term, QuadraticTerm | SlabTerm | LossTerm) for term in model.terms)
    if not (is_known and model.is_piecewise_quadratic):
        return "it takes only pieces that are quadratic or polyhedral"
    if not all(term.rows is not None and term.rows.has_entries for term in model.terms):
        return "it needs matrices, not linear operators"
    return None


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


class Program:
    """The presolved and scaled model, in the `record` that will also hold the iterate."""

    def __init__(self, model: Model, scaling: Scaling, goal: Goal) -> None:
        self._model, self._quadratic = model, None if goal is Goal.DIRECTION else model.find(QuadraticTerm)
        self._row_terms: list[tuple[Any, slice]] = []
        self._stated = stated = self._state(scaling, goal)
        presolve(stated.address)
        size, sides, capped, entries = stated["kept"], stated["sides"], stated["capped"], stated["entries"]
        self.record = Instance(records.PROGRAM, variables=stated["kept_variables"], size=size, capped=capped)
        self.record.allocate(
            {
                "starts": size + 1,
                "rows columns values": size + entries,
                _ITEM_ARRAYS: size,
                "item sign limit side_residual side_stiffness shift": sides,
                "cap": capped,
                "krylov": 2 * records.KRYLOV_STEPS * size,
                _PAIR_ARRAYS: sides + capped,
            }
        )
        assemble(stated.address, self.record.address)
        self.size, self.entries = size, entries

    def _state(self, scaling: Scaling, goal: Goal) -> Instance:
        model, own, n = self._model, self._model.coordinates, self._model.dim
        blocks, size = [] if self._quadratic is None else [self._quadratic.matrix], n
        for term in model.terms:
            if term is not self._quadratic and term.rows is not None:
                self._row_terms.append((term, slice(size, size + term.rows.count)))
                blocks, size = blocks + term.rows.blocks, size + term.rows.count
        table = np.zeros((4, size))
        lower, upper, weight, curvature = table
        table[:, :n] = own.lower, own.upper, own.l1, own.quadratic
        for term, rows in self._row_terms:
            if isinstance(term, SlabTerm):
                weights = scaling.rows[term.name] if goal is Goal.LEAST_VIOLATION else term.weights
                table[:3, rows] = term.lower, term.upper, weights
            elif isinstance(term, LossTerm):
                table[:3, rows], curvature[rows] = (term.targets, term.targets, term.deltas), 1.0
            else:  # P d = 0
                weight[rows] = np.inf
        if goal is Goal.DIRECTION:
            table[:2][np.isfinite(table[:2])] = 0.0
            reach = (own.quadratic == 0.0) * scaling.scaled_length / scaling.columns
            table[:2, :n], curvature[:] = np.clip(table[:2, :n], -reach, reach), 0.0
        stated = Instance(records.STATED, variables=n, size=size, table_size=2 * (size - n) + 1, linear=own.linear)
        stated.set(lower=lower, upper=upper, weight=weight, curvature=curvature, column_scales=scaling.columns)
        stated.set(length=min(scaling.length, 1.0), **_stacked(blocks, n if self._quadratic is None else 0))
        stated.allocate(
            {
                "place lower_source upper_source ratio digest point": size,
                "locks gradient": n,
                "log_row log_variable log_side log_entry log_bound table": 2 * size,
            }
        )
        return stated

    def stated_point(self, name: str) -> tuple[Floats, dict[str, Multipliers]]:
        """x and the terms' multipliers, for the point of this name in the record."""
        postsolve(self._stated.address, self.record[name] * self.record["scales"])
        point = self._stated["point"].copy()
        x = point[: self._model.dim]
        multipliers = {term.name: _multipliers(term, x, point[rows]) for term, rows in self._row_terms}
        if self._quadratic is not None:
            multipliers[self._quadratic.name] = Multipliers(self._quadratic.rows.multiply(x), x)
        return x, multipliers

    def conflict(self) -> dict[str, Floats] | None:
        """The terms' shares of a Farkas certificate, if presolve has met a row that cannot hold."""
        if not self._stated["conflict"]:
            return None
        explain_conflict(self._stated.address)
        return {term.name: self._stated["point"][rows].copy() for term, rows in self._row_terms}

    @property
    def coordinate_multipliers(self) -> Floats:
        """Of the bounds and l1 terms together, at the last stated point: what cancels the other terms' gradient."""
        return -self._stated["gradient"]


def _multipliers(term: Term, x: Floats, y: Floats) -> Multipliers:
    if not isinstance(term, LossTerm):
        return Multipliers(y)
    # Huber's slope is y at the residual y, or if y is delta, at any beyond it.
    y, residuals = np.clip(y, -term.deltas, term.deltas), term.arguments(x)
    return Multipliers(y, np.where((np.abs(y) == term.deltas) & (residuals * y > y * y), residuals, y))
