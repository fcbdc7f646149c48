"""Rounds that work on the prices of the rows, for objectives that are separable and strictly convex.

Given prices, each variable's best value is a formula. So the unknowns are one a row, however many variables there
are, and a projected Newton method finds them by conjugate gradients.
"""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...kernels.linalg import products
from ...kernels.multiplier import envelopes
from ...kernels.multiplier.envelopes import AIM, CENTRE, CURVATURE, NEAREST, OFFSET, PENALTY, SLOPE
from ...linalg.row_matrix import RowMatrix
from ..base import SolveContext
from .line_search import best_length
from .linear_solvers import conjugate_gradients
from .model import Model
from .newton import Stop
from .optimality import Verdict
from .scales import Scales
from .slab_term import SlabTerm

_MOST_STEPS = 30
_MOST_ITERATIONS = 300
_LARGEST_BOLDNESS = 1e10
_LEAST_QUADRATIC_DIM = 300


def suits_prices(model: Model) -> bool:
    own, slabs = model.coordinates, model.find(SlabTerm)
    others, rows = model.comm.total(sum(term is not slabs for term in model.terms), slabs.rows.count if slabs else 0)
    if others or not rows or not np.all((own.utility > 0.0) | (own.quadratic > 0.0)):
        return False
    return own.has_utility or model.dim >= max(rows, _LEAST_QUADRATIC_DIM)


