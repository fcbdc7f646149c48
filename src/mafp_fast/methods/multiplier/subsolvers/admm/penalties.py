"""The penalties rho, which set the lengths of the steps in z against those in y.

A block's penalty is a common level times a reference from the data. The level moves half way, in the logarithm, to
where rho dz^2 = dy^2 / rho for the steps since its last change. A smooth cost's penalty is its curvature.
"""

import math

import numpy as np

from .....checks import Floats
from .....linalg.segments import offsets, run_sums
from ...model.scaling import Scaling
from ...settings import SETTINGS
from .parts import Cones, Entrywise, Gradients, Losses, Proxes
from .settings import ADMM
from .splitting import Splitting


class Penalties:
    """`values` has one for each entry. `state` holds all that they follow from beside the model."""

    def __init__(self, splitting: Splitting, scaling: Scaling) -> None:
        self._splitting, self._space = splitting, splitting.model.space
        sizes = np.concatenate([part.sizes for part in splitting.parts])
        self._sizes, self._starts = sizes[sizes > 0], offsets(sizes[sizes > 0])
        self._squares, self._is_smooth = splitting.rows.power(2), splitting.marks(Gradients)
        self._is_block = splitting.marks(Proxes, Cones)
        self._multiples = np.where(np.arange(splitting.size) < splitting.split, 1.0, ADMM.equality_penalty)
        own = splitting.coordinates
        self._multiples[own.span][splitting.is_plain[own.reads]] = ADMM.free_penalty
        self._is_balanced = self._is_block | (splitting.marks(Entrywise) & (self._multiples == 1.0))
        self._slopes = scaling.gradient_scales * ~scaling.is_costless
        self.state = np.ones(splitting.dim + splitting.size)
        self._by_variable, self._factors = self.state[: splitting.dim], self.state[splitting.dim :]
        curvatures = scaling.hessian_diagonal
        self._by_variable[:] = np.where(curvatures > 0.0, curvatures, scaling.penalty * scaling.columns**2)
        self._is_curved = np.append(curvatures[splitting.columns] > 0.0, np.zeros(splitting.rows.shape[0], bool))
        self._secants = np.zeros(splitting.size)  # the largest since the last change
        self._last_gradients: tuple[Floats, Floats] | None = None
        self.assemble()

    def _means(self, values: Floats) -> Floats:
        """At each entry, over its block."""
        return (run_sums(values, self._starts) / self._sizes).repeat(self._sizes)

    def _row_sums(self, rows: Floats) -> Floats:
        """Complete the last entries, of which this rank has a share."""
        if summed := self._splitting.summed:
            rows[-summed:] = self._space.comm.sum(rows[-summed:].copy())
        return rows

    def _with_totals(self) -> Floats:
        """A total of n agents moves n times as far as each, at the same price. So its penalty is 1 / n of theirs."""
        splitting, space = self._splitting, self._space
        is_total = (np.arange(splitting.dim) < space.shared) & (~splitting.is_read | (space.total_dim > space.shared))
        equalities = self._squares[splitting.split - splitting.selected :]
        counts = self._row_sums(equalities.sign() @ (1.0 * is_total))
        yields = self._row_sums(equalities @ (~is_total / self._by_variable))
        totals = space.sum(is_total * (equalities.T @ np.where((counts == 1.0) & (yields > 0.0), 1.0 / yields, 0.0)))
        return np.where(totals > 0.0, totals, self._by_variable)

    def assemble(self) -> None:
        """A row's reference is the stiffness that its variables give it."""
        splitting, by_variable = self._splitting, self._with_totals()
        yields = self._row_sums(self._squares @ (1.0 / by_variable))
        references = np.concatenate([by_variable[splitting.columns], 1.0 / np.where(yields > 0.0, yields, 1.0)])
        self._references = np.exp(self._means(np.log(references))) * self._multiples
        if splitting.summed:  # so that the ranks' copies of the prices stay equal
            self._space.comm.adopt_first(self._references[-splitting.summed :])
        self.values = self._references * self._factors
        for part in splitting.of_type(Losses):
            self.values[part.span] = part.curvature

    def _change(self, changes: Floats, level: float) -> None:
        """`changes` are for the variables' references."""
        curvatures = np.maximum(self._secants, self.values / ADMM.largest_change)
        self._by_variable *= level * changes
        self._secants[:] = 0.0
        self.assemble()
        self._set_curvatures(np.maximum(curvatures, ADMM.free_penalty * self._references))

    def _set_curvatures(self, curvatures: Floats) -> None:
        np.copyto(self._factors, curvatures / self._references, where=self._is_smooth)
        np.copyto(self.values, curvatures, where=self._is_smooth)

    def fit(self, z: Floats, y: Floats) -> None:
        """The data do not show how large a user's set is. So take each block's slope over its length at an iterate."""
        splitting, comm = self._splitting, self._space.comm
        slopes = np.abs(y)
        slopes[: splitting.selected] += self._slopes[splitting.columns]
        logs = 0.5 * np.log(self._means(slopes**2) / self._means(z**2)) - np.log(self.values)
        # A curvature is the best penalty inside a set, so it is kept unless it is far too small.
        is_curved = self._means(1.0 * self._is_curved) > 0.0
        logs[is_curved] = np.maximum(logs[is_curved] - math.log(ADMM.largest_change), 0.0)
        is_known = (self._is_block & np.isfinite(logs)).astype(float)
        logs[is_known == 0.0] = 0.0
        total, count = comm.total(float(logs.sum()), float(is_known.sum()))
        mean = total / max(count, 1.0)
        sums = self._space.sum(
            np.array([splitting.by_variable((logs - mean) * is_known), splitting.by_variable(is_known)])
        )
        self._change(np.exp(sums[0] / np.maximum(sums[1], 1.0)), math.exp(mean))

    def balance(self, z: Floats, y: Floats, dz: Floats, dy: Floats) -> None:
        rho, used = self.values, self._is_balanced
        primal, dual = rho * dz**2, dy**2 / rho
        sums = self._space.comm.sum(np.array([own.sum(where=used) for own in (primal, dual, rho * z**2, y**2 / rho)]))
        ratio = sums[1] / sums[0] if sums[0] + sums[1] > 0.0 else 1.0
        level = float(np.clip(ratio**0.25, 1.0 / ADMM.largest_change, ADMM.largest_change))
        smaller, larger = sums[2:] if level < 1.0 else sums[:1:-1]
        if larger > ADMM.largest_imbalance**2 * smaller:
            level = 1.0
        self._change(np.ones(self._splitting.dim), level)

    def follow_curvature(self, z: Floats, y: Floats) -> bool:
        """Raise a smooth cost's penalty once its secant nears twice that, beyond which the steps would diverge."""
        last, self._last_gradients = self._last_gradients, (z, y)
        if last is None:
            return False
        steps = self._means((z - last[0]) ** 2)
        is_clear = self._is_smooth & (steps > SETTINGS.black_box_rounding**2 * self._means(z**2))
        secants = np.sqrt(self._means((y - last[1]) ** 2) / steps, where=is_clear, out=np.zeros(len(z)))
        np.maximum(self._secants, secants, out=self._secants)
        if not self._space.any(secants > 1.5 * self.values):
            return False
        self._set_curvatures(np.maximum(self.values, 1.5 * self._secants))
        return True
