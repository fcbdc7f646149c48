"""The arrays behind the addresses in records."""

from typing import Any

import numpy as np

from ...checks import Floats, Matrix
from .. import layout

CACHE_LINE = 8  # floats in a cache line


def address(array: Any) -> int:
    return array.ctypes.data


def aligned_zeros(count: int) -> Floats:
    """Zeros that start a cache line, so that no vector load straddles two."""
    block = np.zeros(count + CACHE_LINE)
    skip = -(address(block) // 8) % CACHE_LINE
    return block[skip : skip + count]


class Memory:
    """Keeps alive the arrays that records point at."""

    def __init__(self) -> None:
        self._held: list[Any] = []

    def hold(self, array: Any, dtype: Any = np.float64) -> int:
        array = np.ascontiguousarray(array, dtype)
        self._held.append(array)
        return address(array)

    def keep(self, owner: Any) -> None:
        self._held.append(owner)

    def matrix_fields(self, matrix: Matrix, per_row: Floats | None = None) -> tuple[int, ...]:
        if isinstance(matrix, np.ndarray):
            arrays = self.hold(matrix), 0, 0
        else:
            arrays = self.hold(matrix.data), self.hold(matrix.indices, np.int32), self.hold(matrix.indptr, np.int64)
        return *matrix.shape, *arrays, 0 if per_row is None else self.hold(per_row), 0

    def matrix(self, matrix: Matrix, per_row: Floats | None = None) -> Any:
        """A MATRIX record, as an array of one."""
        record = np.array([self.matrix_fields(matrix, per_row)], layout.MATRIX)
        self.keep(record)
        return record
