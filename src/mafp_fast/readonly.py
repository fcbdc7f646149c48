"""Read-only data. A problem is checked once and kernels trust it, so nothing that it holds may change."""

import functools
from collections.abc import Callable
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
import scipy.sparse as sp

T = TypeVar("T")


class ReadOnlyList(list):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("this list is read-only, since a Problem may hold it; make a new piece or agent")

    append = clear = extend = insert = pop = remove = reverse = sort = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> Any:
        return list, (list(self),)


class _ReadOnlyCSR(sp.csr_array):
    """scipy changes a matrix's structure by replacing its arrays, which their own flags cannot prevent."""

    def __new__(cls, *arguments: Any, **named: Any) -> Any:
        # scipy makes results by calling an operand's class. They are ordinary matrices.
        return sp.csr_array(*arguments, **named)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("data", "indices", "indptr", "shape", "_shape"):
            raise ValueError("this matrix is read-only, since a Problem may hold it; change a copy")
        super().__setattr__(name, value)

    def check_format(self, full_check: bool = True) -> None:
        """scipy's check replaces the arrays, so it is given a copy."""
        self.copy().check_format(full_check)

    def __reduce__(self) -> Any:
        return sp.csr_array, ((self.data, self.indices, self.indptr), self.shape)


def frozen_array(array: Any) -> Any:
    """Make an array read-only, and the one that it is a view of. Neither may be the user's."""
    array.setflags(write=False)
    if isinstance(array.base, np.ndarray):
        array.base.setflags(write=False)
    return array


def frozen(value: Any) -> Any:
    """An array or CSR array made read-only in place, or a read-only copy of a list. Anything else is left alone."""
    if isinstance(value, np.ndarray):
        return frozen_array(value)
    if type(value) is list:
        return ReadOnlyList(map(frozen, value))
    if type(value) is tuple:
        return tuple(map(frozen, value))
    if type(value) is sp.csr_array:
        value.sum_duplicates()  # or scipy would do so later, in place
        value.indices, value.indptr = _over_bytes(value.indices), _over_bytes(value.indptr)
        frozen_array(value.data)
        value.__class__ = _ReadOnlyCSR
    return value


def _over_bytes(indices: Any) -> Any:
    """Kernels do not check indices, and an array over bytes cannot be made writable again."""
    return np.frombuffer(indices.tobytes(), indices.dtype)


@functools.cache
def _attributes_of_rows() -> dict[str, Any]:
    matrix = sp.csr_array((1, 1))
    matrix.has_canonical_format = True
    return vars(matrix)


def frozen_rows(data: Any, indices: Any, indptr: Any, shape: tuple[int, int]) -> Any:
    """A read-only CSR array from arrays known to be canonical. It keeps `data`, and copies the others.

    scipy's constructor would take longer than all else that is done with a small shard.
    """
    matrix: Any = object.__new__(_ReadOnlyCSR)
    arrays = {"data": frozen_array(data), "indices": _over_bytes(indices), "indptr": _over_bytes(indptr)}
    vars(matrix).update(_attributes_of_rows(), _shape=shape, **arrays)
    return matrix


def with_values(matrix: Any, data: Any) -> Any:
    """A read-only CSR array that shares the pattern of another. It keeps `data`."""
    result: Any = object.__new__(_ReadOnlyCSR)
    vars(result).update(vars(matrix), data=frozen_array(data))
    return result


class lazy(Generic[T]):
    """An attribute that is computed on first use.

    Before Python 3.12, `functools.cached_property` takes a lock, which a fork can leave held for ever.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._compute.__name__, self._kept(self._compute(instance)))

    _kept = staticmethod(lambda value: value)


class derived(lazy[T]):
    """A lazy attribute that is read-only."""

    _kept = staticmethod(frozen)
