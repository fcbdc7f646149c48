"""The threads of one solve.

They are ordinary Python threads around kernels that release the GIL. numba's threading layers are avoided: GNU
OpenMP does not survive a fork, and workqueue aborts when two callers solve at once.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from .blas import single_threaded_blas

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadPool:
    """Runs a task on several threads, the caller's among them. Threads start on first use."""

    def __init__(self, size: int, *, chosen: bool) -> None:
        self.size, self._chosen = size, chosen
        self._workers: list[_Worker] = []
        self._process = os.getpid()

    def worth(self, work: float, least_share: float, most: int) -> int:
        """How many threads to use: as many as the user chose, or else as many as have `least_share` of work each."""
        return max(1, min(self.size, most, self.size if self._chosen else int(work // least_share)))

    def run(self, task: Callable[[int], T], count: int) -> list[T]:
        """The results of `task(0)` to `task(count - 1)`, each run on its own thread. The first error is raised."""
        if count == 1:
            return [task(0)]
        if self._process != os.getpid():  # threads do not survive a fork
            self._process, self._workers = os.getpid(), []
        # Tasks may wait for each other at a barrier, so none is handed out until every thread has started.
        while len(self._workers) < count - 1:
            self._workers.append(_Worker())
        replies: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(1, count)]
        for index, reply in enumerate(replies, 1):
            self._workers[index - 1].jobs.put((task, index, reply))
        try:
            results = [task(0)]
        finally:
            outcomes = [reply.get() for reply in replies]
        for result, error in outcomes:
            if error is not None:
                raise error
            results.append(result)
        return results

    def close(self) -> None:
        workers, self._workers = self._workers, []
        for worker in workers:
            worker.jobs.put(None)
        for worker in workers:
            worker.thread.join()


class _Worker:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[Any] = SimpleQueue()
        # A daemon, so that a pool that was never closed does not keep Python from exiting.
        self.thread = threading.Thread(target=self._serve, name="mafp_fast", daemon=True)
        self.thread.start()

    def _serve(self) -> None:
        single_threaded_blas.mark_worker()
        while (job := self.jobs.get()) is not None:
            self._do(*job)
            del job  # an idle thread must not keep the task's arrays alive

    @staticmethod
    def _do(task: Callable[[int], Any], index: int, reply: SimpleQueue[Any]) -> None:
        try:
            try:
                single_threaded_blas.refresh()
            finally:
                result = task(index)  # even after an error, since the other tasks may be waiting for this one
        except BaseException as error:
            reply.put((None, error))
        else:
            reply.put((result, None))
