"""A sum over threads that take the same steps, each on its own share of the data.

A thread's `team` is a vector of `FIELDS`, or empty if it is alone. Each thread has a row of the board.
"""

from .atomics import atomic_write
from .compiler import ordered
from .pointers import Array, atomic_read, bits_of, float_from_bits, longs, shift, yield_core

THREAD, THREADS, SUMS, BOARD = FIELDS = range(4)
BOARD_WIDTH = 16  # two cache lines, since neighbouring lines are fetched together
_SPINS = 2000  # before giving way to a thread that may have no core


@ordered
def summed(team: Array, share: float) -> float:
    """All threads get the same bits. A thread is at most one sum ahead, so two places for its share will do."""
    if not len(team):
        return share
    team[SUMS] += 1
    count, board, total = team[SUMS], longs(team[BOARD]), 0.0
    own = shift(board, BOARD_WIDTH * team[THREAD])
    own[1 + count % 2] = bits_of(share)
    atomic_write(own, count)
    for thread in range(team[THREADS]):
        theirs, spins = shift(board, BOARD_WIDTH * thread), 0
        while atomic_read(theirs) < count:
            spins += 1
            if spins > _SPINS:
                yield_core()
        total += float_from_bits(theirs[1 + count % 2])
    return total
