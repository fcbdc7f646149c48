"""Operators that can only be called, as a growing set of halfspaces that contain their fixed points.

For a firmly nonexpansive T and any p, every fixed point x has (x - T(p)).(p - T(p)) <= 0. So the cuts relax the
problem, and a point that is optimal for them and that T leaves in place is optimal. Treating T as if it were a
projection would converge to a wrong point.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...checks import Floats, Indices
from ...linalg.row_matrix import RowMatrix
from ...linalg.segments import offsets
from ...parallel.thread_pool import ThreadPool
from .ledgers import ROUNDING, Audit, Recession, unit
from .slab_term import SlabTerm

_IDLE_ROUNDS = 8
# Cuts leave an error along a curved boundary of about the square root of the violation, so that is held tighter.
_EXTRA_ACCURACY = 1e-3


class Cut(NamedTuple):
    operator: int
    normal: Floats  # of length 1
    limit: float


class Opaque(NamedTuple):
    apply: Callable[[Floats], Floats]
    seen: Indices
    dual_places: Indices


class CutTerm(SlabTerm):
    name = "cuts"
    has_fixed_pattern = False

    def __init__(self, operators: list[Opaque], dim: int, pool: ThreadPool) -> None:
        self.operators, self._dim, self._pool = operators, dim, pool
        self._columns = np.ones(dim)
        self._found: list[Cut] = []
        self._set_cuts([], np.zeros(0), np.zeros(0), np.zeros(0))

    def _set_cuts(self, cuts: list[Cut], multipliers: Floats, penalties: Floats, idle: Floats) -> None:
        self.cuts, self._idle = cuts, idle
        values = np.concatenate([np.zeros(0), *(cut.normal for cut in cuts)])
        columns = np.concatenate([np.zeros(0, int), *(self.operators[cut.operator].seen for cut in cuts)])
        matrix = sp.csr_array(
            (values, columns, offsets([len(cut.normal) for cut in cuts])), shape=(len(cuts), self._dim)
        )
        matrix.sort_indices()
        limits, infinite = np.array([cut.limit for cut in cuts]), np.full(len(cuts), math.inf)
        super().__init__(RowMatrix([matrix], self._dim, self._pool), -infinite, limits, infinite)
        self.set_metric(self._columns)
        self.multipliers[:], self.penalties[:] = multipliers, penalties

    def set_metric(self, columns: Floats) -> None:
        self._columns = columns
        super().set_metric(columns)

    def _cut_at(self, index: int, p: Floats) -> tuple[Cut | None, float]:
        """The cut, unless rounding hides its direction, and how far T moves p."""
        image = self.operators[index].apply(p)
        distance = float(np.linalg.norm(p - image))
        if not distance > 1e3 * ROUNDING * np.linalg.norm(p) or distance == math.inf:
            return None, distance
        normal = (p - image) / distance
        return Cut(index, normal, float(normal @ image)), distance

    def _deepest_cut(self, index: int, x: Floats) -> tuple[Cut | None, float]:
        """A slow operator moves x far less than its distance from the fixed points. Probing ahead finds that out."""
        best, depth = self._cut_at(index, x)
        if best is None:
            return None, depth
        towards, reach = -best.normal, depth
        for _ in range(60):
            reach *= 2.0
            cut, _ = self._cut_at(index, x + reach * towards)
            if cut is None or cut.normal @ x - cut.limit <= 1.1 * depth:
                break
            best, depth = cut, float(cut.normal @ x - cut.limit)
        return best, depth

    def normals(self, multipliers: Floats) -> list[Floats]:
        """Each operator's multiplier: the sum of its cuts' normals."""
        sums = [np.zeros(len(operator.seen)) for operator in self.operators]
        for k in np.flatnonzero(multipliers):
            sums[self.cuts[k].operator] += multipliers[k] * self.cuts[k].normal
        return sums

    def audit(self, x: Floats, audit: Audit) -> None:
        super().audit(x, audit)
        self._found = []
        for index, normal in enumerate(self.normals(self.multipliers)):
            seen = x[self.operators[index].seen]
            size = max(float(np.linalg.norm(seen)), audit.length)
            cut, depth = self._deepest_cut(index, seen)
            force = float(np.linalg.norm(normal))
            audit.add_residuals(np.array([depth]), np.array([size]), np.array([force]))
            audit.violation = max(audit.violation, depth)
            audit.unfinished = max(audit.unfinished, depth / unit(size) / _EXTRA_ACCURACY)
            if cut is None:
                continue
            self._found.append(cut)
            # Cuts from farther out along the multiplier act like a projected gradient step, in any dimension.
            for reach in (0.1, 1.0, 10.0) if force else ():
                other, _ = self._cut_at(index, seen + reach * size / force * normal)
                if other is not None and other.normal @ seen - other.limit > 0.1 * depth:
                    self._found.append(other)

    def renew(self, penalty: float) -> None:
        """Add the cuts that the last audit found, and drop those long idle."""
        idle = np.where(self.multipliers > 0.0, 0.0, self._idle + 1.0)
        kept = (idle <= _IDLE_ROUNDS) | (len(idle) <= 10 * self._dim)
        if not self._found and kept.all():
            self._idle = idle
            return
        cuts, new = [cut for cut, keep in zip(self.cuts, kept, strict=True) if keep], np.zeros(len(self._found))
        multipliers, idle = np.concatenate([self.multipliers[kept], new]), np.concatenate([idle[kept], new])
        self._set_cuts(cuts + self._found, multipliers, np.ones(len(idle)), idle)
        self.penalties[:], self._found = penalty * self.metric**2, []

    def recede(self, direction: Floats, recession: Recession) -> None:
        recession.blocked |= any(direction[operator.seen].any() for operator in self.operators)

    def hints(self) -> dict[str, Any]:
        return {}  # an operator may have changed, and a stale cut could exclude the answer

    def take_hints(self, hints: dict[str, Any]) -> bool:
        return True
