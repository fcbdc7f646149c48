"""Balls, l1 balls, second-order, exponential and power cones, and Euclidean norms, each over a group of coordinates."""

import numpy as np

from ....checks import Floats, Indices
from ....kernels.multiplier import cones
from ....kernels.multiplier.state import CENTRE, MULTIPLIER, SPLIT_ROWS
from ....linalg.arguments import Argument, Selection
from ....linalg.segments import offsets, run_sums
from ....readonly import lazy
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm
from .nonsymmetric_cones import NonsymmetricCones
from .sums import FarkasSums, KKTSums, RecessionSums


class ConeTerm(SplitTerm):
    """Each group reads its segment of M x - centers. A ball of radius 0 with a finite weight is a norm.

    `alphas` are the exponents of power cones, and 0 for other groups. A curved cone is a second-order one.
    """

    name = "cones"

    def __init__(
        self,
        argument: Argument,
        centers: Floats,
        sizes: Indices,
        kinds: Indices,
        radii: Floats,
        weights: Floats,
        alphas: Floats,
        name: str = name,
    ) -> None:
        self.argument, self.centers, self.sizes, self.kinds, self.name = argument, centers, sizes, kinds, name
        self.indptr = offsets(sizes)
        self.data = np.empty((len(cones.DATA_ROWS), len(sizes)))
        self.radii, self.weights, self.alphas = self.data[cones.RADIUS], self.data[cones.WEIGHT], self.data[cones.ALPHA]
        self.radii[:], self.weights[:], self.alphas[:] = radii, weights, alphas
        self.is_constraint = np.isinf(weights)
        self.is_second_order = kinds == cones.SECOND_ORDER_CONE
        self.is_nonsymmetric = (kinds == cones.EXPONENTIAL_CONE) | (kinds == cones.POWER_CONE)
        self.is_cone = self.is_second_order | self.is_nonsymmetric
        self.is_curved_cone = self.is_second_order & (sizes > 2)
        groups = np.flatnonzero(self.is_nonsymmetric)
        self.nonsymmetric = NonsymmetricCones(self.indptr[groups], self.alphas[groups]) if len(groups) else None
        self.least_radius = float(self.radii.min(initial=np.inf, where=self.radii > 0.0))
        self._has_l1_ball = bool((kinds == cones.L1_BALL).any())
        self.envelope = cones.envelope_for(self._has_l1_ball, self.nonsymmetric is not None)
        self._cost_weights = np.where(self.is_constraint, 0.0, weights)

    @property
    def columns(self) -> Indices:
        """Those that the entries read. The term must not be composed."""
        assert isinstance(self.argument, Selection)
        return self.argument.columns

    def by_entry(self, by_group: np.ndarray) -> np.ndarray:
        return np.repeat(by_group, self.sizes)

    def norms(self, entries: Floats) -> Floats:
        return np.sqrt(run_sums(entries**2, self.indptr))

    def largest(self, entries: Floats) -> Floats:
        """Each group's largest magnitude."""
        largest = np.zeros(len(self.sizes))
        np.maximum.at(largest, self.by_entry(np.arange(len(self.sizes))), np.abs(entries))
        return largest

    def dual_norms(self, y: Floats) -> Floats:
        """For a ball, the multiplier of norm(x - center) <= radius in the ball's own norm."""
        return np.where(self.kinds == cones.L1_BALL, self.largest(y), self.norms(y))

    def _heads_and_tails(self, entries: Floats) -> tuple[Indices, Floats]:
        """Where each second-order cone's first entry is, and the norm of its others."""
        heads, tails = self.indptr[:-1][self.is_second_order], entries.copy()
        tails[heads] = 0.0
        return heads, self.norms(tails)[self.is_second_order]

    def row_scales(self, columns: Floats) -> Floats:
        return np.exp(run_sums(np.log(self.argument.row_scales(columns)), self.indptr) / np.maximum(self.sizes, 1))

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        y, relative = multipliers[self.name].y, self.argument.multiply(x) - self.centers
        if is_interior := multipliers[self.name].is_interior:
            y[:] = self._into_domain(y)
        magnitudes = self.argument.magnitudes(x) + np.abs(self.centers)
        lengths, sizes, y_norms = self.norms(relative), self.norms(magnitudes), self.norms(y)
        slopes = np.maximum(y_norms, self._cost_weights)
        if is_interior:
            residuals = self._natural_residuals(relative, 0.0 * y, np.ones(len(slopes))) * self.is_constraint
        else:
            residuals = self._natural_residuals(relative, y, slopes / np.maximum(lengths, sums.length))
        distances = np.where(self.kinds == cones.BALL, lengths - self.radii, residuals) * self.is_constraint
        sums.add_residuals(self.name, residuals, distances, lengths, sizes)
        if self.least_radius < sums.length:
            sums.add_violations(self.name, distances, sizes, np.where(self.radii > sums.zero, self.radii, np.inf))
        costs = self._cost_weights * lengths
        conjugates = self.radii * (self.dual_norms(y) if self._has_l1_ball else y_norms)
        gaps, sensitivities = np.abs(costs + conjugates - run_sums(y * relative, self.indptr)), slopes * sizes
        if self.nonsymmetric is not None:
            ratios, own = np.zeros(len(gaps)), self.is_nonsymmetric
            ratios[own], worth = self.nonsymmetric.violations(relative, magnitudes, y, sums)
            sums.add_violations(self.name, ratios, np.zeros(len(gaps)), np.ones(len(gaps)))
            gaps[own] += worth
            sensitivities[own] = (np.abs(y) * magnitudes)[self.nonsymmetric.entries].sum(axis=1)
        sums.add_gaps(self.name, gaps, float(sensitivities.sum()))
        sums.cone_rounding += SETTINGS.value_rounding * float((y_norms * lengths) @ self.is_curved_cone)
        sums.objective += float(costs.sum())
        sums.violation = max(sums.violation, distances.max(initial=0.0))
        self.argument.add_transposed(y, sums.gradient)
        self.argument.add_magnitudes(y, sums.sizes)

    def _into_domain(self, y: Floats) -> Floats:
        """The nearest multipliers at which the conjugate is finite. A ball's are all of them."""
        is_ball = self.is_constraint & ((self.kinds == cones.BALL) | (self.kinds == cones.L1_BALL))
        return np.where(self.by_entry(is_ball), y, self._envelope_gradient(np.zeros(len(y)), y, np.ones(len(is_ball))))

    def _natural_residuals(self, z: Floats, y: Floats, penalties: Floats) -> Floats:
        """norm(z - prox(z + y / rho)) for each group, which is 0 exactly if y is a subgradient at z."""
        penalties = np.where(penalties > 0.0, penalties, 1.0)
        return self.norms(self._envelope_gradient(z, y, penalties) - y) / penalties

    def _envelope_gradient(self, z: Floats, y: Floats, penalties: Floats) -> Floats:
        state, output = np.zeros((SPLIT_ROWS, len(z))), np.empty((len(cones.OUTPUT_ROWS), len(z)))
        state[CENTRE], state[MULTIPLIER] = z, y
        self.envelope(self.kinds, self.indptr, self.data, state, penalties, output, np.empty((2, len(penalties))), 0.0)
        return output[cones.TRIAL_GRADIENT]

    def add_gradient_scale(self, x0: Floats, out: Floats) -> None:
        self.argument.add_magnitudes(self.by_entry(self._cost_weights), out)

    @lazy
    def is_norm(self) -> np.ndarray:
        """Which groups cost their weight times the Euclidean norm of their entries."""
        is_centred = run_sums(np.abs(self.centers), self.indptr) == 0.0
        return (self._cost_weights > 0.0) & (self.kinds == cones.BALL) & (self.radii == 0.0) & is_centred

    def add_norm_weights(self, out: Floats) -> None:
        """Of an l1 term that is at most the norms."""
        shares = self._cost_weights * self.is_norm / np.sqrt(np.maximum(self.sizes, 1))
        self.argument.add_magnitudes(self.by_entry(shares), out)

    def part(self, groups: np.ndarray, entries: np.ndarray, argument: Argument) -> "ConeTerm":
        """These groups with these of their entries, both given as masks."""
        sizes = run_sums(entries.astype(float), self.indptr)[groups].astype(np.int64)
        data = self.kinds[groups], self.radii[groups], self.weights[groups], self.alphas[groups]
        return ConeTerm(argument, self.centers[entries], sizes, *data, self.name)

    def farkas_candidate(self, step: Floats) -> Floats:
        return np.where(self.by_entry(self.is_constraint), step, 0.0)

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        y = candidate.y
        heads, tails = self._heads_and_tails(y)
        y[heads] = np.minimum(y[heads], -tails)  # into the polar cone
        if self.nonsymmetric is not None:
            y[self.nonsymmetric.entries] = self.nonsymmetric.projections(y)[1]
        from_radii = float(self.radii @ self.dual_norms(y))
        sums.support += float(y @ self.centers) + from_radii
        sums.support_size += float(np.abs(y) @ np.abs(self.centers)) + from_radii
        self.argument.add_transposed(y, sums.normal)
        self.argument.add_magnitudes(y, sums.sizes)

    def tighten_bounds(self, lower: Floats, upper: Floats) -> None:
        """To the boxes round the balls."""
        bounded, radii = self.by_entry(self.is_constraint & ~self.is_cone), self.by_entry(self.radii)
        np.maximum.at(lower, self.columns[bounded], (self.centers - radii)[bounded])
        np.minimum.at(upper, self.columns[bounded], (self.centers + radii)[bounded])

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        seen = self.argument.multiply(direction)
        lengths = self.norms(seen)
        excess, (heads, tails) = lengths.copy(), self._heads_and_tails(seen)
        excess[self.is_second_order], excess[self.is_nonsymmetric] = tails - seen[heads], 0.0
        sizes = self.norms(magnitudes := self.argument.magnitudes(direction))
        if self.nonsymmetric is not None:
            self.nonsymmetric.add_recession(seen, magnitudes, sums)
        sums.add_excess(excess, sizes, self.weights)
        is_on_boundary = (lengths > 0.0) & (excess > -SETTINGS.least_recession_excess * sizes)
        sums.grazes_cone |= bool(np.any(is_on_boundary & self.is_curved_cone))
