"""The function through which Python calls an entry. numba's general one takes as long to compile as a small kernel."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ..pointers import call_by_name

_READ_ARRAY = "numba_adapt_ndarray"


def python_wrapper(context: Any, description: Any, releases_gil: bool) -> ir.Module:
    """The dispatcher has checked the number and types of the arguments, which are numbers and arrays."""
    module, pointer = context.create_module("wrapper"), cgutils.voidptr_t
    kind = context.call_conv.get_function_type(description.restype, description.argtypes)
    body = ir.Function(module, kind, description.llvm_func_name)
    wrapper = ir.Function(module, ir.FunctionType(pointer, [pointer] * 3), description.llvm_cpython_wrapper_name)
    builder = ir.IRBuilder(wrapper.append_basic_block())
    python = context.get_python_api(builder)

    arguments = [
        _unboxed(context, builder, argument, python.tuple_getitem(wrapper.args[1], place))
        for place, argument in enumerate(description.argtypes)
    ]
    with cgutils.if_unlikely(builder, python.c_api_error()):  # such as an integer beyond 64 bits
        builder.ret(pointer(None))

    thread = python.save_thread() if releases_gil else None
    status, result = context.call_conv.call_function(
        builder, body, description.restype, description.argtypes, arguments, attrs=("noinline",)
    )
    if releases_gil:
        python.restore_thread(thread)
    with cgutils.if_unlikely(builder, status.is_error):  # kernels raise nothing, but `range` refuses a step of 0
        python.err_set_string("PyExc_RuntimeError", f"the kernel {description.qualname} raised an exception")
        builder.ret(pointer(None))
    builder.ret(python.from_native_return(description.restype, result, None))
    return module


def _unboxed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        if not binding.address_of_symbol(_READ_ARRAY):  # LLVM would end the process
            raise LookupError(f"numba has no {_READ_ARRAY}")
        array = builder.alloca(context.get_value_type(kind))
        call_by_name(builder, _READ_ARRAY, ir.IntType(32), [value, builder.bitcast(array, value.type)])
        return builder.load(array)
    if kind == types.float64:
        return call_by_name(builder, "PyFloat_AsDouble", ir.DoubleType(), [value])
    if kind == types.int64:
        integer = call_by_name(builder, "PyNumber_Long", value.type, [value])
        unboxed = call_by_name(builder, "PyLong_AsLongLong", ir.IntType(64), [integer])
        call_by_name(builder, "Py_DecRef", ir.VoidType(), [integer])
        return unboxed
    if kind == types.boolean:
        return cgutils.is_not_null(builder, call_by_name(builder, "PyObject_IsTrue", ir.IntType(32), [value]))
    raise TypeError(f"an entry takes arrays, f8, i8 and b1, not {kind}")
