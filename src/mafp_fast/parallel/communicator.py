"""The processes that solve one problem: a single one, or the ranks of an MPI communicator."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..checks import BadType, Floats, Indices

T = TypeVar("T")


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

    def agreed(self, *numbers: float) -> tuple[float, ...]:
        """Rank 0's numbers. Ranks that repeat a computation may round it differently, and must not branch on that."""
        return numbers

    def of_first(self, item: T) -> T:
        """Rank 0's object."""
        return item

    def on_first(self, task: Callable[[Callable[[], None]], T], poll: Callable[[], None]) -> T:
        """Rank 0 alone runs `task(poll)`, which has no other collective. All ranks poll with it, and get its result."""
        return task(poll)

    def union(self, indices: Indices) -> Indices:
        """Of the ranks' sorted and distinct indices."""
        return indices

    def gather(self, item: Any) -> list[Any]:
        """Every rank's small object, on every rank."""
        return [item]

    def of_largest(self, value: float, item: Any) -> Any:
        """The small object of the first rank with the largest value."""
        return item

    def receive(self, point: Floats) -> None:
        """Wait for the travelling point from the rank before."""

    def pass_on(self, point: Floats) -> None:
        """Hand the point to the next rank, and end with the last rank's."""

    def check_in(self) -> None:
        """Raise any rank's failure. The collectives `in_step` make no such check, and serve loops that cannot fail."""

    def sum_in_step(self, values: Floats) -> None:
        """`sum`, for loops in which a failing rank keeps step and sends NaN."""

    def agree_in_step(self, values: Floats, sums: int) -> None:
        """`sum` of the first so many values, and `max` of the others."""

    def collect_in_step(self, values: Floats) -> None:
        """`sum`, for rank 0 alone."""

    def spread_in_step(self, values: Floats) -> None:
        """`adopt_first`."""

    def adopt_first(self, values: Any) -> Any:
        """Replace an array's values by rank 0's."""
        return values

    def sharing_failure(self) -> contextlib.AbstractContextManager[None]:
        """An exception on any rank inside this block is raised on every rank."""
        return contextlib.nullcontext()

    def close(self) -> None:
        """Release what `communicator_of` took."""


_COLLECTIVES = _END, _CHECK_IN, _SUM, _MAX, _BROADCAST, _OBJECT, _GATHER, _UNION, _TOTAL, _AGREED = range(10)
# A prime whose square, summed over a million ranks, is still exact in a float.
_REQUEST_MODULUS = 65_521
# The numbers that a roll call can sum on its way. With its own three, they fill a cache line.
_CARRIED = 5
_PADDING = (0.0,) * _CARRIED


def _request(collective: int, length: int = 0) -> int:
    return (collective + len(_COLLECTIVES) * length) % _REQUEST_MODULUS


