"""Which subsolver takes the rounds. The table of routes in docs/algorithms.md follows `choose` line by line."""

import math

from .active_set.rounds import ActiveSet
from .admm.rounds import Admm
from .base import Subsolver
from .dual_ascent.rounds import DualAscent
from .dual_newton.rounds import DualNewton
from .interior_point.rounds import InteriorPoint
from .interior_point.searches import LeastViolation
from .newton.least_distances import LeastDistances
from .newton.rounds import PrimalNewton
from .primal_dual.rounds import PrimalDual
from .task import Start, Task
from .working_sets.rounds import WorkingSets

Kinds = tuple[type[Subsolver], ...]

# Each tuple ends with the two general subsolvers: Newton rounds, which take any model, and the interior point. Its
# estimate needs an analysis, which goes only as far as the best estimate before it.
WITH_COSTS: Kinds = ActiveSet, DualAscent, WorkingSets, DualNewton, Admm, PrimalDual, PrimalNewton, InteriorPoint
WITHOUT_COSTS: Kinds = Admm, LeastDistances, LeastViolation
BY_NAME = {kind.name: kind for kind in WITH_COSTS}

# No later subsolver could save as much as asking it costs.
_NEGLIGIBLE_SECONDS = 1e-3


def choose(kinds: Kinds, task: Task, start: Start) -> type[Subsolver]:
    """Of those that nothing keeps from the model, the first with the least expected time."""
    best, least = kinds[0], math.inf
    for kind in kinds:
        may_win = least == math.inf or kind.least_passes * task.size.pass_seconds < least
        if may_win and kind.obstacle(task) is None and (seconds := kind.expected_seconds(task, start, least)) < least:
            best, least = kind, seconds
        if least <= _NEGLIGIBLE_SECONDS:
            break
    return best


def successors(kinds: Kinds, tried: list[type[Subsolver]]) -> Kinds:
    """The general subsolvers that have not been tried. After both, Newton rounds go on to the end."""
    return tuple(kind for kind in kinds[-2:] if kind not in tried) or kinds[-2:-1]
