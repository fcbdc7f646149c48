"""The entries by which Python measures a problem, and applies one piece at a time."""

import math

from .. import layout
from ..linalg.vectors import copy, gather, larger, squared_distance
from ..runtime.compiler import entry, inline
from ..runtime.pointers import Array, Pointer, Record, agent_at, doubles, longs, piece_at, shift, start, work_at
from .dispatch import apply_prox, call_measurement, gradient, kernels_of, piece_of


@inline
def _violation(x: Pointer, piece: Record, n: int, work: Record) -> float:
    function = kernels_of(piece, work).distance
    if function != layout.MISSING:
        return call_measurement(function, x, piece, n, work)
    moved = doubles(work.y)
    copy(moved, x, n)
    apply_prox(moved, piece, 1.0, n, work)
    return math.sqrt(squared_distance(moved, 1.0, x, n))


@inline
def _seen_by(agent: Record, x: Pointer, work: Record) -> Pointer:
    if agent.support == 0:
        return x
    gather(doubles(work.local_z), x, longs(agent.support), agent.size)
    return doubles(work.local_z)


@entry("UniTuple(f8, 2)(i8, i8, V, i8)")
def measure(agents: int, count: int, x: Array, work_address: int) -> tuple[float, float]:
    """The objective and the largest violation over some agents. Python adds the share of users' pieces."""
    work = work_at(work_address)
    objective = violation = 0.0
    for index in range(count):
        agent = agent_at(agents + index * layout.AGENT_BYTES)
        seen, n = _seen_by(agent, start(x), work), agent.size
        for place in range(2 + agent.constraints):
            piece = piece_of(agent, place)
            if piece.tag == layout.EMPTY or piece.tag == layout.USER:
                continue
            kernels = kernels_of(piece, work)
            if place >= 2 or kernels.value == layout.MISSING:  # a constraint, or a set as an indicator
                violation = larger(violation, _violation(seen, piece, n, work))
            else:
                objective += call_measurement(kernels.value, seen, piece, n, work)
                if kernels.domain_distance != layout.MISSING:
                    violation = larger(violation, call_measurement(kernels.domain_distance, seen, piece, n, work))
    return objective, violation


@entry("void(i8, i8, V, V, i8)")
def gradients(agents: int, count: int, x: Array, out: Array, work_address: int) -> None:
    """Each agent's gradient at x, laid out as the directions are."""
    work = work_at(work_address)
    for index in range(count):
        agent = agent_at(agents + index * layout.AGENT_BYTES)
        if agent.direction >= 0:
            seen = _seen_by(agent, start(x), work)
            gradient(shift(start(out), agent.direction), seen, piece_of(agent, 0), agent.size, work)


@entry("void(i8, V, f8, i8)")
def map_in_place(piece_address: int, x: Array, step: float, work_address: int) -> None:
    """One piece's prox, projection or operator."""
    apply_prox(start(x), piece_at(piece_address), step, len(x), work_at(work_address))
