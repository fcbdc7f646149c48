"""Rows with a smooth loss f, known by its derivatives. The slack is f's argument u, with y = f'(u) and H = 1 / f''(u).

A step leaves that graph, and may leave the domain of f or of its conjugate. The pair (u, y) is then put back on the
graph with u + y / kappa unchanged, where kappa is the curvature before the step. That is a proximal step, so it never
limits the step's length, and it leaves residuals of second order.
"""

import math

from ...linalg.vectors import clip
from ...runtime.compiler import addressed, inline, kernel
from ...runtime.pointers import Pointer, Record, address_of, call_address, shift
from ..records import program_at
from .records import MULTIPLY, SCALE, SETTLE, SIGNATURE, START, family_at

# `state` has H in the program's units, and `scratch` so many vectors in the stated units.
VECTORS = 7
_ARGUMENT, _SLOPE, _CURVATURE, _KAPPA, _GOAL, _LOW, _HIGH = range(VECTORS)
# The way back need only be nearly the stated one.
_PROX_STEPS, _PROX_ACCURACY = 60, 1e-2
# Beside the typical curvature: H stays finite, and a flat row's argument follows the step.
_CURVATURE_RANGE, _LEAST_KAPPA = 1e20, 1e-4


@inline
def _vector(f: Record, which: int) -> Pointer:
    return shift(f.scratch, which * f.length)


@inline
def _evaluate(f: Record) -> None:
    results = address_of(_vector(f, _SLOPE)), address_of(_vector(f, _CURVATURE))
    call_address(f.derivatives, (f.length, address_of(f.parameter), address_of(_vector(f, _ARGUMENT)), *results))


@kernel
def _find_prox(f: Record) -> None:
    """Newton's method for u + f'(u) / kappa = goal, within a bracket. A domain ends only on the left."""
    u, slopes, curvatures = _vector(f, _ARGUMENT), _vector(f, _SLOPE), _vector(f, _CURVATURE)
    kappas, goals, low, high = _vector(f, _KAPPA), _vector(f, _GOAL), _vector(f, _LOW), _vector(f, _HIGH)
    for step in range(_PROX_STEPS + 1):
        _evaluate(f)
        unsettled = 0
        for r in range(f.length):
            excess = u[r] + slopes[r] / kappas[r] - goals[r]
            move = -excess / (1.0 + curvatures[r] / kappas[r])
            if abs(excess) <= _PROX_ACCURACY * abs(f.image[r]) or u[r] + move == u[r]:
                continue
            if excess > 0.0:
                low[r], high[r] = max(low[r], u[r] - excess), u[r]
            else:
                low[r], high[r] = u[r], min(high[r], u[r] - excess) if excess < 0.0 else high[r]
            middle = 0.5 * (low[r] + high[r]) if high[r] < math.inf else u[r] + abs(u[r]) + abs(f.image[r])
            if step < _PROX_STEPS and low[r] < middle < high[r]:
                u[r], unsettled = u[r] + move if low[r] < u[r] + move < high[r] else middle, unsettled + 1
            elif excess != excess:
                u[r], unsettled = high[r], unsettled + 1
        if not unsettled:
            return
    _evaluate(f)


@kernel
def _settle(s: Record, f: Record, length: float, is_first: bool) -> None:
    """`image` gets the size of each row's move, against which the accuracy is measured."""
    scales, y, u = shift(s.scales, f.first), shift(s.point, f.first), _vector(f, _ARGUMENT)
    for r in range(f.length):
        kappa = s.penalty if is_first else max(1.0 / f.state[r], _LEAST_KAPPA * s.penalty)
        earlier, u[r] = u[r], f.slack[r] / scales[r]
        _vector(f, _KAPPA)[r], _vector(f, _GOAL)[r] = kappa * scales[r] ** 2, (f.slack[r] + y[r] / kappa) / scales[r]
        f.image[r] = length / scales[r] if is_first else min(abs(u[r] - earlier), abs(y[r] / kappa) / scales[r])
        _vector(f, _LOW)[r], _vector(f, _HIGH)[r] = -math.inf, math.inf
    _find_prox(f)
    for r in range(f.length):
        f.slack[r], y[r] = u[r] * scales[r], _vector(f, _SLOPE)[r] / scales[r]
        f.dual[r], curvature = -y[r], _vector(f, _CURVATURE)[r] / scales[r] ** 2
        f.state[r] = 1.0 / clip(curvature, s.penalty / _CURVATURE_RANGE, s.penalty * _CURVATURE_RANGE)


@addressed(SIGNATURE)
def run(program: int, family: int, operation: int, a: float, _b: float) -> int:
    s, f = program_at(program), family_at(family)
    if operation == MULTIPLY:
        for r in range(f.length):
            f.image[r] = f.state[r] * f.dual_move[r]
    elif operation == SCALE:
        for r in range(f.length):
            s.values[f.first + r] -= f.state[r]
    elif operation in (SETTLE, START):
        _settle(s, f, a, operation == START)
    return 0
