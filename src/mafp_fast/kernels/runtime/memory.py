"""The arrays behind the addresses in records."""

import ctypes
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import layout

# As in `checks`. Kernels are compiled again whenever a file that they import changes, so they do not import that one.
Floats: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any
CACHE_LINE = 8  # floats in a cache line
# In numpy's C interface, the address of an array's data follows the object's header. `ctypes.data` takes ten times as
# long to give it, so it is read from there wherever a trial shows that it can be.
_HEADER_BYTES, _word_at, _TRIAL = object.__basicsize__, ctypes.c_size_t.from_address, np.zeros(1)
_CAN_READ_HEADER = (
    sys.implementation.name == "cpython" and _word_at(id(_TRIAL) + _HEADER_BYTES).value == _TRIAL.ctypes.data
)


def address(array: Any) -> int:
    if _CAN_READ_HEADER and type(array) is np.ndarray:
        return _word_at(id(array) + _HEADER_BYTES).value
    return array.ctypes.data


def aligned_zeros(count: int) -> Floats:
    return _aligned(np.zeros(count + CACHE_LINE), count)


def aligned_empty(count: int) -> Floats:
    return _aligned(np.empty(count + CACHE_LINE), count)


def _aligned(block: Floats, count: int) -> Floats:
    """From the start of a cache line, so that no vector load straddles two."""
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
