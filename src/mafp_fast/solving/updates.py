"""A problem with some of its pieces' arguments changed. The problem and the pieces that were given stay as they are."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..checks import BadType, BadValue
from ..contributions import Contribution
from ..packing.assembly import Assembly
from ..packing.batches import Batch
from ..packing.records import Packing
from ..pieces.base import Piece, argument_names
from ..pieces.scipy_constraints import from_scipy
from ..problem import Problem, _rebuild
from ..readonly import lazy
from ..stacks import Stack


def _inner_pieces(piece: Any) -> Iterator[tuple[str, Any]]:
    """By argument: a piece, or a list of them."""
    return ((name, getattr(piece, name)) for name in getattr(piece, "_inner_arguments", ()))


def _with_those_inside(piece: Any) -> Iterator[Any]:
    yield piece
    for _, inner in _inner_pieces(piece):
        for own in inner if isinstance(inner, list) else [inner]:
            yield from _with_those_inside(own)


def _updatable(group: Any) -> Iterator[Any]:
    """The pieces of an agent or an `Agents`, with those inside them, and its contribution."""
    for outer in (*group._pieces(), group.contribution):
        yield from _with_those_inside(outer)


def _without_scipy(group: Any) -> Any:
    """scipy's constraints can be changed in place, so they are read once."""
    if all(isinstance(piece, Piece | Stack | None) for piece in group._pieces()):
        return group
    return group._with_pieces(from_scipy)


def _type_of(piece: Any) -> Any:
    return piece.piece_type if isinstance(piece, Stack) else type(piece)


def _argument(piece: Any, name: str) -> Any:
    return piece.arguments[name] if isinstance(piece, Stack) else getattr(piece, name)


def _require_numeric(piece: Any, name: str) -> None:
    if isinstance(piece, Contribution):
        if name != "A" or piece.A is None:
            raise BadType("Contribution: only an A that was given can be updated; build a new Problem for the rest")
        return
    own_type, names = _type_of(piece), argument_names(piece)
    if name not in names:
        raise BadType(f"{own_type.__name__} has no argument {name!r}; it takes {', '.join(names) or 'none'}")
    if name in own_type._inner_arguments:
        raise BadType(f"{own_type.__name__}: {name} holds pieces; pass the one inside to update")
    value = _argument(piece, name)
    is_function = callable(value) and not checks.is_linear_operator(value)
    if name in own_type._fixed_arguments or is_function or value is None or isinstance(value, bool):
        raise BadType(
            f"{own_type.__name__}: {name} is part of the problem's structure; build a new Problem to change it"
        )


def _form(value: Any) -> str:
    """A number and a vector stand for each other, and `Problem` checks a vector's length."""
    shape: Any = getattr(value, "shape", ())
    if len(shape) < 2:
        return "a vector or a number"
    kind = "dense matrix" if isinstance(value, np.ndarray) else "sparse matrix" if sp.issparse(value) else "operator"
    return f"a {shape[0]} x {shape[1]} {kind}"


def _require_same_form(old: Any, new: Any, name: str) -> None:
    before, after, label = _argument(old, name), _argument(new, name), f"{_type_of(old).__name__}: {name}"
    if type(before) is type(after) is float:
        return
    if _form(before) != _form(after):
        raise BadValue(f"{label} was {_form(before)}, and cannot become {_form(after)}; an update keeps the shape")
    if np.ndim(before) == np.ndim(after) == 1 and len(before) != len(after):
        raise BadValue(f"{label} had {len(before)} entries, and cannot get {len(after)}; an update keeps the shape")
    if sp.issparse(before) and not (
        np.array_equal(before.indptr, after.indptr) and np.array_equal(before.indices, after.indices)
    ):
        raise BadValue(f"{label} has another sparsity pattern; store zeros for the entries that come and go")


