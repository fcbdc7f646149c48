"""The terms that ADMM splits off, each as a map from v to a point z and a subgradient y at z."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .....checks import Floats, Indices
from .....kernels.multiplier import cones
from .....kernels.multiplier.state import CENTRE, GRADIENT, PENALTY, SPLIT_ROWS
from .....linalg.arguments import Argument, MatrixArgument, Selection
from .....linalg.row_matrix import RowMatrix
from .....linalg.segments import offsets
from ...settings import SETTINGS
from ...terms.base import Multipliers
from ...terms.black_box import GradientTerm, ProxTerm
from ...terms.cones import ConeTerm
from ...terms.coordinates import CoordinateTerm
from ...terms.operators import OperatorTerm, ProjectionTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm
from .cuts import Cuts


def _matrix(rows: RowMatrix) -> Any:
    return sp.vstack([sp.csr_array(block) for block in rows.blocks], format="csr")


def _stacked(arguments: Sequence[Argument]) -> Any:
    """The columns of selections, or the matrix of matrices."""
    if columns := [own.columns for own in arguments if isinstance(own, Selection)]:
        return np.concatenate(columns)
    return sp.vstack([_matrix(own.rows) for own in arguments if isinstance(own, MatrixArgument)], format="csr")


class Part(ABC):
    """It reads x[reads], or the sparse matrix `reads` times x, plus `offset`. A block of entries shares a penalty.

    `sizes` are the blocks' lengths, and `span` is the part's place among the entries of all parts.
    """

    reads: Any
    sizes: Indices
    span: slice
    offset: Any = 0.0

    @abstractmethod
    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        """Write z and y."""

    @abstractmethod
    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None: ...

    def constraints(self, z: Floats) -> np.ndarray:
        """The entries whose multipliers can grow without limit at z."""
        return np.zeros(len(z), dtype=bool)


class Entrywise(Part):
    """Each entry is a block, whose cost has kinks: limits, or the corner of an absolute value."""

    @abstractmethod
    def at_kinks(self, z: Floats, y: Floats) -> np.ndarray: ...


class Coordinates(Entrywise):
    """Bounds, l1 terms and utilities."""

    def __init__(self, term: CoordinateTerm, columns: Indices) -> None:
        self.reads, self.sizes = columns, np.ones(len(columns), np.int64)
        self._data, self._state = np.ascontiguousarray(term.data[:, columns]), np.zeros((SPLIT_ROWS, len(columns)))
        self._lower, self._upper, self._has_l1 = term.lower[columns], term.upper[columns], term.l1[columns] > 0.0
        self._envelope = term.envelope

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        self._state[CENTRE], self._state[PENALTY] = v, penalties
        self._envelope(self._data, self._state, z, 0.0, True)
        y[:] = self._state[GRADIENT]

    def at_kinks(self, z: Floats, y: Floats) -> np.ndarray:
        return self.constraints(z) | (self._has_l1 & (z == 0.0))

    def constraints(self, z: Floats) -> np.ndarray:
        return (z == self._lower) | (z == self._upper)

    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None:
        """The optimality test finds these itself."""


class Slabs(Entrywise):
    """Some of a term's rows."""

    def __init__(self, term: SlabTerm, rows: Indices) -> None:
        self.term, self.rows, self.sizes = term, rows, np.ones(len(rows), np.int64)
        self.reads = _matrix(term.rows)[rows]
        self._lower, self._upper, self._weights = term.lower[rows], term.upper[rows], term.weights[rows]

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        nearest = np.clip(v, self._lower, self._upper)
        np.clip(penalties * (v - nearest), -self._weights, self._weights, out=y)
        z[:] = np.where(np.abs(y) < self._weights, nearest, v - y / penalties)

    def at_kinks(self, z: Floats, y: Floats) -> np.ndarray:
        return (y != 0.0) & (np.abs(y) < self._weights)

    def constraints(self, z: Floats) -> np.ndarray:
        return np.isinf(self._weights)

    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None:
        least = np.where(np.isfinite(self._lower), -self._weights, 0.0)
        most = np.where(np.isfinite(self._upper), self._weights, 0.0)
        whole = out.setdefault(self.term.name, Multipliers(np.zeros(self.term.rows.count)))
        whole.y[self.rows] = np.clip(y, least, most)


class Equalities(Slabs):
    """Rows that the linear system meets by itself, so their multipliers come from there."""

    def __init__(self, term: SlabTerm, rows: Indices) -> None:
        super().__init__(term, rows)
        self.offset = -self._lower

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        """z stays 0."""

    def at_kinks(self, z: Floats, y: Floats) -> np.ndarray:
        return np.ones(len(z), dtype=bool)


