"""The decorators that declare kernels. Each kernel is loaded from the disk cache, or compiled, on its first use."""

import contextlib
import ctypes
import functools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from . import JitDisabled, cache
from .pauses import compiling, without_collection
from .sources import source_digest

internals: Any
try:
    from . import internals
except Exception:  # a numba whose private interfaces have changed
    internals = None

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would make every NaN test false. These two flags are enough to vectorise sums.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


class Kernel:
    """A function that other kernels call. numba gets it only when a caller is compiled, which keeps imports short."""

    def __init__(self, function: Callable[..., Any], *, noalias: bool = False, **options: Any) -> None:
        self.function, self.options, self._noalias = function, _OPTIONS | options, noalias
        self.source = source_digest(function.__module__)
        self._dispatchers: dict[bool, Any] = {}
        self._variants: dict[tuple[str, ...], Kernel] = {}

    def __getstate__(self) -> Any:
        """numba's own cache hashes the pickle of a closure's kernels, which must be the same in every process."""
        return self.function.__module__, self.function.__qualname__, self.source

    def without(self, flags: tuple[str, ...]) -> "Kernel":
        """This kernel with these global flags False, in its callees too. The branches under them are not compiled."""
        if flags not in self._variants:
            function = self.function
            read = {name: function.__globals__.get(name) for name in function.__code__.co_names}
            callees = {name: value.without(flags) for name, value in read.items() if isinstance(value, Kernel)}
            changed: dict[str, Any] = {name: callee for name, callee in callees.items() if callee is not read[name]}
            changed |= {flag: False for flag in flags if read.get(flag) is True}
            self._variants[flags] = self
            if changed:
                copy = FunctionType(function.__code__, function.__globals__ | changed, closure=function.__closure__)
                # The cache and the linker tell functions apart by name.
                suffix = f"_without_{'_'.join(flags).lower()}"
                copy.__name__, copy.__qualname__ = function.__name__ + suffix, function.__qualname__ + suffix
                copy.__module__ = function.__module__
                self._variants[flags] = Kernel(copy, noalias=self._noalias, **self.options)
        return self._variants[flags]

    def dispatcher(self) -> Any:
        private = _Mode.uses_internals
        if private not in self._dispatchers:
            self._dispatchers[private] = (
                internals.deferred_dispatcher(self.function, self._noalias, self.options)
                if private
                else numba.njit(**self.options)(self.function)
            )
        return self._dispatchers[private]


@typeof_impl.register(Kernel)
def _type_of_kernel(value: Kernel, _: Any) -> Any:
    return numba.typeof(value.dispatcher())


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, Kernel(function, forceinline=False))


def inline(function: F) -> F:
    """A kernel that is merged into its callers."""
    return cast(F, Kernel(function, forceinline=True))


def ordered(function: F) -> F:
    """An inlined kernel whose arithmetic is not reordered, because its accuracy depends on the order."""
    return cast(F, Kernel(function, forceinline=True, fastmath={"contract"}))


def exact(function: F) -> F:
    """A kernel that rounds alike on every processor, as long as it keeps to arithmetic and square roots.

    Ranks must take the same branches, so whatever decides one is computed in such a kernel from reduced values.
    """
    return cast(F, Kernel(function, forceinline=False, fastmath=False))


def disjoint(function: F) -> F:
    """An inlined kernel that never writes through overlapping pointers, so its loop needs no overlap tests."""
    return cast(F, Kernel(function, forceinline=True, noalias=True))


class Unit(ABC):
    """A kernel with one signature that is compiled, with all that it calls, into machine code of its own."""

    declared: ClassVar[list["Unit"]] = []

    def __init__(self, kernel: Kernel, signature: Any) -> None:
        self._kernel, self._function, self._source, self._signature = kernel, kernel.function, kernel.source, signature
        self._options = {name: kernel.options[name] for name in _OPTIONS}
        self._loaded: Any = None
        self.was_compiled = False
        self.cache_error: OSError | None = None  # why the next process will have to compile it again
        self.declared.append(self)

    @abstractmethod
    def _compile(self, function: Callable[..., Any], **options: Any) -> Any: ...

    @abstractmethod
    def _dump(self, compiled: Any) -> bytes: ...

    @abstractmethod
    def _restore(self, content: bytes) -> Any: ...

    def load(self) -> Any:
        if self._loaded is None:
            with compiling():
                if self._loaded is None:
                    _require_jit()
                    self._loaded = self._from_cache()
                if self._loaded is None:
                    with without_collection():
                        self._loaded = self._build() if _internals_work() else self._build_public()
        return self._loaded

    def assembly(self) -> str:
        """The assembly of a copy compiled now; cached code cannot be inspected."""
        with compiling():
            _require_jit()
            options = internals.OPTIONS if _internals_work() else {}
            (text,) = numba.njit(self._signature, **self._options, **options)(self._function).inspect_asm().values()
        return text

    def _cache_name(self) -> str:
        variant = cache.short_digest(internals.target(), sys.implementation.cache_tag, type(self).__name__)
        return f"{self._function.__module__}.{self._function.__name__}-{variant}"

    def _version(self) -> str:
        if self._source is None:
            raise OSError(f"{self._function.__module__} is installed without its source, so it cannot be cached")
        return cache.short_digest(self._source, str(self._signature))

    def _from_cache(self) -> Any:
        with contextlib.suppress(Exception):  # whatever cannot be restored is compiled
            if _Mode.uses_internals and (content := cache.read(self._cache_name(), self._version())):
                return self._restore(content)
        return None

    def _build(self) -> Any:
        self._note_compiling()
        compiled = self._compile(self._function, **internals.OPTIONS)
        try:
            cache.write(self._cache_name(), self._version(), self._dump(compiled))
        except OSError as error:
            self.cache_error = error
        return compiled

    def _build_public(self) -> Any:
        """numba names its cache files after the function, so with the version in that name none can be stale."""
        try:
            copy = FunctionType(self._function.__code__, self._function.__globals__, closure=self._function.__closure__)
            copy.__qualname__ = (
                f"{self._function.__qualname__}_{cache.short_digest(self._version(), numba.__version__)}"
            )
            with _on_first_pass(self._note_compiling):
                return self._compile(copy, cache=True)
        except Exception as error:  # no writable folder, a damaged file or a full disk
            self.cache_error = OSError(f"numba cannot cache the kernels ({error}); set NUMBA_CACHE_DIR to a new folder")
        self._note_compiling()
        return self._compile(self._function)

    def _note_compiling(self) -> None:
        self.was_compiled = True
        if not _Mode.announced and sys.stderr is not None:
            _Mode.announced = True
            with contextlib.suppress(OSError, ValueError):  # a closed stream must not end a solve
                print("mafp_fast: compiling kernels for their first use", file=sys.stderr, flush=True)