class _Ranks(Communicator):
    """Every collective starts with a roll call. A rank that has failed answers it from its exception handler."""

    def __init__(self, comm: Any, private: bool) -> None:
        from mpi4py import MPI

        self._mpi, self._private = MPI, private
        # A copy keeps the ring's messages apart from the user's.
        self._comm = comm.Dup() if private else comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._failed = False

    def _roll_call(
        self, request: int = _END, numbers: tuple[float, ...] = (), error: BaseException | None = None
    ) -> tuple[float, ...]:
        """`request` stands for the collective that follows. Ranks that differ in it would hang, or abort the job.

        Returns the sums of a few `numbers`, which so need no collective of their own.
        """
        sums = np.array((error is not None, request, request * request, *numbers, *_PADDING[len(numbers) :]), float)
        self._comm.Allreduce(self._mpi.IN_PLACE, sums, self._mpi.SUM)
        failures, requests, squares, *totals = sums.tolist()
        if failures:
            self._failed = True
            culprit = self._comm.allreduce(self.size if error is None else self.rank, self._mpi.MIN)
            shared = self._comm.bcast(_portable(error) if self.rank == culprit else None, root=culprit)
            if error is None:
                shared.add_note(f"raised on rank {culprit}")
                raise shared
        elif self.size * int(squares) != int(requests) ** 2:  # their variance is not 0
            self._failed = True
            raise RuntimeError("the ranks are out of step; each must make the same calls, with the same release")
        return tuple(totals[: len(numbers)])

    def check_in(self) -> None:
        self._roll_call(_request(_CHECK_IN))

    @contextlib.contextmanager
    def sharing_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not self._failed:
                self._roll_call(error=error)
            raise
        self._roll_call()

    def sum(self, values: Floats) -> Floats:
        self._roll_call(_request(_SUM, values.size))
        self.sum_in_step(values)
        return values

    def max(self, values: Floats) -> Floats:
        self._roll_call(_request(_MAX, values.size))
        self._max_in_step(values)
        return values

    def sum_in_step(self, values: Floats) -> None:
        self._comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.SUM)

    def _max_in_step(self, values: Floats) -> None:
        # MPI's maximum may drop NaN, and differently on each rank.
        values[np.isnan(values)] = np.inf
        self._comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.MAX)

    def agree_in_step(self, values: Floats, sums: int) -> None:
        if sums:
            self.sum_in_step(values[:sums])
        if sums < len(values):
            self._max_in_step(values[sums:])

    def collect_in_step(self, values: Floats) -> None:
        self._comm.Reduce(*((values, None) if self.rank else (self._mpi.IN_PLACE, values)), self._mpi.SUM, root=0)

    def spread_in_step(self, values: Floats) -> None:
        self._comm.Bcast(values, root=0)

    def agreed(self, *numbers: float) -> tuple[float, ...]:
        if len(numbers) <= _CARRIED:
            return self._roll_call(_request(_AGREED, len(numbers)), _PADDING[: len(numbers)] if self.rank else numbers)
        return tuple(self.adopt_first(np.array(numbers, dtype=float)).tolist())

    def of_first(self, item: T) -> T:
        self._roll_call(_request(_OBJECT))
        return self._comm.bcast(item, root=0)

    def on_first(self, task: Callable[[Callable[[], None]], T], poll: Callable[[], None]) -> T:
        def poll_together() -> None:
            self.agreed(True)
            poll()

        result: Any = None if self.rank else task(poll_together)
        while self.agreed(False)[0]:
            poll()
        return self.of_first(result)

    def union(self, indices: Indices) -> Indices:
        self._roll_call(_request(_UNION))
        return self._comm.allreduce(indices, op=np.union1d)

    def total(self, *numbers: float) -> tuple[float, ...]:
        if len(numbers) <= _CARRIED:
            return self._roll_call(_request(_TOTAL, len(numbers)), numbers)
        return tuple(self.sum(np.array(numbers, dtype=float)).tolist())

    def largest(self, *numbers: float) -> tuple[float, ...]:
        return tuple(self.max(np.array(numbers, dtype=float)).tolist())

    def gather(self, item: Any) -> list[Any]:
        self._roll_call(_request(_GATHER))
        return self._comm.allgather(item)

    def of_largest(self, value: float, item: Any) -> Any:
        is_largest = not value < self.largest(value)[0]
        (negated,) = self.largest(-self.rank if is_largest else -self.size)
        return self._comm.bcast(item, root=-int(negated))

    def receive(self, point: Floats) -> None:
        if self.rank > 0:
            self._comm.Recv(point, source=self.rank - 1)

    def pass_on(self, point: Floats) -> None:
        if self.rank < self.size - 1:
            self._comm.Send(point, dest=self.rank + 1)
        self._comm.Bcast(point, root=self.size - 1)

    def adopt_first(self, values: Any) -> Any:
        self._roll_call(_request(_BROADCAST, values.size))
        self.spread_in_step(values)
        return values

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
