"""The coordinates' costs and bounds, with the proximal term."""

import numpy as np

from .....checks import Floats
from .....kernels.multiplier.coordinates import coordinate_envelope
from .....kernels.multiplier.state import CENTRE, CURVATURE, DIRECTION, GRADIENT, OFFSET
from .....linalg.hessians import Part
from ...terms.coordinates import CoordinateTerm
from .base import Envelope


class CoordinateEnvelope(Envelope):
    """The linear and quadratic costs as they are, the envelope of the rest, and regularisation * offset^2 / 2.

    Every rank holds the same one. Its rows of the table are x itself.
    """

    def __init__(self, term: CoordinateTerm, columns: Floats) -> None:
        super().__init__(term.name, len(columns), columns)
        self._term = term
        self.centre, self.offset, self.direction = self.table[CENTRE], self.table[OFFSET], self.table[DIRECTION]
        self.regularisation = np.zeros(len(columns))
        # At the last gradient: within the bounds, and exactly 0 where the l1 term holds x there.
        self.prox = np.zeros(len(columns))

    def recentre(self, x: Floats) -> None:
        self.centre[:], self.offset[:] = x, 0.0
        self._gradient_at_centre = self._gradient_without_regularisation = self._term.smooth_gradient(x)
        self._diagonal = self._term.quadratic + self.regularisation

    def move_proximal_centre(self) -> None:
        """To the current point."""
        self._gradient_at_centre = self._gradient_without_regularisation - self.regularisation * self.offset

    def add_gradient(self, out: Floats) -> None:
        coordinate_envelope(self._term.data, self.table, self.prox, 0.0, True)
        out += self._gradient_at_centre + self._diagonal * self.offset + self.table[GRADIENT]

    def hessian(self, diagonal: Floats) -> list[Part]:
        diagonal += self._diagonal + self.table[CURVATURE]
        return []

    def set_direction(self, direction: Floats) -> None:
        self.direction[:] = direction
        self._second = float((self._diagonal * direction) @ direction)

    def line_derivatives(self, length: float) -> tuple[float, float]:
        growth, second = coordinate_envelope(self._term.data, self.table, self.prox, length, False)
        return growth + length * self._second, second + self._second
