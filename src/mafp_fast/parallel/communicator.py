"""The processes that solve one problem: a single one, or the ranks of an MPI communicator."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import BadType, Floats


class Communicator:
    """One process alone. Every method is written against this, so the same code serves one process and many."""

    rank = 0
    size = 1

    def sum(self, values: Floats) -> Floats:
        """Replace `values` by its sum over the ranks."""
        return values

    def max(self, values: Floats) -> Floats:
        """Replace `values` by its maximum over the ranks."""
        return values

    def total(self, *numbers: float) -> tuple[float, ...]:
        return numbers

    def largest(self, *numbers: float) -> tuple[float, ...]:
        return numbers

    def gather(self, item: Any) -> list[Any]:
        """Every rank's small object, on every rank."""
        return [item]

    def receive(self, point: Floats) -> None:
        """Wait for the travelling point from the rank before."""

    def pass_on(self, point: Floats) -> None:
        """Hand the point to the next rank, and end with the last rank's."""

    def sum_in_step(self, values: Floats) -> None:
        """`sum` with no check for failures, for loops in which a failing rank keeps step and sends NaN."""

    def adopt_first(self, values: Floats) -> None:
        """Replace `values` by rank 0's."""

    def sharing_failure(self) -> contextlib.AbstractContextManager[None]:
        """An exception on any rank inside this block is raised on every rank."""
        return contextlib.nullcontext()

    def close(self) -> None:
        """Release what `communicator_of` took."""


class _Ranks(Communicator):
    """Every collective starts with a roll call. A rank that has failed answers it from its exception handler."""

    def __init__(self, comm: Any, private: bool) -> None:
        from mpi4py import MPI

        self._mpi, self._private = MPI, private
        # A copy keeps the ring's messages apart from the user's.
        self._comm = comm.Dup() if private else comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._failed = False

    def _roll_call(self, error: BaseException | None = None) -> None:
        first_failed = np.array([self.size if error is None else self.rank])
        self._comm.Allreduce(self._mpi.IN_PLACE, first_failed, self._mpi.MIN)
        culprit = int(first_failed[0])
        if culprit < self.size:
            self._failed = True
            shared = self._comm.bcast(_portable(error) if self.rank == culprit else None, root=culprit)
            if error is None:
                shared.add_note(f"raised on rank {culprit}")
                raise shared

    @contextlib.contextmanager
    def sharing_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not self._failed:
                self._roll_call(error)
            raise
        self._roll_call()

    def sum(self, values: Floats) -> Floats:
        self._roll_call()
        self.sum_in_step(values)
        return values

    def sum_in_step(self, values: Floats) -> None:
        self._comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.SUM)

    def max(self, values: Floats) -> Floats:
        self._roll_call()
        # MPI's maximum may drop NaN, and differently on each rank.
        values[np.isnan(values)] = np.inf
        self._comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.MAX)
        return values

    def total(self, *numbers: float) -> tuple[float, ...]:
        return tuple(self.sum(np.array(numbers, dtype=float)).tolist())

    def largest(self, *numbers: float) -> tuple[float, ...]:
        return tuple(self.max(np.array(numbers, dtype=float)).tolist())

    def gather(self, item: Any) -> list[Any]:
        self._roll_call()
        return self._comm.allgather(item)

    def receive(self, point: Floats) -> None:
        if self.rank > 0:
            self._comm.Recv(point, source=self.rank - 1)

    def pass_on(self, point: Floats) -> None:
        if self.rank < self.size - 1:
            self._comm.Send(point, dest=self.rank + 1)
        self._comm.Bcast(point, root=self.size - 1)

    def adopt_first(self, values: Floats) -> None:
        self._roll_call()
        self._comm.Bcast(values, root=0)

    def close(self) -> None:
        if self._private:
            self._comm.Free()


def _portable(error: BaseException | None) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def communicator_of(comm: Any, *, private: bool = False) -> Communicator:
    if comm is None:
        return Communicator()
    if not hasattr(comm, "Allreduce"):
        raise BadType(f"comm must be an mpi4py communicator; got {type(comm).__name__}")
    return _Ranks(comm, private) if comm.Get_size() > 1 else Communicator()
