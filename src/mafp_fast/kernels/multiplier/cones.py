"""The Moreau envelopes of balls, l1 balls, cones and Euclidean norms.

Each acts on a group of entries. Its Hessian is a diagonal plus multiples of the outer products of two axes.
"""

import math

from ..linalg.vectors import clip, dot, fill
from ..pieces.projections import water_level
from ..runtime.compiler import Entry, entry, kernel
from ..runtime.pointers import Array, Pointer, shift
from .nonsymmetric_cones import nonsymmetric_derivatives
from .state import CENTRE, CURVATURE, DIRECTION, GRADIENT, MULTIPLIER, OFFSET, excess, row

BALL, L1_BALL, SECOND_ORDER_CONE, EXPONENTIAL_CONE, POWER_CONE = range(5)
RADIUS, WEIGHT, ALPHA = DATA_ROWS = range(3)  # one entry for each group
FIRST_AXIS, SECOND_AXIS, TRIAL_GRADIENT = OUTPUT_ROWS = range(3)
L1_BALLS = NONSYMMETRIC = True  # flags for `Entry.without`


@kernel
def _l1_ball(
    centre: Pointer,
    v: Pointer,
    offset: Pointer,
    diagonal: Pointer,
    axis: Pointer,
    penalty: float,
    radius: float,
    n: int,
) -> float:
    """v is the centre plus the offset."""
    level, support, at_centre, rise = max(water_level(v, radius, True, n), 0.0), 0.0, 0.0, 0.0
    for j in range(n if level > 0.0 else 0):
        axis[j] = math.copysign(1.0, v[j]) if abs(v[j]) > level else 0.0
        diagonal[j], support = 0.0 if axis[j] else penalty, support + abs(axis[j])
        at_centre += abs(centre[j])
        rise += excess(axis[j] * centre[j], abs(centre[j]), axis[j] * offset[j])
    if support:  # the level again, from the centre's norm plus a rise, as for the other kinds
        level = max(excess(at_centre, radius, rise) / support, 0.0)
    for j in range(n):
        v[j] = penalty * clip(v[j], -level, level)
    return penalty / max(support, 1.0)


@kernel
def _derivatives(
    kind: int,
    centre: Pointer,
    v: Pointer,
    diagonal: Pointer,
    first: Pointer,
    second: Pointer,
    penalty: float,
    radius: float,
    weight: float,
    alpha: float,
    n: int,
) -> tuple[float, float]:
    """Overwrite v by the gradient at centre + v, fill the diagonal and the axes, and return the axes' multiples."""
    if NONSYMMETRIC and kind in (EXPONENTIAL_CONE, POWER_CONE):
        return nonsymmetric_derivatives(alpha, centre, v, diagonal, first, second, penalty)
    head = 1 if kind == SECOND_ORDER_CONE else 0
    tail, centre_tail = shift(v, head), shift(centre, head)
    # The length is that of the centre plus a rise, so that a large penalty does not magnify its rounding.
    at_centre = math.sqrt(dot(centre_tail, centre_tail, n - head))
    rise = 2.0 * dot(centre_tail, tail, n - head) + dot(tail, tail, n - head)
    head_offset = v[0] if head else 0.0
    for j in range(n):
        second[j] = v[j] if kind == L1_BALL else 0.0
        v[j] += centre[j]
        diagonal[j] = first[j] = 0.0
    if L1_BALLS and kind == L1_BALL:
        multiple = _l1_ball(centre, v, second, diagonal, first, penalty, radius, n)
        fill(second, 0.0, n)
        return multiple, 0.0
    length = math.sqrt(dot(tail, tail, n - head))
    if length <= (-v[0] if head else 0.0) and radius == 0.0 and weight > 0.0:  # the prox is the origin
        for j in range(n):
            v[j], diagonal[j] = penalty * v[j], penalty
        return 0.0, 0.0
    outside = (
        excess(at_centre, centre[0] if head else radius, rise / (length + at_centre) - head_offset) if length else 0.0
    )
    slope = penalty * (0.5 * outside if head else outside if length > 0.5 * at_centre else length - radius)
    if slope <= 0.0 or weight == 0.0:
        fill(v, 0.0, n)
        return 0.0, 0.0
    curvature = min(slope, weight) / length
    for j in range(head, n):
        first[j] = second[j] = v[j] / length
        v[j], diagonal[j] = curvature * v[j], curvature
    if head:
        v[0], second[0] = -slope, -1.0
        return -curvature, 0.5 * penalty
    return (penalty if slope < weight else 0.0) - curvature, 0.0


@entry("UniTuple(f8, 2)(I, I, f8[:, ::1], f8[:, ::1], V, f8[:, ::1], f8[:, ::1], f8)")
def cone_envelope(
    kinds: Array,
    indptr: Array,
    data: Array,
    state: Array,
    penalties: Array,
    output: Array,
    multiples: Array,
    length: float,
) -> tuple[float, float]:
    """A norm is a ball of radius 0 and finite weight. `CURVATURE`, `output` and `multiples` are written."""
    growth = second = 0.0
    for group in range(len(kinds)):
        low, n, penalty = indptr[group], indptr[group + 1] - indptr[group], penalties[group]
        direction, v = shift(row(state, DIRECTION), low), shift(row(output, TRIAL_GRADIENT), low)
        for j in range(n):
            v[j] = row(state, OFFSET)[low + j] + length * direction[j] + row(state, MULTIPLIER)[low + j] / penalty
        diagonal = shift(row(state, CURVATURE), low)
        first, other = shift(row(output, FIRST_AXIS), low), shift(row(output, SECOND_AXIS), low)
        of_first, of_other = _derivatives(
            kinds[group],
            shift(row(state, CENTRE), low),
            v,
            diagonal,
            first,
            other,
            penalty,
            data[RADIUS, group],
            data[WEIGHT, group],
            data[ALPHA, group],
            n,
        )
        multiples[FIRST_AXIS, group], multiples[SECOND_AXIS, group] = of_first, of_other
        along_first = along_other = 0.0
        for j in range(n):
            growth += (v[j] - row(state, GRADIENT)[low + j]) * direction[j]
            second += diagonal[j] * direction[j] * direction[j]
            along_first += first[j] * direction[j]
            along_other += other[j] * direction[j]
        second += of_first * along_first**2 + of_other * along_other**2
    return growth, second


_SYMMETRIC, _EUCLIDEAN = cone_envelope.without("NONSYMMETRIC"), cone_envelope.without("NONSYMMETRIC", "L1_BALLS")


def envelope_for(has_l1_ball: bool, has_nonsymmetric: bool) -> Entry:
    """The smallest variant of `cone_envelope` that serves."""
    return cone_envelope if has_nonsymmetric else _SYMMETRIC if has_l1_ball else _EUCLIDEAN
