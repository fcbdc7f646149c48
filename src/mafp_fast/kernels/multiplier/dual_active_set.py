"""Goldfarb and Idnani's dual active-set method, inside proximal point steps, for a small dense quadratic program:

    minimise    x'Px / 2 + linear.x + (x - centre)' diag(shifts) (x - centre) / 2,    lower <= (x, Ax) <= upper.

With H the Hessian and N the active constraints' normals, it keeps a J with J'HJ = I and J'N = (R, 0), for an upper
triangular R. J1 is J's first `count` columns and J2 the others. Both J and R are stored by columns. They do not depend
on `linear` or on the limits, so a solve with other values goes on from the last one's.

A multiplier is positive at an upper limit and negative at a lower one.
"""

import math

from ..linalg.vectors import add_scaled, clip, copy, dot, fill, set_scaled
from ..runtime.compiler import entry, inline, kernel
from ..runtime.pointers import Pointer, Record, shift
from ..runtime.structs import Struct

# The constraints are numbered with the bounds first. `active` lists them in the order of R's columns. `sides` is 1 or
# -1 for each one that is active, and `weights` turns its violation into a distance.
PROGRAM = Struct(
    integers="n m count is_factored is_paused steps_left centres_left",
    reals="rounding dependence moved",
    doubles="P A linear lower upper shifts weights x y centre sides J R d r z",
    longs="active",
)
program_at = PROGRAM.at
SOLVED, FAILED, PAUSED = OUTCOMES = range(3)
_SKIPPED = 2.0  # in `sides`: violated by rounding alone, or in conflict with the active constraints


@kernel
def _factor(p: Record) -> bool:
    """J is the inverse of H's Cholesky factor, transposed. The factor passes through R."""
    n = p.n
    fill(p.J, 0.0, n * n)
    for i in range(n):
        own, column = shift(p.R, i * n), shift(p.J, i * n)
        for k in range(i):
            own[k] = (p.P[i * n + k] - dot(own, shift(p.R, k * n), k)) / p.R[k * n + k]
        pivot = p.P[i * n + i] + p.shifts[i] - dot(own, own, i)
        if not pivot > 0.0:
            return False
        own[i] = math.sqrt(pivot)
        column[i] = 1.0 / own[i]
        for k in range(i):
            add_scaled(column, -own[k] / own[i], shift(p.J, k * n), k + 1)
    return True


@inline
def _value(p: Record, i: int) -> float:
    return p.x[i] if i < p.n else dot(shift(p.A, (i - p.n) * p.n), p.x, p.n)


@inline
def _limit(p: Record, i: int, side: float) -> float:
    return p.upper[i] if side > 0.0 else p.lower[i]


@kernel
def _solve_triangle(p: Record, v: Pointer) -> None:
    """v = R^-1 v."""
    for k in range(p.count - 1, -1, -1):
        v[k] /= p.R[k * p.n + k]
        add_scaled(v, -v[k], shift(p.R, k * p.n), k)


@kernel
def _correct(p: Record) -> None:
    """A Newton step on the KKT conditions with the active constraints as equations."""
    n, gradient, w = p.n, p.z, p.d
    for j in range(n):
        gradient[j] = dot(shift(p.P, j * n), p.x, n) + p.linear[j] + p.shifts[j] * (p.x[j] - p.centre[j]) + p.y[j]
    for k in range(p.count):
        i = p.active[k]
        if i >= n:
            add_scaled(gradient, p.y[i], shift(p.A, (i - n) * n), n)
        w[k] = (_limit(p, i, p.sides[i]) - _value(p, i) - dot(shift(p.R, k * n), w, k)) / p.R[k * n + k]
    for k in range(n):
        along = dot(shift(p.J, k * n), gradient, n)
        p.r[k] = w[k] + along if k < p.count else 0.0
        add_scaled(p.x, w[k] if k < p.count else -along, shift(p.J, k * n), n)
    _solve_triangle(p, p.r)
    for k in range(p.count):
        p.y[p.active[k]] -= p.r[k]


@kernel
def _drop(p: Record, place: int) -> None:
    """Givens rotations make R triangular again."""
    n = p.n
    p.sides[p.active[place]] = p.y[p.active[place]] = 0.0
    p.count -= 1
    for k in range(place, p.count):
        p.active[k] = p.active[k + 1]
        copy(shift(p.R, k * n), shift(p.R, (k + 1) * n), k + 2)
    for k in range(place, p.count):
        length = math.hypot(p.R[k * n + k], p.R[k * n + k + 1])
        cos, sin = p.R[k * n + k] / length, p.R[k * n + k + 1] / length
        for column in range(k, p.count):
            pair = shift(p.R, column * n + k)
            pair[0], pair[1] = cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]
        first, second = shift(p.J, k * n), shift(p.J, (k + 1) * n)
        for j in range(n):
            first[j], second[j] = cos * first[j] + sin * second[j], cos * second[j] - sin * first[j]


@kernel
def _append(p: Record, i: int, side: float, length: float) -> None:
    """A Householder reflection turns J2'a, of this length, into its first entry. d is J'a, and z is J2 J2'a."""
    n, q = p.n, p.count
    pivot = -math.copysign(length, p.d[q])
    add_scaled(p.z, -pivot, shift(p.J, q * n), n)
    p.d[q] -= pivot
    for k in range(q, n):
        add_scaled(shift(p.J, k * n), p.d[k] / (pivot * p.d[q]), p.z, n)
    copy(shift(p.R, q * n), p.d, q)
    p.R[q * n + q], p.active[q], p.sides[i] = pivot, i, side
    p.count += 1


