"""One ADMM iteration, with its acceleration and its changes of penalty."""

import math
from typing import Any, NamedTuple

import numpy as np

from .....checks import Floats
from ...model.scaling import Scaling
from ..base import stored_vector
from .anderson import Anderson
from .parts import Gradients, Losses
from .penalties import Penalties
from .settings import ADMM
from .system import System


class Iterate(NamedTuple):
    x: Floats
    z: Floats
    y: Floats
    e: Floats
    residual: float  # the same on every rank


class Iteration:
    def __init__(self, system: System, scaling: Scaling, x: Floats) -> None:
        splitting = system.splitting
        self._splitting, self._split, self._comm = splitting, splitting.split, splitting.model.comm
        self.system, self.penalties = system, Penalties(splitting, scaling)
        self._anderson = Anderson(splitting.split, self._comm)
        self._is_linearised = splitting.marks(Gradients, Losses)
        self._relaxation = np.where(self._is_linearised, 1.0, ADMM.relaxation)[: splitting.split]
        z, zeros = splitting.values(x), np.zeros(splitting.size)
        z[splitting.split :] = 0.0
        self.now = Iterate(x.copy(), z, zeros, zeros, math.inf)
        self._anchor: Iterate | None = None  # at the last change of the penalties, once they have been fitted
        self._interval = self._steps_to_change = ADMM.intervals[0]
        self._restart(z, zeros)

    def _restart(self, z: Floats, y: Floats) -> None:
        """With new penalties, at the v that gives this z and y."""
        rho = self.penalties.values
        self.system.factorise(rho)
        self._weights = np.sqrt(rho[: self._split])
        self._anderson.restart(self._weights)
        self._v = self._plain = np.where(self._is_linearised, z, z + y / rho)[: self._split]

    def _norm(self, entries: Floats) -> float:
        weighted = self._weights * entries[: self._split]
        return math.sqrt(self._comm.total(float(weighted @ weighted))[0])

    def size(self) -> float:
        """Of v, in the residual's norm."""
        return self._norm(self._plain)

    def _solved(self, z: Floats, y: Floats) -> Iterate:
        x, e = self.system.step(self.now.x, z, y)
        y[self._split :] += self.penalties.values[self._split :] * e[self._split :]
        return Iterate(x, z, y, e, self._norm(e))

    def _at(self, v: Floats) -> Iterate:
        z, y = np.zeros(self._splitting.size), self.now.y.copy()
        self._splitting.evaluate(v, self.penalties.values, z, y)
        return self._solved(z, y)

    def step(self) -> bool:
        """Returns whether the new iterate is finite. If not, the last one stays."""
        new = self._at(self._v)
        if self._anderson.has_extrapolated and not new.residual <= self.now.residual:
            self._anderson.restart(self._weights)
            self._v, self._steps_to_change = self._plain, self._steps_to_change - 1
            new = self._at(self._v)
        if not math.isfinite(new.residual):
            return False
        self.now = new
        if self._has_changed_penalties():
            self._restart(new.z, new.y)
            self.now = self._solved(new.z, new.y.copy())
        move = self._relaxation * self.now.e[: self._split]
        self._plain, self._v = self._v + move, self._anderson.next(self._v, move)
        return True

    def _has_changed_penalties(self) -> bool:
        now, anchor = self.now, self._anchor
        has_risen = self._splitting.model.has_gradients and self.penalties.follow_curvature(now.z, now.y)
        self._steps_to_change -= 1
        if self._steps_to_change > 0:
            return has_risen
        if anchor is None:
            self.penalties.fit(now.z, now.y)
        else:
            self.penalties.balance(now.z, now.y, now.z - anchor.z, now.y - anchor.y)
            self._interval = min(2 * self._interval, ADMM.intervals[1])
        self._anchor, self._steps_to_change = now, self._interval
        return True

    def snapshot(self) -> dict[str, Any]:
        return {
            "admm.points": self.now.z,
            "admm.multipliers": self.now.y,
            "admm.penalties": self.penalties.state.copy(),
        }

    def restore(self, arrays: dict[str, Any]) -> None:
        z, y, state = (stored_vector(arrays, name, len(own)) for name, own in self.snapshot().items())
        fits = z is not None and y is not None and state is not None and (state > 0.0).all()
        if self._comm.largest(not fits)[0]:
            return
        assert z is not None and y is not None and state is not None
        self.penalties.state[:] = state
        self.penalties.assemble()
        self.now = self._anchor = self.now._replace(z=np.where(np.arange(len(z)) < self._split, z, 0.0), y=y)
        self._interval = self._steps_to_change = ADMM.intervals[1]
        self._restart(z, y)
