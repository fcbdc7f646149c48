"""The semidefinite cone, which is known by its projection and is its own recession cone."""

import math

import numpy as np

from ....checks import Floats
from ..settings import SETTINGS
from .base import InteriorMultipliers, Multipliers
from .operators import ProjectionTerm
from .sums import FarkasSums, KKTSums, RecessionSums


class SemidefiniteTerm(ProjectionTerm):
    """Its `piece` is a `PSDCone`."""

    @property
    def order(self) -> int:
        return self._piece.order

    def _into_polar_cone(self, y: Floats) -> Floats:
        """Only the symmetric part is constrained."""
        matrix = y.reshape(self.order, -1)
        values, vectors = np.linalg.eigh(matrix + matrix.T)
        return y - 0.5 * ((vectors * np.maximum(values, 0.0)) @ vectors.T).reshape(-1) if values[-1] > 0.0 else y

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        y, values = multipliers[self.name].y, self.values(x)
        sums.cone_rounding += SETTINGS.value_rounding * math.sqrt((y @ y) * (values @ values))
        if not multipliers[self.name].is_interior:
            super().add_kkt(x, multipliers, sums)
            return
        sizes = self.argument.magnitudes(x) + np.abs(self.offset)
        if np.isfinite(y).all():
            y[:] = self._into_polar_cone(y)
        distances = np.abs(values - self._piece(values))
        sums.add_residuals(self.name, distances, distances, values, np.full(len(y), sizes.max()))
        sums.violation = max(sums.violation, float(np.linalg.norm(distances)))
        sums.add_gaps(self.name, np.array([abs(y @ values)]), float(np.abs(y) @ sizes))
        self.argument.add_transposed(y, sums.gradient)
        self.argument.add_magnitudes(y, sums.sizes)

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        if candidate.is_interior:
            candidate.y[:] = self._into_polar_cone(candidate.y)
            candidate = candidate._replace(at=np.zeros(len(candidate.y)))
        super().add_farkas(candidate, sums)

    def _half_rates(self, direction: Floats) -> Floats:
        rates = self.argument.multiply(direction).reshape(self.order, -1)
        return 0.25 * (rates + rates.T)

    def rescaled_farkas(self, candidate: Multipliers, direction: Floats) -> Multipliers:
        """A congruence, which keeps the matrix in its cone."""
        factor = np.eye(self.order) - self._half_rates(direction)
        return InteriorMultipliers((factor @ candidate.y.reshape(self.order, -1) @ factor).reshape(-1))

    def add_farkas_change(self, y: Floats, direction: Floats, out: Floats) -> None:
        matrix, rates = y.reshape(self.order, -1), self._half_rates(direction)
        self.argument.add_transposed(-(rates @ matrix + matrix @ rates).reshape(-1), out)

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
