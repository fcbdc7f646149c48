"""The coordinates' costs and bounds, with the proximal term."""

import numpy as np

from ......checks import Floats
from ......kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from ......linalg.hessians import Part
from ......parallel.space import Space
from ....terms.coordinates import CoordinateTerm
from .base import Envelope


class CoordinateEnvelope(Envelope):
    """The linear and quadratic costs as they are, the envelope of the rest, and regularisation * offset^2 / 2.

    Its rows of the table are the variables themselves. Every rank follows the shared ones, but only rank 0 adds them to
    a gradient, a Hessian or a derivative. So on the other ranks the table's direction is 0 there.
    """

    def __init__(self, term: CoordinateTerm, columns: Floats, space: Space) -> None:
        super().__init__(term.name, len(columns), columns)
        self._term, self._space, self._counted = term, space, space.counted
        self.centre, self.offset, self.direction = self.table[CENTRE], self.table[OFFSET], np.zeros(len(columns))
        self.regularisation = np.zeros(len(columns))
        # At the last gradient: within the bounds, and exactly 0 where the l1 term holds x there.
        self.prox = np.zeros(len(columns))

    def _adopt_first(self, rows: Floats) -> None:
        self._space.adopt_first(rows)

    def recentre(self, x: Floats) -> None:
        self.centre[:], self.offset[:] = x, 0.0
        self._gradient_at_centre = self._gradient_without_regularisation = self._term.smooth_gradient(x)
        self._diagonal = self._term.quadratic + self.regularisation

    def move_proximal_centre(self) -> None:
        """To the current point."""
        self._gradient_at_centre = self._gradient_without_regularisation - self.regularisation * self.offset

    def add_gradient(self, out: Floats) -> None:
        self._term.envelope(self._term.data, self.table, self.prox, 0.0, True)
        self._add(self._gradient_at_centre + self._diagonal * self.offset + self.table[GRADIENT], out)

    def _add(self, values: Floats, out: Floats) -> None:
        if first := self._space.first_counted:
            values[:first] = 0.0
        out += values

    def hessian(self, diagonal: Floats) -> list[Part]:
        self._add(self._diagonal + self.table[CURVATURE], diagonal)
        return []

    def set_direction(self, direction: Floats) -> None:
        self.direction, counted = direction, self.table[DIRECTION]
        counted[self._counted] = direction[self._counted]
        self._second = float((self._diagonal * counted) @ counted)

    def move(self, length: float) -> None:
        self.offset += length * self.direction

    def squared_step(self) -> float:
        """With the step in x, weighted by the regularisation."""
        offset = self.offset[self._counted]
        return super().squared_step() + float((self.regularisation[self._counted] * offset) @ offset)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth, second = self._term.envelope(self._term.data, self.table, self.prox, length, False)
        return growth + length * self._second, second + self._second
