"""Agents: one at a time, or many from stacked arrays."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from . import checks
from .checks import BadValue, Indices
from .contributions import Contribution
from .readonly import ReadOnlyList, frozen, frozen_array
from .stacks import Stack

# Earlier releases pickled agents without these.
_WITHOUT_OWN_VARIABLES = {"private": 0, "contribution": None}
_LISTS = (list, tuple)


def _flattened(constraint: Any) -> ReadOnlyList:
    parts = constraint if isinstance(constraint, _LISTS) else () if constraint is None else (constraint,)
    for part in parts:
        if part is None or isinstance(part, _LISTS):
            return ReadOnlyList(own for inner in parts if inner is not None for own in _flattened(inner))
    return ReadOnlyList(parts)


def _own_copy(support: Any) -> Any:
    """A read-only copy. What is no array of indices is kept as it is, for `Problem` to refuse by agent."""
    if type(support) is np.ndarray:
        (array := support.copy()).setflags(write=False)
        return array
    if isinstance(support, _LISTS) or hasattr(support, "__array__"):
        try:
            array = np.array(support, subok=True)
            return frozen(type(support)(array.tolist())) if type(support) in _LISTS else frozen_array(array)
        except ValueError:  # rows of unequal length
            pass
    return support


class _Holder:
    __slots__ = ("constraint", "contribution", "nonsmooth", "private", "smooth", "support")

    smooth: Any
    nonsmooth: Any
    constraint: Any
    support: Any
    private: int
    contribution: Contribution | None

    def __init__(
        self,
        smooth: Any = None,
        nonsmooth: Any = None,
        constraint: Any = None,
        support: Any = None,
        *,
        private: int = 0,
        contribution: Contribution | None = None,
    ) -> None:
        # This class's own `__setattr__` would take longer than all else here.
        _SET_SMOOTH(self, smooth)
        _SET_NONSMOOTH(self, nonsmooth)
        _SET_CONSTRAINT(self, _flattened(constraint) if isinstance(constraint, _LISTS) else constraint)
        _SET_SUPPORT(self, None if support is None else _own_copy(support))
        _SET_PRIVATE(self, private)
        _SET_CONTRIBUTION(self, contribution)

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, name):
            raise AttributeError(
                f"an {type(self).__name__} cannot be changed, since a Problem may hold it; make a new one"
            )
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"an {type(self).__name__} cannot be changed; make a new one")

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        # Pickling and deep copying make arrays writable again.
        for name, value in (_WITHOUT_OWN_VARIABLES | (state[0] or {}) | state[1]).items():
            object.__setattr__(self, name, frozen(value))

    @property
    def constraints(self) -> list[Any]:
        """The constraints as a flat list, in the order of the agent's entry in `Result.duals`."""
        return list(_flattened(self.constraint))

    def _pieces(self) -> list[Any]:
        constraint = self.constraint
        if isinstance(constraint, list):  # the constructor has flattened it
            return [self.smooth, self.nonsmooth, *constraint]
        return [self.smooth, self.nonsmooth] if constraint is None else [self.smooth, self.nonsmooth, constraint]

    def _with_pieces(self, replaced: Callable[[Any], Any]) -> Self:
        """A copy in which each piece, and the contribution, is replaced by one of the same shape and sparsity."""
        copy = object.__new__(type(self))
        for name in ("support", "private", *(Agents.__slots__ if isinstance(self, Agents) else ())):
            if hasattr(self, name):
                object.__setattr__(copy, name, getattr(self, name))
        for name in ("smooth", "nonsmooth", "constraint", "contribution"):
            own = getattr(self, name)
            object.__setattr__(copy, name, ReadOnlyList(map(replaced, own)) if isinstance(own, list) else replaced(own))
        return copy

    def _with_support(self, indices: Indices, indptr: Indices) -> Self:
        """A copy with no variables of its own, in which the k-th agent sees the k-th run of these indices."""
        copy = self._with_pieces(lambda piece: piece)
        changes = {"_indices": indices, "_indptr": indptr, "_dim": None} if isinstance(self, Agents) else {}
        for name, value in (_WITHOUT_OWN_VARIABLES | {"support": indices} | changes).items():
            object.__setattr__(copy, name, value)
        return copy

    def _describe(self) -> str:
        names = ("smooth", "nonsmooth", "constraint", *(("private", "contribution") if self.private else ()))
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names if getattr(self, name) is not None)


_SET_CONSTRAINT, _SET_CONTRIBUTION, _SET_NONSMOOTH, _SET_PRIVATE, _SET_SMOOTH, _SET_SUPPORT = (
    vars(_Holder)[name].__set__ for name in _Holder.__slots__
)


