"""The total variation of a sequence."""

from typing import Any

import numpy as np

from .. import checks
from ..checks import NONNEGATIVE, Parameter
from ..kernels.pieces import total_variation
from ..kernels.pieces.table import Kernels
from ..packing.batches import Batch
from ..packing.records import Packing
from .base import NonsmoothTerm


class TotalVariation(NonsmoothTerm):
    """The sum of weight * abs(x[j + 1] - x[j]). `weight` is one number, or one for each difference.

    Its prox is exact, and takes time in proportion to the length of x.
    """

    weight: Parameter

    _kernels = Kernels(value=total_variation.total_variation_value, prox=total_variation.prox_total_variation)
    _sized_by = "weight, with an entry for each difference,"

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = checks.vector_or_number(weight, "weight", NONNEGATIVE)
        self._size = None if isinstance(self.weight, float) else len(self.weight) + 1

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        if isinstance(self.weight, float):
            packing.set(batch.slots[members], first_scale=self.weight)
        else:
            packing.set(batch.slots[members], first=packing.hold(self.weight), first_scale=1.0)
        packing.reserve(total_variation.scratch_needed(int(batch.sizes[members[0]])))

    @property
    def _typical_slope(self) -> float:
        return float(np.max(self.weight, initial=0.0))

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return max(piece._typical_slope for piece in batch.pieces)
