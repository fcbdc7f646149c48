"""Collects the few forms that all pieces lower to."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ....checks import Floats, Indices, Matrix
from ....kernels.losses.huber import HUBER
from ....kernels.losses.loops import LossKernels
from ....linalg.arguments import selection
from ....linalg.jacobians import ProxPoint
from ....linalg.operator_rows import ProductMap, is_matrix_free, matrix_product, scaled_rows
from ....readonly import frozen_rows, lazy
from ...base import SolveContext
from ..model.duals import Bounds
from ..terms.base import UNKNOWN
from ..terms.black_box import GradientTerm, ProxTerm
from ..terms.coordinates import CoordinateTerm
from .compromise import InnerSolve

# Adds some rows' multipliers to `Duals.flat`.
RowWriter: TypeAlias = Callable[[Floats, Floats], None]
# Names the agent, piece and row that a block came from, given its number among those added with it.
Place: TypeAlias = Callable[[int], str]


class Rows(NamedTuple):
    matrix: Any  # or a matrix-free map
    vectors: tuple[Any, ...]  # numbers, or a value for each row
    write_duals: RowWriter | None = None
    place: Place = str
    origins: Any = ()  # for each constraint in it, its batch, its index there, and its first row here
    holders: Any = UNKNOWN  # the agent of all the rows, or of each


class Cones(NamedTuple):
    """They read x[columns], or `matrix` times x if there is one."""

    columns: Indices
    centers: Floats
    sizes: Indices
    kinds: Indices
    radii: Floats
    weights: Floats
    alphas: Floats
    dual_places: Indices | None  # one for each group, or for each entry
    one_dual_each: bool
    place: Place
    matrix: Any = None


class BlackBox(NamedTuple):
    """It reads x[columns], or `matrix` times x plus `offset`."""

    place: str
    term_type: type[GradientTerm | ProxTerm]
    piece: Any
    columns: Indices
    dual_places: Indices | None = None
    exact_prox: Callable[[Floats, float], ProxPoint] | None = None
    matrix: Any = None
    offset: Floats | float = 0.0


class Utilities(NamedTuple):
    columns: Indices
    weights: Floats
    alphas: Floats


def widened(matrix: Any, support: Indices | None, dim: int) -> Any:
    """An agent's matrix with a column for every variable, and if sparse, with each row's columns in order."""
    if is_matrix_free(matrix):
        return matrix if support is None else ProductMap(matrix, selection(support, dim))
    if support is None:
        return matrix if isinstance(matrix, np.ndarray) or matrix.has_sorted_indices else matrix.sorted_indices()
    local = sp.csr_array(matrix)
    wide = sp.csr_array((local.data.copy(), support[local.indices], local.indptr), shape=(matrix.shape[0], dim))
    wide.sort_indices()
    return wide


def chosen_rows(A: Any, rows: Indices) -> Any:
    if len(rows) == A.shape[0] and (rows[1:] > rows[:-1]).all():
        return A
    if sp.issparse(A) and len(rows) and (rows[1:] == rows[:-1] + 1).all():
        # scipy's indexing would take most of the time of lowering many small semidefinite cones.
        starts = A.indptr[rows[0] : rows[-1] + 2]
        entries = slice(starts[0], starts[-1])
        return frozen_rows(A.data[entries], A.indices[entries], starts - starts[0], (len(rows), A.shape[1]))
    return matrix_product(selection(rows, A.shape[0]), A) if is_matrix_free(A) else A[rows]


class Builder:
    """For the problem's variables, or for the `dim` entries of a composed piece's argument."""

    def __init__(self, context: SolveContext, solve_inner: InnerSolve, dim: int, *, with_costs: bool) -> None:
        self.context, self.solve_inner, self.dim, self.with_costs = context, solve_inner, dim, with_costs
        self.coordinates = CoordinateTerm(dim)
        self.holders: Any = UNKNOWN  # of the rows that are added next
        self.bounds: list[Bounds] = []
        self.utilities: list[Utilities] = []
        self.rows: dict[str, list[Rows]] = {"slabs": []}  # and the losses, by name
        self.losses: dict[str, LossKernels] = {}
        self.cones: list[Cones] = []
        self.black_boxes: list[BlackBox] = []
        self._dense_quadratic: Floats | None = None
        self._sparse_quadratics: list[Any] = []

    @lazy
    def all_columns(self) -> Indices:
        return np.arange(self.dim)

    def add_quadratic(self, Q: Matrix, support: Indices | None) -> None:
        if support is None and isinstance(Q, np.ndarray):
            if self._dense_quadratic is None:
                self._dense_quadratic = Q.copy()
            else:
                self._dense_quadratic += Q
            return
        entries = sp.coo_array(Q)
        rows, columns = (entries.row, entries.col) if support is None else (support[entries.row], support[entries.col])
        self._sparse_quadratics.append((entries.data, rows, columns))

    def quadratic(self) -> Matrix | None:
        """The sum of those added."""
        if not self._sparse_quadratics:
            return self._dense_quadratic
        values, rows, columns = (np.concatenate(part) for part in zip(*self._sparse_quadratics, strict=True))
        sparse = sp.csr_array((values, (rows, columns)), shape=(self.dim, self.dim))
        return sparse if self._dense_quadratic is None else self._dense_quadratic + sparse.toarray()

    def add_loss(
        self, loss: LossKernels, matrix: Any, targets: Any, deltas: Any = math.inf, weights: Any = 1.0
    ) -> None:
        """The term gets positive weights alone, and for Huber rows, weights of 1."""
        vectors, holders = (targets, deltas, weights), self.holders
        if not (isinstance(weights, float) and weights == 1.0):
            weights = np.broadcast_to(weights, matrix.shape[0])
            if len(used := np.flatnonzero(weights)) < len(weights):
                matrix, weights = chosen_rows(matrix, used), weights[used]
                targets, deltas, holders = (v[used] if np.ndim(v) else v for v in (targets, deltas, holders))
            vectors = targets, deltas, weights
            if loss is HUBER and np.any(weights != 1.0):
                # w huber(r, delta) = huber(sqrt(w) r, sqrt(w) delta), so every such row has a curvature of 1.
                roots = np.sqrt(weights)
                matrix, vectors = scaled_rows(matrix, roots), (roots * targets, roots * deltas, 1.0)
        if matrix.shape[0]:
            self.losses[loss.name] = loss
            self.rows.setdefault(loss.name, []).append(Rows(matrix, vectors, holders=holders))

    def add_slabs(
        self,
        place: Place,
        matrix: Any,
        lower: Any,
        upper: Any,
        weights: Any = math.inf,
        write_duals: RowWriter | None = None,
        origins: Any = (),
    ) -> None:
        self.rows["slabs"].append(Rows(matrix, (lower, upper, weights), write_duals, place, origins, self.holders))

    def add_cones(
        self,
        place: Place,
        kind: int,
        columns: Indices,
        sizes: Indices,
        *,
        centers: Any = 0.0,
        radii: Any = 0.0,
        weights: Any = math.inf,
        alphas: Any = 0.0,
        dual_places: Indices | None = None,
        one_dual_each: bool = False,
    ) -> None:
        kinds, radii, weights, alphas = (np.broadcast_to(value, len(sizes)) for value in (kind, radii, weights, alphas))
        centers = np.broadcast_to(centers, len(columns))
        self.cones.append(
            Cones(columns, centers, sizes, kinds, radii, weights, alphas, dual_places, one_dual_each, place)
        )

    def add_utility(self, columns: Indices, weights: Floats, alphas: Floats) -> None:
        self.bounds.append(Bounds(columns, np.zeros(len(columns)), np.full(len(columns), math.inf), None))
        used = weights > 0.0
        self.utilities.append(Utilities(columns[used], weights[used], alphas[used]))

    def add_black_box(self, box: BlackBox) -> None:
        if len(box.columns):
            self.black_boxes.append(box)
