"""Everything that acts on each coordinate alone, summed over all the agents that see it, on any rank:

    constant + sum of linear x + quadratic x^2 / 2 + l1 abs(x) - utility x^(1 - alpha) / (1 - alpha),

for x between bounds. At alpha = 1 the utility is a logarithm. Squared distances count in `linear` and `quadratic`, but
are evaluated from their centres, since far from the origin the expanded terms cancel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....checks import Floats, Indices
from ....kernels.multiplier import coordinates
from ....kernels.multiplier.magnitudes import largest_magnitude
from ....kernels.multiplier.residuals import add_l1
from ....parallel.space import Space
from ....readonly import lazy
from ..settings import SETTINGS
from .sums import KKTSums, RecessionSums

# At a small alpha the best x can be too small for a float, and 0 then stands for it.
_TINY = 1e-300


def _has_nonzero(vector: Floats) -> bool:
    return largest_magnitude(vector) != 0.0


class CoordinateTerm:
    """The builder adds to its vectors, and then calls `finish`."""

    name = "coordinates"

    def __init__(self, dim: int) -> None:
        self.data = np.zeros((len(coordinates.DATA_ROWS), dim))
        self.lower, self.upper = self.data[coordinates.LOWER], self.data[coordinates.UPPER]
        self.l1, self.utility = self.data[coordinates.L1_WEIGHT], self.data[coordinates.UTILITY_WEIGHT]
        self.alpha = self.data[coordinates.ALPHA]
        self.lower[:], self.upper[:] = -np.inf, np.inf
        self._implied_upper: Floats | None = None
        self.constant = 0.0
        self.linear, self.quadratic = np.zeros(dim), np.zeros(dim)
        self.has_bounds = False  # whether any were stated
        self._distances: tuple[Floats, Floats] | None = None  # weights and centres
        self.holds_utility: Any = True  # for each variable, whether this is the first rank to state a utility of it

    def add_distances(self, weights: Floats, centres: Floats) -> None:
        """Add weights (x - centres)^2. Those of one variable merge into a distance to their mean, and a constant."""
        if self._distances is not None:
            own_weights, own_centres = self._distances
            shares = weights / np.maximum(own_weights + weights, _TINY)
            self.constant += float((own_weights * shares) @ (centres - own_centres) ** 2)
            weights, centres = (
                own_weights + weights,
                np.where(own_weights > 0.0, own_centres + shares * (centres - own_centres), centres),
            )
        self._distances = weights, centres

    def add_implied_bounds(self, columns: Indices, upper: Floats) -> None:
        """Upper bounds that follow from other constraints. Only the duality gap reads them."""
        if self._implied_upper is None:
            self._implied_upper = np.full(len(self.upper), np.inf)
        np.minimum.at(self._implied_upper, columns, upper)

    def with_implied_bounds(self, upper: Floats) -> Floats:
        return upper if self._implied_upper is None else np.minimum(upper, self._implied_upper)

    def join_ranks(self, space: Space) -> None:
        """Only sums and extremes over the agents cross between ranks."""
        for vector in (self.linear, self.quadratic, self.l1, self.utility):
            space.sum(vector)
        space.max(self.lower)
        space.min(self.upper)
        has_bounds, has_implied, has_distances = space.comm.largest(
            self.has_bounds, self._implied_upper is not None, self._distances is not None
        )
        self.has_bounds = bool(has_bounds)
        if has_implied:
            self._implied_upper = space.min(self.with_implied_bounds(np.full(len(self.upper), np.inf)))
        if has_distances:
            own_weights, own_centres = self._distances or np.zeros((2, len(self.linear)))
            weights = space.sum(own_weights.copy())
            centres = space.sum(own_weights / np.maximum(weights, _TINY) * own_centres)
            self.constant += float(own_weights @ (own_centres - centres) ** 2)
            self._distances = weights, centres
        (self.constant,) = space.comm.total(self.constant)

    def finish(self, space: Space) -> None:
        """The flags say what any rank has."""
        self._space = space
        flags = space.comm.largest(*map(_has_nonzero, (self.linear, self.quadratic, self.l1, self.utility)))
        self._has_linear, self._has_quadratic, self.has_l1, has_utility = map(bool, flags)
        self.has_smooth_cost = self._has_linear or self._has_quadratic or self._distances is not None
        self._stated_linear, self._stated_quadratic = self.linear, self.quadratic
        if self._distances is not None:
            self._distance_curvature, self._centres = 2.0 * self._distances[0], self._distances[1]
            self.linear = self.linear - self._distance_curvature * self._centres
            self.quadratic = self.quadratic + self._distance_curvature
        self.has_utility, self.all_logs = False, True
        self._with_utility: Any = slice(0)
        if not has_utility:
            return
        self.utility[(self.upper == 0.0) & (self.alpha < 1.0)] = 0.0  # worth nothing there, but infinitely steep
        self.has_utility = space.any(self.utility)
        self.all_logs = not space.any((self.alpha != 1.0) & (self.utility > 0.0))
        self._with_utility = slice(None) if self.utility.all() else np.flatnonzero(self.utility)

    @property
    def envelope(self) -> Callable[..., tuple[float, float]]:
        return coordinates.coordinate_envelope if self.has_utility else coordinates.envelope_without_utilities

    @lazy
    def bounded(self) -> Indices:
        return (np.isfinite(self.lower) | np.isfinite(self.upper)).nonzero()[0] if self.has_bounds else np.arange(0)

    def used_vectors(self) -> dict[str, Floats]:
        """Of the bounds and the costs other than utilities, without those that are sure to say nothing."""
        has_distances = self._distances is not None
        are_used = {
            "lower": self.has_bounds,
            "upper": self.has_bounds,
            "l1": self.has_l1,
            "linear": self._has_linear or has_distances,
            "quadratic": self._has_quadratic or has_distances,
        }
        return {name: getattr(self, name) for name, is_used in are_used.items() if is_used}

    @property
    def is_nonnegative(self) -> bool:
        """Whether this term, less its constant, is sure to be."""
        return not (self._has_linear or self.has_utility)

    @property
    def own_utilities(self) -> Indices:
        """The variables with a utility, each on one rank."""
        return np.flatnonzero(self.utility * self.holds_utility)

    def marginals(self, x: Floats) -> Floats:
        """The utilities' derivatives."""
        result, own = np.zeros(len(x)), self._with_utility
        result[own] = self.utility[own] / (x[own] if self.all_logs else np.maximum(x[own], _TINY) ** self.alpha[own])
        return result

    def utility_curvature(self, x: Floats) -> Floats:
        return np.divide(self.alpha * self.marginals(x), x, out=np.zeros(len(x)), where=self.utility > 0.0)

    def smooth_gradient(self, x: Floats) -> Floats:
        """Without the utilities."""
        stated = self._stated_linear + self._stated_quadratic * x if self._has_quadratic else self._stated_linear.copy()
        return stated if self._distances is None else stated + self._distance_curvature * (x - self._centres)

    def prox_with(self, curvatures: Floats) -> Callable[[Floats, Floats], Floats]:
        """From c and slopes to the minimiser of this term + slopes.x + curvatures (x - c)^2 / 2, without utilities."""
        shares = 1.0 / (self.quadratic + curvatures)

        def prox(centre: Floats, slopes: Floats) -> Floats:
            pull = curvatures * centre
            pull -= slopes
            pull -= self.linear
            if self.has_l1:
                pull -= np.clip(pull, -self.l1, self.l1)
            pull *= shares
            return np.minimum(np.maximum(pull, self.lower, out=pull), self.upper, out=pull)

        return prox

    def add_kkt(self, x: Floats, sums: KKTSums) -> None:
        """Add the gradient of the smooth part, and this rank's share of the objective. x is within the bounds."""
        first = self._space.first_counted
        counted = np.concatenate([np.zeros(first), x[first:]]) if first else x
        sums.objective += 0.0 if self._space.comm.rank else self.constant
        if self._has_linear:
            sums.add_homogeneous_cost(self._stated_linear, np.abs(self._stated_linear), counted, 1)
        if self._has_quadratic:
            sums.gradient += (curved := self._stated_quadratic * x)
            sums.sizes += np.abs(curved)
            sums.objective += 0.5 * float(curved @ counted)
        if self._distances is not None:
            offsets = x - self._centres
            sums.gradient += (pull := self._distance_curvature * offsets)
            sums.sizes += np.abs(pull)
            sums.objective += 0.5 * float(pull[first:] @ offsets[first:])
            sums.noise += (noise := SETTINGS.value_rounding * self._distance_curvature * np.abs(x))
            sums.gap_rounding += SETTINGS.multiplier_noise * float(noise @ np.abs(counted))
        if self.has_utility:
            marginals = self.marginals(x)
            sums.gradient -= marginals
            sums.sizes += marginals
            own = first + np.flatnonzero(self.utility[first:]) if first else self._with_utility
            sums.objective += self._utility_cost(own, x[own], marginals[own])
        if self.has_l1:
            sums.objective += add_l1(self.l1, counted, sums.sizes)

    def _utility_cost(self, own: Any, x: Floats, marginals: Floats) -> float:
        weights, alpha = self.utility[own], self.alpha[own]
        if self.all_logs:
            return -float(weights @ np.log(x))
        return -float(np.where(alpha == 1.0, weights * np.log(x), marginals * x / (1.0 - alpha)).sum())

    def unblocked(self, direction: Floats) -> Floats:
        """The direction, with 0 where a bound or curvature would end the descent."""
        free = np.isinf(np.where(direction > 0.0, self.upper, self.lower)) & (self.quadratic == 0.0)
        return np.where(free, direction, 0.0)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.add_slope((self.linear * direction)[self._space.counted])
        sums.add_slope((self.l1 * np.abs(direction))[self._space.counted])

    def gains_without_limit(self, direction: Floats) -> bool:
        """A utility's slope tends to 0, yet for alpha <= 1 it is unbounded."""
        return self._space.any((direction > 0.0) & (self.utility > 0.0) & (self.alpha <= 1.0))
