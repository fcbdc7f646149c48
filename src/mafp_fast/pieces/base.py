"""What all pieces share."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import checks
from ..agents import Agent
from ..checks import BadType, Floats, InputError, Rule
from ..kernels.pieces import entries
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg.linear_operator import LinearMap
from ..packing.assembly import Assembly
from ..packing.batches import CONSTRAINT, NONSMOOTH, SMOOTH, Batch, DualShape
from ..packing.records import Packing, Workspace
from ..readonly import frozen
from ..stacks import Stack

# The built-in pieces that have been imported, by the name under which they are exported and saved.
PUBLIC_PIECES: dict[str, type["Piece"]] = {}
# Solvers compute these by kernels and rules of their own, so they would not see a subclass's versions.
_EVALUATIONS = ("__call__", "grad", "lipschitz", "prox")
# Attributes that are rebuilt on demand, and left out of pickles.
_TRANSIENT = ("_packed_alone", "_writable_data")
# Starting on a row of a matrix takes about as long as this many of its entries.
_ROW_OVERHEAD = 8.0


def _is_built_in(owner: type) -> bool:
    return owner.__module__.startswith(f"{__package__}.")


def _built_in_base(piece_type: type) -> type:
    return piece_type if _is_built_in(piece_type) else next(filter(_is_built_in, piece_type.__mro__))


def _deferring_refusal(init: Callable[..., None]) -> Callable[..., None]:
    """Keep a constructor's refusal until the piece is used, when `Problem` can say whose piece it is."""

    @functools.wraps(init)
    def construct(self: "Piece", *arguments: Any, **named: Any) -> None:
        try:
            init(self, *arguments, **named)
        except InputError as error:
            self.__dict__["_fault"] = error.within(type(self).__name__).with_traceback(None)
        self.__dict__["_sealed"] = True

    return construct


