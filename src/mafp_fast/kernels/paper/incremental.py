"""Algorithm 1: the point travels round the agents."""

import math

from .. import layout
from ..linalg.vectors import copy, dot, mix, squared_distance
from ..pieces.dispatch import piece_of
from ..pieces.proxes import soft_threshold
from ..runtime.compiler import disjoint, entry, inline
from ..runtime.pointers import Pointer, Record, doubles, longs, run_at, shift, work_at
from .agent import (
    LONG_VECTOR,
    agent_of,
    anchor_of,
    apply_constraints,
    bound_w,
    direction_of,
    full_vector_step,
    fused_correction,
    fused_costs,
    has_one_slab,
    outcome_of,
    prefetch_support,
    proximal_gradient_step,
    scheduled,
)


@disjoint
def fused_step(
    point: Pointer,
    pending: tuple[float, float, float],
    anchor: Pointer,
    last_normal: Pointer,
    received: Pointer,
    direction: Pointer,
    costs: tuple[float, float, float],
    vector: Pointer,
    normal: Pointer,
    rates: tuple[float, float, float],
    n: int,
) -> float:
    """Finish the last agent's step and take this one's, up to its projection, in one pass over memory."""
    alpha, anchor_share, correction = pending
    curvature, scale, threshold = costs
    theta, step, beta = rates
    product = 0.0
    for j in range(n):
        v = anchor_share * anchor[j] + (1.0 - alpha) * (point[j] - correction * last_normal[j])
        z = v + theta * (v - received[j])
        received[j] = v
        d = beta * direction[j] - (curvature * z + scale * vector[j])
        direction[j] = d
        y = soft_threshold(z + step * d, threshold)
        point[j] = y
        product += normal[j] * y
    return product


@disjoint
def _finish_step(point: Pointer, alpha: float, anchor: Pointer, correction: float, normal: Pointer, n: int) -> None:
    for j in range(n):
        point[j] = alpha * anchor[j] + (1.0 - alpha) * (point[j] - correction * normal[j])


@disjoint
def _finish_and_extrapolate(
    z: Pointer,
    point: Pointer,
    alpha: float,
    anchor: Pointer,
    correction: float,
    normal: Pointer,
    received: Pointer,
    theta: float,
    n: int,
) -> None:
    for j in range(n):
        v = alpha * anchor[j] + (1.0 - alpha) * (point[j] - correction * normal[j])
        z[j] = v + theta * (v - received[j])
        received[j] = v


@inline
def _sweep(run: Record, alpha: float, theta: float, step: float, beta: float, work: Record) -> None:
    """An agent's anchoring and its slab's correction are applied in the next agent's first pass over the point."""
    n, point, z = run.dim, doubles(run.point), doubles(work.z)
    anchor = last_normal = anchor_of(run, 0)
    pending_alpha = correction = 0.0
    plain = run.bounds_y == 0 and run.bounds_w == 0 and not run.relaxed
    for index in range(run.count):
        agent = agent_of(run, index)
        # Without inertia the received point is not kept, so it is written to a scratch vector.
        received = shift(doubles(run.received), index * n) if run.received != 0 else doubles(work.y)
        if plain and agent.fused:
            curvature, scale, vector, threshold = fused_costs(agent, step)
            one_slab = has_one_slab(agent)
            normal = doubles(piece_of(agent, 2).first) if one_slab else vector
            product = fused_step(
                point,
                (pending_alpha, 0.0 if run.anchor_is_origin else pending_alpha, correction),
                # Where a vector's factor is 0, one that is read anyway takes its place.
                vector if run.anchor_is_origin else anchor,
                vector if n > LONG_VECTOR and correction == 0.0 else last_normal,
                received,
                direction_of(run, agent, work),
                (curvature, scale, threshold),
                vector,
                normal,
                (theta, step, beta),
                n,
            )
            correction, last_normal = fused_correction(agent, product) if one_slab else 0.0, normal
            if not one_slab:
                apply_constraints(point, agent, work)
        else:
            _finish_and_extrapolate(z, point, pending_alpha, anchor, correction, last_normal, received, theta, n)
            correction = 0.0
            defers_slab = plain and agent.support == 0 and has_one_slab(agent)
            full_vector_step(point, run, index, z, step, beta, not defers_slab, work)
            if defers_slab:
                last_normal = doubles(piece_of(agent, 2).first)
                correction = fused_correction(agent, dot(last_normal, point, n))
        anchor, pending_alpha = anchor_of(run, index), alpha
        if run.relaxed or run.bounds_w != 0:
            mix(point, alpha, z if run.relaxed else anchor, n)
            pending_alpha = 0.0
            if run.bounds_w != 0:
                bound_w(point, run, index, work)
    _finish_step(point, pending_alpha, anchor, correction, last_normal, n)


@inline
def _sweep_supports(run: Record, alpha: float, step: float, beta: float, work: Record) -> None:
    """Without inertia, a coordinate only decays towards the anchor between the agents that see it.

    So it is brought up to date when next read, and an iteration costs O(nonzeros + n).
    """
    point, anchor, stamps, decay = doubles(run.point), anchor_of(run, 0), longs(run.stamps), doubles(run.decay)
    z, y = doubles(work.local_z), doubles(work.local_y)
    anchored = 0 if run.anchor_is_origin else 1  # for the origin, only its first entry is read
    decay[0] = 0.0  # decay[k] = 1 - (1 - alpha)^k, kept in this form for its accuracy at small alpha
    for index in range(run.count):
        decay[index + 1] = 0.0 if run.relaxed else decay[index] + alpha * (1.0 - decay[index])
        agent = agent_of(run, index)
        support, whole = longs(agent.support), agent.support == 0
        prefetch_support(run, index, point, stamps)
        for k in range(agent.size):
            j = k if whole else support[k]
            z[k] = point[j] + decay[index - stamps[j]] * (anchor[j * anchored] - point[j])
        proximal_gradient_step(y, run, agent, z, step, beta, work)
        apply_constraints(y, agent, work)
        for k in range(agent.size):
            j = k if whole else support[k]
            point[j] = alpha * (z[k] if run.relaxed else anchor[j * anchored]) + (1.0 - alpha) * y[k]
            stamps[j] = index + 1
    for j in range(run.dim):
        point[j] += decay[run.count - stamps[j]] * (anchor[j] - point[j])
        stamps[j] = 0


@entry("void(i8, i8, i8, i8)")
def advance_incremental(run_address: int, _thread: int, iterations: int, phases: int) -> None:
    run = run_at(run_address)
    n, x, point, work = run.dim, doubles(run.x), doubles(run.point), work_at(run.works)
    for _ in range(iterations):
        now = run.iteration + 1
        if phases & layout.SWEEP:
            alpha, step, beta = scheduled(run, 0, now), scheduled(run, 2, now), scheduled(run, 3, now)
            if run.lazy:
                _sweep_supports(run, alpha, step, beta, work)
            else:
                _sweep(run, alpha, scheduled(run, 1, now), step, beta, work)
            if work.fault_piece != 0:
                point[0] = math.nan
        if phases & layout.CLOSE:
            step_square = squared_distance(point, 1.0, x, n)
            run.outcome = outcome_of(run, step_square, dot(point, point, n))
            if run.outcome == layout.NOT_FINITE:
                return
            copy(x, point, n)
            run.iteration, run.step = now, math.sqrt(step_square)
            if run.outcome != layout.RUNNING:
                return
