"""Compiling and loading happen one at a time, and are timed so that a solve can leave them off its clock."""

import contextlib
import gc
import os
import threading
import time
from collections.abc import Iterator


class _ThreadTotal(threading.local):
    seconds = 0.0


_total = _ThreadTotal()
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A fork waits for the compiler. Otherwise the child would inherit numba's and LLVM's locks with no owner.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def compile_seconds() -> float:
    """The time that this thread has spent compiling or loading, or waiting for another thread to do so."""
    return _total.seconds


def time_without_compiling() -> float:
    return time.perf_counter() - _total.seconds


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    earlier, began = _total.seconds, time.perf_counter()
    try:
        with _lock:
            yield
    finally:
        _total.seconds = earlier + time.perf_counter() - began


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """The compiler makes many objects that stay alive, and Python's cycle collector would walk them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
