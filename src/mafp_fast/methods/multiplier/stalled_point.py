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
from .termination.kkt import kkt_residuals


class Findings(NamedTuple):
    status: Status = Status.STALLED
    optimality: float = math.inf
    duals: Duals | None = None
    certificate: Duals | Floats | None = None


def check_stalled_point(context: SolveContext, x: Floats, iterations: int) -> Findings:
    """A feasible point is put to the optimality test, with multipliers from a few rounds that start there.

    At any other, those rounds look for proof of infeasibility. They read the data no more often than the solve did.
    """
    is_feasible = context.measure(x)[1] <= context.tol * max(1.0, float(np.linalg.norm(x)))
    most_passes, tol = max(iterations, SETTINGS.stalled_point_passes), SETTINGS.stalled_point_accuracy * context.tol
    state: MultiplierState | None = None

    def wants_to_stop() -> bool:
        return context.wants_to_stop() or (state is not None and state.model.count_passes() > most_passes)

    brief = dataclasses.replace(context, x0=x.copy(), warm=None, tol=tol, wants_to_stop=wants_to_stop)
    state = MultiplierState(brief, with_costs=is_feasible)
    state.run(SETTINGS.stalled_point_rounds)
    if state.status == Status.INFEASIBLE:
        return Findings(Status.INFEASIBLE, certificate=state.certificate)
    if not is_feasible or state.last_round is None or (duals := state.duals()) is None:
        return Findings()
    with np.errstate(all="ignore"):
        optimality = kkt_residuals(
            state.model, state.scaling, x.copy(), state.last_round.multipliers, context.tol, at=state.x
        ).optimality
    return Findings(Status.OPTIMAL, optimality, duals) if optimality <= context.tol else Findings(optimality=optimality)
