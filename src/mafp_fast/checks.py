"""Conversion of what users pass into clean float64 arrays, and the errors that refuse the rest."""

import functools
import math
import numbers
import os
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .readonly import frozen, frozen_array, frozen_rows, with_values

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Parameter: TypeAlias = Any  # a vector, or a float that stands for a constant one
Matrix: TypeAlias = Any  # a C-ordered array, or a canonical CSR array with 32-bit indices

MAX_DIM = 2**31 - 1  # kernels hold sparse indices in 32 bits
# Asking the system for its free memory would show in the time of smaller allocations.
_UNCHECKED_BYTES = 2**28
_CACHED_ENTRIES = 2**15
# By sparse format, two arrays that fix the pattern.
_COMPRESSED = attrgetter("indices", "indptr")
_INDEX_ARRAYS = {
    "csr": _COMPRESSED,
    "csc": _COMPRESSED,
    "coo": attrgetter("row", "col"),
    "dia": attrgetter("offsets", "offsets"),
}
_FLOAT, _INDEX = np.dtype(np.float64), np.dtype(np.int64)
_UNSIGNED = {np.dtype(np.int32): np.uint32, np.dtype(np.int64): np.uint64}


class InputError(Exception):
    """Base of the errors that refuse bad input. Each is also a ValueError or a TypeError."""

    def within(self, place: str) -> "InputError":
        return type(self)(f"{place}: {self}") if place else self


class BadValue(InputError, ValueError):
    pass


class BadType(InputError, TypeError):
    pass


class Rule(NamedTuple):
    """What every entry of an argument must satisfy."""

    holds: Callable[[Any], Any]
    demand: str

    def enforce(self, values: Any, name: str) -> None:
        good = self.holds(values)
        # `argmin` finds the first False, in a fifth of the time that `all` takes on a short array.
        if not ((not good.size or good.item(good.argmin())) if isinstance(good, np.ndarray) else good):
            raise BadValue(f"{name} must be {self.demand}, but holds {np.ravel(values)[np.argmin(good)]}")


FINITE = Rule(np.isfinite, "finite")
NONNEGATIVE = Rule(lambda values: (values >= 0) & (values < math.inf), "finite and not negative")
POSITIVE = Rule(lambda values: (values > 0) & (values < math.inf), "finite and positive")
LOWER_BOUND = Rule(lambda values: values < math.inf, "a number or -inf")
UPPER_BOUND = Rule(lambda values: values > -math.inf, "a number or inf")


def is_linear_operator(value: Any) -> bool:
    """Known by its method, so that PyLops's operators pass and scipy.sparse.linalg need not be imported."""
    return hasattr(value, "matvec") and not (isinstance(value, np.ndarray) or sp.issparse(value))


def _copied(array: Any) -> Floats:
    return np.array(array, dtype=np.float64, order="C")


def _copied_if_finite(name: str, array: Any) -> Floats:
    """A large array is checked in slices, while they are still in cache."""
    if array.size <= _CACHED_ENTRIES or not array.flags.c_contiguous:
        FINITE.enforce(result := _copied(array), name)
        return result
    result = np.empty(array.shape)
    source, target = array.reshape(-1), result.reshape(-1)
    for start in range(0, array.size, _CACHED_ENTRIES):
        own = target[start : start + _CACHED_ENTRIES]
        own[:] = source[start : start + _CACHED_ENTRIES]
        FINITE.enforce(own, name)
    return result


