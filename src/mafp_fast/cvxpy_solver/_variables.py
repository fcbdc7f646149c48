"""Variables' attributes, and their entries' columns in the cone program."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.error import ParameterError

from ..checks import Floats, Indices
from ..linalg.segments import offsets
from ._cone_data import stacked

_SYMMETRIC = ("symmetric", "PSD", "NSD")


def structure(variable: Any) -> tuple[Any, ...]:
    """The attributes that `ties` and `cones` state."""
    pattern = None if variable.sparse_idx is None else np.array(variable.sparse_idx).tobytes()
    return *(bool(variable.attributes[name]) for name in (*_SYMMETRIC, "diag")), pattern


def free_entries(variable: Any) -> Indices | None:
    """For each entry, the first that it equals, or -1 if it is 0. None if all are free."""
    if not variable._has_dim_reducing_attr:
        return None
    entries = np.arange(variable.size).reshape(variable.shape, order="F")
    if any(variable.attributes[name] for name in _SYMMETRIC):
        return np.minimum(entries, entries.swapaxes(-1, -2)).ravel("F")
    stored = np.diag_indices(variable.shape[0]) if variable.sparse_idx is None else variable.sparse_idx
    result = np.full(variable.size, -1)
    result[entries[stored]] = entries[stored]
    return result


def ties(variable: Any) -> list[Any]:
    """Equations that give its structure to a variable that has a column for every entry."""
    if (free := free_entries(variable)) is None:
        return []
    tied = np.flatnonzero(free != np.arange(variable.size))
    units = sp.eye_array(variable.size + 1, variable.size, format="csr")
    return [(units[tied] - units[free[tied]]) @ cp.vec(variable, order="F") == 0] if len(tied) else []


def cones(variable: Any) -> list[Any]:
    sign = 1.0 if variable.attributes["PSD"] else -1.0 if variable.attributes["NSD"] else 0.0
    return [cp.PSD(sign * variable)] if sign else []


class Columns:
    """The first `linked` variables are x, with a column for each entry. The others follow, block by block.

    `blocks` has a number for each of the others, or -1 if it gets no column. `of_entries` has each entry's column, or
    -1 if it is 0; and `sizes` the size of each block that has any.
    """

    def __init__(self, variables: list[Any], linked: int, blocks: Indices) -> None:
        self._variables, sizes = variables, np.array([variable.size for variable in variables], dtype=np.int64)
        self._starts = offsets(sizes).tolist()
        self._free = np.arange(self._starts[-1])
        for variable, start in zip(variables, self._starts, strict=False):
            if (free := free_entries(variable)) is not None:
                self._free[start : start + len(free)] = np.where(free < 0, -1, start + free)
        self.dim = self._starts[linked]
        sources = np.append(np.arange(self.dim), self._free[self.dim :])
        of_entries = blocks.repeat(sizes[linked:])
        own = np.flatnonzero((sources[self.dim :] == np.arange(self.dim, len(sources))) & (of_entries >= 0))
        counts = np.bincount(of_entries[own])
        self.sizes, self.count = counts[counts > 0], self.dim + len(own)
        columns = np.full(len(sources) + 1, -1)
        columns[: self.dim] = np.arange(self.dim)
        columns[self.dim + own[np.argsort(of_entries[own], kind="stable")]] = np.arange(self.dim, self.count)
        self.of_entries = columns[sources]
        self._read_bounds()

    def _read_bounds(self) -> None:
        self._fixed = np.full((2, self._starts[-1]), [[-math.inf], [math.inf]])
        self._varying: list[tuple[int, slice, Any, Any]] = []
        for variable, start, end in zip(self._variables, self._starts, self._starts[1:], strict=False):
            for side, bound in enumerate(variable.bounds or ()):
                if isinstance(bound, cp.Expression):
                    self._varying.append((side, slice(start, end), bound, variable.shape))
                else:
                    self._fixed[side, start:end] = _entries(bound, variable.shape)
            if variable.is_nonneg():
                np.maximum(self._fixed[0, start:end], 0.0, out=self._fixed[0, start:end])
            if variable.is_nonpos():
                np.minimum(self._fixed[1, start:end], 0.0, out=self._fixed[1, start:end])

    def bounds(self, count: int) -> tuple[Floats, Floats]:
        """Of `count` columns, at the parameters' present values."""
        by_entry, tighter = self._fixed.copy(), (np.maximum, np.minimum)
        for side, entries, bound, shape in self._varying:
            if bound.value is None:
                raise ParameterError(f"a parameter in the bound {bound.name()} has no value")
            by_entry[side, entries] = tighter[side](by_entry[side, entries], _entries(bound.value, shape))
        bounds = np.full((2, count + 1), [[-math.inf], [math.inf]])
        with np.errstate(invalid="ignore"):
            for side in (0, 1):
                tighter[side].at(bounds[side], self.of_entries, by_entry[side])
        return bounds[0, :-1], bounds[1, :-1]

    def values(self, point: Floats) -> dict[int, Any]:
        """By the variables' ids, each with exactly its structure."""
        entries = np.append(np.append(point, 0.0)[self.of_entries], 0.0)[self._free]
        values = {}
        for variable, start, end in zip(self._variables, self._starts, self._starts[1:], strict=False):
            value = entries[start:end].reshape(variable.shape, order="F")
            values[variable.id] = sp.diags_array(value.diagonal()) if variable.attributes["diag"] else value
        return values


def _entries(bound: Any, shape: tuple[int, ...]) -> Floats:
    return stacked([bound if sp.issparse(bound) else np.broadcast_to(bound, shape)])
