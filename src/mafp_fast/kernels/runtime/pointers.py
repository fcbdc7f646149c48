"""Machine-level operations that numba lacks: typed pointers, calls by address, atomics.

They use the low-level interface of numba's guide to extensions, and llvmlite.
"""

import sys
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import layout

Pointer: TypeAlias = Any
Record: TypeAlias = Any
Array: TypeAlias = Any

_I64 = ir.IntType(64)
_F64 = ir.DoubleType()


def call_by_name(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments)


def _from_address(target: Any) -> Any:
    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(target))

        return target(types.int64), emit

    return cast


doubles = _from_address(types.CPointer(types.float64))
longs = _from_address(types.CPointer(types.int64))
ints = _from_address(types.CPointer(types.int32))
piece_at = _from_address(numba.from_dtype(layout.PIECE))
kernels_at = _from_address(numba.from_dtype(layout.KERNELS))
matrix_at = _from_address(numba.from_dtype(layout.MATRIX))
agent_at = _from_address(numba.from_dtype(layout.AGENT))
work_at = _from_address(numba.from_dtype(layout.WORK))
run_at = _from_address(numba.from_dtype(layout.RUN))


@intrinsic
def start(_: Any, array: Any) -> Any:
    """The pointer to an array's first element."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return cgutils.create_struct_proxy(array)(context, builder, value=arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def shift(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda _c, builder, _s, arguments: builder.gep(arguments[0], [arguments[1]])


@intrinsic
def address_of(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _c, builder, _s, arguments: builder.ptrtoint(arguments[0], _I64)


@intrinsic
def float_from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, arguments: builder.bitcast(arguments[0], _F64)


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, arguments: builder.bitcast(arguments[0], _I64)


def _caller(result: Any, machine_result: Any) -> Any:
    @intrinsic
    def call(_: Any, function: Any, arguments: Any) -> Any:
        def emit(_: Any, builder: Any, _s: Any, values: Any) -> Any:
            unpacked = [builder.extract_value(values[1], place) for place in range(len(arguments))]
            kind = ir.FunctionType(machine_result, [value.type for value in unpacked])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

        return result(types.int64, arguments), emit

    return call


# These call the C function at an address with a tuple of arguments, whose types must be exactly the function's.
call_address = _caller(types.int64, _I64)  # also for a function without a result
call_for_float = _caller(types.float64, _F64)


@intrinsic
def atomic_add(_: Any, pointer: Any, amount: Any) -> Any:
    """Add to a shared counter, and return its earlier value."""

    def emit(_: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", arguments[0], arguments[1], "seq_cst")

    return types.int64(pointer, types.int64), emit


@intrinsic
def atomic_read(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _c, builder, _s, arguments: builder.load_atomic(arguments[0], "acquire", 8)


@intrinsic
def yield_core(_: Any) -> Any:
    """Let another thread have this core."""

    def emit(_: Any, builder: Any, _s: Any, _a: Any) -> Any:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        return call_by_name(builder, name, ir.IntType(32), [])

    return types.int32(), emit


@intrinsic
def prefetch(_: Any, pointer: Any, index: Any) -> Any:
    """Ask for an element's cache line ahead of its use."""

    def emit(_: Any, builder: Any, _s: Any, arguments: Any) -> None:
        place = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), ir.IntType(8).as_pointer())
        for_reading, keep_in_every_cache, is_data = map(ir.IntType(32), (0, 3, 1))
        call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), [place, for_reading, keep_in_every_cache, is_data])

    return types.void(pointer, types.int64), emit
