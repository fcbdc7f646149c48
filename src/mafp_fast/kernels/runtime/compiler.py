"""How kernels are compiled and cached."""

import functools
import hashlib
import importlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import caching, codegen, compiler

F = TypeVar("F", bound=Callable[..., Any])

_FOLDER = Path(__file__).parents[1]
# Full fastmath would make every NaN test false. These two flags are enough to vectorise sums.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _DeferredLibrary(codegen.JITCodeLibrary):
    """Holds an internal kernel as plain IR, to be optimised once inside the entry that uses it.

    numba would optimise and assemble it again at every level of the call tree, which takes minutes here.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        return

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        # With no machine code, there is no slot for the environment that numba stores next.
        self._codegen = SimpleNamespace(set_env=lambda *_: None)
        return 0


class _InternalCompiler(compiler.Compiler):
    noalias = False

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = self.noalias
        self.state.library = _DeferredLibrary(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


class _NoAliasCompiler(_InternalCompiler):
    noalias = True


def _internal(**options: Any) -> Callable[[F], F]:
    defaults = {"no_cpython_wrapper": True, "forceinline": False, "pipeline_class": _InternalCompiler}

    def decorate(function: F) -> F:
        dispatcher = numba.njit(**{**_OPTIONS, **defaults, **options})(function)
        template = dispatcher.get_call_template
        # Otherwise each constant argument compiles a copy of its own.
        dispatcher.get_call_template = lambda types, named: template([numba.types.unliteral(t) for t in types], named)
        return dispatcher

    return decorate


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _internal()(function)


def inline(function: F) -> F:
    """A kernel that is merged into its callers."""
    return _internal(forceinline=True)(function)


def ordered(function: F) -> F:
    """An inlined kernel whose arithmetic is not reordered, because its accuracy depends on the order."""
    return _internal(forceinline=True, fastmath={"contract"})(function)


def disjoint(function: F) -> F:
    """An inlined kernel that never writes through overlapping pointers, so its loop needs no overlap tests."""
    return _internal(forceinline=True, pipeline_class=_NoAliasCompiler)(function)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_FOLDER.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(caching.FunctionCache):
    """numba's disk cache, stamped with every kernel file: numba alone misses edits to a callee."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, self._impl.filename_base, _source_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first imports numba's whole library of implementations, which finished code does not need.
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file is a miss
            self._guarded(self.flush)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        self._guarded(super().save_overload, signature, result)

    @staticmethod
    def _guarded(write: Callable[..., None], *arguments: Any) -> None:
        try:
            write(*arguments)
        except OSError:  # a full disk costs the next process time, and nothing else
            return


class Entry:
    """A kernel that Python calls. It has one signature, releases the GIL, and is loaded on first use."""

    _all: list["Entry"] = []  # noqa: RUF012
    _lock = threading.RLock()

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Any = None
        self._all.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)

    def load(self) -> Any:
        """Load the kernel. If it had to be compiled, fill the cache with the others, so no later process waits."""
        with self._lock:
            if self._build():
                for path in sorted(_FOLDER.rglob("[a-z]*.py")):
                    parts = path.relative_to(_FOLDER).with_suffix("").parts
                    importlib.import_module(".." + ".".join(parts), __package__)
                for other in self._all:
                    other._build()
        return self._compiled

    def fresh(self) -> Any:
        """A dispatcher compiled now, whose assembly can be inspected as a cached one's cannot."""
        return numba.njit(self._signature, **_OPTIONS)(self._function)

    def _build(self) -> bool:
        """Returns whether a usable cache lacked the kernel."""
        if self._compiled is not None:
            return False
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)
        try:
            dispatcher._cache = _Cache(self._function)
            cached = True
        except (RuntimeError, OSError):  # no folder is writable
            cached = False
        dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        self._compiled = dispatcher
        return cached and not dispatcher.stats.cache_hits


def entry(signature: str) -> Callable[[Callable[..., Any]], Entry]:
    """Declare an `Entry`. In the signature, `V` is a contiguous float vector, and `I` one of 64-bit integers."""
    spelled = signature.replace("V", "f8[::1]").replace("I", "i8[::1]")
    return lambda function: Entry(function, spelled)