class PriceRounds:
    """Both proximal terms follow the objective's curvature, divided by a boldness that grows each round."""

    def __init__(
        self, model: Model, scales: Scales, x: Floats, context: SolveContext, poll: Callable[[], None]
    ) -> None:
        self._own, self._comm, self._poll = model.coordinates, model.comm, poll
        if (slabs := model.find(SlabTerm)) is None:  # a rank with no rows still takes part in every sum
            nothing = np.zeros(0)
            slabs = SlabTerm(RowMatrix([], model.dim, context.pool), nothing, nothing, nothing)
            slabs.set_metric(scales.columns)
        self._slabs = slabs
        self._rows = self._slabs.rows
        self.x = self._inside(x, scales)
        self._boldness = 1.0 if self._own.has_utility else 100.0
        self._failures = self._steps_in_round = 0

    @property
    def has_failed(self) -> bool:
        """Whether the systems are too ill-conditioned for conjugate gradients."""
        return self._failures >= 3

    def resume(self) -> None:
        self._boldness = 1e3

    def _inside(self, x: Floats, scales: Scales) -> Floats:
        """A utility needs a positive start. An equal share of each variable's most crowded row is a good one."""
        own, slabs = self._own, self._slabs
        if np.any((own.utility > 0.0) & (x <= 0.0)):
            crowding = np.zeros(len(x))
            room = np.where(slabs.upper > 0.0, slabs.upper, np.inf)
            counts = self._rows.fold_rows(products.MAGNITUDES, np.ones(len(x))) ** 2 / slabs.norms**2
            self._rows.fold_columns(products.LARGEST, counts / room, crowding)
            shares = np.where(self._comm.max(crowding) > 0.0, 1.0 / crowding, scales.length)
            x = np.where((own.utility > 0.0) & (x <= 0.0), shares, x)
        return np.clip(x, own.lower, own.upper)

    def _spread(self, y: Floats) -> Floats:
        """A'y over all ranks."""
        out = np.zeros(len(self.x))
        self._rows.add_transposed(y, out)
        return self._comm.sum(out)

    def _dot(self, first: Floats, second: Floats) -> float:
        return self._comm.total(float(first @ second))[0]

    def take_round(self, verdict: Verdict | None) -> Floats:
        own, slabs, table = self._own, self._slabs, self._own.table
        bent = own.utility_curvature(self.x) if own.has_utility else 0.0
        damping = bent / self._boldness
        self._reach = self._rows.fold_rows(products.SQUARES, 1.0 / (own.quadratic + bent))
        self._reach[self._reach == 0.0] = 1.0
        slabs.penalties[:] = self._boldness / self._reach
        self._y = slabs.multipliers.copy()
        table[PENALTY], table[AIM] = own.quadratic + damping, 0.0
        table[OFFSET] = own.linear - damping * self.x + self._spread(self._y)
        envelopes.respond(table, 0.0, own.all_logs)
        try:
            self._minimise()
        except Stop:
            self._steps_in_round = _MOST_STEPS
        self.x = own.nearest
        slabs.table[SLOPE] = self._y
        slabs.commit()
        return self.x

    def _minimise(self) -> None:
        first = math.inf
        for step in range(_MOST_STEPS):
            self._steps_in_round = step
            gradient, low, high = self._gradient()
            size = math.sqrt(self._dot(gradient, gradient / self._reach))
            first = size if step == 0 else first
            if not size > max(0.3 / self._boldness**0.5, 1e-3) * first:
                return
            self._poll()
            if not self._newton_step(gradient, low, high):
                return
        self._failures += 1

    def _gradient(self) -> tuple[Floats, Floats, Floats]:
        """The dual's gradient where it can be followed, and the interval on which each price stays smooth."""
        slabs, y = self._slabs, self._y
        values = self._rows.multiply(self._own.table[NEAREST]) - (y - slabs.multipliers) / slabs.penalties
        upward = (y > 0.0) | ((y == 0.0) & (values > slabs.upper))
        downward = (y < 0.0) | ((y == 0.0) & (values < slabs.lower))
        equality = slabs.lower == slabs.upper
        low, high = np.where(downward | equality, -slabs.caps, 0.0), np.where(upward | equality, slabs.caps, 0.0)
        gradient = np.where(upward, slabs.upper, slabs.lower) - values
        held = ((y <= low) & (gradient >= 0.0)) | ((y >= high) & (gradient <= 0.0)) | (low == high)
        return np.where(held, 0.0, gradient), np.where(held, y, low), np.where(held, y, high)

    def _newton_step(self, gradient: Floats, low: Floats, high: Floats) -> bool:
        y, table, softness = self._y, self._own.table, 1.0 / self._slabs.penalties
        give = table[CURVATURE]
        diagonal = self._rows.fold_rows(products.SQUARES, give) + softness
        alone = y - gradient / diagonal
        # A price that its own Newton step would take to a limit goes there, and stays out of the system.
        free = (alone > low) & (alone < high)
        inverse = free / diagonal

        def across_ranks(v: Floats) -> Floats:
            return self._rows.multiply(give * self._spread(v))

        coupling = self._rows.outer_product(give) if self._comm.size == 1 else across_ranks

        def product(v: Floats) -> Floats:
            return coupling(v) + softness * v

        direction, converged = conjugate_gradients(
            product, inverse.__mul__, -gradient, 0.15, _MOST_ITERATIONS, self._poll, self._dot
        )
        self._failures += not converged
        direction = np.where(free, direction, alone - y)
        for _ in range(30):
            change = np.clip(y + direction, low, high) - y
            if (slope := self._dot(gradient, change)) < 0.0:
                break
            direction *= 0.25
        else:
            return False
        table[AIM], table[CENTRE] = self._spread(change), table[NEAREST]
        own_second = self._dot(change, softness * change)
        tried = math.nan

        def bend(length: float) -> tuple[float, float]:
            nonlocal tried
            tried, (growth, second) = length, envelopes.respond(table, length, self._own.all_logs)
            return growth + length * own_second, second + own_second

        length = best_length(bend, slope, 0.3, longest=1.0)
        if length != tried:
            bend(length)
        table[OFFSET] += length * table[AIM]
        self._y = np.clip(y + length * change, low, high)
        return length > 0.0

    def adapt(self, verdict: Verdict) -> None:
        growth = 10.0 if self._steps_in_round <= 4 else 3.0 if self._steps_in_round <= 12 else 1.0
        self._boldness = min(growth * self._boldness, _LARGEST_BOLDNESS)
