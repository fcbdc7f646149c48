"""Anderson acceleration of v <- v + g(v), for a vector of which each rank holds a part.

With the last differences dV and dG as columns, the next point is v + g - (dV + dG) w, where w minimises
norm(g - dG w)^2 + regularisation * sum of (norm(dv_k)^2 + norm(dg_k)^2) w_k^2.
"""

import numpy as np

from .....checks import Floats
from .....parallel.communicator import Communicator
from .settings import ADMM


class Anderson:
    """Only inner products cross between ranks."""

    def __init__(self, size: int, comm: Communicator) -> None:
        self._comm = comm
        self._changes, self._moves = np.empty((2, ADMM.memory, size))  # dG, weighted, and dV + dG
        self._gram, self._sizes = np.zeros((ADMM.memory, ADMM.memory)), np.zeros(ADMM.memory)

    def restart(self, weights: Floats) -> None:
        """Forget the differences. Norms are those of `weights` times a vector."""
        self._weights, self._count = weights, 0
        self._last: tuple[Floats, Floats] | None = None

    @property
    def has_extrapolated(self) -> bool:
        """Whether the last point differs from that of a plain step."""
        return self._count > 0

    def next(self, v: Floats, g: Floats) -> Floats:
        plain, weighted = v + g, self._weights * g
        last, self._last = self._last, (plain, weighted)
        if last is None:
            return plain
        slot, self._count = self._count % ADMM.memory, self._count + 1
        used = min(self._count, ADMM.memory)
        change = np.subtract(weighted, last[1], out=self._changes[slot])
        step = self._weights * np.subtract(plain, last[0], out=self._moves[slot]) - change
        changes = self._changes[:used]
        sums = self._comm.sum(np.concatenate([changes @ change, changes @ weighted, [step @ step]]))
        self._gram[slot, :used] = self._gram[:used, slot] = sums[:used]
        self._sizes[slot] = sums[slot] + sums[-1]
        shares = np.zeros(used)
        if not self._comm.rank and np.isfinite(sums).all() and self._sizes[:used].all():
            matrix = self._gram[:used, :used] + ADMM.regularisation * np.diag(self._sizes[:used])
            shares[:] = np.linalg.solve(matrix, sums[used:-1])
        return plain - self._comm.adopt_first(shares) @ self._moves[:used]
