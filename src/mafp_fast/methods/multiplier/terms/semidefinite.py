"""The semidefinite cone, which is known by its projection and is its own recession cone."""

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS
from .operators import ProjectionTerm
from .sums import RecessionSums


class SemidefiniteTerm(ProjectionTerm):
    """Its `piece` is a `PSDCone`."""

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        """The test scales the matrix to a unit diagonal. Unscaled, [[1, e], [e, 0]] would miss by only e^2."""
        seen = self.argument.multiply(direction).reshape(self._piece.order, -1)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            roots = np.sqrt(seen.diagonal())
            scaled = np.where(seen == 0.0, 0.0, seen / roots / roots[:, None])
        allowed = SETTINGS.least_recession_excess
        sums.blocked |= not (
            np.isfinite(scaled).all()
            and np.abs(scaled - scaled.T).max() <= allowed
            and np.linalg.eigvalsh(scaled)[0] >= -allowed
        )
