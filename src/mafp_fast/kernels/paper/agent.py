"""One agent's step, shared by the incremental and the parallel method."""

import math

from .. import layout
from ..linalg.vectors import copy, gather, mix, scatter
from ..pieces.dispatch import apply_operator, apply_prox, gradient, piece_of
from ..pieces.projections import slab_correction
from ..pieces.proxes import prox_l1, soft_threshold
from ..pieces.user import call_user
from ..runtime.compiler import disjoint, inline, kernel
from ..runtime.pointers import Pointer, Record, agent_at, doubles, longs, piece_at, prefetch, shift

# Shorter vectors stay in the second-level cache, and need no prefetching.
_CACHED_DIM = 20_000
# Three sparse agents take about as long as a load from memory, and a core has about 16 loads in flight.
_PREFETCH_AGENTS_AHEAD = 3
_PREFETCH_ENTRIES = 16
# From this length, not reading a vector whose factor is 0 saves more than the test of that factor costs.
LONG_VECTOR = 256


@inline
def scheduled(run: Record, which: int, iteration: int) -> float:
    """Sequence `which` (alpha, theta, step, beta) at an iteration: scale / (n + shift)^exponent."""
    law = shift(doubles(run.schedule), 3 * which)
    base, exponent = iteration + law[1], law[2]
    # On a tiny problem the calls of pow show in the time, and the commonest exponents need none.
    if exponent == 1.0 or law[0] == 0.0:
        return law[0] / base
    return law[0] / math.sqrt(base) if exponent == 0.5 else law[0] * base**-exponent


@inline
def outcome_of(run: Record, step_square: float, norm_square: float) -> int:
    if not (step_square < math.inf and norm_square < math.inf):
        return layout.NOT_FINITE
    scale = max(run.step_floor, run.norm_weight * math.sqrt(norm_square))
    return layout.SMALL_STEP if run.tol > 0.0 and math.sqrt(step_square) <= run.tol * scale else layout.RUNNING


@inline
def agent_of(run: Record, index: int) -> Record:
    return agent_at(run.agents + index * layout.AGENT_BYTES)


@inline
def prefetch_support(run: Record, index: int, first: Pointer, second: Pointer) -> None:
    """A later agent will read two long vectors at scattered places, which no hardware prefetcher can foresee."""
    if run.dim > _CACHED_DIM and index + _PREFETCH_AGENTS_AHEAD < run.count:
        later = agent_of(run, index + _PREFETCH_AGENTS_AHEAD)
        for k in range(min(later.size, _PREFETCH_ENTRIES) if later.support != 0 else 0):
            prefetch(first, longs(later.support)[k])
            prefetch(second, longs(later.support)[k])


@inline
def direction_of(run: Record, agent: Record, work: Record) -> Pointer:
    return shift(doubles(run.directions), agent.direction) if agent.direction >= 0 else doubles(work.zeros)


@inline
def anchor_of(run: Record, index: int) -> Pointer:
    return shift(doubles(run.anchors), index * run.anchor_stride)


@inline
def fused_costs(agent: Record, step: float) -> tuple[float, float, Pointer, float]:
    """A fused agent's gradient, as curvature * z + scale * vector, and its soft threshold."""
    smooth = piece_of(agent, 0)
    curvature, scale = smooth.first_scale, smooth.second_scale
    if smooth.tag == layout.SQUARED_DISTANCE:
        curvature *= 2.0
        scale *= -curvature
    return curvature, scale, doubles(smooth.second), step * piece_of(agent, 1).first_scale


@inline
def has_one_slab(agent: Record) -> bool:
    return agent.constraints == 1 and piece_of(agent, 2).tag == layout.SLAB


@inline
def fused_correction(agent: Record, product: float) -> float:
    """The multiple of its slab's normal that the agent's T subtracts."""
    return slab_correction(piece_of(agent, 2), product) * (0.5 if agent.averaged else 1.0)


@disjoint
def _descend_and_shrink(
    y: Pointer, direction: Pointer, z: Pointer, step: float, beta: float, threshold: float, n: int
) -> None:
    """On entry y holds the gradient."""
    for j in range(n):
        direction[j] = beta * direction[j] - y[j]
        y[j] = soft_threshold(z[j] + step * direction[j], threshold)


@inline
def proximal_gradient_step(
    y: Pointer, run: Record, agent: Record, z: Pointer, step: float, beta: float, work: Record
) -> None:
    """y = prox(z + step * d) in the agent's own coordinates, after updating d."""
    nonsmooth = piece_of(agent, 1)
    # A user's prox reads one vector and writes another, so its argument is formed apart from y.
    argument = doubles(work.kept) if nonsmooth.tag == layout.USER else y
    if agent.direction >= 0:
        gradient(argument, z, piece_of(agent, 0), agent.size, work)
        threshold = step * nonsmooth.first_scale if agent.uniform_l1 else 0.0
        _descend_and_shrink(argument, direction_of(run, agent, work), z, step, beta, threshold, agent.size)
    else:
        copy(argument, z, agent.size)
    if nonsmooth.tag == layout.USER:
        call_user(y, nonsmooth, argument, step, agent.size, work)
    elif nonsmooth.tag == layout.L1:
        if not (agent.uniform_l1 and agent.direction >= 0):
            prox_l1(y, nonsmooth, step, agent.size, work)
    elif nonsmooth.tag != layout.EMPTY:
        apply_prox(y, nonsmooth, step, agent.size, work)


@kernel
def apply_constraints(y: Pointer, agent: Record, work: Record) -> None:
    """y = T(y) in the agent's own coordinates."""
    if agent.averaged:
        copy(doubles(work.kept), y, agent.size)
    for k in range(agent.constraints - 1, -1, -1):
        apply_operator(y, piece_of(agent, 2 + k), agent.size, work)
    if agent.averaged:
        mix(y, 0.5, doubles(work.kept), agent.size)


@inline
def bound_w(w: Pointer, run: Record, index: int, work: Record) -> None:
    """Equation 5."""
    apply_prox(w, piece_at(run.bounds_w + index * run.bound_w_stride), 1.0, run.dim, work)


@inline
def full_vector_step(
    y: Pointer, run: Record, index: int, z: Pointer, step: float, beta: float, with_constraints: bool, work: Record
) -> None:
    """y = T(P_X(prox(z + step * d))) on whole vectors, for any agent. Without `with_constraints`, T is left out."""
    agent = agent_of(run, index)
    support, local_z, local_y = longs(agent.support), z, y
    if agent.support != 0:
        local_z, local_y = doubles(work.local_z), doubles(work.local_y)
        gather(local_z, z, support, agent.size)
        copy(y, z, run.dim)
    proximal_gradient_step(local_y, run, agent, local_z, step, beta, work)
    if run.bounds_y != 0:  # equation 4
        if agent.support != 0:
            scatter(y, support, local_y, agent.size)
        apply_prox(y, piece_at(run.bounds_y + index * run.bound_y_stride), 1.0, run.dim, work)
        if agent.support != 0:
            gather(local_y, y, support, agent.size)
    if with_constraints:
        apply_constraints(local_y, agent, work)
    if agent.support != 0:
        scatter(y, support, local_y, agent.size)
