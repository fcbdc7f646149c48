"""The projection on the fixed points of a firmly nonexpansive T, by cutting planes.

Each call, at p, gives a halfspace that holds them: (u - T(p)).(p - T(p)) <= 0. So v is projected on the halfspaces
found so far, and T is called at the result, until it nearly leaves that in place. The multiplier is then an exact one
of a constraint that relaxes the true one, which is what the optimality test asks of an operator.
"""

import math

import numpy as np

from .....checks import Floats
from ...settings import SETTINGS
from ...terms.operators import OperatorTerm
from .settings import ADMM


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)


class Cuts:
    """T counts as a projection until it is seen to move one of its own results."""

    def __init__(self, term: OperatorTerm, tol: float) -> None:
        self._term, self.is_projection, self._moves = term, True, 0
        self._normals, self._limits = np.zeros((0, term.argument.size)), np.zeros(0)
        self._last = np.zeros(term.argument.size)
        self._accuracy, self._has_met_target = ADMM.operator_accuracy * tol, False
        self._reach = 1.0  # about how many moves it is to the fixed points
        self.slack = 0.0  # of the last v - z as a normal at z

    def __call__(self, v: Floats, step: float) -> Floats:
        if self.is_projection:
            z = self._term.nearest(v, step)
            if np.array_equal(z, v):
                return z
            self._moves += 1
            if self._moves.bit_count() > 1:  # a check costs a call, so checks grow rarer
                return z
            if not _norm(self._term.nearest(z, step) - z) > self._least_move(v) + self._least_move(z):
                return z
            self.is_projection = False
        z = self._projection(v)
        for _ in range(ADMM.cuts):
            move = z - self._term.nearest(z, step)
            length = _norm(move)
            self._has_met_target = not length > self._least_move(z)
            if self._has_met_target:
                break
            self._cut(z, move)
            self._cut_deeper(z, move, step)
            z = self._projection(v)
            if self._reach * length <= ADMM.cut_accuracy * _norm(z - self._last):
                break
        self._last = z
        return z if math.isfinite(length) else np.full(len(v), math.nan)

    def _least_move(self, point: Floats) -> float:
        """Rounding tilts the halfspace of a small move, so none is taken from one that the accuracy does not need."""
        return max(self._accuracy / self._reach, SETTINGS.least_operator_move) * _norm(point)

    def _cut(self, point: Floats, move: Floats) -> None:
        """`move` is point - T(point)."""
        if (length := _norm(move)) > self._least_move(point):
            self._normals = np.vstack([self._normals, move / length])
            self._limits = np.append(self._limits, float(move @ point) / length - length)

    def _cut_deeper(self, z: Floats, move: Floats, step: float) -> None:
        """A slow operator's halfspace is loose. So call it again where the last secant says its move nearly ends."""
        point = z - self._reach * move
        rest = point - self._term.nearest(point, step)
        self._cut(point, rest)
        fall = 1.0 - float(rest @ move) / float(move @ move)
        growth = ADMM.cut_depth / max(fall, 1.0 / ADMM.largest_change) if fall < 1.0 else 0.5
        self._reach = max(self._reach * growth, 1.0)

    def tighten(self, excess: float) -> None:
        """The optimality test found z this many times too far from the fixed points."""
        self.is_projection = False
        if self._has_met_target:
            self._accuracy *= max(ADMM.aim / excess, ADMM.cut_accuracy**2)

    def _projection(self, v: Floats) -> Floats:
        """Lawson and Hanson's least-distance program. The oldest halfspaces that do not bind are dropped."""
        from scipy.optimize import nnls

        excess, self.slack = self._normals @ v - self._limits, 0.0
        if not (scale := excess.max(initial=0.0)) > 0.0:
            return v
        matrix, target = np.vstack([self._normals.T, excess / scale]), np.append(np.zeros(len(v)), 1.0)
        try:
            weights = nnls(matrix, target, maxiter=30 * len(excess))[0]
        except (RuntimeError, ValueError):  # it cycled, or the halfspaces are not finite
            return np.full(len(v), math.nan)
        weights *= scale / (1.0 - matrix[-1] @ weights)
        z = v - weights @ self._normals
        self.slack = float(weights @ np.abs(self._limits - self._normals @ z))
        is_kept = (weights > 0.0) | (np.arange(len(weights)) >= len(weights) - ADMM.kept_cuts * (len(v) + ADMM.cuts))
        self._normals, self._limits = self._normals[is_kept], self._limits[is_kept]
        return z
