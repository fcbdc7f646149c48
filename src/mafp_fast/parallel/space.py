"""Vectors with an entry for each variable that a rank holds."""

import math
from typing import Any

import numpy as np

from ..checks import Floats
from .communicator import Communicator


class Space:
    """The first `shared` of the `dim` entries stand for x, which every rank holds. The others are the rank's own.

    All ranks call a method together. The numbers that it returns are the same on every rank, to the last bit, so they
    may steer a branch. Of the entries, only the shared ones ever leave the rank.
    """

    def __init__(self, comm: Communicator, shared: int, dim: int) -> None:
        self.comm, self.shared, self.dim = comm, shared, dim
        self.first_counted = shared if comm.rank else 0
        self.counted = slice(self.first_counted, None)  # a sum over the ranks takes the shared entries from rank 0
        self.total_dim = int(comm.total(dim - self.first_counted)[0])
        self.is_spread = comm.size > 1 and self.total_dim > shared  # whether ranks hold different variables

    def _on_shared(self, collective: Any, values: Any) -> Any:
        if not self.is_spread:
            return collective(values)
        values[..., : self.shared] = collective(np.ascontiguousarray(values[..., : self.shared]))
        return values

    def sum(self, values: Floats) -> Floats:
        """Replace the shared entries by their sums over the ranks. `values` may have several rows."""
        return self._on_shared(self.comm.sum, values)

    def max(self, values: Floats) -> Floats:
        return self._on_shared(self.comm.max, values)

    def min(self, values: Floats) -> Floats:
        if self.comm.size > 1:
            np.negative(self.max(np.negative(values, out=values)), out=values)
        return values

    def adopt_first(self, values: Any) -> Any:
        """Replace the shared entries by rank 0's."""
        return self._on_shared(self.comm.adopt_first, values)

    def dot(self, first: Floats, second: Floats) -> float:
        return self.comm.total(float(first[self.counted] @ second[self.counted]))[0]

    def norm(self, values: Floats) -> float:
        return math.sqrt(self.dot(values, values))

    def total(self, values: Any) -> float:
        return self.comm.total(float(values[self.counted].sum()))[0]

    def largest(self, values: Floats) -> float:
        """At least 0."""
        return self.comm.largest(float(values.max(initial=0.0)))[0]

    def any(self, flags: Any) -> bool:
        return bool(self.comm.total(int(np.count_nonzero(flags)))[0])

    def all(self, flags: Any) -> bool:
        return not self.comm.total(len(flags) - int(np.count_nonzero(flags)))[0]
