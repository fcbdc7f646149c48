"""Pieces that wrap a user's functions, compiled by numba or plain Python."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numba.extending import is_jitted

from .. import checks
from ..checks import BadType, BadValue, Floats
from ..kernels import layout
from ..kernels.pieces.table import Kernels
from ..packing.batches import Batch
from ..packing.records import Packing
from ..readonly import frozen
from . import callbacks
from .base import Constraint, ConvexSet, NonsmoothTerm, Piece, SmoothTerm, point

# As its step vanishes, a prox tends to the projection on the cost's domain.
_VANISHING_STEP = 1e-14


class UserPiece(Piece, internal=True):
    _kernels = Kernels(tag=layout.USER)
    _takes_step: ClassVar[bool] = False
    _function_name: ClassVar[str]

    def _store_function(self, function: Callable[..., Any], inplace: bool, data: Any) -> None:
        self._function = _callable(function, self._function_name)
        self.inplace = bool(inplace)
        self.data = None if data is None else frozen(checks.real_array(data, "data"))
        if self.data is not None and self.data.ndim != 1:
            raise BadValue(f"data must be a vector, but has shape {self.data.shape}")

    def _updated(self, changes: dict[str, Any]) -> Piece:
        """A cost's attributes `grad` and `prox` are its own methods, not the user's functions."""
        return super()._updated({self._function_name: self._function} | changes)

    def _extras(self, function: Callable[..., Any]) -> tuple[Any, ...]:
        if self.data is None:
            return ()
        if not is_jitted(function):
            return (self.data,)
        # A function compiled for `f8[::1]` rejects a read-only array, so compiled functions get a private copy.
        if "_writable_data" not in self.__dict__:
            self.__dict__.setdefault("_writable_data", self.data.copy())
        return (self.__dict__["_writable_data"],)

    def _apply(self, x: Floats, step: float = 1.0) -> Floats:
        """Call the function from Python, on a copy, and check what comes back."""
        self._raise_fault()
        arguments = (x.copy(), step) if self._takes_step else (x.copy(),)
        if self.inplace:
            result = np.full(len(x), math.nan)
            self._function(*arguments, result, *self._extras(self._function))
            return result
        returned = self._function(*arguments, *self._extras(self._function))
        label = f"{type(self).__name__}: the result of {self._function_name}"
        if returned is None:
            raise BadType(f"{label} is None; return a vector, or pass inplace=True and fill the argument out")
        result = checks.real_array(returned, label)
        if result.shape != x.shape:
            raise BadValue(f"{label} has shape {result.shape}, but x has shape {x.shape}")
        return result

    def _distance(self, x: Floats) -> float:
        return float(np.linalg.norm(self._apply(x) - x))

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        slots = batch.slots[members]
        packing.user_pieces.update(dict.fromkeys(packing.slot_address(slots).tolist(), self))

        def link() -> None:
            callback, function_address = callbacks.link(self)
            packing.keep(callback)
            packing.set(slots, extra=function_address)
            for data in self._extras(self._function):
                packing.set(slots, first=packing.hold(data), second=len(data))

        packing.defer(batch, members[0], link)

    def _pack_as_callback(self, batch: Batch, members: list[int], packing: Packing) -> None:
        """Take the place of a built-in piece's kernels. The entry `measure` then skips that piece."""
        packing.set(batch.slots[members], tag=layout.USER)
        self._pack_one(batch, members, packing)

    def _failure(self, caller: int, x: Floats, step: float) -> BaseException:
        if (stored := callbacks.take_stored(caller)) is not None:
            return stored
        # Compiled code cannot hand over its exception, so the call is repeated where Python sees it.
        try:
            self._apply(x, step)
        except Exception as error:
            return error
        return RuntimeError(f"{type(self).__name__}: {self._function_name} failed, but not when the call was repeated")


