"""Every use of numba's private interfaces. They save time alone: `compiler.py` does without them if they fail."""

import functools
import pickle
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import llvmlite
import numba
from numba.core import compiler, registry, serialize

from .pipeline import CalleeCompiler, NoAliasCompiler, UnitCompiler

# Kernels never allocate, so they need no reference counts.
OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": UnitCompiler}


def deferred_dispatcher(function: Callable[..., Any], noalias: bool, options: dict[str, Any]) -> Any:
    options = OPTIONS | options | {"pipeline_class": NoAliasCompiler if noalias else CalleeCompiler}
    dispatcher = numba.njit(no_cpython_wrapper=True, **options)(function)
    template = dispatcher.get_call_template
    # Otherwise each constant argument compiles a copy of its own.
    dispatcher.get_call_template = lambda types, named: template([numba.types.unliteral(t) for t in types], named)
    return dispatcher


def _codegen() -> Any:
    return registry.cpu_target.target_context.codegen()


@functools.cache
def target() -> tuple[Any, ...]:
    """What machine code depends on besides its source: the compiler and the processor."""
    return numba.__version__, llvmlite.__version__, _codegen().magic_tuple()


def _require_no_addresses(library: Any) -> None:
    if library.has_dynamic_globals:
        raise OSError(f"{library.name} holds an address of this process, so it cannot be cached; pass it in a record")


def dump_entry(dispatcher: Any) -> bytes:
    (result,) = dispatcher.overloads.values()
    _require_no_addresses(result.library)
    return serialize.dumps(result._reduce())


def restore_entry(function: Callable[..., Any], content: bytes) -> Any:
    """numba's own loading first imports its whole library of implementations, which doubles the start-up time."""
    dispatcher = numba.njit(function)
    dispatcher.add_overload(compiler.CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))
    dispatcher.disable_compile()
    return dispatcher


def dump_c_function(compiled: Any) -> bytes:
    _require_no_addresses(compiled._library)
    return pickle.dumps((compiled.native_name, compiled._library.serialize_using_object_code()))


def restore_c_function(content: bytes) -> Any:
    name, code = pickle.loads(content)
    library = _codegen().unserialize_library(code)
    if not (address := library.get_pointer_to_function(name)):
        raise LookupError(f"the stored code lacks {name}")
    return SimpleNamespace(address=address, library=library)
