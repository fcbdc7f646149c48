"""A problem as the multiplier method sees it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ....checks import Floats, Matrix
from ....kernels.linalg import products
from ....readonly import lazy
from ...base import SolveContext
from ..terms.base import Multipliers, SplitTerm, Term
from ..terms.black_box import GradientTerm, ProxTerm, UtilityTerm
from ..terms.cones import ConeTerm
from ..terms.coordinates import CoordinateTerm
from ..terms.entropy import EntropyTerm
from ..terms.operators import ProjectionTerm
from ..terms.smooth import LossTerm, QuadraticTerm
from .duals import DualMap

T = TypeVar("T", bound=Term)


class Model:
    """`terms` are this rank's own. Its `dim` variables are x, then its agents' own, as `space` lays them out.

    `crossed` says how far each variable's stated bounds miss each other beyond their own rounding, if any do.
    `places` says, for a split term, which agent, piece and row each block came from.
    Under a `Solver`, `kept` outlasts the model.
    `own_limits` and `column_factors` are set by `ConeSides`.
    """

    def __init__(
        self,
        context: SolveContext,
        coordinates: CoordinateTerm,
        terms: list[Term],
        dual_map: DualMap,
        crossed: np.ndarray | None,
        places: dict[str, Callable[[int], str]],
    ) -> None:
        self.comm, self.pool, self.space, self.dim = context.comm, context.pool, context.space, context.space.dim
        self.assembly = context.problem._assembly
        self.coordinates, self.terms, self.dual_map, self.crossed = coordinates, terms, dual_map, crossed
        self.places, self.kept = places, None if context.kept is None else context.kept.items
        self._by_name = {term.name: term for term in terms}
        self.split = [term for term in terms if isinstance(term, SplitTerm)]
        (self.stated_constant,) = self.comm.total(context.problem.constant)
        is_curved = coordinates.has_utility or not all(term.is_piecewise_quadratic for term in terms)
        has_projections = any(isinstance(term, ProjectionTerm) for term in terms)
        has_black_boxes = any(isinstance(term, ProxTerm) for term in terms)
        has_gradients = any(isinstance(term, GradientTerm) for term in terms)
        has_cones = is_curved and any(isinstance(term, ConeTerm) and term.is_curved_cone.any() for term in terms)
        over_ranks = self.comm.largest(has_projections, has_black_boxes, has_gradients, has_cones, is_curved)
        self.has_projections, self.has_black_boxes, self.has_gradients, self.has_cones, is_curved = map(
            bool, over_ranks
        )
        self.is_piecewise_quadratic = not is_curved
        self.own_limits: dict[str, Floats] = {}  # by term: for each block, a size to which its violation is held
        self.column_factors: Floats | None = None

    def restate(self, term: SplitTerm, to_stated: Matrix) -> None:
        """Replace the term of this name by an equivalent one. The matrix gives the stated term's multipliers."""
        self._by_name[term.name], self.dual_map.to_stated[term.name] = term, to_stated
        self.terms = [self._by_name[own.name] for own in self.terms]
        self.split = [own for own in self.terms if isinstance(own, SplitTerm)]

    def column_name(self, column: int) -> str:
        if column < self.space.shared:
            return f"column {column}"
        agent = int(np.searchsorted(self.assembly.own_starts, column, side="right")) - 1
        return f"agent {agent}, own variable {column - self.assembly.own_starts[agent]}"

    def find(self, term_type: type[T]) -> T | None:
        """The term that joins all plain pieces of its form. A composed or matrix-free piece has one of its own."""
        term = self._by_name.get(term_type.name)
        return term if isinstance(term, term_type) else None

    @lazy
    def bounding_box(self) -> tuple[Floats, Floats]:
        """The variables' bounds, tightened by the balls of all ranks. All ranks must ask for it together."""
        lower, upper, cones = self.coordinates.lower, self.coordinates.upper, self.find(ConeTerm)
        if not self.comm.largest(cones is not None)[0]:
            return lower, upper
        lower, upper = lower.copy(), upper.copy()
        if cones is not None:
            cones.tighten_bounds(lower, upper)
        return self.space.max(lower), self.space.min(upper)

    @lazy
    def norm_weights(self) -> Floats | None:
        """A w with sum_j w_j abs(x_j) at most the objective less its constant and `least_loss`; or None.

        All ranks must ask for it together.
        """
        if self.has_black_boxes or self.has_gradients or not self.coordinates.is_nonnegative:
            return None
        if not self.comm.largest((cones := self.find(ConeTerm)) is not None)[0]:
            return self.coordinates.l1 if self.coordinates.has_l1 else None
        weights = np.zeros(self.dim)
        if cones is not None:
            cones.add_norm_weights(weights)
        weights = self.space.sum(weights) + self.coordinates.l1
        return weights if self.space.any(weights) else None

    def least_cone_limit(self) -> float:
        """The least radius or own limit on any rank, taken as at most 1. All ranks must ask for it together."""
        limits = [term.least_radius for term in self.split if isinstance(term, ConeTerm)]
        limits += [float(own.min()) for own in self.own_limits.values()]
        return -self.comm.largest(-min([1.0, *limits]))[0]

    @lazy
    def least_loss(self) -> float:
        """A lower bound on the sum of the losses, of which some can be negative. All ranks must ask for it together."""
        return self.comm.total(sum(term.lower_bound for term in self.terms if isinstance(term, LossTerm)))[0]

    def is_steep_at(self, x: Floats) -> bool:
        """Whether a loss is far more curved there than it typically is. All ranks must ask together."""
        if self.is_piecewise_quadratic:
            return False
        return bool(self.comm.largest(any(isinstance(t, LossTerm) and t.is_steep_at(x) for t in self.terms))[0])

    def relative_curvature(self, direction: Floats, *, costs_only: bool) -> float:
        """norm(A d)^2 / norm(abs(A) abs(d))^2 over all rows, or those of losses and hinges; 1 if there are none."""
        along = bound = 0.0
        for term in self.terms:
            if term.rows is not None and np.any(
                counted := term.is_cost_row if costs_only else not isinstance(term, QuadraticTerm)
            ):
                along += float(np.sum(term.rows.multiply(direction) ** 2, where=counted))
                bound += float(np.sum(term.rows.fold_rows(products.MAGNITUDES, np.abs(direction)) ** 2, where=counted))
        along, bound = self.comm.total(along, bound)
        return along / bound if bound else 1.0

    def with_zero_multipliers(self, multipliers: dict[str, Multipliers]) -> dict[str, Multipliers]:
        """For the split terms of which 0 is sure to be a subgradient: all but the costs that can only be called."""
        names = {term.name for term in self.split if type(term) not in (ProxTerm, UtilityTerm, EntropyTerm)}
        return {name: own._replace(y=0.0 * own.y) if name in names else own for name, own in multipliers.items()}

    def count_passes(self) -> int:
        """Matrix entries read so far, as a multiple of those that this rank holds."""
        matrices = [term.rows for term in self.terms if term.rows is not None]
        return sum(rows.passes * rows.entries for rows in matrices) // max(sum(rows.entries for rows in matrices), 1)