class Entry(Unit):
    """A kernel that Python calls. It releases the GIL."""

    def __call__(self, *arguments: Any) -> Any:
        return (self._loaded or self.load())(*arguments)

    def without(self, *flags: str) -> "Entry":
        """Declare a smaller unit, for data that never take the branches under these flags."""
        if (variant := self._kernel.without(flags)) is self._kernel:
            raise ValueError(f"{self._function.__name__} and its callees read none of the flags {', '.join(flags)}")
        return Entry(variant, self._signature)

    def _compile(self, function: Callable[..., Any], **options: Any) -> Any:
        return numba.njit(self._signature, nogil=True, **self._options, **options)(function)

    def _dump(self, compiled: Any) -> bytes:
        return internals.dump_entry(compiled)

    def _restore(self, content: bytes) -> Any:
        return internals.restore_entry(self._function, content)


class CFunction(Unit):
    """A kernel that others call by address, so that compiling them does not compile it."""

    @property
    def address(self) -> int:
        return self.load().address

    def _compile(self, function: Callable[..., Any], **options: Any) -> Any:
        return numba.cfunc(self._signature, **self._options, **options)(function)

    def _dump(self, compiled: Any) -> bytes:
        return internals.dump_c_function(compiled)

    def _restore(self, content: bytes) -> Any:
        return internals.restore_c_function(content)


def entry(signature: str) -> Callable[[Callable[..., Any]], Entry]:
    """Declare an `Entry`. In the signature, `V` is a contiguous float vector, and `I` one of 64-bit integers."""
    spelled = signature.replace("V", "f8[::1]").replace("I", "i8[::1]")
    return lambda function: Entry(Kernel(function), spelled)


def addressed(signature: str) -> Callable[[Callable[..., Any]], CFunction]:
    """Declare a `CFunction`."""
    return lambda function: CFunction(Kernel(function), signature)


class _Mode:
    uses_internals = internals is not None
    announced = False


def _require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise JitDisabled(
            "NUMBA_DISABLE_JIT is set, but the kernels use raw addresses and cannot run as plain Python. "
            "Unset it, or use mafp_fast.reference.solve, which needs numpy alone"
        )


def _on_first_pass(action: Callable[[], None]) -> Any:
    """A context in which numba reports that it compiles, as opposed to reading its cache."""
    try:
        from numba.core import event
    except ImportError:
        return contextlib.nullcontext()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            action()

        def on_end(self, _: Any) -> None:
            return

    return event.install_listener("numba:run_pass", Listener())


@disjoint
def _trial_callee(x: float, factor: int) -> float:
    for k in range(1, factor):
        x = max(x**2 - 2.0 * k, 0.0)
    return x


def _trial_caller(x: float) -> float:
    return _trial_callee(x, 3)


def _trial_entry(values: Any) -> tuple[float, int]:
    return _trial_callee(values[1], 3), len(values)


@functools.cache
def _internals_work() -> bool:
    """Compile, store, restore and run a small kernel of each kind. If that fails, public numba is used from then on."""
    if _Mode.uses_internals:
        called = Entry(Kernel(_trial_entry), "Tuple((f8, i8))(f8[::1])")
        pointed = CFunction(Kernel(_trial_caller), "f8(f8)")
        for unit in (called, pointed):
            Unit.declared.remove(unit)
        try:
            for unit in (called, pointed):
                unit._cache_name()
                unit._loaded = unit._restore(unit._dump(unit._compile(unit._function, **internals.OPTIONS)))
            by_address = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(pointed.address)
            _Mode.uses_internals = called(np.array([0.0, 3.0])) == (45.0, 2) and by_address(3.0) == 45.0
        except Exception:
            _Mode.uses_internals = False
    return _Mode.uses_internals
