"""The default first step of the paper's methods, from the problem's own constants."""

import numpy as np

from ...checks import BadValue, Floats
from ...linalg.segments import run_sums
from ...packing.batches import CONSTRAINT, Batch
from ...parallel.communicator import Communicator
from ...pieces.sets import Slab
from ...problem import Problem

# With active constraints the error is about the step times the gradient, and a million iterations shrink the step a
# thousandfold. For three digits, one agent's first step may be _FIRST_STEP / curvature, and the steps of one
# incremental round may add up to _FIRST_ROUND / curvature.
_FIRST_STEP = 0.1
_FIRST_ROUND = 0.4


def cost_batches(problem: Problem) -> list[Batch]:
    return [b for b in problem._assembly.batches if b.role != CONSTRAINT and CONSTRAINT not in b.piece_type._roles]


def first_step(problem: Problem, x0: Floats, comm: Communicator, *, parallel: bool) -> float:
    """An incremental iteration adds up the agents' steps, where a parallel one averages them."""
    costs = cost_batches(problem)
    has_cost = np.zeros(len(problem), dtype=bool)
    for batch in costs:
        has_cost[batch.agents] = True
    steps = 1.0 if parallel else max(comm.total(int(has_cost.sum()))[0], 1.0)
    return min(_FIRST_STEP, _FIRST_ROUND / steps) / _curvature(costs, problem, x0, comm)


def _curvature(costs: list[Batch], problem: Problem, x0: Floats, comm: Communicator) -> float:
    """A typical curvature of the most curved cost; where none has any, a slope over the distance to be covered."""
    curvatures = [batch.piece_type._typical_curvature * batch.piece_type._curvature(batch) for batch in costs]
    (curvature,) = comm.largest(max(curvatures, default=0.0))
    if curvature == np.inf:
        raise BadValue(
            "a loss with no Lipschitz constant, such as Poisson, has no default step, so this method needs a schedule "
            "with one: pass schedule=Schedule(step=...), or use the default method"
        )
    if curvature > 0.0:
        return curvature
    length = _length(problem, x0, comm)
    powers = [1.0 + np.max(batch.numbers.get("alpha", 0.0)) for batch in costs]
    slopes = [batch.piece_type._slope(batch) / length**power for power, batch in zip(powers, costs, strict=True)]
    return _FIRST_STEP * (comm.largest(max(slopes, default=0.0))[0] or 1.0 / length)


def _length(problem: Problem, x0: Floats, comm: Communicator) -> float:
    """A typical size of a variable, from x0 and from where the sets end."""
    sizes = np.concatenate([np.zeros(0), *map(_boundary_sizes, problem._assembly.batches)])
    logs = np.log(sizes[(sizes > 0.0) & np.isfinite(sizes)])
    count, total = comm.total(len(logs), logs.sum())
    (distance,) = comm.largest(np.nan_to_num(problem.violation(x0), posinf=0.0) / np.sqrt(problem.dim))
    return float(max(np.exp(total / count) if count else 0.0, distance, np.abs(x0).max())) or 1.0


def _boundary_sizes(batch: Batch) -> Floats:
    """For each slab or ball, the size of equal coordinates on its boundary."""
    with np.errstate(all="ignore"):
        if issubclass(batch.piece_type, Slab):
            return np.abs(batch.numbers["b"]) / run_sums(np.abs(batch.expanded("a")), batch.indptr)
        return batch.numbers.get("radius", batch.numbers.get("total", 0.0)) / np.sqrt(batch.sizes)
