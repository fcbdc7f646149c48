"""Operators that are not projections."""

from typing import Any

import numpy as np

from .. import checks
from ..agents import Agent
from ..checks import POSITIVE, BadType, BadValue, Floats, InputError
from ..kernels.pieces.operators import apply_compromise
from ..kernels.pieces.table import Kernels
from ..packing.assembly import Assembly
from ..packing.batches import NONSMOOTH, Batch
from ..packing.records import Packing
from ..readonly import frozen
from ..stacks import Stack
from .base import Constraint, ConvexSet, Piece, describe_non_set
from .composed import NO_PROX, Composed
from .nonsmooth import Utility


class Prox(Constraint):
    """T = the prox of the nonsmooth term g, with step 1. Its fixed points are the minimisers of g."""

    _inner_arguments = ("g",)

    def __init__(self, g: Any) -> None:
        term_type = g.piece_type if isinstance(g, Stack) else type(g)
        if not issubclass(term_type, Piece) or NONSMOOTH not in getattr(g, "_roles", term_type._roles):
            raise BadType(f"g must be a term with a prox, such as L1 or Quadratic; got {term_type.__name__}")
        if issubclass(term_type, Utility):
            raise BadValue(f"g is a {term_type.__name__}, which has no minimiser, so the constraint is empty")
        g._require_usable()
        if isinstance(g, Composed):
            raise BadType(NO_PROX)
        self.g = g
        self._wrapped = getattr(g, "_wrapped", g)

    def _core(self) -> Any:
        return self.g if isinstance(self.g, Stack) else self.g._core()

    def _rewrap(self, piece: Any) -> "Prox":
        return Prox(self.g._rewrap(piece) if hasattr(self.g, "_rewrap") else piece)

    def __call__(self, x: Any) -> Floats:
        return self.g.prox(x, 1.0)


class Compromise(Constraint):
    """The points of the set `hard` that minimise the weighted mean squared distance to the sets `soft`.

    The soft sets may conflict. T = (I + P_hard(sum of weight * P_soft)) / 2, with the weights scaled to sum to 1.
    """

    _kernels = Kernels(prox=apply_compromise)
    _sized_by = "a set"
    _inner_arguments = ("hard", "soft")

    def __init__(self, hard: Any, soft: Any, weights: Any = 1.0) -> None:
        self.hard, self.soft = hard, frozen(list(soft) if isinstance(soft, list | tuple) else [soft])
        if not self.soft:
            raise BadValue("soft must hold at least one set")
        for name, piece in [("hard", hard), *(("soft", piece) for piece in self.soft)]:
            if not isinstance(piece, ConvexSet):
                kind = describe_non_set(piece)
                raise BadType(f"{name} needs sets with an exact projection, such as Box or Polyhedron; got {kind}")
            piece._require_usable()
        self.weights = checks.vector(weights, "weights", len(self.soft), POSITIVE)
        relative = self.weights / self.weights.max()
        self._shares = frozen(relative / relative.sum())
        sizes = (piece._size for piece in (hard, *self.soft))
        vectors = (getattr(piece, name) for piece in (hard, *self.soft) for name in piece._vectors)
        stated = [*filter(None, sizes), *(len(value) for value in vectors if isinstance(value, np.ndarray))]
        self._size = stated[0] if stated else None

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        try:
            holder = Agent(constraint=[self.hard, *self.soft])
            sets = Packing(Assembly([holder], int(batch.sizes[members[0]]), names_agents=False))
        except InputError as error:
            raise batch.refusal(members[0], error) from None
        packing.keep(sets)
        packing.set(
            batch.slots[members], first=packing.hold(self._shares), p=len(self.soft), extra=sets.slot_address(2)
        )
        packing.defer(batch, members[0], lambda: packing.adopt(sets), before_measuring=True)
