"""Holds BLAS to one thread during a solve.

BLAS's threads would compete with the solve's own, and make its rounding depend on the number of cores.

Some libraries have one setting for the process (OpenBLAS on pthreads): it is restored when the last solve ends.
Others have one for each thread (MKL, OpenBLAS on OpenMP): each thread sets and restores its own.
"""

import os
import sys
import threading
from types import ModuleType
from typing import Any


def _loaded_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> Any:
    # Recent threadpoolctl lets only the first thread that sets OpenBLAS change it, until that claim is cleared.
    # Solves start and end on any thread, and must not leave a claim that blocks the user's own calls.
    clear_claim = getattr(library, "clear_controlling_thread", lambda force: None)
    clear_claim(force=True)
    try:
        return library.set_num_threads(count)
    finally:
        clear_claim(force=True)


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.depth = 0  # how many limits this thread is inside
        self.is_worker = False
        self.modules = 0  # the size of sys.modules when this thread last limited the libraries
        self.saved: dict[str, int] = {}  # its own settings, by the library's path


class _BlasLimit:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._thread = _ThreadState()
        self._users = 0
        self._saved: dict[str, int] = {}  # the process-wide settings, by the library's path
        self._libraries: dict[str, Any] = {}
        self._per_thread: dict[str, bool] = {}
        self._modules = 0  # the size of sys.modules at the last search for libraries

    def __call__(self) -> "_Limited":
        return _Limited(self)

    def enter(self) -> _ThreadState:
        thread = self._thread
        with self._lock:
            self._users += 1
            thread.depth += 1
        try:
            self._limit()
        except BaseException:
            self.leave(thread)
            raise
        return thread

    def leave(self, thread: _ThreadState) -> None:
        if thread is self._thread:  # otherwise this is a forked child, where the limit is already lifted
            with self._lock:
                self._users -= 1
                thread.depth -= 1
                if not (thread.depth or thread.is_worker):
                    self._restore(thread.saved)
                if not self._users:
                    self._restore(self._saved)

    def refresh(self) -> None:
        """If this thread is part of a solve, limit the libraries that were imported since it last looked."""
        thread = self._thread
        if thread.modules != len(sys.modules) and (thread.depth or thread.is_worker):
            self._limit()

    def mark_worker(self) -> None:
        """Make `refresh` limit this thread. It ends with its solve, so its own settings need no restoring."""
        self._thread.is_worker = True

    def _limit(self) -> None:
        with self._lock:
            if not self._users:
                return
            # A search costs as much as a small solve, so it is repeated only after an import.
            if (modules := len(sys.modules)) != self._modules:
                self._libraries.update({library.filepath: library for library in _loaded_libraries()})
                self._modules = modules
            for path, library in self._libraries.items():
                if (count := library.get_num_threads() or 1) > 1:
                    self._limit_library(path, count)
            self._thread.modules = modules

    def _limit_library(self, path: str, count: int) -> None:
        library = self._libraries[path]
        if path not in self._per_thread:
            self._find_scope(path, count)
        if self._per_thread.get(path):
            previous = _set_threads(library, 1)
            # MKL returns the thread's previous setting, where 0 means that it follows the process's.
            self._thread.saved.setdefault(path, previous if library.internal_api == "mkl" else count)
        else:
            self._saved.setdefault(path, count)
            _set_threads(library, 1)

    def _find_scope(self, path: str, count: int) -> None:
        """Set the limit on another thread, and see whether this one is affected.

        The library's name does not tell: the scope also depends on the platform and on threadpoolctl's version.
        """
        library = self._libraries[path]
        self._saved.setdefault(path, count)
        other = threading.Thread(target=_set_threads, args=(library, 1))
        try:
            other.start()
        except RuntimeError:  # no thread can be started, which must not stop a solve that needs none
            return
        other.join()
        self._per_thread[path] = library.get_num_threads() == count
        if self._per_thread[path]:
            del self._saved[path]

    def _restore(self, saved: dict[str, int]) -> None:
        while saved:
            path, count = saved.popitem()
            _set_threads(self._libraries[path], count)

    def _lift_in_child(self) -> None:
        """The parent's solves usually never end in a forked child, so their limit is lifted at once."""
        saved, self._thread, self._users = self._thread.saved, _ThreadState(), 0
        try:
            self._restore(saved)
            self._restore(self._saved)
        finally:
            self._lock.release()

    def _watch_forks(self) -> None:
        # Holding the lock over a fork keeps the child from seeing a half-made change.
        os.register_at_fork(
            before=self._lock.acquire, after_in_parent=self._lock.release, after_in_child=self._lift_in_child
        )


class _Limited:
    """A `with` block under the limit. As a generator, it would show in the time of a small solve."""

    def __init__(self, limit: _BlasLimit) -> None:
        self._limit = limit

    def __enter__(self) -> None:
        self._thread = self._limit.enter()

    def __exit__(self, *_: Any) -> None:
        self._limit.leave(self._thread)


single_threaded_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    single_threaded_blas._watch_forks()


def scipy_linalg() -> ModuleType:
    """`scipy.linalg`, imported on first use because that is slow. It brings its own BLAS, which a solve must limit."""
    import scipy.linalg

    single_threaded_blas.refresh()
    return scipy.linalg
