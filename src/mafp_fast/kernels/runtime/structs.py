"""Records whose fields are numbers and typed pointers, for kernels that work on many arrays.

A kernel gets the record's address, and reads `record.field[i]`. The compiler cannot tell that a store leaves the
record alone, so a hot loop copies its pointers to local names first.
"""

import functools
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic, models, register_model

from .memory import CACHE_LINE, address, aligned_empty, aligned_zeros

# By field: its 8-byte words in a block, and its length.
_Ranges: TypeAlias = dict[str, tuple[slice, int]]


class _PointerRecord(types.Record):
    """numba asks a record for its numpy type, which cannot hold pointers, only to learn its size."""

    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))


register_model(_PointerRecord)(models.RecordModel)


class Struct:
    """The layout of a record. Each argument lists the names of the fields of one type."""

    def __init__(
        self, *, integers: str = "", reals: str = "", doubles: str = "", longs: str = "", ints: str = ""
    ) -> None:
        arrays = ((doubles, "float64"), (longs, "int64"), (ints, "int32"))
        self.dtypes = {name: np.dtype(dtype) for names, dtype in arrays for name in names.split()}
        self.reals = frozenset(reals.split())
        fields = [(name, types.int64) for name in integers.split()] + [(name, types.float64) for name in reals.split()]
        fields += [(name, types.CPointer(getattr(types, dtype))) for names, dtype in arrays for name in names.split()]
        self.places = {name: place for place, (name, _) in enumerate(fields)}
        members = [(name, {"type": kind, "offset": 8 * place}) for place, (name, kind) in enumerate(fields)]
        record = _PointerRecord(members, 8 * len(fields), True)

        @intrinsic
        def at(_: Any, location: Any) -> Any:
            def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
                return builder.inttoptr(arguments[0], context.get_value_type(record))

            return record(types.int64), emit

        self.at: Any = at


class Instance:
    """A record, with the arrays that it points at. `record["field"]` is a number or an array. Fields start at 0."""

    def __init__(self, struct: Struct, **values: Any) -> None:
        self._struct = struct
        self._integers = np.zeros(len(struct.places), dtype=np.int64)
        self._reals = self._integers.view(np.float64)
        self._arrays: dict[str, tuple[Any, _Ranges | None]] = {}  # an array, or a block that holds it
        self.address = address(self._integers)
        self.set(**values)

    def set(self, **values: Any) -> None:
        """An array is shared if it is contiguous and of the field's type, and else copied."""
        struct = self._struct
        for name, value in values.items():
            if name in struct.dtypes:
                array = np.ascontiguousarray(value, struct.dtypes[name])
                self._arrays[name] = array, None
                value = address(array)
            (self._reals if name in struct.reals else self._integers)[struct.places[name]] = value

    def allocate(self, lengths: dict[str, int], *, zeroed: bool = True) -> None:
        """Each key lists the fields that get an array of that length. One block holds them all, which saves calls."""
        ranges, places, offsets, words = _arranged(self._struct, tuple(lengths.items()))
        block = (aligned_zeros if zeroed else aligned_empty)(words)
        self._integers[places] = offsets + address(block)
        self._arrays.update(dict.fromkeys(ranges, (block, ranges)))

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            return (self._reals if name in self._struct.reals else self._integers).item(self._struct.places[name])
        block, ranges = self._arrays[name]
        if ranges is None:
            return block
        (words, length), dtype = ranges[name], self._struct.dtypes[name]
        return block[words] if dtype is block.dtype else block[words].view(dtype)[:length]


@functools.lru_cache(maxsize=256)
def _arranged(struct: Struct, lengths: tuple[tuple[str, int], ...]) -> tuple[_Ranges, Any, Any, int]:
    """The fields' ranges in a block, their places in the record, their offsets in bytes, and the block's length."""
    ranges, end = {}, 0
    for names, length in lengths:
        for name in names.split():
            words = (length * struct.dtypes[name].itemsize + 7) // 8
            ranges[name] = slice(end, end + words), length
            end += words + CACHE_LINE - words % CACHE_LINE
    places = np.array([struct.places[name] for name in ranges], np.int64)
    return ranges, places, np.array([8 * words.start for words, _ in ranges.values()], np.int64), end
