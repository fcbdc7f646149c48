"""The Hessian of a function whose gradient can only be called."""

from collections.abc import Callable

import numpy as np

from ..checks import Floats, Indices
from .hessians import Part

# The square root of the machine precision balances truncation against rounding.
_RELATIVE_STEP = 1e-8
# Differences are good to about the step, so smaller entries than this share of the largest are noise.
_NOISE = 1e-6
# Up to this size the whole matrix is probed, which costs a call for each column.
_DENSE_LIMIT = 200
# A call from Python costs about as much as reading this many matrix entries, or this many seconds.
_CALL_ENTRIES, _CALL_SECONDS = 10_000, 1e-5
_EIGENVALUE_SECONDS = 2e-10  # for each n^3


class DifferencedPart(Part):
    """The derivative of `gradient` at a point, with eigenvalues in [0, limit]. It acts on the coordinates `seen`."""

    def __init__(self, gradient: Callable[[Floats], Floats], at: Floats, limit: float, seen: Indices) -> None:
        self._gradient, self._at, self._limit, self._seen = gradient, at, limit, seen
        self._base = gradient(at)
        self.entries = _CALL_ENTRIES + len(at)
        self._matrix: Floats | None = None
        # Most nonsmooth terms act on each coordinate alone, and then two probes find everything.
        self.diagonal = np.clip(self._probe(np.ones(len(at))), 0.0, limit)
        uneven = 1.0 + 0.5 * np.sin(np.arange(len(at)) * 2.4)
        noise = _NOISE * (limit if limit < np.inf else self.diagonal.max())
        self._is_diagonal = bool(np.abs(self._probe(uneven) - self.diagonal * uneven).max(initial=0.0) <= noise)
        if not self._is_diagonal:
            self.diagonal = np.full(len(at), self.diagonal.mean())
            if len(at) <= _DENSE_LIMIT:
                self._matrix = self._probe_all()
                self.diagonal = self._matrix.diagonal()
            else:
                self.dense_seconds = _CALL_SECONDS * len(at) + _EIGENVALUE_SECONDS * len(at) ** 3

    def _probe(self, v: Floats) -> Floats:
        return directional_derivative(self._gradient, self._at, self._base, v)

    def _probe_all(self) -> Floats:
        columns = np.nan_to_num([self._probe(unit) for unit in np.eye(len(self._at))])
        values, vectors = np.linalg.eigh(0.5 * (columns + columns.T))
        return (vectors * np.clip(values, 0.0, self._limit)) @ vectors.T

    def add_product(self, v: Floats, out: Floats) -> None:
        own = v[self._seen]
        if self._is_diagonal:
            out[self._seen] += self.diagonal * own
        else:
            out[self._seen] += self._probe(own) if self._matrix is None else self._matrix @ own

    def add_diagonal(self, out: Floats) -> None:
        out[self._seen] += self.diagonal

    def add_dense(self, out: Floats) -> None:
        if self._is_diagonal:
            out[self._seen, self._seen] += self.diagonal
        else:
            out[np.ix_(self._seen, self._seen)] += self._probe_all() if self._matrix is None else self._matrix


def directional_derivative(function: Callable[[Floats], Floats], at: Floats, value: Floats, v: Floats) -> Floats:
    """By a forward difference. `value` is the function at `at`."""
    size, step = np.abs(v).max(initial=0.0), _RELATIVE_STEP * (np.abs(at).max(initial=0.0) or 1.0)
    return (function(at + step / size * v) - value) * (size / step) if size else v
