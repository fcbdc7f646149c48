"""Algorithms 1 and 2, as the paper states them."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..agents import Agent
from ..checks import Floats, InputError
from ..methods.base import State
from ..methods.paper.plan import Plan
from ..packing.assembly import Assembly
from ..result import Status
from ._agents import NumpyAgent
from ._sets import Map, projection


class PaperState(State):
    def __init__(self, agents: list[NumpyAgent], plan: Plan, x0: Floats, tol: float, *, relaxed: bool) -> None:
        self.x, self.agents, self.plan, self.tol, self.relaxed = x0, agents, plan, tol, relaxed
        self.anchors = list(np.broadcast_to(plan.anchors, (len(agents), len(x0))))
        self.bounds_y = _projections(plan.bounds_y, "bound_y", len(agents), len(x0))
        self.bounds_w = _projections(plan.bounds_w, "bound_w", len(agents), len(x0))
        self.directions = [-agent.grad(plan.previous[agent.seen]) if agent.grad else np.zeros(0) for agent in agents]
        self.earlier = self.first_earlier()

    @abstractmethod
    def first_earlier(self) -> list[Floats]:
        """The points of one iteration ago, from which inertia extrapolates."""

    @abstractmethod
    def next_point(self, alpha: float, theta: float, step: float, beta: float) -> Floats: ...

    def agent_step(self, i: int, z: Floats, alpha: float, step: float, beta: float) -> Floats:
        agent, bound_y, bound_w = self.agents[i], self.bounds_y[i], self.bounds_w[i]
        y = z if agent.support is None else z[agent.support]
        if agent.grad:
            self.directions[i] = direction = beta * self.directions[i] - agent.grad(y)
            y = y + step * direction
        if agent.prox:
            y = agent.prox(y, step)
        if agent.support is not None:
            y = _replaced(z, agent.support, y)
        if bound_y:
            y = bound_y(y)
        if agent.operator and agent.support is None:
            y = agent.operator(y)
        elif agent.operator:
            y = _replaced(y, agent.support, agent.operator(y[agent.support]))
        w = alpha * (z if self.relaxed else self.anchors[i]) + (1 - alpha) * y
        return bound_w(w) if bound_w else w

    @np.errstate(over="ignore", invalid="ignore")
    def advance(self, iterations: int) -> None:
        for n in range(self.iteration + 1, self.iteration + iterations + 1):
            x = self.next_point(*(law(n) for law in self.plan.laws))
            step, norm = float(np.linalg.norm(x - self.x)), float(np.linalg.norm(x))
            if not math.isfinite(step + norm):
                self.status = Status.NUMERICAL_ERROR
                return
            self.x, self.iteration, self.step = x, n, step
            if self.tol and step <= self.tol * max(self.plan.step_floor, self.plan.norm_weight * norm):
                self.status = Status.STALLED
                return

    def snapshot(self) -> dict[str, Any]:
        directions, earlier = np.concatenate(self.directions), np.array(self.earlier)
        return {"x": self.x, "directions": directions, "earlier": earlier, "step": np.array(self.step)}

    def restore(self, arrays: dict[str, Any]) -> None:
        self.x, self.earlier, self.step = arrays["x"], list(arrays["earlier"]), float(arrays["step"])
        self.directions = np.split(arrays["directions"], np.cumsum([len(d) for d in self.directions])[:-1])


class IncrementalState(PaperState):
    def first_earlier(self) -> list[Floats]:
        return [self.plan.previous] * len(self.agents) if self.plan.laws[1].scale else []

    def next_point(self, alpha: float, theta: float, step: float, beta: float) -> Floats:
        v = self.x
        for i in range(len(self.agents)):
            z = v
            if self.earlier:
                z, self.earlier[i] = v + theta * (v - self.earlier[i]), v
            v = self.agent_step(i, z, alpha, step, beta)
        return v


class ParallelState(PaperState):
    def first_earlier(self) -> list[Floats]:
        return [self.plan.previous]

    def next_point(self, alpha: float, theta: float, step: float, beta: float) -> Floats:
        z, self.earlier[0] = self.x + theta * (self.x - self.earlier[0]), self.x
        total = np.zeros(len(z))
        for i in range(len(self.agents)):
            total += self.agent_step(i, z, alpha, step, beta)
        return total / len(self.agents)


def _replaced(x: Floats, support: Any, values: Floats) -> Floats:
    result = x.copy()
    result[support] = values
    return result


def _projections(sets: list[Any], name: str, agents: int, dim: int) -> list[Map | None]:
    if not sets:
        return [None] * agents
    try:
        Assembly([Agent(constraint=bound) for bound in sets], dim, names_agents=len(sets) > 1)
        maps: list[Map | None] = [projection(bound, dim) for bound in sets]
    except InputError as error:
        raise error.within(name) from None
    return maps * (agents // len(maps))
