"""The default step and inertia for utilities under capacities, such as bandwidth allocation.

Rates span orders of magnitude. The error of the limit is about the step times the marginal utility of the small rates,
so the step must be short; the large rates then move very slowly. Inertia near its limit speeds them up, and leaves the
limit where it is.
"""

import numpy as np

from ...checks import Floats
from ...linalg.segments import run_sums
from ...packing.batches import Batch
from ...parallel.communicator import Communicator
from ...pieces.nonsmooth import Utility
from ...pieces.rows import RowSystem
from ...pieces.sets import Slab
from ...problem import Problem
from ...schedules import PowerLaw
from .default_step import cost_batches

# The first step times a small rate's marginal utility, over the largest capacity. It leaves an error of a few
# thousandths after the default 100,000 iterations.
_FIRST_STEP = 0.02
# The inertia of a whole iteration is 1 less the friction that damps the largest rate critically, at the step of
# iteration 10,000: this share of the first. With less than the least friction, oscillations outlast a run.
_STEP_SHARE, _LEAST_FRICTION = 0.01, 1e-4
# Condition 1 has theta fall with an exponent above 1. This shift puts that off beyond any run.
_SHIFT, _EXPONENT = 1e10, 1.01


def step_and_inertia(problem: Problem, comm: Communicator, *, parallel: bool) -> tuple[float, PowerLaw] | None:
    """None unless all costs are utilities, and some constraints are capacities."""
    costs = cost_batches(problem)
    own_others = sum(not issubclass(batch.piece_type, Utility) for batch in costs)
    capacities, users = np.concatenate([np.zeros((2, 0)), *map(_capacities, problem._assembly.batches)], axis=1)
    others, entries, crowding = comm.total(own_others, users.sum(), users @ (users / capacities) ** 2)
    if others or not entries:
        return None
    small = np.sqrt(entries / crowding)  # an equal share of a typical crowded capacity
    (largest,) = comm.largest(capacities.max(initial=0.0))
    of_small, of_largest = comm.largest(_marginal(costs, small), _marginal(costs, largest))
    if not 0.0 < of_small < np.inf:
        return None
    step, (agents,) = _FIRST_STEP * largest / of_small, comm.total(len(problem))
    # The parallel method averages the agents' steps, and the incremental one adds up their inertia.
    stiffness = _STEP_SHARE * step * of_largest / largest / (agents if parallel else 1.0)
    theta = (1.0 - max(2.0 * np.sqrt(stiffness), _LEAST_FRICTION)) / (1.0 if parallel else agents)
    return step, PowerLaw(theta * _SHIFT**_EXPONENT, _SHIFT, _EXPONENT)


def _marginal(costs: list[Batch], rate: float) -> float:
    return max((b.piece_type._slope(b) * np.max(rate ** -b.numbers["alpha"]) for b in costs), default=0.0)


@np.errstate(all="ignore")
def _capacities(batch: Batch) -> Floats:
    """For each row with a positive limit: the rate that one user could have alone, and the number of users."""
    if issubclass(batch.piece_type, Slab):
        entries = batch.expanded("a")
        limits, (sums, users) = batch.numbers["b"], (run_sums(v, batch.indptr) for v in (entries, np.sign(entries)))
    elif issubclass(batch.piece_type, RowSystem):
        rows = [(piece._upper, piece._rows.sum(axis=1), (piece._rows > 0.0).sum(axis=1)) for piece in batch.pieces]
        limits, sums, users = np.concatenate(rows, axis=1)
    else:
        return np.zeros((2, 0))
    capacities = limits * users / sums
    return np.array([capacities, users])[:, (users > 0.0) & (capacities > 0.0) & np.isfinite(capacities)]
