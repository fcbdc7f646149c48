"""What can be proved of the point at which one of the paper's methods has stalled."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...result import Duals, Status
from ..base import SolveContext
from .outer_loop import MultiplierState
from .settings import SETTINGS
from .terms.sums import unit


class Findings(NamedTuple):
    status: Status = Status.STALLED
    optimality: float = math.inf
    duals: Duals | None = None
    certificate: Duals | Floats | None = None
    failure: str = ""


def check_stalled_point(context: SolveContext, x: Floats, iterations: int) -> Findings:
    """Take a few multiplier rounds from x. It is optimal if it agrees with an answer that they certify.

    If x breaks a constraint, the rounds look for proof of infeasibility. They read the data no more than the solve did.
    """
    objective, violation = context.measure(x)
    is_feasible = violation <= context.tol * max(1.0, context.space.norm(x))
    most_passes, tol = max(iterations, SETTINGS.stalled_point_passes), SETTINGS.stalled_point_accuracy * context.tol
    state: MultiplierState | None = None

    def wants_to_stop() -> bool:
        return context.wants_to_stop() or (state is not None and state.model.count_passes() > most_passes)

    brief = dataclasses.replace(context, x0=x.copy(), warm=None, tol=tol, wants_to_stop=wants_to_stop)
    state = MultiplierState(brief, with_costs=is_feasible)
    state.run(SETTINGS.stalled_point_rounds)
    if state.status == Status.INFEASIBLE:
        return Findings(Status.INFEASIBLE, certificate=state.certificate)
    distances = np.abs(x - state.x)
    column = int(np.argmax(distances))
    if not is_feasible:
        return Findings(failure=f"x breaks a constraint by {violation:.1e}, most of all at column {column}")
    if state.status != Status.OPTIMAL or state.best is None:
        return Findings(failure=f"no multipliers were found that make x optimal, least of all at column {column}")
    size = max(float(np.abs(x).max()), SETTINGS.size_floor * min(state.scaling.length, 1.0))
    gap = state.optimality + abs(objective - context.measure(state.x)[0]) / state.best.residuals.gap_unit
    optimality = max(gap, float(distances[column] / unit(size)))
    (optimality,) = context.comm.agreed(optimality)
    if optimality <= context.tol:
        return Findings(Status.OPTIMAL, optimality, state.duals())
    return Findings(
        optimality=optimality, failure=f"x is {distances[column]:.1e} from an optimal point at column {column}"
    )
