"""Algorithm 2: all agents step from one point, and their results are averaged.

Every thread runs the whole loop on its own share of the agents, and meets the others at a barrier twice an
iteration. Sums are taken in thread order, so a given number of threads always gives the same bits.
"""

import math

from .. import layout
from ..linalg.vectors import add_scaled, dot, fill, gather, mix, squared_distance
from ..pieces.dispatch import piece_of
from ..pieces.proxes import soft_threshold
from ..runtime.compiler import disjoint, entry, inline
from ..runtime.pointers import (
    Pointer,
    Record,
    atomic_add,
    atomic_read,
    doubles,
    longs,
    run_at,
    shift,
    work_at,
    yield_core,
)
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

# A few microseconds. A longer wait suggests that another thread needs this core.
_SPINS_BEFORE_YIELDING = 2000


@inline
def _wait_at_barrier(run: Record) -> None:
    if run.threads > 1:
        arrivals = longs(run.barrier)
        everyone = (atomic_add(arrivals, 1) // run.threads + 1) * run.threads
        spins = 0
        while atomic_read(arrivals) < everyone:
            spins += 1
            if spins > _SPINS_BEFORE_YIELDING:
                yield_core()


@inline
def _work_of(run: Record, thread: int) -> Record:
    return work_at(run.works + thread * layout.WORK_BYTES)


@disjoint
def fused_move(
    total: Pointer,
    correction: float,
    last_normal: Pointer,
    z: Pointer,
    direction: Pointer,
    costs: tuple[float, float, float],
    vector: Pointer,
    normal: Pointer,
    step: float,
    beta: float,
    n: int,
) -> float:
    """Add the last agent's correction and this one's move, up to its projection, in one pass over memory."""
    curvature, scale, threshold = costs
    product = 0.0
    for j in range(n):
        d = beta * direction[j] - (curvature * z[j] + scale * vector[j])
        direction[j] = d
        y = soft_threshold(z[j] + step * d, threshold)
        total[j] += y - z[j] - correction * last_normal[j]
        product += normal[j] * y
    return product


@disjoint
def _add_move(total: Pointer, y: Pointer, z: Pointer, n: int) -> None:
    for j in range(n):
        total[j] += y[j] - z[j]


@inline
def _sweep(run: Record, thread: int, alpha: float, step: float, beta: float) -> None:
    """Sum the moves of a thread's agents away from z. Off its support an agent does not move."""
    work = _work_of(run, thread)
    n, z, y, total = run.dim, doubles(run.point), doubles(work.y), doubles(work.total)
    fill(total, 0.0, n)
    plain = run.bounds_y == 0 and run.bounds_w == 0
    correction, last_normal = 0.0, z
    for index in range(longs(run.shares)[thread], longs(run.shares)[thread + 1]):
        agent = agent_of(run, index)
        if plain and agent.fused and (agent.constraints == 0 or has_one_slab(agent)):
            curvature, scale, vector, threshold = fused_costs(agent, step)
            normal = doubles(piece_of(agent, 2).first) if agent.constraints else vector
            product = fused_move(
                total,
                correction,
                last_normal,
                z,
                direction_of(run, agent, work),
                (curvature, scale, threshold),
                vector,
                normal,
                step,
                beta,
                n,
            )
            correction = fused_correction(agent, product) if agent.constraints else 0.0
            last_normal = z if n > LONG_VECTOR and correction == 0.0 else normal
        elif plain and agent.support != 0:
            support, local_z = longs(agent.support), doubles(work.local_z)
            prefetch_support(run, index, z, total)
            gather(local_z, z, support, agent.size)
            proximal_gradient_step(y, run, agent, local_z, step, beta, work)
            apply_constraints(y, agent, work)
            for k in range(agent.size):
                total[support[k]] += y[k] - local_z[k]
        else:
            full_vector_step(y, run, index, z, step, beta, True, work)
            if run.bounds_w != 0:
                mix(y, alpha, anchor_of(run, index), n)
                bound_w(y, run, index, work)
            _add_move(total, y, z, n)
    if correction != 0.0:
        add_scaled(total, -correction, last_normal, n)
    if work.fault_piece != 0:
        total[0] = math.nan


@disjoint
def _average(total: Pointer, z: Pointer, anchor: Pointer, alpha: float, agents: int, n: int) -> None:
    share = 1.0 / agents
    for j in range(n):
        total[j] = alpha * anchor[j] + (1.0 - alpha) * (z[j] + share * total[j])


@disjoint
def _accept(x: Pointer, previous: Pointer, z: Pointer, new: Pointer, theta: float, n: int) -> None:
    for j in range(n):
        previous[j] = x[j]
        z[j] = new[j] + theta * (new[j] - x[j])
        x[j] = new[j]


@inline
def _close(run: Record, thread: int, alpha: float, next_theta: float) -> None:
    """Form the next x and z on this thread's slice of the coordinates."""
    first = run.dim * thread // run.threads
    n = run.dim * (thread + 1) // run.threads - first
    new, x, z = (
        shift(doubles(_work_of(run, 0).total), first),
        shift(doubles(run.x), first),
        shift(doubles(run.point), first),
    )
    for other in range(1, run.threads):
        add_scaled(new, 1.0, shift(doubles(_work_of(run, other).total), first), n)
    _average(new, z, shift(doubles(run.mean_anchor), first), 0.0 if run.bounds_w != 0 else alpha, run.all_agents, n)
    work = _work_of(run, thread)
    work.step_square, work.norm_square = squared_distance(new, 1.0, x, n), dot(new, new, n)
    _accept(x, shift(doubles(run.previous), first), z, new, next_theta, n)


@entry("void(i8, i8, i8, i8)")
def advance_parallel(run_address: int, thread: int, iterations: int, phases: int) -> None:
    """After a NOT_FINITE outcome the last good iterate is in `previous`."""
    run = run_at(run_address)
    done = run.iteration
    for now in range(done + 1, done + iterations + 1):
        alpha = scheduled(run, 0, now)
        if phases & layout.SWEEP:
            _sweep(run, thread, alpha, scheduled(run, 2, now), scheduled(run, 3, now))
        if phases & layout.CLOSE:
            _wait_at_barrier(run)
            _close(run, thread, alpha, scheduled(run, 1, now + 1))
            _wait_at_barrier(run)
            step_square = norm_square = 0.0
            for other in range(run.threads):
                step_square += _work_of(run, other).step_square
                norm_square += _work_of(run, other).norm_square
            outcome = outcome_of(run, step_square, norm_square)
            if thread == 0:
                run.outcome = outcome
                if outcome != layout.NOT_FINITE:
                    run.iteration, run.step = now, math.sqrt(step_square)
            if outcome != layout.RUNNING:
                return
