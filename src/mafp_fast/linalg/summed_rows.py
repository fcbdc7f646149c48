"""Rows that are sums over the ranks, each of which holds its own part of every row."""

import numpy as np

from ..checks import Floats, Matrix
from ..parallel.communicator import Communicator
from ..parallel.thread_pool import ThreadPool
from .row_matrix import RowMatrix

_NONE = np.zeros(0)


class SummedRows(RowMatrix):
    """No two ranks have entries for one variable. Whatever gives a value for each row is a collective."""

    def __init__(self, part: Matrix, pool: ThreadPool, comm: Communicator) -> None:
        super().__init__([part], part.shape[1], pool)
        self.comm = comm

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        return self.comm.sum(super().multiply(x, out))

    def multiply_with_sizes(self, x: Floats) -> tuple[Floats, Floats]:
        values, sizes = self.comm.sum(np.array(super().multiply_with_sizes(x)))
        return values, sizes

    def fold_rows(self, how: int, x: Floats) -> Floats:
        return self.comm.sum(super().fold_rows(how, x))

    def add_normal(self, weights: Floats, x: Floats, out: Floats) -> None:
        self.add_transposed(weights * self.multiply(x), out)

    def equilibrate(self, scales: Floats, inverses: Floats, largest: Floats) -> None:
        if len(inverses):
            super().equilibrate(scales, inverses, np.zeros(self.dim))
            scales[:] = -self.comm.max(-scales)  # the part with the largest entry has the least scale
        super().equilibrate(scales, _NONE, largest)
