"""Example 1's D(n), which adds the movement of the agents' points w to that of the iterate.

The paper defines w^(1) for Algorithm 1 alone, so for both algorithms w^(i) is read as the point that agent i sends.
For Algorithm 1 those are the paper's points, with w^(1) = x taken one iteration later.
"""

from typing import Any

import numpy as np

from ..checks import Floats
from ..methods.paper.options import PaperMethod, Parallel
from ..schedules import Schedule
from .trials import Instance, step_lengths


def movement(instance: Instance, kind: type[PaperMethod], schedule: Schedule, path: Floats) -> Floats:
    """D(n) for each iteration of a path."""
    return step_lengths(path) + step_lengths(sent_points(instance, kind, schedule, path)).sum(axis=1)


def sent_points(instance: Instance, kind: type[PaperMethod], schedule: Any, path: Floats) -> Floats:
    """w, indexed by iteration and agent, from w_0 = x_0 on.

    The kernels do not keep these points, so each agent's step is done again from the solver's iterates.
    """
    agents: list[Any] = list(instance.problem)
    sent = np.empty((len(path), len(agents), path.shape[1]))
    sent[0] = instance.previous
    last_received = [instance.previous] * len(agents)
    directions = [-agent.smooth.grad(instance.previous) for agent in agents]
    for n in range(1, len(path)):
        alpha, theta, step, beta = schedule.alpha(n), schedule.theta(n), schedule.step(n), schedule.beta(n)
        for i, (agent, bound) in enumerate(zip(agents, instance.bounds, strict=True)):
            received = path[n - 1] if kind is Parallel or i == 0 else sent[n, i - 1]
            z = received + theta * (received - last_received[i])
            last_received[i] = received
            directions[i] = beta * directions[i] - agent.smooth.grad(z)
            y = bound(agent.nonsmooth.prox(z + step * directions[i], step))
            sent[n, i] = alpha * instance.anchor + (1.0 - alpha) * agent.constraint(y)
    return sent