class UserTerm(UserPiece, internal=True):
    value: Callable[..., Any]

    def __call__(self, x: Any) -> float:
        return self._value(point(x))

    def _value(self, x: Floats) -> float:
        value = self.value(x.copy(), *self._extras(self.value))
        return checks.number(value, f"{type(self).__name__}: the result of value")

    def _measure(self, x: Floats) -> tuple[float, float]:
        return self._value(x), 0.0


def _callable(function: Any, name: str) -> Callable[..., Any]:
    if not callable(function):
        raise BadType(f"{name} must be a function; got {type(function).__name__}")
    return function


class Smooth(UserTerm, SmoothTerm):
    """Your own smooth convex cost: `value(x)`, `grad(x)`, and a Lipschitz constant of the gradient.

    With `inplace`, the form is `grad(x, out)`. With `data`, a vector, both functions get it as a last argument.
    """

    _function_name = "grad"

    def __init__(
        self,
        value: Callable[..., Any],
        grad: Callable[..., Any],
        lipschitz: float,
        *,
        inplace: bool = False,
        data: Any = None,
    ) -> None:
        self.value = _callable(value, "value")
        self._store_function(grad, inplace, data)
        self._lipschitz = checks.number(lipschitz, "lipschitz", checks.NONNEGATIVE)

    def grad(self, x: Any) -> Floats:
        """The gradient at x."""
        return self._apply(point(x))

    @property
    def lipschitz(self) -> float:
        """The constant that was stated."""
        self._raise_fault()
        return self._lipschitz

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return max(piece.lipschitz for piece in batch.pieces)


class Nonsmooth(UserTerm, NonsmoothTerm):
    """Your own nonsmooth convex cost: `value(x)` and `prox(x, step)`.

    With `inplace`, the form is `prox(x, step, out)`. With `data`, a vector, both functions get it as a last argument.
    """

    _function_name = "prox"
    _takes_step = True

    def __init__(
        self, value: Callable[..., Any], prox: Callable[..., Any], *, inplace: bool = False, data: Any = None
    ) -> None:
        self.value = _callable(value, "value")
        self._store_function(prox, inplace, data)

    def prox(self, x: Any, step: float = 1.0) -> Floats:
        """The y that minimises step * f(y) + norm(y - x)^2 / 2."""
        return self._apply(point(x), checks.number(step, "step", checks.POSITIVE))

    def _measure(self, x: Floats) -> tuple[float, float]:
        """Outside its domain the term counts like an indicator: by its value at the domain's edge, and the distance."""
        value = self._value(x)
        if value < math.inf:
            return value, 0.0
        nearest = self._apply(x, _VANISHING_STEP)
        return self._value(nearest), float(np.linalg.norm(nearest - x))


class Operator(UserPiece, Constraint):
    """Your own firmly nonexpansive operator: `fn(x)` returns T(x).

    With `inplace`, the form is `fn(x, out)`. With `data`, a vector, the function gets it as a last argument.
    """

    _function_name = "fn"
    _instead_of_a_set = "; if its function is a projection, use Projection(fn)"

    def __init__(self, fn: Callable[..., Any], *, inplace: bool = False, data: Any = None) -> None:
        self._store_function(fn, inplace, data)
        self.fn = fn

    def __call__(self, x: Any) -> Floats:
        return self._apply(point(x))


class Projection(UserPiece, ConvexSet):
    """Your own closed convex set: `fn(x)` returns the point of the set that is nearest to x.

    With `inplace`, the form is `fn(x, out)`. With `data`, a vector, the function gets it as a last argument.
    """

    _function_name = "fn"

    def __init__(self, fn: Callable[..., Any], *, inplace: bool = False, data: Any = None) -> None:
        self._store_function(fn, inplace, data)
        self.fn = fn

    def __call__(self, x: Any) -> Floats:
        return self._apply(point(x))

    def _measure(self, x: Floats) -> tuple[float, float]:
        """Inside an `Indicator`."""
        return 0.0, self._distance(x)
