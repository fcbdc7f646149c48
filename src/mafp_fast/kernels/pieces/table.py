"""The kernels of each kind of piece, and the table of their addresses through which compiled loops call them.

So a loop is compiled once for all pieces, and a piece's kernel only when a problem needs it.
"""

import functools
import itertools
from typing import Any

import numba
import numpy as np

from .. import layout
from ..runtime.compiler import CFunction, Kernel
from ..runtime.memory import address

_VECTOR, _PIECE, _WORK = numba.types.CPointer(numba.f8), numba.from_dtype(layout.PIECE), numba.from_dtype(layout.WORK)
_MEASUREMENT = numba.f8(_VECTOR, _PIECE, numba.i8, _WORK)
_SIGNATURES = {
    "value": _MEASUREMENT,
    "gradient": numba.void(_VECTOR, _VECTOR, _PIECE, numba.i8, _WORK),
    "prox": numba.void(_VECTOR, _PIECE, numba.f8, numba.i8, _WORK),
    "distance": _MEASUREMENT,
    "domain_distance": _MEASUREMENT,
}
# Running solves hold the table's address, so it cannot grow. Row 0 stays empty, for slots without a piece.
_TABLE = np.zeros(1024, layout.KERNELS)
_free_rows = itertools.count(1)
TABLE_ADDRESS = address(_TABLE)


@functools.cache
def _c_function(kernel: Kernel, signature: Any) -> CFunction:
    return CFunction(kernel, signature)


class Kernels:
    """What a kind of piece computes. Each is a `@kernel` or `@inline` function; x has n entries.

    value(x, piece, n, work): a cost's value.
    gradient(out, x, piece, n, work): fills `out`.
    prox(x, piece, step, n, work): overwrites x with a cost's prox, a set's projection or an operator's image.
    distance(x, piece, n, work): a constraint's violation; by default, how far `prox` moves x.
    domain_distance(x, piece, n, work): the distance to a cost's domain; by default 0.

    `tag` is for the few kinds that the paper's loops treat apart.
    """

    def __init__(self, *, tag: int = layout.GENERAL, **kernels: Any) -> None:
        self.tag, self.row = tag, next(_free_rows)
        self.functions = {name: _c_function(kernel, _SIGNATURES[name]) for name, kernel in kernels.items()}
        self._loaded: set[str] = set()
        for name in kernels:
            _TABLE[name][self.row] = layout.NOT_LOADED

    def __contains__(self, name: str) -> bool:
        return name in self.functions

    def load(self, name: str) -> None:
        """Put a kernel's address in the table."""
        if name not in self._loaded:
            _TABLE[name][self.row] = self.functions[name].address
            self._loaded.add(name)