class UpdatedProblem:
    """With `in_place`, new limits of rows are written into the present problem, and listed in `new_limits`.

    If the given problem `is_own`, no user has it, and it is the first present one.
    """

    def __init__(self, given: Problem, *, in_place: bool, is_own: bool = False) -> None:
        self._in_place = in_place
        self._options: dict[str, Any] = {"constant": given.constant, "maximize": given.maximize}
        self._options["is_one_of_several"] = given._is_one_of_several
        self._dim, self._given = given.dim, [_without_scipy(group) for group in given.agents]
        self._groups = list(self._given)
        self._versions: dict[int, Any] = {}  # the present ones, by the identity of the piece that was given
        self._problem = given if is_own else None
        self._places: dict[int, tuple[Batch, int]] | None = None
        self.new_limits: set[tuple[Batch, int]] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Identities do not survive copying, so the versions are listed with their pieces."""
        pieces = (own for group in self._given for own in _updatable(group))
        versions = [(piece, self._versions[id(piece)]) for piece in pieces if id(piece) in self._versions]
        state = {name: value for name, value in vars(self).items() if name != "_holders"}
        return state | {"_versions": versions, "_problem": None, "_places": None, "new_limits": set()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _versions={id(piece): present for piece, present in state["_versions"]})

    @lazy
    def _holders(self) -> dict[int, list[int]]:
        """By a given piece's identity, the agent or `Agents` of each of its uses."""
        holders = defaultdict(list)
        for index, group in enumerate(self._given):
            for piece in _updatable(group):
                holders[id(piece)].append(index)
        return dict(holders)

    def anew(self) -> Problem:
        return _rebuild(self._groups, self._dim, **self._options)

    def built(self) -> Problem:
        """A problem of its own, which users must not get since it may change."""
        if self._problem is None:
            self._problem = self.anew()
            self._places = None
        return self._problem

    def update(self, piece: Any, changes: dict[str, Any]) -> None:
        """Everything is checked before anything is changed."""
        if not isinstance(piece, Piece | Stack | Contribution):
            advice = "; build it with LinearConstraints or Box" if type(piece).__module__.startswith("scipy") else ""
            raise BadType(f"piece must be one of this package's pieces or stacks; got {type(piece).__name__}{advice}")
        if (holders := self._holders.get(id(piece))) is None:
            raise BadValue(
                f"this {_type_of(piece).__name__} is not in the problem; pass the object that it was built with"
            )
        old = self._versions.get(id(piece), piece)
        for name in changes:
            _require_numeric(old, name)
        new = old._updated(changes)
        for name in changes:
            _require_same_form(old, new, name)
        versions = {id(piece): new}
        groups = {
            index: self._given[index]._with_pieces(lambda own: self._version(own, versions))
            for index in dict.fromkeys(holders)
        }
        if not (len(holders) == 1 and self._moved_limits(old, new, changes)):
            Packing(Assembly(groups.values(), self._dim, names_agents=False, may_be_empty=True))
            self._problem = None
        self._versions.update(versions)
        for index, group in groups.items():
            self._groups[index] = group
        if self._problem is not None:
            self._problem._groups = tuple(self._groups)

    def _version(self, given: Any, versions: dict[int, Any]) -> Any:
        """With the new `versions`, to which those of the pieces that hold them are added."""
        if isinstance(given, list):
            return [self._version(own, versions) for own in given]
        if id(given) in versions:
            return versions[id(given)]
        present = self._versions.get(id(given), given)
        if getattr(given, "_inner_arguments", ()) and any(id(own) in versions for own in _with_those_inside(given)):
            inner = {name: self._version(own, versions) for name, own in _inner_pieces(given)}
            present = versions[id(given)] = present._updated(inner)
        return present

    def _moved_limits(self, old: Any, new: Any, changes: dict[str, Any]) -> bool:
        own_type, problem = _type_of(old), self._problem
        if problem is None or not self._in_place or own_type is Contribution:
            return False
        if not all(name in own_type._limit_arguments for name in changes):
            return False
        if self._places is None:
            self._places = dict(_single_places(problem))
        if (place := self._places.get(id(old))) is None:
            return False
        if (index := own_type._move_limits(*place, new, problem._packing)) is None:
            return False
        self._places[id(new)] = self._places.pop(id(old))
        self.new_limits.add((place[0], index))
        return True


def _single_places(problem: Problem) -> Iterator[tuple[int, tuple[Batch, int]]]:
    """By identity, the batch and index of the pieces with limits that one agent holds, and of such stacks."""
    for batch in problem._assembly.batches:
        if batch.piece_type._limit_arguments and batch.name == batch.piece_type.__name__:
            if batch.stack is not None:
                yield id(batch.stack), (batch, 0)
            elif len(batch.pieces) == 1 or batch.pieces[0] is not batch.pieces[1]:  # `Agents` repeat a shared piece
                yield from ((id(piece), (batch, index)) for index, piece in enumerate(batch.pieces))