class Agent(_Holder):
    """One agent's smooth cost, nonsmooth cost and constraint, each optional.

    A single `constraint` is the operator T. A list means the intersection, with T = (I + T_1 ... T_k) / 2.
    With `support`, an array of indices, the pieces see only those coordinates, in that order.
    With `private`, the agent has that many variables of its own, and its pieces act on (x[support], own); no `support`
    then means none of x. Its `contribution` adds a linear image of them to totals in x.
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"Agent({self._describe()})"


class Agents(_Holder):
    """Many agents of one form, with no Python object for each.

    A piece is either a stack, such as `Halfspace.stack(A, b)`, or an ordinary piece that all of them share.
    `support` has a row for each agent: an integer array of indices, or a sparse matrix whose stored entries mark them.
    Each has `private` variables of its own, and makes the `contribution`.
    """

    __slots__ = ("_count", "_dim", "_indices", "_indptr", "_stated_support")

    def __init__(
        self,
        smooth: Any = None,
        nonsmooth: Any = None,
        constraint: Any = None,
        support: Any = None,
        *,
        private: int = 0,
        contribution: Contribution | None = None,
    ) -> None:
        if sp.issparse(support):
            stated, support = support, frozen(checks.sparse_rows(support, "Agents: support"))
            self._keep_stated_support(stated)
        super().__init__(smooth, nonsmooth, constraint, support, private=private, contribution=contribution)
        pieces = [getattr(piece, "_wrapped", piece) for piece in self._pieces() if piece is not None]
        stacks = [piece for piece in pieces if isinstance(piece, Stack)]
        sparse = [value for stack in stacks for value in stack.arguments.values() if sp.issparse(value)]
        if sparse and np.any(private):
            raise BadValue("Agents: a sparse stack has columns for x alone, so with private, pass a dense one")
        counts = {stack.count for stack in stacks}
        if len(counts) > 1:
            raise BadValue(f"Agents: the stacks have different lengths, {sorted(counts)}")
        widths = {matrix.shape[1] for matrix in [*sparse, support] if sp.issparse(matrix)}
        if len(widths) > 1:
            raise BadValue(f"Agents: the sparse matrices have different numbers of columns, {sorted(widths)}")
        self._dim: int | None = next(iter(widths), None)
        if support is None and sparse:
            support = self._implied_support(pieces, sparse)
        arrays = (None, None) if support is None else frozen(self._support_arrays(support))
        self._indptr: Indices | None = arrays[0]
        self._indices: Indices | None = arrays[1]
        if self._indptr is not None:
            counts.add(len(self._indptr) - 1)
        if isinstance(contribution, Contribution) and contribution.to is not None and contribution.to.ndim == 2:
            counts.add(len(contribution.to))
        if len(counts) != 1:
            for piece in (*pieces, contribution):
                if getattr(piece, "_fault", None):  # what was refused hides its stack, or its rows of `to`
                    piece._raise_fault()  # type: ignore[union-attr]
            raise BadValue(
                "Agents: stacks, support and the rows of a contribution's to must fix one number of agents; "
                f"got {sorted(counts)}"
            )
        self._count: int = counts.pop()

    def _keep_stated_support(self, support: Any) -> None:
        """Checkpoints know a sparse support by its class and its entries as given, which the frozen copy loses."""
        if sp.issparse(support) and not (type(support) is sp.csr_array and support.has_canonical_format):
            rows = support.tocsr(copy=True)
            self._stated_support = frozen((type(support).__name__, rows.shape, rows.indptr, rows.indices, rows.data))

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]]) -> None:
        if "_stated_support" not in state[1]:
            self._keep_stated_support(state[1]["support"])
        super().__setstate__(state)

    @staticmethod
    def _implied_support(pieces: list[Any], sparse: list[Any]) -> Any:
        """Where every piece reads x through sparse rows alone, their pattern changes nothing and can be assumed."""
        through_rows = (
            isinstance(piece, Stack)
            and piece.piece_type._stacked()._ignores_zero_columns
            and sp.issparse(next(iter(piece.arguments.values())))
            for piece in pieces
        )
        if not all(through_rows):
            raise BadValue(
                "Agents: with a sparse stack, say which coordinates the other pieces see: "
                "pass support=, for instance that same matrix"
            )
        return sparse[0] if len(sparse) == 1 else frozen(sum(abs(matrix) for matrix in sparse))

    @staticmethod
    def _support_arrays(support: Any) -> tuple[Indices, Indices]:
        if sp.issparse(support):
            return support.indptr.astype(np.int64), support.indices.astype(np.int64)
        indices = checks.index_array(support, "Agents: support")
        if indices.ndim != 2:
            raise BadValue(f"Agents: support needs a row of indices for each agent, but has shape {indices.shape}")
        repeats = (np.diff(np.sort(indices, axis=1), axis=1) == 0).any(axis=1)
        if repeats.any():
            raise BadValue(f"Agents: row {np.argmax(repeats)} of support repeats an index")
        return np.arange(len(indices) + 1) * indices.shape[1], indices.reshape(-1)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Agent:
        """One of the agents, built on demand."""
        index = range(self._count)[index]
        support = None
        if self._indptr is not None and self._indices is not None:
            support = self._indices[self._indptr[index] : self._indptr[index + 1]]

        def own(piece: Any) -> Any:
            if isinstance(piece, list):
                return [own(part) for part in piece]
            if isinstance(getattr(piece, "_wrapped", None), Stack):
                return piece._rewrap(own(piece._wrapped))
            return piece.piece(index, support) if isinstance(piece, Stack) else piece

        contribution = self.contribution
        if isinstance(contribution, Contribution):
            contribution = contribution._of_member(index)
        pieces = own(self.smooth), own(self.nonsmooth), own(self.constraint)
        return Agent(*pieces, support, private=self.private, contribution=contribution)

    def __repr__(self) -> str:
        return f"Agents({self._count:,}: {self._describe()})"
