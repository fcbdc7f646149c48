"""Users' functions behind one C signature, so that the cached kernels can call any of them by address.

The signature is (x, step, out, n, data, data size, caller), and the result is 0 for success.
"""

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from ..kernels.pointers import doubles

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_INTEGER = ctypes.c_int64
_CALLBACK = ctypes.CFUNCTYPE(_INTEGER, _DOUBLES, ctypes.c_double, _DOUBLES, _INTEGER, _INTEGER, _INTEGER, _INTEGER)

# Exceptions cannot cross a C call. They wait here under the address of the calling thread's workspace.
_stored: dict[int, BaseException] = {}


def link(piece: Any) -> tuple[Any, int]:
    """An object to keep alive, and the address to call."""
    if is_jitted(piece._function):
        try:
            compiled = _compiled(piece._function, piece._takes_step, piece.inplace, piece.data is not None)
        except NumbaError:
            pass  # called from Python instead, where the cause is reported plainly
        else:
            return compiled, compiled.address
    callback = _interpreted(piece)
    return callback, ctypes.cast(callback, ctypes.c_void_p).value or 0


def raise_stored(caller: int) -> None:
    if caller in _stored:
        raise _stored.pop(caller)


def _interpreted(piece: Any) -> Any:
    def call(x: Any, step: float, out: Any, n: int, _data: int, _size: int, caller: int) -> int:
        try:
            np.ctypeslib.as_array(out, (n,))[:] = piece._apply(np.ctypeslib.as_array(x, (n,)), step)
        except BaseException as error:
            _stored[caller] = error
            return 1
        return 0

    return _CALLBACK(call)


@functools.lru_cache(maxsize=256)
def _compiled(function: Any, takes_step: bool, inplace: bool, has_data: bool) -> Any:
    @numba.njit(forceinline=True)
    def with_data(arguments: Any, data: Any) -> Any:
        if has_data:
            return function(*arguments, data)
        return function(*arguments)

    @numba.njit(forceinline=True)
    def with_step(x: Any, step: float, rest: Any, data: Any) -> Any:
        if takes_step:
            return with_data((x, step) + rest, data)  # noqa: RUF005
        return with_data((x,) + rest, data)  # noqa: RUF005

    @numba.njit(forceinline=True)
    def fill(x: Any, step: float, out: Any, data: Any) -> int:
        if inplace:
            with_step(x, step, (out,), data)
            return 0
        result = with_step(x.copy(), step, (), data)
        if result.shape != out.shape:
            return 1
        for j in range(len(out)):
            out[j] = result[j]
        return 0

    @numba.cfunc("i8(CPointer(f8), f8, CPointer(f8), i8, i8, i8, i8)")
    def call(x: Any, step: float, out: Any, n: int, data: int, size: int, _caller: int) -> int:
        try:
            return fill(numba.carray(x, n), step, numba.carray(out, n), numba.carray(doubles(data), size))
        except Exception:
            return 1

    return call
