"""What `solve_jointly` keeps from one call to the next."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ._compiled import Compiled
from ._solves import Solves

# A program may alternate between a few lists of problems. One that tries ever new lists must not fill the memory.
_MOST_LISTS = 4


@dataclass
class Kept:
    """For one list of problems. `key` stands for the other arguments that it was compiled with."""

    problems: list[weakref.ref[Any]]
    key: Any = None
    compiled: Compiled | None = None
    solves: Solves = field(default_factory=Solves)


# By the problems' identities, the last used last. An entry goes as soon as any of its problems does.
_kept: dict[tuple[int, ...], Kept] = {}


def take(problems: list[Any], linked: list[Any]) -> Kept:
    """It is the caller's alone until `put_back`, so an exception or another thread finds nothing half changed."""
    key = _key(problems, linked)
    if (kept := _kept.pop(key, None)) is not None:
        return kept
    return Kept([weakref.ref(problem, lambda _: _kept.pop(key, None)) for problem in problems])


def put_back(problems: list[Any], linked: list[Any], kept: Kept) -> None:
    _kept[_key(problems, linked)] = kept
    for key in list(_kept)[:-_MOST_LISTS]:
        _kept.pop(key, None)


def _key(problems: list[Any], linked: list[Any]) -> tuple[int, ...]:
    """A rank without problems keeps its part of the warm start too, or no rank could use its own."""
    return tuple(map(id, problems or linked))


def form_of(item: Any) -> Any:
    """It compares equal for expressions that are written alike, since `sum(draws)` is a new object in each call."""
    if isinstance(item, cp.Variable | cp.Parameter):
        return _Same(item)
    if isinstance(item, cp.Constant):
        return form_of(item.value)
    if isinstance(item, cp.Expression):
        return type(item), item.shape, form_of(item.get_data()), [form_of(arg) for arg in item.args]
    if isinstance(item, list | tuple):
        return type(item), [form_of(own) for own in item]
    if sp.issparse(item):
        entries = item.tocoo()
        return item.shape, form_of([entries.data, *entries.coords])
    if isinstance(item, np.ndarray | np.generic):
        return item.shape, item.dtype, item.tobytes()
    return (type(item), item) if isinstance(item, int | float | str | slice | None) else _Same(item)


class _Same:
    """Equal by identity. `==` on a variable makes a constraint."""

    __slots__ = ("item",)

    def __init__(self, item: Any) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.item is self.item
