"""Many pieces of one kind, held as arrays with the agents along the first axis."""

from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import checks
from .checks import BadValue, Floats, Indices
from .readonly import frozen


class Stack:
    """What `Piece.stack` returns: one piece for each agent of an `Agents`."""

    def __init__(self, piece_type: Any, arguments: dict[str, Any]) -> None:
        self.piece_type = piece_type
        label = f"{piece_type.__name__}.stack"
        try:
            self.arguments = MappingProxyType({k: frozen(self._convert(k, value)) for k, value in arguments.items()})
        except checks.InputError as error:
            raise error.within(label) from None
        counts = {name: value.shape[0] for name, value in self.arguments.items() if value.ndim}
        if not counts:
            raise BadValue(f"{label}: no argument has an entry for each agent; an ordinary piece can be shared instead")
        if len(set(counts.values())) != 1:
            raise BadValue(f"{label}: arguments need the same number of agents on their first axis; got {counts}")
        self.count: int = next(iter(counts.values()))

    def _convert(self, name: str, value: Any) -> Any:
        is_vector = name in self.piece_type._stacked()._vectors
        if is_vector and sp.issparse(value):
            return checks.sparse_rows(value, name)
        array = checks.real_array(value, name)
        if not is_vector and array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim > 1 + is_vector:
            each = "a vector or a number" if is_vector else "one number"
            raise BadValue(f"{name} must have {each} for each agent, but has shape {array.shape}")
        return array

    def __setattr__(self, name: str, value: Any) -> None:
        if "count" in self.__dict__:
            raise AttributeError("a stack cannot be changed; make a new one")
        self.__dict__[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"arguments": dict(self.arguments)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments = {name: frozen(value) for name, value in state["arguments"].items()}
        for name, default in state["piece_type"]._added_arguments.items():
            arguments.setdefault(name, frozen(np.array(default)))
        self.__dict__.update(state, arguments=MappingProxyType(arguments))

    def _updated(self, changes: dict[str, Any]) -> "Stack":
        """The other arguments are shared."""
        try:
            arguments = {**self.arguments, **{name: frozen(self._convert(name, v)) for name, v in changes.items()}}
            for name in changes:
                if arguments[name].ndim and arguments[name].shape[0] != self.count:
                    raise BadValue(f"{name} is for {arguments[name].shape[0]} agents, but the stack has {self.count}")
        except checks.InputError as error:
            raise error.within(f"{self.piece_type.__name__}.stack") from None
        stack = object.__new__(Stack)
        vars(stack).update(vars(self), arguments=MappingProxyType(arguments))
        return stack

    def _require_usable(self) -> None:
        if self.piece_type._overrides:
            raise self.piece_type._override_refusal()

    def __repr__(self) -> str:
        return f"{self.piece_type.__name__}.stack({self.count:,} pieces)"

    def piece(self, index: int, support: Indices | None) -> Any:
        """One agent's piece as an object of its own."""

        def part(value: Any) -> Any:
            if sp.issparse(value):
                return value[[index]].toarray()[0, slice(None) if support is None else support]
            return value[index] if value.ndim else value

        return self.piece_type(**{name: part(value) for name, value in self.arguments.items()})


def values_on_support(matrix: Any, indptr: Indices, indices: Indices, name: str) -> Floats:
    """A sparse matrix's entries at each row's support, in the support's order."""
    if np.array_equal(matrix.indptr, indptr) and np.array_equal(matrix.indices, indices):
        return matrix.data
    if len(indices) and indices.max() >= matrix.shape[1]:
        raise BadValue(f"{name} has {matrix.shape[1]} columns, but the support reaches {indices.max()}")
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(indptr))
    values = np.asarray(matrix[rows, indices]).reshape(-1) if len(indices) else np.zeros(0)
    if np.count_nonzero(values) != np.count_nonzero(matrix.data):
        raise BadValue(f"{name} has entries outside the support")
    return values