@kernel
def _activate(p: Record, i: int, side: float) -> int:
    """Raise a violated constraint's multiplier until it is met, and drop those that fall to 0. Returns the steps."""
    n, steps = p.n, 0
    while True:
        q, steps = p.count, steps + 1
        for k in range(n):
            p.d[k] = p.J[k * n + i] if i < n else dot(shift(p.J, k * n), shift(p.A, (i - n) * n), n)
        set_scaled(p.r, side, p.d, q)
        _solve_triangle(p, p.r)
        squares = dot(shift(p.d, q), shift(p.d, q), n - q)
        is_independent = squares > p.dependence**2 * dot(p.d, p.d, n)
        length, blocking = side * (_value(p, i) - _limit(p, i, side)) / squares if is_independent else math.inf, -1
        for k in range(q):
            own = p.active[k]
            if p.lower[own] < p.upper[own] and p.sides[own] * p.r[k] > 0.0 and p.y[own] / p.r[k] < length:
                length, blocking = p.y[own] / p.r[k], k
        if not length < math.inf:
            p.sides[i], p.y[i] = _SKIPPED, 0.0
            return steps
        fill(p.z, 0.0, n)
        for k in range(q, n if is_independent else q):
            add_scaled(p.z, p.d[k], shift(p.J, k * n), n)
        add_scaled(p.x, -side * length, p.z, n)
        p.y[i] += side * length
        for k in range(q):
            p.y[p.active[k]] -= length * p.r[k]
        if blocking < 0:
            _append(p, i, side, math.sqrt(squares))
            return steps
        _drop(p, blocking)


@kernel
def _most_violated(p: Record) -> tuple[int, float]:
    """The constraint, or -1; and its side."""
    n, chosen, chosen_side, farthest = p.n, -1, 0.0, 0.0
    for j in range(n):  # each entry of x has the rounding of the largest
        farthest = max(farthest, p.rounding * abs(p.x[j]) * p.weights[j])
    for i in range(n + p.m):
        if p.sides[i] == 0.0:
            value = _value(p, i)
            side = 1.0 if value > p.upper[i] else -1.0
            excess = side * (value - _limit(p, i, side))
            if excess * p.weights[i] > farthest:
                size = abs(value)
                for j in range(n if i >= n else 0):
                    size += abs(p.A[(i - n) * n + j] * p.x[j])
                if excess > p.rounding * size:
                    chosen, chosen_side, farthest = i, side, excess * p.weights[i]
    return chosen, chosen_side


@kernel
def _most_negative(p: Record) -> int:
    """The place of the active inequality whose multiplier is farthest on the wrong side of 0, or -1."""
    place, least = -1, 0.0
    for k in range(p.count):  # what is wrong by rounding alone stays, or degenerate constraints would come and go
        least = min(least, -p.rounding * abs(p.y[p.active[k]]) / p.weights[p.active[k]])
    for k in range(p.count):
        i = p.active[k]
        if p.lower[i] < p.upper[i] and p.sides[i] * p.y[i] / p.weights[i] < least:
            place, least = k, p.sides[i] * p.y[i] / p.weights[i]
    return place


@kernel
def _minimise(p: Record, most_steps: int) -> int:
    """For the present centre. Returns the changes to the active set."""
    steps = 0
    for i in range(p.n + p.m):
        p.sides[i] = 0.0 if p.sides[i] == _SKIPPED else p.sides[i]
    while True:
        _correct(p)
        place = _most_negative(p)
        if place < 0:
            break
        _drop(p, place)
        steps += 1
    while steps < most_steps:
        i, side = _most_violated(p)
        if i < 0:
            break
        taken = _activate(p, i, side)
        steps += taken - (p.sides[i] == _SKIPPED)
    return steps


@entry("i8(i8, i8)")
def solve_program(address: int, steps_before_pause: int) -> int:
    """Move the centre until x settles, which also refines it to rounding. `moved` must start as infinity."""
    p = program_at(address)
    if not (p.is_factored or _factor(p)):
        return FAILED
    p.is_factored = 1
    for k in range(p.count - 1, -1, -1):
        if math.isinf(_limit(p, p.active[k], p.sides[p.active[k]])):
            _drop(p, k)
    while p.centres_left > 0 and p.steps_left > 0:
        if not p.is_paused:
            copy(p.centre, p.x, p.n)
        steps, moved, size = _minimise(p, min(p.steps_left, steps_before_pause)), 0.0, 0.0
        p.steps_left, steps_before_pause = p.steps_left - steps, steps_before_pause - steps
        p.is_paused = steps_before_pause <= 0
        if p.is_paused:
            return PAUSED
        for j in range(p.n):
            if abs(p.sides[j]) == 1.0:
                p.x[j] = _limit(p, j, p.sides[j])
            moved, size = moved + p.shifts[j] * (p.x[j] - p.centre[j]) ** 2, size + p.shifts[j] * p.x[j] ** 2
        if p.steps_left <= 0 or not moved < math.inf:
            break
        if moved <= p.rounding**2 * size or (not steps and moved > 0.25 * p.moved and moved <= p.rounding * size):
            for j in range(p.n):
                p.x[j] = clip(p.x[j], p.lower[j], p.upper[j])
            for i in range(p.n + p.m):
                p.y[i] = 0.0 if p.lower[i] < p.upper[i] and p.sides[i] * p.y[i] < 0.0 else p.y[i]
            return SOLVED
        p.moved, p.centres_left = moved, p.centres_left - 1
    return FAILED