class Piece:
    """A cost, set or operator. It is checked when a `Problem` takes it, or when it is first called.

    Its constructor's arguments are its attributes. A piece that declares `_vectors` and `_numbers` is checked,
    packed and stacked from those alone; one that holds a matrix checks itself and overrides `_pack_one`.
    Its base class gives its role. A class that users never see is declared with `internal=True`.
    """

    _kernels: ClassVar[Kernels] = Kernels()
    _roles: ClassVar[tuple[str, ...]] = ()
    _vectors: ClassVar[dict[str, Rule]] = {}  # packed as `first` and `second`
    _numbers: ClassVar[dict[str, Rule]] = {}  # packed as `p` and `q`
    _constants: ClassVar[dict[str, float]] = {}  # those of the above that are not arguments
    _dual_shape: ClassVar[DualShape] = DualShape.NORMAL
    _ignores_zero_columns: ClassVar[bool] = False
    _is_list: ClassVar[bool] = False  # whether it stands for a list of constraints, whose T is averaged
    _sized_by: ClassVar[str] = "A"  # the argument that fixes `_size`, for messages
    _overrides: ClassVar[tuple[str, ...]] = ()  # the evaluations that a user's subclass redefines
    _typical_curvature: ClassVar[float] = 1.0  # near an answer, as a share of `_curvature`
    _instead_of_a_set: ClassVar[str] = ""  # the way out where an exact projection is needed, for messages
    _inner_arguments: ClassVar[tuple[str, ...]] = ()  # those that hold pieces
    _fixed_arguments: ClassVar[tuple[str, ...]] = ()  # those that give a structure, and cannot be updated
    # Arguments that older files and pickles lack, with their defaults. At those they are not stored.
    _added_arguments: ClassVar[dict[str, float]] = {}
    _shared_matrix: ClassVar[str] = ""  # the argument whose matrix an updated piece can share
    _limit_arguments: ClassVar[tuple[str, ...]] = ()  # those that `_move_limits` can change in a packed problem
    _size: int | None = None
    _map: LinearMap | None = None  # the products with A, where that is a linear operator
    _fault: InputError | None = None

    def __init_subclass__(cls, internal: bool = False) -> None:
        if not _is_built_in(cls):
            owners = {name: next((c for c in cls.__mro__ if name in vars(c)), Piece) for name in _EVALUATIONS}
            inherited = {name for base in filter(_is_built_in, cls.__mro__) for name in vars(base)}
            cls._overrides = tuple(n for n, owner in owners.items() if n in inherited and not _is_built_in(owner))
        elif not internal:
            PUBLIC_PIECES[cls.__name__] = cls
        if "__init__" in cls.__dict__:
            cls.__init__ = _deferring_refusal(cls.__init__)  # type: ignore[method-assign]

    def _store(self, **arguments: Any) -> None:
        own, vectors = self.__dict__, self._vectors
        for name, value in (self._constants | arguments if self._constants else arguments).items():
            own[name] = checks.vector_or_number(value, name) if name in vectors else checks.number(value, name)

    def _raise_fault(self) -> None:
        if self._fault is not None:
            raise type(self._fault)(str(self._fault))

    @classmethod
    def _override_refusal(cls) -> BadType:
        return BadType(
            f"{cls.__name__} overrides {' and '.join(cls._overrides)} of a built-in piece, which the solvers would "
            "ignore. Wrap its methods in Smooth(value, grad, lipschitz), Nonsmooth(value, prox) or Operator(fn)"
        )

    def _require_usable(self) -> None:
        """For a piece that another one is about to hold."""
        self._raise_fault()
        if self._overrides:
            raise self._override_refusal()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_"):
                self._raise_fault()
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

        def __setattr__(self, name: str, value: Any) -> None:
            if "_sealed" in self.__dict__:
                raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")
            self.__dict__[name] = value

        def __delattr__(self, name: str) -> None:
            raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def _arguments(self) -> dict[str, Any]:
        """What to pass to the constructor for an equal piece."""
        self._raise_fault()
        piece_type: type = type(self)
        return {name: getattr(self, name) for name in parameter_names(piece_type)}

    def _updated(self, changes: dict[str, Any]) -> "Piece":
        """The built-in piece with these arguments changed."""
        piece_type: type = _built_in_base(type(self))
        arguments = {
            name: changes[name] if name in changes else getattr(self, name) for name in parameter_names(piece_type)
        }
        name = self._shared_matrix
        if name and name not in changes and self._map is None and np.ndim(arguments[name]) == 2:
            arguments[name] = checks.Checked(arguments[name])
        piece: Piece = piece_type(**arguments)
        piece._raise_fault()
        return piece

    @classmethod
    def _move_limits(cls, batch: Batch, index: int, new: Any, packing: Packing) -> int | None:
        """Put in a piece, or a stack, that differs in its `_limit_arguments` alone.

        Returns the index under which the batch's rows were lowered; or None, with nothing changed, if it may be faulty.
        """
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in _TRANSIENT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and deep copying make arrays writable again.
        self.__dict__.update({name: frozen(value) for name, value in state.items()})

    def __repr__(self) -> str:
        if self._fault is not None:
            return f"<refused {self._fault}>"
        return f"{type(self).__name__}({', '.join(f'{k}={_brief(v)}' for k, v in stored_arguments(self).items())})"

    @classmethod
    def stack(cls, *arguments: Any, **named: Any) -> Stack:
        """One piece for each agent of an `Agents`.

        Each argument has the agents along its first axis, or is one number for all. A vector argument is thus a
        dense or sparse matrix, or a number for each agent. A loss takes one row for each agent.
        """
        if not (cls._stacked()._vectors or cls._stacked()._numbers):
            raise BadType(f"{cls.__name__} cannot be stacked; share one among the Agents, or use Agent objects")
        bound = inspect.signature(cls).bind(*arguments, **named)
        bound.apply_defaults()
        return Stack(cls, dict(bound.arguments))

    @classmethod
    def _stacked(cls) -> type["Piece"]:
        """The type that checks and packs a stack of these."""
        return cls

    def _repeated(self, count: int) -> Stack | None:
        """This piece as a stack, if its parameters are numbers alone."""
        values = {name: getattr(self, name) for name in (*self._vectors, *self._numbers)}
        if not values or not all(isinstance(value, float) for value in values.values()):
            return None
        return Stack(type(self), {name: np.full(count, value) for name, value in values.items()})

    def _core(self) -> Any:
        """The piece that is packed in this one's place."""
        return self

    @classmethod
    def _check(cls, batch: Batch) -> None:
        """Refuse what the rules for single entries cannot see."""

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        for field, name in zip(("first", "second"), cls._vectors, strict=False):
            packing.set_vector(batch, field, name)
        for field, name in zip(("p", "q"), cls._numbers, strict=False):
            packing.set(batch.slots, **{field: batch.numbers[name]})
        if cls._pack_one is not Piece._pack_one:
            for members in identical_members(batch):
                batch.pieces[members[0]]._pack_one(batch, members, packing)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        """Fill the records of the batch's `members`, which are all this piece at one size."""

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        """The largest Lipschitz constant of a gradient in the batch."""
        return 0.0

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        """A typical size of a subgradient's entries, which scales the default step where nothing has curvature."""
        return batch.largest("weight") if "weight" in batch.vectors else 1.0

    def _work(self) -> float:
        """The entries of the piece's matrix, by which threads share out the agents."""
        matrix = self.__dict__.get("A", self.__dict__.get("Q", self.__dict__.get("_rows")))
        return 0.0 if matrix is None else matrix.size + _ROW_OVERHEAD * matrix.shape[0]

    def _alone(self, role: str, size: int) -> Packing:
        """This piece as a problem of its own."""
        known = self.__dict__.get("_packed_alone")
        if known is None or known[0] != (role, size):
            piece = self._without_overrides() if self._overrides else self
            pieces: dict[str, Any] = {role: piece}
            known = (role, size), Packing(Assembly([Agent(**pieces)], size, names_agents=False))
            self.__dict__["_packed_alone"] = known
        return known[1]

    def _without_overrides(self) -> "Piece":
        """The built-in piece with the same data, so that an override can call `super()`."""
        plain: Piece = object.__new__(_built_in_base(type(self)))
        plain.__dict__.update(self.__dict__)
        return plain

    def _mapped(self, role: str, x: Floats, step: float = 1.0) -> Floats:
        packing = self._alone(role, len(x))
        packing.prepare_to_iterate()
        workspace, result = Workspace(packing), x.copy()
        entries.map_in_place(packing.slot_address(2 if role == CONSTRAINT else 1), result, step, workspace.address)
        workspace.raise_fault()
        return result


