"""A rank's model as a quadratic f(x), and parts that read the entries of M x + offset."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats
from .....linalg.arguments import MatrixArgument, Selection
from .....linalg.segments import offsets
from ...model.model import Model
from ...terms.base import Multipliers
from ...terms.black_box import GradientTerm, ProxTerm
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ...terms.totals import TotalsTerm
from .parts import Cones, Coordinates, Equalities, Gradients, Losses, Part, Proxes, Slabs


def _parts(model: Model, tol: float) -> list[Part]:
    """All but the coordinates'."""
    parts: list[Part] = []
    for kind in (Selection, MatrixArgument):
        if proxes := [term for term in model.terms if isinstance(term, ProxTerm) and isinstance(term.argument, kind)]:
            parts.append(Proxes(proxes, tol))
    if gradients := [term for term in model.terms if isinstance(term, GradientTerm)]:
        parts.append(Gradients(gradients))
    for term in model.terms:
        if isinstance(term, ConeTerm):
            parts.append(Cones(term))
        elif isinstance(term, LossTerm):
            parts.append(Losses(term))
        elif isinstance(term, SlabTerm):
            is_equality = (term.lower == term.upper) & ~term.is_cost_row
            for part, rows in ((Slabs, ~is_equality), (Equalities, is_equality)):
                if rows.any():
                    parts.append(part(term, np.flatnonzero(rows)))
    return parts


def _position(part: Part) -> int:
    if isinstance(part, Equalities):
        return 3 if isinstance(part.term, TotalsTerm) else 2
    return int(sp.issparse(part.reads))


class Splitting:
    """The first entries are x[columns], and the others are `rows` times x.

    The first `split` entries have a prox or a gradient. The rest are equalities, of which the last `summed` are sums
    over the ranks. The costs and bounds of the shared variables count on rank 0, so no other entry is on two ranks.
    """

    def __init__(self, model: Model, tol: float) -> None:
        self.model, self.dim, own = model, model.dim, model.coordinates
        parts = _parts(model, tol)
        is_read = np.zeros(model.dim)
        for part in parts:
            if not sp.issparse(part.reads):
                is_read[part.reads] = 1.0
        self.is_read = model.space.max(is_read) > 0.0  # by a block of its own, on any rank
        self.is_plain = np.isinf(own.lower) & np.isinf(own.upper) & (own.l1 == 0.0) & (own.utility == 0.0)
        # A plain variable that no block reads gets an entry too, whose penalty keeps the linear system definite.
        columns = np.flatnonzero(~(self.is_read & self.is_plain))
        self.coordinates = Coordinates(own, columns[columns >= model.space.first_counted])
        self.parts = sorted([self.coordinates, *parts], key=_position)
        starts = offsets([int(part.sizes.sum()) for part in self.parts]).tolist()
        self.size, self.offset = starts[-1], np.zeros(starts[-1])
        for part, start, stop in zip(self.parts, starts, starts[1:], strict=False):
            part.span = slice(start, stop)
            self.offset[part.span] = part.offset
        self.columns = np.concatenate([part.reads for part in self.parts if not _position(part)])
        matrices = [part.reads for part in self.parts if _position(part)]
        self.rows: Any = sp.vstack([sp.csr_array((0, model.dim)), *matrices], format="csr")
        self.selected = len(self.columns)
        self.split = sum(int(part.sizes.sum()) for part in self.parts if _position(part) < 2)
        self.summed = sum(len(part.sizes) for part in self.parts if _position(part) == 3)
        reads_x = any(
            (part.reads.indices if sp.issparse(part.reads) else part.reads).min(initial=model.dim) < model.space.shared
            for part in self.of_type(Proxes)
        )
        # Whether a term that can only be called reads a variable that several ranks hold.
        self.has_shared_calls = model.comm.size > 1 and bool(model.comm.largest(reads_x)[0])
        self.quadratic = model.find(QuadraticTerm)

    def of_type(self, *types: Any) -> list[Any]:
        return [part for part in self.parts if isinstance(part, types)]

    def marks(self, *types: Any) -> np.ndarray:
        """Which entries belong to parts of these types."""
        marks = np.zeros(self.size, dtype=bool)
        for part in self.of_type(*types):
            marks[part.span] = True
        return marks

    def values(self, x: Floats) -> Floats:
        """M x + offset, with this rank's share of the summed rows."""
        return np.concatenate([x[self.columns], self.rows @ x]) + self.offset

    def by_variable(self, selected: Floats) -> Floats:
        """The sum for each variable of values at the first entries."""
        return np.bincount(self.columns, selected[: self.selected], self.dim).astype(float, copy=False)

    def transposed(self, y: Floats) -> Floats:
        """This rank's share of M'y."""
        return self.by_variable(y) + self.rows.T @ y[self.selected :]

    def gradient(self, x: Floats) -> Floats:
        """This rank's share of f's."""
        gradient = self.model.coordinates.smooth_gradient(x)
        gradient[: self.model.space.first_counted] = 0.0
        return gradient if self.quadratic is None else gradient + self.quadratic.rows.multiply(x)

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        """One call of each prox, projection and gradient."""
        for part in self.parts:
            part.evaluate(v[part.span], penalties[part.span], z[part.span], y[part.span])

    def multipliers(self, x: Floats, z: Floats, y: Floats, penalties: Floats | None) -> dict[str, Multipliers]:
        """By term. With the penalties that gave y, they have the errors of the last calls."""
        multipliers: dict[str, Multipliers] = {}
        for part in self.parts:
            part.add_multipliers(z[part.span], y[part.span].copy(), multipliers)
            if isinstance(part, Proxes) and penalties is not None:
                part.add_errors(z[part.span], y[part.span], penalties[part.span], multipliers)
        if self.quadratic is not None:
            multipliers[self.quadratic.name] = Multipliers(self.quadratic.rows.multiply(x), x)
        return multipliers
