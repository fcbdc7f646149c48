"""The collectives of a solve under MPI, recorded by a wrapper around the mpi4py communicator."""

import itertools
import pickle
import statistics
from typing import Any, NamedTuple

import numpy as np

_WITH_BUFFERS = ("Allgather", "Allreduce", "Bcast", "Gather", "Reduce", "Recv", "Send")
_WITH_OBJECTS = ("allgather", "allreduce", "bcast", "gather", "reduce")


class Call(NamedTuple):
    """`size` is the bytes of this rank's buffer or pickled object. What travels depends on MPI's algorithm."""

    name: str
    size: int


class Recorded:
    """Stands for a communicator, and lists in `calls` the communication on it and on its duplicates."""

    def __init__(self, comm: Any, calls: list[Call]) -> None:
        self._comm, self.calls = comm, calls

    def Dup(self) -> "Recorded":
        return Recorded(self._comm.Dup(), self.calls)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._comm, name)
        if name not in _WITH_BUFFERS + _WITH_OBJECTS:
            return attribute

        def call(*arguments: Any, **named: Any) -> Any:
            buffers = (argument.nbytes for argument in arguments if isinstance(argument, np.ndarray))
            self.calls.append(Call(name, len(pickle.dumps(arguments[0])) if name in _WITH_OBJECTS else max(buffers)))
            return attribute(*arguments, **named)

        return call


def per_step(calls: list[Call]) -> dict[str, float]:
    """Medians over the interior point's steps, or nothing if there were fewer than two.

    A step runs from one sum of the Schur complement to the next. That sum is the largest `Reduce`, if there are
    several links.
    """
    schur = Call("Reduce", max((call.size for call in calls if call.name == "Reduce"), default=0))
    starts = [place for place, call in enumerate(calls) if call == schur]
    steps = [calls[start:end] for start, end in itertools.pairwise(starts)]
    if not steps:
        return {}
    return {
        "factorisations": len(starts),
        "Schur complement's bytes": schur.size,
        "collectives": statistics.median_low(map(len, steps)),
        "bytes": statistics.median_low(sum(call.size for call in step) for step in steps),
    }
