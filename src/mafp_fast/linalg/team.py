"""The threads and ranks that run one kernel together. `kernels/linalg/team.py` has their sums and broadcasts."""

import ctypes
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..checks import Floats
from ..kernels.linalg import team
from ..kernels.runtime.structs import Instance
from ..parallel.communicator import Communicator
from ..parallel.thread_pool import ThreadPool

T = TypeVar("T")
_CALLBACK = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)


@functools.lru_cache(maxsize=64)
def _floats_at(location: int, count: int) -> Floats:
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(location))


def _between_ranks(comm: Communicator, errors: list[BaseException], *request: int) -> int:
    operation, location, sums, maxima = request
    try:
        values = _floats_at(location, sums + maxima)
        if operation == team.AGREE:
            comm.agree_in_step(values, sums)
        else:
            (comm.collect_in_step if operation == team.COLLECT else comm.spread_in_step)(values)
    except BaseException as error:  # it cannot pass through the kernel
        errors.append(error)
    return 0


class Team:
    """This rank's `threads` workers. `records` has each one's TEAM record."""

    def __init__(self, comm: Communicator, pool: ThreadPool, threads: int) -> None:
        self.comm, self.pool, self.threads = comm, pool, threads
        self._errors: list[BaseException] = []
        self.records = [Instance(team.TEAM, thread=thread, threads=threads) for thread in range(threads)]
        self.records[0].set(is_leader=comm.rank == 0)
        if threads > 1 or comm.size > 1:
            board = np.zeros(threads * team.BOARD_WIDTH, dtype=np.int64)
            for record in self.records:
                record.set(board=board, exchange=team.exchange.address)
        if comm.size > 1:
            self._callback = _CALLBACK(functools.partial(_between_ranks, comm, self._errors))
            self.records[0].set(between_ranks=ctypes.cast(self._callback, ctypes.c_void_p).value)

    def each(self, task: Callable[[int], T]) -> list[T]:
        """The task's result on each thread. It must not wait for the other workers."""
        return self.pool.run(task, self.threads)

    def together(self, task: Callable[[int], T]) -> list[T]:
        """The same for a kernel in which the workers meet. It must be loaded, and the task must do nothing else."""
        self.comm.check_in()
        results = self.each(task)
        if self._errors:
            raise self._errors.pop()
        return results
