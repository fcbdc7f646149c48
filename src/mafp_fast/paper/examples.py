"""The paper's two test problems, on seeded data with known answers."""

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..agents import Agent
from ..checks import BadValue, Floats
from ..pieces.nonsmooth import DeadZone, Indicator
from ..pieces.operators import Prox
from ..pieces.quadratics import Quadratic, SquaredDistance
from ..pieces.rows import Polyhedron
from ..pieces.sets import Ball, Halfspace
from ..problem import Problem

SETTINGS = ("S1", "S2", "prox")


class Example1(NamedTuple):
    """`bounds` are the pyramids X_1 and X_2, and `A` is the matrix of g_1(x) = norm(Ax)^2 / 2."""

    problem: Problem
    A: Floats
    bounds: list[Polyhedron]
    answer: Floats


class Example2Data(NamedTuple):
    """Arrays with the agents on their first axis.

    Agent i's cost is x'(A[i] + B[i])x / 2 + (a[i] + b[i])'x. It keeps x in the unit ball, and
    normals[j].x <= offsets[j] for j <= i.
    """

    A: Floats
    a: Floats
    B: Floats
    b: Floats
    normals: Floats
    offsets: Floats
    answer: Floats

    def build(self, setting: str = "S1") -> Problem:
        """S1 takes the A part by its prox and the B part by its gradient; S2 all by gradient; "prox" all by prox."""
        if setting not in SETTINGS:
            raise BadValue(f"there is no setting {setting!r}; choose from {', '.join(SETTINGS)}")
        sets = [Ball(0.0, 1.0), *map(Halfspace, self.normals, self.offsets)]
        agents = []
        for i, (A, a, B, b) in enumerate(zip(self.A, self.a, self.B, self.b, strict=True)):
            if setting == "S1":
                costs: dict[str, Any] = {"nonsmooth": Quadratic(A, a), "smooth": Quadratic(B, b)}
            else:
                costs = {"smooth" if setting == "S2" else "nonsmooth": Quadratic(A + B, a + b)}
            agents.append(Agent(**costs, constraint=sets[: i + 2]))
        return Problem(agents)


class Example2(NamedTuple):
    """`bounds` is the unit ball, which serves as every X_i."""

    problem: Problem
    data: Example2Data
    bounds: Ball
    answer: Floats


def example1(seed: int = 0) -> Example1:
    """Two agents in three variables. The origin alone minimises g_1, so it is the answer, with value 58."""
    gram = _positive_definite(np.random.default_rng(seed), 3)
    agents = [
        Agent(SquaredDistance([0, 0, 0], 1.0), Indicator(Halfspace([1, 0, 1], 1.0)), Prox(Quadratic(gram))),
        Agent(SquaredDistance([2, 3, 4], 2.0), Indicator(Halfspace([4, 1, 4], 4.0)), Prox(DeadZone(1.0))),
    ]
    faces = [[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1], [0, 0, -1]]
    pyramids = [Polyhedron(faces, size) for size in (1.0, 2.0)]
    A = np.asarray(np.linalg.cholesky(gram).T, dtype=np.float64)
    return Example1(Problem(agents), A, pyramids, np.zeros(3))


def example2(agents: int = 4, dim: int = 5, *, seed: int = 0, active: bool = False, setting: str = "S1") -> Example2:
    """Quadratic costs over the unit ball and halfspaces. See `example2_data` and `Example2Data.build`."""
    data = example2_data(agents, dim, seed=seed, active=active)
    return Example2(data.build(setting), data, Ball(0.0, 1.0), data.answer)


def example2_data(agents: int = 4, dim: int = 5, *, seed: int = 0, active: bool = False) -> Example2Data:
    """The arrays of Example 2, around a planted answer with equal entries.

    As in the paper, the answer has norm 1 / sqrt(2), minimises every agent's cost and touches no constraint.
    With `active` it lies on the sphere and on every other halfspace's boundary, all with positive multipliers.
    """
    agents, dim = checks.count(agents, "agents", 1), checks.count(dim, "dim", 1)
    rng = np.random.default_rng(seed)
    A, B = (np.stack([_positive_definite(rng, dim) for _ in range(agents)]) for _ in range(2))
    a = rng.standard_normal((agents, dim)) / np.sqrt(dim)
    normals = rng.standard_normal((agents, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    slacks = rng.uniform(0.1, 0.5, agents)
    answer = np.full(dim, 1.0 / np.sqrt(dim if active else 2 * dim))
    gradient = np.zeros(dim)  # of each agent's cost, at the answer
    if active:
        # Normals that lean towards the answer leave the origin strictly feasible.
        normals *= np.where(normals @ answer < 0, -1.0, 1.0)[:, None]
        touching = np.arange(0, agents, 2)[: dim - 1]
        slacks[touching] = 0.0
        multipliers = rng.uniform(0.5, 1.0, len(touching)) / np.sqrt(max(len(touching), 1))
        gradient = -(answer + multipliers @ normals[touching])
    b = gradient - A @ answer - B @ answer - a
    return Example2Data(A, a, B, b, normals, normals @ answer + slacks, answer)


def _positive_definite(rng: np.random.Generator, dim: int) -> Floats:
    """Eigenvalues between 0.25 and about 2.25, at any size."""
    factor = rng.standard_normal((dim, dim))
    return factor @ factor.T / (2 * dim) + 0.25 * np.eye(dim)
