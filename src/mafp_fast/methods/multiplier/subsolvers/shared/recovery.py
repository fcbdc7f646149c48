"""Primal recovery: the x that minimises the Lagrangian, given A'y for the rows' multipliers y."""

from abc import ABC, abstractmethod

import numpy as np

from .....checks import Floats
from .....kernels.multiplier import primal_recovery
from .....kernels.multiplier.primal_recovery import DIRECTION, INVERSE_CURVATURE, LINEAR, QUADRATIC, X_AT_START, X
from .....linalg.jacobians import Jacobian
from ...model.model import Model
from ...settings import SETTINGS
from ...terms.base import Multipliers
from ...terms.black_box import ProxTerm
from ...terms.coordinates import CoordinateTerm
from .settings import SHARED


class Recovery(ABC):
    x: Floats

    @abstractmethod
    def start(self, centre: Floats, proximal_step: float, transposed: Floats) -> Floats:
        """Begin a round with this A'y. Returns the objective's curvature at the centre."""

    @abstractmethod
    def set_direction(self, transposed: Floats) -> None: ...

    @abstractmethod
    def line_derivatives(self, length: float) -> tuple[float, float]:
        """Of the negated dual function, as for a term's state. x moves to that step."""

    @abstractmethod
    def move(self, length: float) -> None:
        """Accept the last step tried."""

    @abstractmethod
    def inverse_hessian(self) -> Jacobian: ...

    def multipliers(self) -> dict[str, Multipliers]:
        """Of the terms that it minimises over."""
        return {}


class SeparableRecovery(Recovery):
    """A formula in each coordinate. A utility gets the proximal term sigma (x - c)^2 / 2, to be strongly convex.

    Every rank repeats it, and goes on with rank 0's results.
    """

    def __init__(self, model: Model) -> None:
        self._coordinates, self._pool, self._comm, dim = model.coordinates, model.pool, model.comm, model.dim
        self._threads = model.pool.worth(dim, SHARED.recovery_thread_variables, dim)
        self._table = np.zeros((len(primal_recovery.TABLE_ROWS), dim))
        self.x = self._table[X]

    def start(self, centre: Floats, proximal_step: float, transposed: Floats) -> Floats:
        coordinates, table = self._coordinates, self._table
        curvature = coordinates.utility_curvature(centre) if coordinates.has_utility else 0.0
        regularisation = curvature / proximal_step
        table[QUADRATIC], table[DIRECTION] = coordinates.quadratic + regularisation, 0.0
        table[LINEAR] = coordinates.linear - regularisation * centre + transposed
        self.line_derivatives(0.0)
        self._agree()
        return coordinates.quadratic + curvature

    def _agree(self) -> None:
        self._comm.adopt_first(self.x)
        self._comm.adopt_first(self._table[INVERSE_CURVATURE])

    def add_quadratic(self, quadratic: Floats, linear: Floats) -> None:
        """For the rest of the round."""
        self._table[QUADRATIC] += quadratic
        self._table[LINEAR] += linear
        self.line_derivatives(0.0)

    def set_direction(self, transposed: Floats) -> None:
        self._table[DIRECTION], self._table[X_AT_START] = transposed, self.x

    def line_derivatives(self, length: float) -> tuple[float, float]:
        own, dim, threads = self._coordinates, len(self.x), self._threads

        def task(thread: int) -> tuple[float, float]:
            share = dim * thread // threads, dim * (thread + 1) // threads
            return primal_recovery.recover_primal(own.data, self._table, length, own.all_logs, *share)

        growth, second = self._comm.agreed(*map(sum, zip(*self._pool.run(task, threads), strict=True)))
        return growth, second

    def move(self, length: float) -> None:
        self._table[LINEAR] += length * self._table[DIRECTION]
        self._agree()

    def inverse_hessian(self) -> Jacobian:
        return Jacobian(self._table[INVERSE_CURVATURE])


class ProxRecovery(Recovery):
    """One prox of all the variables, beside a quadratic that is the same in each. Bounds are left to the rows."""

    def __init__(self, coordinates: CoordinateTerm, term: ProxTerm) -> None:
        self._coordinates, self._term, self._step = coordinates, term, 1.0 / float(coordinates.quadratic[0])
        self._start: Floats | None = None

    def _evaluate(self, v: Floats) -> None:
        self._v, self._point = v, self._term.prox(v, self._step)
        self.x = self._point.z

    def start(self, centre: Floats, proximal_step: float, transposed: Floats) -> Floats:
        if self._start is None:  # later rounds go on from the last one's multipliers
            self._start = -self._step * (self._coordinates.linear + transposed)
            self._evaluate(self._start)
        return self._coordinates.quadratic

    def set_direction(self, transposed: Floats) -> None:
        self._direction, self._start, self._x_at_start = transposed, self._v, self.x

    def line_derivatives(self, length: float) -> tuple[float, float]:
        assert self._start is not None
        self._evaluate(self._start - length * self._step * self._direction)
        growth = float((self._x_at_start - self.x) @ self._direction)
        return growth, growth / length if length else 0.0

    def move(self, length: float) -> None:
        return

    def inverse_hessian(self) -> Jacobian:
        jacobian, step = self._point.jacobian(), self._step
        return Jacobian(step * (1.0 - jacobian.diagonal), product=lambda v: step * (v - jacobian.multiply(v)))

    def multipliers(self) -> dict[str, Multipliers]:
        rounding = SETTINGS.prox_rounding[1] * max(self._v.max(), -self._v.min()) / self._step
        return {self._term.name: Multipliers((self._v - self.x) / self._step, self.x, rounding)}
