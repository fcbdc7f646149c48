"""Nonsmooth costs."""

import itertools
import math
import weakref
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..checks import NONNEGATIVE, POSITIVE, BadType, BadValue, Matrix, Parameter
from ..kernels import layout
from ..kernels.losses import entropy
from ..kernels.pieces import proxes, rows
from ..kernels.pieces.table import Kernels
from ..kernels.runtime.memory import address
from ..linalg.segments import offsets
from ..packing.batches import CONSTRAINT, NONSMOOTH, Batch
from ..packing.records import Packing
from ..readonly import derived, frozen, frozen_array
from ..stacks import Stack
from .base import ConvexSet, NonsmoothTerm, describe_non_set, point
from .losses import LABELS
from .rows import RowSystem

# A point this near to a set, relative to the sizes involved, is off by the rounding of a projection alone.
_INSIDE_TOLERANCE = 1e-12


class L1(NonsmoothTerm):
    """The sum of weight * abs(x)."""

    weight: Parameter

    _kernels = Kernels(value=proxes.l1_value, prox=proxes.prox_l1, tag=layout.L1)
    _vectors: ClassVar = {"weight": NONNEGATIVE}

    def __init__(self, weight: Any = 1.0) -> None:
        self._store(weight=weight)


class L2Norm(NonsmoothTerm):
    """The Euclidean norm of weight * x, not squared."""

    weight: Parameter

    _kernels = Kernels(value=proxes.l2_norm_value, prox=proxes.prox_l2_norm)
    _vectors: ClassVar = {"weight": NONNEGATIVE}

    def __init__(self, weight: Any = 1.0) -> None:
        self._store(weight=weight)


class ElasticNet(NonsmoothTerm):
    """The sum of l1 * abs(x) + l2 * x^2 / 2."""

    l1: Parameter
    l2: Parameter

    _kernels = Kernels(value=proxes.elastic_net_value, prox=proxes.prox_elastic_net)
    _vectors: ClassVar = {"l1": NONNEGATIVE, "l2": NONNEGATIVE}

    def __init__(self, l1: Any, l2: Any) -> None:
        self._store(l1=l1, l2=l2)

    @classmethod
    def _curvature(cls, batch: Batch) -> float:
        return batch.largest("l2")

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return batch.largest("l1")


class DeadZone(NonsmoothTerm):
    """The sum of max(abs(x) - width, 0)."""

    width: Parameter

    _kernels = Kernels(value=proxes.dead_zone_value, prox=proxes.prox_dead_zone)
    _vectors: ClassVar = {"width": NONNEGATIVE}

    def __init__(self, width: Any = 1.0) -> None:
        self._store(width=width)


class OrthantCost(NonsmoothTerm, internal=True):
    """A cost of x >= 0. A coordinate of weight 0 costs nothing, and must still not be negative.

    In a result, a negative coordinate counts as 0 in `objective`, and by its size in `violation`.
    """

    weight: Parameter

    _vectors: ClassVar = {"weight": NONNEGATIVE}

    def __call__(self, x: Any) -> float:
        value = super().__call__(x)
        return math.inf if (point(x) < 0).any() else value


class Entropy(OrthantCost):
    """The sum of weight * x * log(x), on x >= 0. Minimising it maximises the entropy."""

    _kernels = Kernels(value=entropy.entropy_value, prox=entropy.prox_entropy, domain_distance=proxes.orthant_distance)

    def __init__(self, weight: Any = 1.0) -> None:
        self._store(weight=weight)


class Utility(OrthantCost, internal=True):
    """Minus a concave utility."""

    alpha: float

    _kernels = Kernels(value=proxes.utility_value, prox=proxes.prox_utility, domain_distance=proxes.orthant_distance)
    _numbers: ClassVar = {"alpha": POSITIVE}


class NegLog(Utility):
    """Minus the sum of weight * log(x): proportional fairness."""

    _constants: ClassVar = {"alpha": 1.0}

    def __init__(self, weight: Any = 1.0) -> None:
        self._store(weight=weight)


class AlphaFair(Utility):
    """Minus the sum of weight * x^(1 - alpha) / (1 - alpha), for alpha > 0. At alpha = 1 it is `NegLog`."""

    def __init__(self, alpha: float, weight: Any = 1.0) -> None:
        self._store(alpha=alpha, weight=weight)


