"""Sums and broadcasts among workers that run one kernel, each on its own part of the data.

The workers are the threads of all ranks. The leader is the first thread of the first rank. A rank's threads meet at a
board in shared memory, and its first thread speaks to the other ranks through `between_ranks`.
"""

from ..runtime.atomics import atomic_write
from ..runtime.compiler import addressed, inline
from ..runtime.pointers import Pointer, Record, address_of, atomic_read, call_address, doubles, shift, yield_core
from ..runtime.structs import Struct
from .vectors import copy, larger

# `between_ranks` is 0 in one process, and `exchange` is 0 for a worker that is alone.
TEAM = Struct(integers="thread threads is_leader exchange between_ranks meetings", longs="board")
team_at = TEAM.at
# A thread's row of the board holds its count of meetings and the address of its values.
BOARD_WIDTH = 16  # two cache lines, since neighbouring lines are fetched together
# Reduce to the leader, broadcast from it, or both.
COLLECT, SPREAD, AGREE = 1, 2, 3
_SPINS = 2000  # before giving way to a thread that may have no core


@inline
def _meet(team: Record) -> None:
    team.meetings += 1
    atomic_write(shift(team.board, BOARD_WIDTH * team.thread), team.meetings)
    for thread in range(team.threads):
        spins = 0
        while atomic_read(shift(team.board, BOARD_WIDTH * thread)) < team.meetings:
            spins += 1
            if spins > _SPINS:
                yield_core()


@addressed("i8(i8, i8, i8, i8, i8)")
def exchange(record: int, operation: int, location: int, sums: int, maxima: int) -> int:
    """The values at this address are `sums` to add up, and then `maxima`."""
    team, values = team_at(record), doubles(location)
    team.board[BOARD_WIDTH * team.thread + 1] = location
    _meet(team)
    if team.thread == 0:
        for thread in range(1, team.threads if operation & COLLECT else 0):
            theirs = doubles(team.board[BOARD_WIDTH * thread + 1])
            for k in range(sums):
                values[k] += theirs[k]
            for k in range(sums, sums + maxima):
                values[k] = larger(values[k], theirs[k])
        if team.between_ranks:
            call_address(team.between_ranks, (operation, location, sums, maxima))
    _meet(team)
    if operation & SPREAD:
        if team.thread:
            copy(values, doubles(team.board[1]), sums + maxima)
        _meet(team)
    return 0


@inline
def _exchange(record: int, operation: int, values: Pointer, sums: int, maxima: int) -> None:
    if team_at(record).exchange and sums + maxima:
        call_address(team_at(record).exchange, (record, operation + 0, address_of(values), sums + 0, maxima + 0))


@inline
def agree(team: int, values: Pointer, sums: int, maxima: int) -> None:
    """Every worker gets the same bits."""
    _exchange(team, AGREE, values, sums, maxima)


@inline
def collect(team: int, values: Pointer, count: int) -> None:
    """The leader gets the sums. The others' values are left undefined."""
    _exchange(team, COLLECT, values, count, 0)


@inline
def spread(team: int, values: Pointer, count: int) -> None:
    """Every worker gets the leader's values."""
    _exchange(team, SPREAD, values, count, 0)
