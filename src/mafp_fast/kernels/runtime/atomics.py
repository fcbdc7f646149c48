"""Atomic writes, by which threads share out tasks. `pointers.py` has the reads."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def atomic_write(_: Any, pointer: Any, value: Any) -> Any:
    """A thread that reads this value also sees every write that came before it."""

    def emit(_: Any, builder: Any, _s: Any, arguments: Any) -> None:
        builder.store_atomic(arguments[1], arguments[0], "release", 8)

    return types.void(pointer, types.int64), emit


@intrinsic
def atomic_replace(_: Any, pointer: Any, expected: Any, value: Any) -> Any:
    """Write the value if the expected one is there. Returns whether it was."""

    def emit(_: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*arguments, "seq_cst", "seq_cst"), 1)

    return types.boolean(pointer, types.int64, types.int64), emit