def real_array(value: Any, name: str, copy: Callable[[Any], Floats] = _copied) -> Floats:
    """A C-ordered float64 copy, so that later changes to the user's array cannot undo the checks."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return copy(value)
    if sp.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise BadValue(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError:
        raise BadValue(f"{name} has rows of unequal length") from None
    if array.dtype.kind == "O" and all(isinstance(entry, numbers.Real | np.bool_) for entry in array.flat):
        try:
            return copy(array.astype(np.float64))
        except OverflowError:
            raise BadValue(f"{name} holds an integer too large for a float") from None
    if array.dtype.kind == "c":
        raise BadType(f"{name} must be real, but is complex")
    if array.dtype.kind not in "biuf":
        if is_linear_operator(value):
            raise BadType(
                f"{name} is a linear operator, which only LeastSquares(A, b) and Composed(piece, A, b) take. "
                "Use those, as in Composed(Box(lower, upper), A), or pass its matrix"
            )
        raise BadType(f"{name} must hold real numbers alone, with none missing; got {type(value).__name__}")
    return copy(array)


def vector_or_number(value: Any, name: str, rule: Rule | None = None) -> Floats | float:
    """A vector, from any one row or column, or a number that stands for a constant vector."""
    result: Floats | float
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype is _FLOAT:
        (result := value.copy()).setflags(write=False)
    elif isinstance(value, float) or (type(value) is int and abs(value) <= MAX_DIM):
        result = float(value)
    else:
        array = real_array(value, name)
        if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
            raise BadValue(f"{name} must be a vector or a number, but has shape {array.shape}")
        result = frozen_array(array.reshape(-1) if array.ndim == 2 else array) if array.ndim else float(array)
    if rule:
        rule.enforce(result, name)
    return result


def vector(value: Any, name: str, size: int, rule: Rule | None = FINITE) -> Floats:
    result = vector_or_number(value, name, rule)
    if isinstance(result, float):
        (filled := np.empty(size)).fill(result)
        filled.setflags(write=False)
        return filled
    if len(result) != size:
        raise BadValue(f"{name} has {len(result)} entries, but {size} are needed")
    return result


def number(value: Any, name: str, rule: Rule | None = None) -> float:
    if type(value) is float and (rule is None or rule.holds(value)):
        return value
    result = vector_or_number(value, name, rule)
    if isinstance(result, float):
        return result
    if len(result) != 1:
        raise BadValue(f"{name} must be one number, but has {len(result)} entries")
    return float(result[0])


def count(value: Any, name: str, least: int) -> int:
    """A whole number; 1e6 is one too."""
    if type(value) is int and least <= value <= MAX_DIM:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise BadType(f"{name} must be a whole number; got {type(value).__name__}")
    size = number(value, name)
    if not size.is_integer() or size < least:
        raise BadValue(f"{name} must be a whole number of at least {least}; got {value}")
    return int(size)


def are_below(indices: Any, stop: int) -> bool:
    """Whether 32- or 64-bit integers all lie from 0 up to `stop`. A negative index is a large unsigned one."""
    unsigned = indices.view(_UNSIGNED[indices.dtype])
    return not indices.size or unsigned.item(unsigned.argmax()) < stop


def index_array(value: Any, name: str) -> Indices:
    if type(value) is np.ndarray and value.dtype is _INDEX and are_below(value, MAX_DIM):
        return value.copy()
    if isinstance(value, set | frozenset) or sp.issparse(value):
        raise BadType(f"{name} must be a sequence of indices, not a set or a sparse matrix")
    array = real_array(value, name)
    if array.size and array.flat[0] <= 1 and isinstance(np.asarray(value).flat[0], bool | np.bool_):
        raise BadType(f"{name} must be a sequence of indices, not a mask")
    Rule(lambda v: (v >= 0) & (v < MAX_DIM) & (v == np.floor(v)), "indices from 0").enforce(array, name)
    return array.astype(np.int64)


def index_lists(value: Any, name: str) -> tuple[Indices, Indices]:
    """All the indices of a list of lists, and how many each list has. There may be very many lists."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return index_array(value, name).reshape(-1), np.full(len(value), value.shape[1])
    lists = [_index_list(own, name) for own in (value if np.iterable(value) else [0])]
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    return index_array(np.concatenate([np.zeros(0), *lists]), name), sizes


def _index_list(value: Any, name: str) -> Any:
    array = np.asarray(value) if type(value) in (np.ndarray, range) or _is_flat(value) else None
    if array is None or array.dtype.kind not in "iu":
        array = index_array(value, name)
    if array.ndim != 1:
        raise BadType(f"{name} must be a list of lists of indices")
    return array


def _is_flat(value: Any) -> bool:
    return type(value) in (list, tuple) and all(type(entry) is int for entry in value)


def sparse_rows(value: Any, name: str) -> Matrix:
    """A canonical CSR copy. Stored zeros stay, since a pattern may be a support."""
    if value.dtype.kind not in "biuf":
        raise BadType(f"{name} must be real, but has type {value.dtype}")
    if value.ndim == 1:
        value = value.reshape(1, -1)
    if max(value.shape) > MAX_DIM:
        raise BadValue(f"{name} has shape {value.shape}; the limit is {MAX_DIM}")
    try:
        # Indices are checked in the user's own format, because scipy's conversions trust them.
        copied = value.copy()
        if copied.format in ("csr", "csc", "bsr"):
            copied.check_format(full_check=True)
        result = sp.csr_array(copied.astype(np.float64, copy=False))
    except ValueError as error:
        raise BadValue(f"{name} is not a valid sparse matrix: {error}") from None
    result.sum_duplicates()
    return result


def _never_fall(values: Any) -> bool:
    falls = values[1:] < values[:-1]
    return not falls[falls.argmax()]


