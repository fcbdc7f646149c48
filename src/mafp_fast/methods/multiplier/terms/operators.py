"""Constraints known only by an operator, and the cuts that approximate them from outside.

For a firmly nonexpansive T and any p, every fixed point x has

    (x - T(p)).(p - T(p)) <= 0.

So the cuts relax the problem, and a point that is optimal for them and that T leaves in place is optimal. Treating T
as if it were a projection would converge to a wrong point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....checks import Floats, Indices
from ....linalg.row_matrix import RowMatrix
from ....linalg.segments import offsets
from ....parallel.thread_pool import ThreadPool
from ..settings import SETTINGS
from .base import Multipliers, SplitTerm
from .slabs import SlabTerm
from .sums import DualSums, FarkasSums, KKTSums, RecessionSums, unit


class BlackBoxOperator(NamedTuple):
    apply: Callable[[Floats], Floats]
    seen: Indices
    dual_places: Indices
    place: str


class Cut(NamedTuple):
    """normal.x <= limit, over the coordinates that an operator sees."""

    operator: int
    normal: Floats  # of length 1
    limit: float


class Cuts(SlabTerm):
    """An outer approximation of the operators' fixed points."""

    name = "cuts"

    def __init__(self, operators: list[BlackBoxOperator], cuts: list[Cut], dim: int, pool: ThreadPool) -> None:
        self._operators, self.cuts = operators, cuts
        values = np.concatenate([np.zeros(0), *(cut.normal for cut in cuts)])
        columns = np.concatenate([np.zeros(0, int), *(operators[cut.operator].seen for cut in cuts)])
        matrix = sp.csr_array((values, columns, offsets([len(cut.normal) for cut in cuts])), shape=(len(cuts), dim))
        matrix.sort_indices()
        limits, infinite = np.array([cut.limit for cut in cuts]), np.full(len(cuts), math.inf)
        super().__init__(RowMatrix([matrix], dim, pool), -infinite, limits, infinite)

    def normals(self, y: Floats) -> list[Floats]:
        """Each operator's multiplier: the sum of its cuts' normals."""
        sums = [np.zeros(len(operator.seen)) for operator in self._operators]
        for k in np.flatnonzero(y):
            sums[self.cuts[k].operator] += y[k] * self.cuts[k].normal
        return sums


class OperatorTerm(SplitTerm):
    """Its multipliers are those of some `Cuts`, which come with them."""

    name = Cuts.name

    def __init__(self, operators: list[BlackBoxOperator]) -> None:
        self.operators = operators

    def row_scales(self, columns: Floats) -> Floats:
        return np.zeros(0)  # there are no cuts at first

    def _cut_at(self, index: int, p: Floats) -> tuple[Cut | None, float]:
        """The cut, unless rounding hides its direction, and how far T moves p."""
        image = self.operators[index].apply(p)
        distance = float(np.linalg.norm(p - image))
        if not distance > SETTINGS.least_operator_move * np.linalg.norm(p) or distance == math.inf:
            return None, distance
        normal = (p - image) / distance
        return Cut(index, normal, float(normal @ image)), distance

    def _deepest_cut(self, index: int, x: Floats) -> tuple[Cut | None, float]:
        """A slow operator moves x far less than its distance from the fixed points. Probing ahead finds that out."""
        best, depth = self._cut_at(index, x)
        if best is None:
            return None, depth
        towards, distance = -best.normal, depth
        for _ in range(SETTINGS.cut_probes):
            distance *= 2.0
            cut, _ = self._cut_at(index, x + distance * towards)
            if cut is None or cut.normal @ x - cut.limit <= SETTINGS.cut_deepening * depth:
                break
            best, depth = cut, float(cut.normal @ x - cut.limit)
        return best, depth

    def add_kkt(self, x: Floats, multipliers: dict[str, Multipliers], sums: KKTSums) -> None:
        y, cuts = multipliers[self.name]
        cuts.add_kkt(x, multipliers, sums)
        # A residual's place is its cut's operator.
        sums.feasibility, sums.largest_gap = (
            largest._replace(block=cuts.cuts[largest.block].operator) if largest.term == self.name else largest
            for largest in (sums.feasibility, sums.largest_gap)
        )
        depths, sizes, weights = np.zeros((3, len(self.operators)))
        for index, normal in enumerate(cuts.normals(y)):
            seen = x[self.operators[index].seen]
            size = max(float(np.linalg.norm(seen)), sums.length)
            cut, depth = self._deepest_cut(index, seen)
            weight = float(np.linalg.norm(normal))
            depths[index], sizes[index], weights[index] = depth, size, weight
            sums.violation = max(sums.violation, depth)
            sums.operator_residual = max(sums.operator_residual, depth / unit(size) / SETTINGS.cut_accuracy)
            if cut is None:
                continue
            sums.new_cuts.append(cut)
            # Cuts from farther out along the multiplier act like a projected gradient step, in any dimension.
            for distance in SETTINGS.cut_distances if weight else ():
                other, _ = self._cut_at(index, seen + distance * size / weight * normal)
                if other is not None and other.normal @ seen - other.limit > SETTINGS.useful_cut * depth:
                    sums.new_cuts.append(other)
        sums.add_residuals(self.name, depths, depths, sizes, sizes)
        sums.add_gaps(self.name, weights * depths, float(weights @ sizes))

    def add_dual(self, x: Floats, multipliers: dict[str, Multipliers], sums: DualSums) -> None:
        y, cuts = multipliers[self.name]
        for operator, normal in zip(self.operators, cuts.normals(y), strict=True):
            sums.rounding[operator.seen] += SETTINGS.operator_rounding * np.abs(normal).max()

    def farkas_candidate(self, step: Floats) -> Floats:
        return step

    def add_farkas(self, candidate: Multipliers, sums: FarkasSums) -> None:
        candidate.at.add_farkas(candidate, sums)

    def add_recession(self, direction: Floats, sums: RecessionSums) -> None:
        sums.blocked |= any(direction[operator.seen].any() for operator in self.operators)
