"""The threads of one solve.

They are ordinary Python threads around kernels that release the GIL. numba's own pools are avoided: one does not
survive a fork, and another aborts when two callers solve at once.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadPool:
    """Runs a task on several threads, the caller's among them. Threads start on first use."""

    def __init__(self, size: int, *, chosen: bool) -> None:
        self.size, self._chosen = size, chosen
        self._pool: ThreadPoolExecutor | None = None

    def worth(self, work: float, least_share: float, most: int) -> int:
        """How many threads to use: as many as the user chose, or else as many as have `least_share` of work each."""
        return max(1, min(self.size, most, self.size if self._chosen else int(work // least_share)))

    def run(self, task: Callable[[int], T], count: int) -> list[T]:
        if count == 1:
            return [task(0)]
        self._pool = self._pool or ThreadPoolExecutor(self.size - 1, "mafp_fast")
        others = [self._pool.submit(task, index) for index in range(1, count)]
        try:
            own = task(0)
        finally:
            results = [other.result() for other in others]
        return [own, *results]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