class Cones(Part):
    def __init__(self, term: ConeTerm) -> None:
        self._term, self.reads, self.offset, self.sizes = term, _stacked([term.argument]), -term.centers, term.sizes
        size = term.argument.size
        self._state, self._output = np.zeros((SPLIT_ROWS, size)), np.zeros((len(cones.OUTPUT_ROWS), size))

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        term, self._state[CENTRE] = self._term, v
        by_group = np.append(penalties, 1.0)[term.indptr[:-1]]  # the last groups may be empty
        multiples = np.empty((2, len(by_group)))
        term.envelope(term.kinds, term.indptr, term.data, self._state, by_group, self._output, multiples, 0.0)
        y[:] = self._output[cones.TRIAL_GRADIENT]
        z[:] = v - y / penalties

    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None:
        out[self._term.name] = Multipliers(y)

    def constraints(self, z: Floats) -> np.ndarray:
        return self._term.by_entry(self._term.is_constraint)


class Called(Part):
    """Terms that can only be called, with a block for each."""

    def __init__(self, terms: Sequence[ProxTerm | GradientTerm]) -> None:
        self.terms: Any = terms
        self.reads = _stacked([term.argument for term in terms])
        self.sizes = np.array([term.argument.size for term in terms], np.int64)
        self._starts = offsets(self.sizes)
        self.spans = list(map(slice, self._starts[:-1].tolist(), self._starts[1:].tolist()))

    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None:
        for term, span in zip(self.terms, self.spans, strict=True):
            out[term.name] = Multipliers(y[span], z[span])


class Proxes(Called):
    def __init__(self, terms: list[ProxTerm], tol: float) -> None:
        super().__init__(terms)
        self.offset = np.zeros(self._starts[-1])
        for term, span in zip(terms, self.spans, strict=True):
            self.offset[span] = term.offset
        self._cuts = {term.name: Cuts(term, tol) for term in terms if isinstance(term, OperatorTerm)}
        self.proxes = [self._cuts.get(term.name, term.nearest) for term in terms]

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        steps = (1.0 / penalties[self._starts[:-1]]).tolist()
        for prox, span, step in zip(self.proxes, self.spans, steps, strict=True):
            z[span] = prox(v[span], step)
        np.multiply(penalties, v - z, out=y)

    def constraints(self, z: Floats) -> np.ndarray:
        return np.repeat([isinstance(term, ProjectionTerm) for term in self.terms], self.sizes)

    def add_errors(self, z: Floats, y: Floats, penalties: Floats, out: dict[str, Multipliers]) -> None:
        """y is a difference, unless the call left v in place."""
        firsts = self._starts[:-1]
        sizes = np.maximum.reduceat(penalties * np.abs(z) + np.abs(y), firsts) * np.logical_or.reduceat(
            y != 0.0, firsts
        )
        for term, size, penalty in zip(self.terms, sizes.tolist(), penalties[firsts].tolist(), strict=True):
            slack = penalty * self._cuts[term.name].slack if term.name in self._cuts else 0.0
            out[term.name] = Multipliers(*out[term.name][:2], SETTINGS.prox_rounding[0] * size, slack)

    def tighten(self, errors: dict[str, float], tol: float) -> None:
        """Project more closely on the operators whose errors, as the optimality test found them, exceed tol."""
        for name, cuts in self._cuts.items():
            if errors.get(name, 0.0) > tol:
                cuts.tighten(errors[name] / tol)


class Gradients(Called):
    """Smooth costs, linearised at z = v. The penalty stands for their curvature."""

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        z[:] = v
        for term, span in zip(self.terms, self.spans, strict=True):
            y[span] = term.gradient(v[span])


class Losses(Part):
    """Linearised likewise, with their largest curvature as the penalty. For squares that is exact."""

    def __init__(self, term: LossTerm) -> None:
        self.term, self.reads, self.sizes = term, _matrix(term.rows), np.ones(term.rows.count, np.int64)
        self.offset = -term.targets if term.loss.of_residual else 0.0
        self.curvature = term.loss.largest_curvature * term.weights

    def evaluate(self, v: Floats, penalties: Floats, z: Floats, y: Floats) -> None:
        z[:], y[:] = v, self.term.derivatives_at(v)[0]

    def add_multipliers(self, z: Floats, y: Floats, out: dict[str, Multipliers]) -> None:
        out[self.term.name] = Multipliers(y, z)
