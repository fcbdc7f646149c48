"""Agents as numpy functions, with every dispatch on a piece's type done once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents import Agent
from ..checks import Floats, InputError
from ..pieces.base import ConvexSet
from ..pieces.composed import Composed
from ..pieces.nonsmooth import Indicator, OrthantCost
from ..pieces.operators import Compromise, Prox
from ..pieces.rows import LinearConstraints
from ..pieces.scipy_constraints import from_scipy
from ..pieces.user import Nonsmooth, Operator
from ..problem import Problem
from ..readonly import derived
from ._sets import Map, projection, row_distance, slab_projections
from ._terms import gradient, prox, value


class NumpyAgent:
    def __init__(self, agent: Agent, dim: int) -> None:
        self.support = None if agent.support is None else np.asarray(agent.support, dtype=np.int64).reshape(-1)
        self.seen: Any = slice(None) if self.support is None else self.support
        size = dim if self.support is None else len(self.support)
        constraints = [from_scipy(piece) for piece in agent.constraints]
        maps = [_factors(piece, size) for piece in constraints]
        is_list = isinstance(agent.constraint, list) or any(isinstance(c, LinearConstraints) for c in constraints)

        self.grad = None if agent.smooth is None else gradient(agent.smooth)
        self.prox = None if agent.nonsmooth is None else prox(agent.nonsmooth, size)
        self.operator: Map | None = None
        if maps:
            self.operator = _averaged([factor for part in maps for factor in part]) if is_list else maps[0][0]
        self._terms = [term for term in (agent.smooth, agent.nonsmooth) if term is not None]
        self._distances = [_distance(piece, part) for piece, part in zip(constraints, maps, strict=True)]
        if isinstance(agent.nonsmooth, Indicator):
            self._terms.pop()
            self._distances.append(_distance(agent.nonsmooth.set, [lambda x: self.prox(x, 1.0)]))  # type: ignore[misc]
        if isinstance(agent.nonsmooth, OrthantCost):
            self._distances.append(lambda x: float(np.linalg.norm(np.minimum(x, 0.0))))

    def measure(self, x: Floats) -> tuple[float, float]:
        x = x[self.seen]
        cost, distances = 0.0, [distance(x) for distance in self._distances]
        for term in self._terms:
            part, distance = term._measure(x) if isinstance(term, Nonsmooth) else (value(term, x), 0.0)
            cost += part
            distances.append(distance)
        return cost, np.max(distances, initial=0.0)


class Model:
    """Takes the place of a problem's packed tables. The agents are built on first use, on the solve's clock."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @derived
    def agents(self) -> list[NumpyAgent]:
        agents: list[NumpyAgent] = []
        try:
            for agent in self._problem:
                agents.append(NumpyAgent(agent, self._problem.dim))
        except InputError as error:
            raise error.within(f"agent {len(agents)}") from None
        return agents

    @np.errstate(over="ignore", invalid="ignore")
    def measure(self, x: Floats) -> tuple[float, float]:
        """The objective, with indicators as 0, and the largest violation."""
        costs, distances = np.array([agent.measure(x) for agent in self.agents]).reshape(-1, 2).T
        return float(costs.sum()), float(distances.max(initial=0.0))


def _factors(piece: Any, size: int) -> list[Map]:
    """The operators that a constraint adds to its agent's list."""
    if isinstance(piece, ConvexSet):
        return [projection(piece, size)]
    if isinstance(piece, LinearConstraints):
        return slab_projections(piece.A, piece.lower, piece.upper)
    if isinstance(piece, Prox):
        prox_of_g = prox(piece.g, size)
        return [lambda x: prox_of_g(x, 1.0)]
    if isinstance(piece, Compromise):
        hard, shares = projection(piece.hard, size), piece.weights / piece.weights.sum()
        soft = [projection(part, size) for part in piece.soft]
        return [lambda x: 0.5 * (x + hard(shares @ np.array([project(x) for project in soft])))]
    if isinstance(piece, Composed):
        return [_gradient_projection(piece)]
    if isinstance(piece, Operator):
        return [piece._apply]
    raise NotImplementedError(f"the reference has no operator for {type(piece).__name__}")


def _gradient_projection(piece: Composed) -> Map:
    """x - A'(v - P(v)) / norm(A)^2 at v = Ax + b."""
    factors = _factors(piece.piece, len(piece.b))
    project = _averaged(factors) if isinstance(piece.piece, LinearConstraints) else factors[0]

    def operator(x: Floats) -> Floats:
        v = piece._image(x)
        return x - piece._transposed_times(v - project(v)) / (piece._squared_norm or 1.0)

    return operator


def _averaged(factors: list[Map]) -> Map:
    """(I + T_1 ... T_k) / 2."""

    def operator(x: Floats) -> Floats:
        y = x
        for factor in reversed(factors):
            y = factor(y)
        return 0.5 * (x + y)

    return operator


def _distance(piece: Any, factors: list[Map]) -> Callable[[Floats], float]:
    if isinstance(piece, Composed):
        inner = _distance(piece.piece, _factors(piece.piece, len(piece.b)))
        return lambda x: inner(piece._image(x))
    if isinstance(piece, Prox) and isinstance(piece.g, Indicator):
        piece = piece.g.set
    return row_distance(piece) or (lambda x: float(np.linalg.norm(factors[0](x) - x)))