def rise(indices: Any, starts: Any) -> bool:
    """Whether the indices rise within each run. `starts` has where the runs start, and where the last ends."""
    falls = np.empty(len(indices) + 1, dtype=bool)
    np.less_equal(indices[1:], indices[:-1], out=falls[1:-1])
    falls.put(starts, False)
    return not falls[falls.argmax()]


def _is_canonical(value: Any) -> bool:
    """Whether a matrix is valid, sorted float64 CSR. scipy's own flag may be stale, and its check is slow."""
    if value.format != "csr" or value.ndim != 2 or value.data.dtype != np.float64 or value.shape[1] > MAX_DIM:
        return False
    indices, starts = value.indices, value.indptr
    if indices.dtype not in _UNSIGNED or starts.dtype != indices.dtype or starts.shape != (value.shape[0] + 1,):
        return False
    if starts[0] or not 0 < starts[-1] <= MAX_DIM or not indices.shape == value.data.shape == (starts[-1],):
        return False
    return are_below(indices, value.shape[1]) and _never_fall(starts) and rise(indices, starts)


class Checked(NamedTuple):
    """A piece's own matrix, on its way to an updated piece. It needs no second check or copy."""

    matrix: Matrix


class _Converted(NamedTuple):
    """A sparse matrix's arrays as they were given, and its checked copy."""

    pattern: tuple[Any, ...]
    values: bytes
    was_canonical: bool
    matrix: Matrix


@functools.lru_cache(maxsize=16)
def _last_converted(*size_and_type: Any) -> list[_Converted | None]:
    """The place of the last small matrix of this size and type."""
    return [None]


def _converted_sparse(value: Any, name: str, is_canonical: bool) -> Matrix:
    if is_canonical:
        indices, starts = value.indices.astype(np.int32, copy=False), value.indptr.astype(np.int32, copy=False)
        return frozen_rows(_copied_if_finite(name, value.data), indices, starts, value.shape)
    result = sparse_rows(value, name)
    FINITE.enforce(result.data, name)
    return frozen(result)


def _sparse_matrix(value: Any, name: str, may_share: bool) -> Matrix:
    """Many agents often pass one matrix, or one pattern, and scipy's checks would take most of their time.

    So a small matrix is compared with the last one like it. Its contents count, since the user's may have changed.
    """
    arrays_of, shape = _INDEX_ARRAYS.get(form := value.format), value.shape
    if arrays_of is None or len(shape) != 2 or max((data := value.data).size, *shape) > _CACHED_ENTRIES:
        return _converted_sparse(value, name, _is_canonical(value))
    place, (first, second) = _last_converted(form, shape, data.shape, data.dtype), arrays_of(value)
    pattern, values, last = (first.dtype, first.tobytes(), second.dtype, second.tobytes()), data.tobytes(), place[0]
    if last is None or last.pattern != pattern or not (last.was_canonical or last.values == values):
        is_canonical = _is_canonical(value)
        last = place[0] = _Converted(pattern, values, is_canonical, _converted_sparse(value, name, is_canonical))
    elif last.values != values:
        result = with_values(last.matrix, _copied_if_finite(name, data))
        if may_share:
            place[0] = _Converted(pattern, values, True, result)
        return result
    return last.matrix if may_share else with_values(last.matrix, last.matrix.data.copy())


def matrix(value: Any, name: str, *, may_share: bool = False) -> Matrix:
    """A finite matrix; a vector is one row. Its values are the caller's alone, unless it `may_share` them."""
    if type(value) is sp.csr_array or (type(value) is not np.ndarray and sp.issparse(value)):
        return _sparse_matrix(value, name, may_share)
    if isinstance(value, Checked):
        return value.matrix
    result = real_array(value, name, functools.partial(_copied_if_finite, name))
    if result.ndim not in (1, 2):
        raise BadValue(f"{name} must be a matrix, but has shape {result.shape}")
    return frozen_array(result if result.ndim == 2 else result[None])


def available_memory() -> float:
    """Bytes that this process can still expect to get, or infinity where the system does not say."""
    free = math.inf
    try:
        lines = Path("/proc/meminfo").read_text().splitlines()
        free = next(int(line.split()[1]) * 1024 for line in lines if line.startswith("MemAvailable"))
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError, StopIteration):
        if free == math.inf and hasattr(os, "sysconf"):
            free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return free


class NotEnoughMemory(BadValue, MemoryError):
    pass


def require_memory(values: float, purpose: str, way_out: str) -> None:
    """Refuse before allocating `values` floats that the machine does not have."""
    needed = 8 * values
    if needed > _UNCHECKED_BYTES and needed > (free := available_memory()):
        raise NotEnoughMemory(f"{purpose} needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. {way_out}")
