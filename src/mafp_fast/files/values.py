"""Numbers and arrays as JSON. Arrays' entries go into two pools, so that a file has few members however many agents."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..checks import BadValue

_POOL_TYPES = {"floats": np.float64, "integers": np.int64}


def encode_number(value: float) -> float | str:
    """JSON has no words for infinity and NaN."""
    return float(value) if math.isfinite(value) else str(float(value))


def decode_number(value: Any) -> float:
    if type(value) not in (int, float) and value not in ("inf", "-inf", "nan"):
        raise BadValue(f"{value!r:.40} is not a number")
    return float(value)


def decode_count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise BadValue(f"{value!r:.40} is not a whole number from 0")
    return value


class Pools:
    """Collects arrays' entries, and gives for each array the JSON that `decode_array` takes."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Any]] = {name: [np.zeros(0, dtype)] for name, dtype in _POOL_TYPES.items()}
        self._sizes = dict.fromkeys(_POOL_TYPES, 0)

    def add(self, array: Any) -> dict[str, Any]:
        if sp.issparse(array):
            parts = {name: self.add(getattr(array, name)) for name in ("data", "indices", "indptr")}
            return {"csr": parts, "shape": [int(size) for size in array.shape]}
        pool = "floats" if array.dtype.kind == "f" else "integers"
        start = self._sizes[pool]
        self._parts[pool].append(array.reshape(-1))
        self._sizes[pool] += array.size
        return {pool: start, "shape": array.shape}

    def arrays(self) -> dict[str, Any]:
        return {name: np.concatenate(parts, dtype=_POOL_TYPES[name]) for name, parts in self._parts.items()}


def decode_array(node: dict[str, Any], pools: dict[str, Any]) -> Any:
    shape = tuple(map(decode_count, node["shape"]))
    if "csr" in node:
        data, indices, indptr = (decode_array(node["csr"][name], pools) for name in ("data", "indices", "indptr"))
        # scipy would round these, or drop the entries past the last row.
        if indices.dtype.kind != "i" or indptr.dtype.kind != "i" or indptr[-1] != len(data):
            raise BadValue("a sparse matrix's indices do not fit its entries")
        matrix = sp.csr_array((data, indices, indptr), shape=shape)
        matrix.check_format(full_check=True)
        return matrix
    name = "integers" if "integers" in node else "floats"
    pool, start, size = pools[name], decode_count(node[name]), math.prod(shape)
    if pool.ndim != 1 or start + size > len(pool):
        raise BadValue(f"an array of shape {shape} at {start} lies outside the {pool.size} {name}")
    return pool[start : start + size].reshape(shape)
