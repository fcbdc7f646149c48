"""Which columns outside a working set should enter it: those where the Lagrangian's gradient outweighs the penalty."""

import numpy as np

from .....checks import Floats, Indices
from .....kernels.multiplier import cones
from .....kernels.multiplier.pricing import excess_at_zero
from ...model.model import Model
from ...terms.cones import ConeTerm
from ..shared.proximal_newton.penalty import Penalty


class Pricing:
    """A column may stay out if its variable can rest at 0: at a bound, or at the kink of a norm or an l1 ball."""

    def __init__(self, model: Model, penalty: Penalty) -> None:
        self._penalty, self._comm = penalty, model.comm
        in_l1_ball, is_held = np.zeros((2, model.dim), dtype=bool)
        own, is_bounded = model.find(ConeTerm), model.coordinates.has_bounds
        if model.comm.largest(own is not None and not own.is_norm.all())[0]:
            marks = np.zeros((2, model.dim))  # in an l1 ball; in a cone that moves off 0
            if own is not None:
                marks[0, own.columns[own.by_entry(own.kinds == cones.L1_BALL)]] = 1.0
                marks[1, own.columns[own.by_entry(own.is_cone) | (own.centers != 0.0)]] = 1.0
            in_l1_ball, is_held = model.comm.max(marks) > 0.0
        can_rest = (penalty.l1 > 0.0) | in_l1_ball
        if is_bounded:
            can_rest |= (penalty.lower == 0.0) | (penalty.upper == 0.0)
            is_held |= (penalty.lower > 0.0) | (penalty.upper < 0.0)
        if penalty.has_groups:
            can_rest |= penalty.labels >= 0
        self.is_needed = self.with_groups(is_held | ~can_rest)
        self.has_l1_balls = bool(in_l1_ball.any())
        self._upward = self._downward = penalty.l1
        if is_bounded:
            self._upward = np.where(penalty.upper > 0.0, penalty.l1, np.inf)
            self._downward = np.where(penalty.lower < 0.0, penalty.l1, np.inf)

    def with_groups(self, marked: np.ndarray) -> np.ndarray:
        penalty = self._penalty
        return marked | (penalty.spread(penalty.sums(marked)) > 0.0) if penalty.has_groups else marked

    def excess(self, gradient: Floats, levels: Floats) -> Floats:
        """By how much the gradient of each column, or of its group, outweighs what holds it at 0.

        `levels` are the multipliers of the l1 balls that hold each column, and are empty without such balls.
        """
        penalty, excess = self._penalty, np.empty(len(gradient))
        excess_at_zero(gradient, self._upward, self._downward, levels, excess)
        if not penalty.has_groups:
            return excess
        by_group = penalty.norms(np.maximum(excess, 0.0)) - penalty.weights
        return np.where(penalty.labels >= 0, penalty.spread(by_group), excess)

    def block_curvatures(self, curvatures: Floats) -> Floats:
        """A group's members get its sum, so that their shares of a residual add up to that of the group."""
        penalty = self._penalty
        return (
            np.where(penalty.labels >= 0, penalty.spread(penalty.sums(curvatures)), curvatures)
            if penalty.has_groups
            else curvatures
        )

    def best(self, candidates: Indices, scores: Floats, count: int) -> Indices:
        """About this many, in whole groups and in order."""
        if len(candidates) <= count:
            return candidates
        chosen = candidates[np.sort(np.argpartition(-scores, count)[:count])]
        if not self._penalty.has_groups:
            return chosen
        marked = np.zeros(len(self.is_needed), dtype=bool)
        marked[chosen] = True
        return np.flatnonzero(self.with_groups(marked))
