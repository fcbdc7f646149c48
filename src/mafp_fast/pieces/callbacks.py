"""Users' functions behind one C signature, so that the cached kernels can call any of them by address.

The signature is (x, step, out, n, data, data size, caller), and the result is 0 for success.
"""

import contextlib
import ctypes
import functools
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted

from ..kernels.runtime.pauses import compiling
from ..kernels.runtime.pointers import doubles

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_INTEGER = ctypes.c_int64
_CALLBACK = ctypes.CFUNCTYPE(_INTEGER, _DOUBLES, ctypes.c_double, _DOUBLES, _INTEGER, _INTEGER, _INTEGER, _INTEGER)

# Exceptions cannot cross a C call. They wait here under the address of the calling thread's workspace.
_stored: dict[int, BaseException] = {}


def link(piece: Any) -> tuple[Any, int]:
    """An object to keep alive, and the address to call."""
    if is_jitted(piece._function):
        # x is the solver's own vector. A function that does not compile for a read-only one gets a copy.
        for read_only_x in (True, False) if piece.inplace else (False,):
            with compiling(), contextlib.suppress(Exception):
                compiled = _compiled(
                    piece._function, piece._takes_step, piece.inplace, piece.data is not None, read_only_x
                )
                return compiled, compiled.address
    # Also where compiling failed: called from Python, the function reports the cause plainly.
    callback = _interpreted(piece)
    return callback, ctypes.cast(callback, ctypes.c_void_p).value or 0


def take_stored(caller: int) -> BaseException | None:
    return _stored.pop(caller, None)


def _interpreted(piece: Any) -> Any:
    def call(x: Any, step: float, out: Any, n: int, _data: int, _size: int, caller: int) -> int:
        try:
            np.ctypeslib.as_array(out, (n,))[:] = piece._apply(np.ctypeslib.as_array(x, (n,)), step)
        except BaseException as error:
            _stored[caller] = error
            return 1
        return 0

    return _CALLBACK(call)


@intrinsic
def _read_only(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), emit


@functools.lru_cache(maxsize=256)
def _compiled(function: Any, takes_step: bool, inplace: bool, has_data: bool, read_only_x: bool) -> Any:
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
        if read_only_x:
            with_step(_read_only(x), step, (out,), data)
            return 0
        if inplace:
            with_step(x.copy(), step, (out,), data)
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
