"""A nonsmooth cost or a set applied to Ax + b."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..agents import Agent, Agents
from ..checks import BadType, Floats, Indices
from ..kernels.pieces import composed
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg.segments import offsets
from ..packing.assembly import Assembly
from ..packing.batches import CONSTRAINT, NONSMOOTH, SMOOTH, Batch, DualShape
from ..packing.records import Packing
from ..stacks import Stack
from .base import ConvexSet, Piece, identical_members, point
from .linear import LinearPiece
from .nonsmooth import Indicator
from .rows import LinearConstraints
from .scipy_constraints import from_scipy
from .user import Operator

NO_PROX = 'a composed cost has no prox; make it an agent\'s nonsmooth cost, and use the method "multiplier"'


class Composed(LinearPiece):
    """`piece`, a nonsmooth cost or a set, applied to Ax + b. It takes that piece's role.

    A is a matrix or a `scipy.sparse.linalg.LinearOperator`. A composed cost has a value and no prox, so it needs the
    multiplier method. A composed set's operator is T(x) = x - A'(v - P(v)) / norm(A)^2, at v = Ax + b.
    """

    _kernels = Kernels(prox=composed.apply_composed, distance=composed.measured_in_python)
    _roles: ClassVar[tuple[str, ...]] = (NONSMOOTH, CONSTRAINT)  # each piece has one of these
    _dual_shape = DualShape.ROWS
    _inner_arguments = ("piece",)
    _instead_of_a_set = "; a composed set has none, so make it an agent's constraint"

    def __init__(self, piece: Any, A: Any, b: Any = 0.0) -> None:
        self.piece = from_scipy(piece)
        self.__dict__["_roles"] = (_role_of(self.piece),)
        self._is_set = CONSTRAINT in self._roles or isinstance(self.piece, Indicator)
        self.b = checks.vector(b, "b", self._store_linear(A))

    def __call__(self, x: Any) -> Any:
        """A cost's value, or T(x) for a set."""
        self._raise_fault()
        x = point(x)
        if CONSTRAINT in self._roles:
            return self._mapped(CONSTRAINT, x)
        self._alone(NONSMOOTH, len(x))  # checks the sizes
        return self.piece(self._image(x)) if len(self.b) else 0.0

    def prox(self, x: Any, step: float = 1.0) -> Floats:
        """Refused: it has no closed form."""
        self._raise_fault()
        cause = NO_PROX if NONSMOOTH in self._roles else "a composed set has no prox; call it for T(x)"
        raise BadType(f"Composed: {cause}")

    def _holder(self, support: Indices | None, dim: int) -> Agent | Agents:
        """The piece inside, with the rows of A as these of `dim` variables, or as all."""
        return Agent(**{self._roles[0]: self.piece}, support=support)

    def _image(self, x: Floats) -> Floats:
        return self._times(x) + self.b

    @property
    def _step(self) -> float:
        """The factor of A'(v - P(v)). For a list of rows it includes the half in that list's T."""
        return (0.5 if self.piece._is_list else 1.0) / self._squared_norm if self._squared_norm else 0.0

    def _gradient_projection(self, x: Floats) -> Floats:
        if not len(self.b):
            return x
        v = self._image(x)
        return x - self._step * self._transposed_times(v - self.piece._mapped(CONSTRAINT, v))

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        """The pieces inside are packed as one problem over all the rows, in which each sees its own."""
        starts = offsets([len(piece.b) for piece in batch.pieces])
        dim = max(int(starts[-1]), 1)
        holders = [piece._holder(np.arange(starts[k], starts[k + 1]), dim) for k, piece in enumerate(batch.pieces)]
        inner = Packing(Assembly(holders, dim, held_by=lambda k: f"{batch.place(k)}, on the rows of A"))

        def measure(x: Floats) -> tuple[float, float]:
            images = np.zeros(dim)
            with np.errstate(over="ignore", invalid="ignore"):
                for k, piece in enumerate(batch.pieces):
                    images[starts[k] : starts[k + 1]] = piece._image(x[batch.seen(k)])
            return inner.measure(images)

        packing.measure_in_python(measure)
        if batch.role == CONSTRAINT:
            cls._pack_operators(batch, packing, inner)

    @staticmethod
    def _pack_operators(batch: Batch, packing: Packing, inner: Packing) -> None:
        with_matrices = []
        for members in identical_members(batch):
            piece = batch.pieces[members[0]]
            if piece._map is None:
                with_matrices.append((piece, members))
            else:
                Operator(piece._gradient_projection)._pack_as_callback(batch, members, packing)

        def link() -> None:
            packing.adopt(inner)
            packing.reserve(inner.scratch + 2 * inner.longest)
            for piece, members in with_matrices:
                packing.set(
                    batch.slots[members],
                    extra=address(packing.matrix(piece.A)),
                    first=packing.hold(piece.b),
                    second=inner.slot_address(inner.assembly.first_slots[members] + 2),
                    p=piece._step,
                    q=inner.scratch,
                )

        packing.before_iterating(link)


class ComposedCones(Composed, internal=True):
    """Each segment of Ax + b is in a cone: `piece`, or its own from that stack.

    It has no operator, so only the multiplier method takes it.
    """

    _roles: ClassVar[tuple[str, ...]] = (CONSTRAINT,)

    def __init__(self, piece: ConvexSet | Stack, sizes: Indices, A: Any, b: Any) -> None:
        self.piece, self.sizes, self._is_set = piece, sizes, True
        self.b = checks.vector(b, "b", self._store_linear(A))

    def _holder(self, support: Indices | None, dim: int) -> Agents:
        columns = np.arange(len(self.b)) if support is None else support
        if np.all(self.sizes == self.sizes[0]):  # an array is checked far sooner than a sparse matrix
            return Agents(constraint=self.piece, support=columns.reshape(len(self.sizes), -1))
        segments = sp.csr_array((np.ones(len(columns)), columns, offsets(self.sizes)), shape=(len(self.sizes), dim))
        return Agents(constraint=self.piece, support=segments)

    @staticmethod
    def _pack_operators(batch: Batch, packing: Packing, inner: Packing) -> None:
        return


def _role_of(piece: Any) -> str:
    if isinstance(getattr(piece, "_wrapped", piece), Stack):
        raise BadType("piece cannot be a stack; give each Agent a Composed of its own, or share one among the Agents")
    if not isinstance(piece, Piece):
        got = f"{piece.__name__} uncalled" if isinstance(piece, type) else type(piece).__name__
        raise BadType(f"piece must be a nonsmooth cost or a set, such as L1(), Box(0, 1) or Projection(fn); got {got}")
    piece._require_usable()
    name = type(piece).__name__
    if isinstance(piece, Composed):
        raise BadType("piece is itself Composed; for Composed(g, C, d), write Composed(g, C @ A, C @ b + d)")
    if isinstance(piece, ConvexSet | LinearConstraints):
        return CONSTRAINT
    if NONSMOOTH in piece._roles:
        return NONSMOOTH
    if SMOOTH in piece._roles:
        raise BadType(
            f"piece must be a nonsmooth cost or a set, but {name} is a smooth cost; "
            "put A into the data of LeastSquares, Logistic, Huber or Poisson, or into the functions of a Smooth"
        )
    raise BadType(
        f"piece must be a nonsmooth cost or a set, but {name} is an operator; "
        "pass the set of its fixed points, as a built-in set or as Projection(fn)"
    )
