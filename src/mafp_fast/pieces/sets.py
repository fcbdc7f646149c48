"""Sets whose projection has a closed form."""

import math
from typing import Any, ClassVar

import numpy as np

from .. import rounding
from ..checks import FINITE, LOWER_BOUND, NONNEGATIVE, UPPER_BOUND, Floats, Parameter, Rule
from ..kernels import layout
from ..kernels.pieces import projections
from ..kernels.pieces.table import Kernels
from ..linalg.segments import run_sums
from ..packing.batches import Batch, DualShape
from ..packing.records import Packing
from .base import ConvexSet
from .rows import cannot_be_squared, inverse_or_zero
from .sizes import positions


class Slab(ConvexSet, internal=True):
    """The points with a.x between two limits."""

    a: Parameter
    b: float

    _kernels = Kernels(prox=projections.project_slab, tag=layout.SLAB)
    _dual_shape = DualShape.NUMBER
    _vectors: ClassVar = {"a": FINITE}
    _ignores_zero_columns = True
    _limit_arguments = ("b",)

    @classmethod
    def _limits(cls, batch: Batch) -> tuple[Floats, Floats]:
        return batch.numbers["b"], batch.numbers["b"]

    @staticmethod
    def _allows_zero(b: Any) -> Any:
        """Whether a.x = 0 is within the limits."""
        return b == 0.0

    @classmethod
    def _move_limits(cls, batch: Batch, index: int, new: Any, packing: Packing) -> int | None:
        slots, b = (batch.slots[index], new.b) if batch.pieces else (batch.slots, new.arguments["b"])
        is_sound = (abs(b) < math.inf) & ((packing.pieces["second_scale"][slots] != 0.0) | cls._allows_zero(b))
        if not (is_sound if batch.pieces else is_sound.all()):
            return None
        if batch.pieces:
            batch.pieces[index], batch.numbers["b"][index] = new, b
        else:
            batch.stack, batch.numbers["b"] = new, np.broadcast_to(b, len(batch))
        lower, upper = cls._limits(batch)
        packing.set(batch.slots, p=lower, q=upper)
        return 0

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        normals = batch.expanded("a")
        with np.errstate(over="ignore"):
            squares = run_sums(normals**2, batch.indptr)
            extreme = cannot_be_squared(squares, lambda: run_sums(np.abs(normals), batch.indptr))
        batch.refuse_any(extreme, "a is too large or too small to square; scale it")
        b = batch.numbers["b"]
        if np.count_nonzero(missed := (squares == 0) & ~cls._allows_zero(b)):
            is_empty = rounding.beyond_rounding(np.where(missed, np.abs(b), 0.0), positions(packing.assembly))
            batch.refuse_any(is_empty, "a is zero, so with this b the set is empty")
            batch.numbers["b"] = np.where(missed, 0.0, b)
        lower, upper = cls._limits(batch)
        packing.set_vector(batch, "first", "a")
        packing.set(batch.slots, p=lower, q=upper, second_scale=inverse_or_zero(squares))


class Halfspace(Slab):
    """a.x <= b."""

    _numbers: ClassVar[dict[str, Rule]] = {"b": UPPER_BOUND}

    def __init__(self, a: Any, b: float) -> None:
        self._store(a=a, b=b)

    @classmethod
    def _limits(cls, batch: Batch) -> tuple[Floats, Floats]:
        return np.full(len(batch), -math.inf), batch.numbers["b"]

    @staticmethod
    def _allows_zero(b: Any) -> Any:
        return b >= 0.0


class Hyperplane(Slab):
    """a.x = b."""

    _numbers: ClassVar = {"b": FINITE}

    def __init__(self, a: Any, b: float) -> None:
        self._store(a=a, b=b)


class Ball(ConvexSet):
    """norm(x - center) <= radius."""

    center: Parameter
    radius: float

    _kernels = Kernels(prox=projections.project_ball, tag=layout.BALL)
    _dual_shape = DualShape.NUMBER
    _vectors: ClassVar = {"center": FINITE}
    _numbers: ClassVar = {"radius": NONNEGATIVE}

    def __init__(self, center: Any = 0.0, radius: float = 1.0) -> None:
        self._store(center=center, radius=radius)


class Box(ConvexSet):
    """lower <= x <= upper. Bounds may be infinite."""

    lower: Parameter
    upper: Parameter

    _kernels = Kernels(prox=projections.project_box)
    _vectors: ClassVar = {"lower": LOWER_BOUND, "upper": UPPER_BOUND}

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        self._store(lower=lower, upper=upper)

    @classmethod
    def _pack(cls, batch: Batch, packing: Packing) -> None:
        has_vectors = any(len(column.flat) for column in batch.vectors.values())
        lower, upper = (batch.expanded(name) if has_vectors else batch.vectors[name].scales for name in cls._vectors)
        if np.count_nonzero(lower > upper):
            is_empty = rounding.beyond_rounding(rounding.excess(lower, upper), positions(packing.assembly))
            (batch.refuse_any_entry if has_vectors else batch.refuse_any)(is_empty, "lower is above upper")
        super()._pack(batch, packing)


class Simplex(ConvexSet):
    """x >= 0 with sum(x) = total."""

    total: float

    _kernels = Kernels(prox=projections.project_simplex)
    _numbers: ClassVar = {"total": NONNEGATIVE}

    def __init__(self, total: float = 1.0) -> None:
        self._store(total=total)

    @classmethod
    def _check(cls, batch: Batch) -> None:
        batch.refuse_any((batch.sizes == 0) & (batch.numbers["total"] > 0), "the support is empty, so the set is too")


class L1Ball(ConvexSet):
    """sum(abs(x)) <= radius."""

    radius: float

    _kernels = Kernels(prox=projections.project_l1_ball)
    _dual_shape = DualShape.NUMBER
    _numbers: ClassVar = {"radius": NONNEGATIVE}

    def __init__(self, radius: float = 1.0) -> None:
        self._store(radius=radius)


class SecondOrderCone(ConvexSet):
    """norm(x[1:]) <= x[0]."""

    _kernels = Kernels(prox=projections.project_cone)

    @classmethod
    def _check(cls, batch: Batch) -> None:
        batch.refuse_any(batch.sizes == 0, "the support is empty, and the cone needs a first coordinate")