class GroupL1(NonsmoothTerm):
    """The sum over groups of weight * norm(x[group]).

    `groups` is a list of disjoint lists of indices, which need not cover x. `weight` is one number, or one a group.
    """

    _kernels = Kernels(value=proxes.group_l1_value, prox=proxes.prox_group_l1)
    _fixed_arguments = ("groups",)

    def __init__(self, groups: Any, weight: Any = 1.0) -> None:
        members, sizes = checks.index_lists(groups, "groups")
        self.weight = checks.vector(weight, "weight", len(sizes), NONNEGATIVE)
        self._members, self._starts = frozen(members), frozen(offsets(sizes))
        if not np.diff(np.sort(members)).all():
            raise BadValue("groups must not share or repeat an index; give overlapping groups to different agents")

    @derived
    def groups(self) -> list[checks.Indices]:
        return [self._members[start:stop] for start, stop in itertools.pairwise(self._starts.tolist())]

    @classmethod
    def _check(cls, batch: Batch) -> None:
        largest = np.array([piece._members.max(initial=-1) for piece in batch.pieces])
        batch.refuse_any(largest >= batch.sizes, "groups has an index out of range")

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        shape = len(self.weight), batch.sizes[members[0]]
        pattern = sp.csr_array((np.ones(len(self._members)), self._members, self._starts), shape=shape)
        packing.set(batch.slots[members], first=packing.hold(self.weight), extra=address(packing.matrix(pattern)))

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return max(float(piece.weight.max(initial=0.0)) for piece in batch.pieces)


def _flipped(own: Matrix, labels: checks.Floats) -> Matrix:
    """Multiply each row by minus its label, in place. The matrix must be a copy that nothing else holds yet."""
    values = own.data if sp.issparse(own) else own
    for array in (values.base, values):
        if array is not None:
            array.setflags(write=True)
    values *= np.repeat(-labels, np.diff(own.indptr)) if sp.issparse(own) else -labels[:, None]
    frozen_array(values)
    return own


class Hinge(RowSystem, NonsmoothTerm):
    """weight times the sum over rows a of max(1 - y a.x, 0), for labels y of -1 and +1. Its prox is exact."""

    _kernels = Kernels(value=rows.hinge_value, prox=rows.prox_hinge)

    def __init__(self, A: Any, y: Any, weight: float = 1.0) -> None:
        own = checks.matrix(A, "A")
        self.y = checks.vector(y, "y", own.shape[0], LABELS)
        self.weight = checks.number(weight, "weight", NONNEGATIVE)
        self._store_rows(_flipped(frozen(own), self.y), -math.inf, -1.0)

    @derived
    def A(self) -> Matrix:
        """Only the rows -y a are kept, so that a large matrix is not held twice."""
        return _flipped(frozen(self._rows.copy()), self.y)

    def _pack_one(self, batch: Batch, members: list[int], packing: Packing) -> None:
        self._pack_rows(batch, members, packing)
        packing.set(batch.slots[members], p=self.weight)
        # Inside Prox, measuring the violation runs the prox too.
        in_prox = batch.role == CONSTRAINT
        owner = weakref.proxy(packing)  # a cycle would keep the matrix in memory after the problem has gone
        packing.defer(batch, members[0], lambda: self._reserve_active_set(owner), before_measuring=in_prox)

    @classmethod
    def _slope(cls, batch: Batch) -> float:
        return max(piece.weight * float(abs(piece._rows).sum(axis=0).max(initial=0.0)) for piece in batch.pieces)


class Indicator(NonsmoothTerm):
    """0 on a set and infinite off it; the prox is the projection.

    In a result it counts like a constraint: as 0 in `objective`, and by its distance in `violation`.
    """

    _inner_arguments = ("set",)

    def __init__(self, set: Any) -> None:
        if not issubclass(set.piece_type if isinstance(set, Stack) else type(set), ConvexSet):
            raise BadType(f"set must have an exact projection, as Box or Polyhedron has; got {describe_non_set(set)}")
        set._require_usable()
        self.set = self._wrapped = set

    def _core(self) -> Any:
        return self.set

    def _rewrap(self, piece: Any) -> "Indicator":
        return Indicator(piece)

    def __call__(self, x: Any) -> float:
        x = point(x)
        distance = self._alone(NONSMOOTH, len(x)).measure(x)[1]
        # A projection rounds at the scale of x, and of a ball's center, however far off that is.
        scale = 1.0 + np.linalg.norm(x) + np.linalg.norm(getattr(self.set, "center", 0.0))
        return 0.0 if distance <= _INSIDE_TOLERANCE * scale else math.inf

    def prox(self, x: Any, step: float = 1.0) -> checks.Floats:
        """The projection, whatever the step."""
        return super().prox(super().prox(x, step))  # twice, as in ConvexSet
