"""A `Compromise` as plain sets.

All the points of a compromise leave the same gap r = x - P(x) to a soft set, since the cost is strictly convex in
the gaps. So one small solve finds the gaps, and the compromise is the hard set cut with each soft set moved by its gap.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ....agents import Agent
from ....checks import Floats
from ....parallel.communicator import Communicator
from ....pieces.losses import LeastSquares
from ....pieces.operators import Compromise
from ....pieces.sets import Ball, Box, Halfspace, Hyperplane
from ....problem import Problem
from ....result import Status
from ...base import SolveContext, State
from ..settings import SETTINGS

# Runs the method on another problem for so many rounds. It is passed in, since the method imports this module.
InnerSolve: TypeAlias = Callable[[SolveContext, int], State]


def equivalent_sets(
    piece: Compromise, size: int, context: SolveContext, solve: InnerSolve
) -> list[tuple[list[Any], Floats | None]] | None:
    """Groups of sets, each with its translation; or None if the gaps could not be found."""
    problem = _nearest_points_problem(piece, size)
    alone = dataclasses.replace(
        context, problem=problem, x0=np.zeros(problem.dim), tol=SETTINGS.compromise_tol, comm=Communicator(), warm=None
    )
    state = solve(alone, SETTINGS.compromise_rounds)
    if state.status == Status.INFEASIBLE:
        return [([piece.hard, *piece.soft], None)]
    if state.status != Status.OPTIMAL and not state.optimality <= SETTINGS.compromise_least_accuracy * context.tol:
        return None
    x = piece.hard(state.x[:size])
    gaps = [x - soft(x) for soft in piece.soft]
    # A ball with a nonzero normal touches the other sets in one point, where no multiplier would exist.
    noise = SETTINGS.compromise_noise * max(np.linalg.norm(x), *map(np.linalg.norm, gaps))
    normals = zip([piece.hard, *piece.soft], [piece._shares @ np.array(gaps), *gaps], strict=True)
    if any(isinstance(member, Ball) and np.linalg.norm(normal) > noise for member, normal in normals):
        return [([Box(x, x)], None)]
    slabs, others = [piece.hard], []
    for soft, gap in zip(piece.soft, gaps, strict=True):
        if isinstance(soft, Halfspace | Hyperplane):
            slabs.append(type(soft)(soft.a, soft.b + float(np.sum(soft.a * gap))))
        else:
            others.append(([soft], gap))
    return [(slabs, None), *others]


def _nearest_points_problem(piece: Compromise, size: int) -> Problem:
    """Over x and a point of each soft set. For a slab, the point's product with the normal is enough."""
    agents, reads_x, reads_own = [Agent(constraint=piece.hard, support=np.arange(size))], [], []
    dim = size
    for soft, share in zip(piece.soft, piece._shares, strict=True):
        if isinstance(soft, Halfspace | Hyperplane):
            normal = np.broadcast_to(soft.a, size)
            length = float(np.linalg.norm(normal)) or 1.0
            picks = sp.csr_array(normal[None] / length)
            soft = Box(soft.b / length if isinstance(soft, Hyperplane) else -math.inf, soft.b / length)
        else:
            picks = sp.eye_array(size)
        agents.append(Agent(constraint=soft, support=dim + np.arange(picks.shape[0])))
        dim += picks.shape[0]
        reads_x.append(math.sqrt(share) * picks)
        reads_own.append(np.full(picks.shape[0], -math.sqrt(share)))
    gaps = sp.hstack([sp.vstack(reads_x), sp.diags_array(np.concatenate(reads_own))])
    return Problem([Agent(smooth=LeastSquares(gaps, 0.0)), *agents], dim)