@functools.cache
def parameter_names(piece_type: type) -> tuple[str, ...]:
    return tuple(inspect.signature(piece_type).parameters)


def argument_names(piece: "Piece | Stack") -> tuple[str, ...]:
    return tuple(piece.arguments) if isinstance(piece, Stack) else parameter_names(_built_in_base(type(piece)))


def stored_arguments(piece: "Piece | Stack") -> dict[str, Any]:
    """For files and fingerprints, which an added argument at its default must leave as they were."""
    arguments = piece.arguments if isinstance(piece, Stack) else piece._arguments()
    added = (piece.piece_type if isinstance(piece, Stack) else piece)._added_arguments
    return {k: v for k, v in arguments.items() if k not in added or np.ndim(v) or v != added[k]}


def _brief(value: Any) -> str:
    if isinstance(value, Piece):
        return repr(value)
    if checks.is_linear_operator(value):
        return f"<{' x '.join(map(str, value.shape))} operator>"
    if hasattr(value, "shape") and math.prod(value.shape) > 4:
        return f"<{' x '.join(map(str, value.shape))}{'' if isinstance(value, np.ndarray) else ' sparse'}>"
    if isinstance(value, list | tuple) and len(value) > 3:
        return f"<{len(value)} items>"
    if hasattr(value, "shape"):
        return str((value if isinstance(value, np.ndarray) else value.toarray()).tolist())
    return getattr(value, "__name__", None) or repr(value)


def describe_non_set(given: Any) -> str:
    """The name of something that lacks an exact projection, and what to do about it."""
    return type(given).__name__ + getattr(given, "_instead_of_a_set", "")


def identical_members(batch: Batch) -> Iterator[list[int]]:
    """The batch's indices, in groups that are one piece at one size."""
    if len(batch) == 1:
        return iter([[0]])
    members: dict[tuple[int, int], list[int]] = {}
    for index, (piece, size) in enumerate(zip(batch.pieces, batch.sizes.tolist(), strict=True)):
        members.setdefault((id(piece), size), []).append(index)
    return iter(members.values())


def point(x: Any) -> Floats:
    return _read_only_point(x).copy()


def _read_only_point(x: Any) -> Floats:
    """For a caller that makes its own copy."""
    result = np.array(checks.vector_or_number(x, "x", checks.FINITE), ndmin=1, copy=None)
    if not len(result):
        raise checks.BadValue("x is empty")
    return result


class SmoothTerm(Piece, internal=True):
    """A convex cost with a Lipschitz gradient."""

    _roles: ClassVar[tuple[str, ...]] = (SMOOTH,)

    def __call__(self, x: Any) -> float:
        x = point(x)
        return self._alone(SMOOTH, len(x)).measure(x)[0]

    def grad(self, x: Any) -> Floats:
        """The gradient at x."""
        x = point(x)
        packing, result = self._alone(SMOOTH, len(x)), np.empty(len(x))
        packing.prepare_to_iterate()
        workspace = Workspace(packing)
        entries.gradients(address(packing.agents), 1, x, result, workspace.address)
        workspace.raise_fault()
        return result

    @property
    def lipschitz(self) -> float:
        """The gradient's Lipschitz constant."""
        self._raise_fault()
        core = self._core()
        sizes = [len(value) for name in core._vectors if not isinstance(value := getattr(core, name), float)]
        (batch,) = self._alone(SMOOTH, sizes[0] if sizes else core._size or 1).assembly.batches
        return batch.piece_type._curvature(batch)


class NonsmoothTerm(Piece, internal=True):
    """A convex cost with a cheap prox."""

    _roles: ClassVar[tuple[str, ...]] = (NONSMOOTH,)

    def __call__(self, x: Any) -> float:
        x = point(x)
        return self._alone(NONSMOOTH, len(x)).measure(x)[0]

    def prox(self, x: Any, step: float = 1.0) -> Floats:
        """The y that minimises step * f(y) + norm(y - x)^2 / 2."""
        return self._mapped(NONSMOOTH, _read_only_point(x), checks.number(step, "step", checks.POSITIVE))


class Constraint(Piece, internal=True):
    """A firmly nonexpansive operator T. The constraint is T(x) = x."""

    _roles: ClassVar[tuple[str, ...]] = (CONSTRAINT,)

    def __call__(self, x: Any) -> Floats:
        return self._mapped(CONSTRAINT, point(x))


class ConvexSet(Constraint, internal=True):
    """A closed convex set. Its operator is the exact projection."""

    def __call__(self, x: Any) -> Floats:
        # Projecting a far point leaves rounding at that point's scale; a second projection removes it.
        return self._mapped(CONSTRAINT, self._mapped(CONSTRAINT, point(x)))
