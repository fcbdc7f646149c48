"""What an agent's own variables add to the totals in x."""

from typing import Any, NoReturn

from . import checks
from .checks import BadValue, Indices, InputError
from .readonly import frozen, frozen_array


class Contribution:
    """The agent adds A @ own to x[to]. A coordinate that anyone contributes to equals the sum of the contributions.

    A is dense or sparse, and by default the identity. `to` lists coordinates of x in any order, and by default all of
    them. In `Agents`, `to` may have a row for each agent. As a piece is, it is checked when a `Problem` takes it.
    """

    A: Any
    to: Indices | None
    _fault: InputError | None

    def __init__(self, A: Any = None, to: Any = None) -> None:
        try:
            A = None if A is None else checks.matrix(A, "A", may_share=True)
            vars(self).update(A=A, to=_coordinates(to), _fault=None)
        except InputError as error:
            vars(self).update(A=None, to=None, _fault=error.within("Contribution").with_traceback(None))

    def _raise_fault(self) -> None:
        if self._fault is not None:
            raise type(self._fault)(str(self._fault))

    def _updated(self, changes: dict[str, Any]) -> "Contribution":
        contribution = Contribution(**{"A": self.A, "to": self.to} | changes)
        contribution._raise_fault()
        return contribution

    def _of_member(self, index: int) -> "Contribution":
        """That of one agent of an `Agents`."""
        return self if self.to is None or self.to.ndim == 1 else Contribution(self.A, self.to[index])

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("a Contribution cannot be changed, since a Problem may hold it; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Contribution cannot be changed; make a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {"A": self.A, "to": self.to, "_fault": self._fault}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and deep copying make arrays writable again.
        vars(self).update({name: frozen(value) for name, value in state.items()})

    def __repr__(self) -> str:
        if self._fault is not None:
            return f"<refused {self._fault}>"
        given = (("A", self.A), ("to", self.to))
        return f"Contribution({', '.join(f'{k}=<{_size(value)}>' for k, value in given if value is not None)})"


def _size(array: Any) -> str:
    return " x ".join(map(str, array.shape))


def _coordinates(to: Any) -> Indices | None:
    if to is None:
        return None
    indices = checks.index_array(to, "to")
    if indices.ndim > 2:
        raise BadValue(f"to must be a vector of indices, but has shape {indices.shape}")
    return frozen_array(indices if indices.ndim else indices[None])
