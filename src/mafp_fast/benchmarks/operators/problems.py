"""Problems whose constraints are plain Python operators, with answers that are known by construction.

Each starts from its answer x. Sets are drawn through x or round it, and the cost is chosen so that its gradient
cancels a positive sum of their normals. A ball, a strongly convex cost or a vertex makes x the only answer.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...agents import Agent
from ...checks import Floats
from ...pieces.nonsmooth import L1
from ...pieces.quadratics import Linear, SquaredDistance
from ...pieces.user import Nonsmooth, Operator, Smooth
from ...problem import Problem

Map: TypeAlias = Callable[[Floats], Floats]

SIZES = (10, 100, 1_000, 10_000, 100_000)
COUNTS = (1, 3, 10, 50)
KINDS = ("projection", "relaxed", "average", "composition", "prox", "gradient step")
SHAPES = ("curved", "polyhedral")
COSTS = ("strongly convex", "linear", "nonsmooth")
_SETS_IN_A_MIXTURE = 3
# Operators times variables. Beyond this, calling the operators alone takes many minutes a problem.
_MOST_ENTRIES = 300_000


class Case(NamedTuple):
    size: int
    operators: int
    kind: str
    shape: str
    cost: str
    own_cost: bool = False  # whether the cost, too, is the user's functions
    seed: int = 0


class Counted:
    """A function that counts its calls."""

    def __init__(self, function: Callable[..., Floats]) -> None:
        self._function, self.calls = function, 0

    def __call__(self, *arguments: Any) -> Floats:
        self.calls += 1
        return self._function(*arguments)


class Instance(NamedTuple):
    problem: Problem
    x: Floats
    functions: list[Counted]


def family(size: int, seed: int = 0) -> Iterator[Case]:
    """Every kind, shape and cost at this size. The number of operators and the form of the cost are drawn."""
    rng, counts = np.random.default_rng([size, seed]), [count for count in COUNTS if count * size <= _MOST_ENTRIES]
    for kind, shape, cost in itertools.product(KINDS, SHAPES, COSTS):
        yield Case(
            size, int(rng.choice(counts)), kind, shape, cost, bool(rng.random() < 0.25), int(rng.integers(2**31))
        )


def ball(center: Floats, radius: float) -> Map:
    def project(x: Floats) -> Floats:
        offset = x - center
        length = np.linalg.norm(offset)
        return x if length <= radius else center + radius / length * offset

    return project


def box(lower: Any, upper: Any) -> Map:
    return lambda x: np.clip(x, lower, upper)


def halfspace(normal: Floats, limit: float, *, equality: bool = False) -> Map:
    square = normal @ normal

    def project(x: Floats) -> Floats:
        excess = normal @ x - limit
        return x - excess / square * normal if equality or excess > 0.0 else x

    return project


def _operator(kind: str, projections: list[Map], rng: np.random.Generator) -> Map:
    """Firmly nonexpansive, and its fixed points are the intersection of the sets."""
    first, share = projections[0], rng.uniform(0.1, 0.9)

    def composition(x: Floats) -> Floats:
        y = x
        for project in projections:
            y = project(y)
        return 0.5 * (x + y)

    def prox_of_distance(x: Floats) -> Floats:
        move = first(x) - x
        return x + move * min(1.0, share / max(float(np.linalg.norm(move)), share))

    def gradient_step(x: Floats) -> Floats:
        """On the sum of sqrt(1 + d^2) over the distances d to the sets. Each term has curvature up to 1."""
        moves = [project(x) - x for project in projections]
        return x + sum(move / np.sqrt(1.0 + move @ move) for move in moves) / len(moves)

    operators: dict[str, Map] = {
        "projection": first,
        "relaxed": lambda x: x + share * (first(x) - x),
        "average": lambda x: sum((project(x) for project in projections[1:]), first(x)) / len(projections),
        "composition": composition,
        "prox": prox_of_distance,
        "gradient step": gradient_step,
    }
    return operators[kind]


def _sets(case: Case, count: int, x: Floats, rng: np.random.Generator) -> tuple[list[Map], Floats]:
    """The projections, and the sum of the active sets' normals times their multipliers."""
    size, is_curved = case.size, case.shape == "curved"
    is_active = np.arange(count) < max(1, min(size // 3, (count + 1) // 2 + 1))
    projections, normals = [], np.zeros(size)
    for index, active in enumerate(is_active):
        direction, slack = rng.standard_normal(size), 0.0 if active else rng.uniform(0.05, 0.5)
        if index == int(is_curved):  # one box. Under a linear cost it leaves a coordinate free for each row.
            held = np.flatnonzero(x)[is_active[1:].sum() :]
            held = held[rng.random(len(held)) < (0.3 if is_curved or case.cost == "strongly convex" else 1.0) * active]
            below, above = rng.uniform(0.1, 2.0, (2, size))
            above[held[direction[held] > 0.0]] = below[held[direction[held] < 0.0]] = 0.0
            projections.append(box(x - below, x + above))
            normals[held] += direction[held] + 0.1 * np.sign(direction[held])
            continue
        if is_curved:
            radius = rng.uniform(0.5, 2.0)
            projections.append(ball(x - radius * direction, (1.0 + slack) * radius * float(np.linalg.norm(direction))))
        else:
            limit = float(direction @ x) + slack * float(np.linalg.norm(direction))
            projections.append(halfspace(direction, limit, equality=active and index % 4 == 3))
        normals += active * rng.uniform(0.2, 1.0) * direction
    return [projections[k] for k in rng.permutation(count)], normals


def _cost(case: Case, x: Floats, normals: Floats, rng: np.random.Generator) -> tuple[Agent, list[Counted]]:
    if case.cost == "strongly convex":
        weights = np.exp(rng.uniform(-1.0, 1.0, case.size))
        center = x + normals / (2.0 * weights)
        if not case.own_cost:
            return Agent(SquaredDistance(center, weights)), []
        gradient = Counted(lambda v: 2.0 * weights * (v - center))
        return Agent(Smooth(lambda v: weights @ (v - center) ** 2, gradient, 2.0 * weights.max())), [gradient]
    if case.cost == "linear":
        gradient = Counted(lambda v: -normals)
        return (
            (Agent(Smooth(lambda v: -normals @ v, gradient, 0.0)), [gradient])
            if case.own_cost
            else (Agent(Linear(-normals)), [])
        )
    slopes = Linear(-normals - np.where(x == 0.0, rng.uniform(-0.9, 0.9, case.size), np.sign(x)))
    prox = Counted(lambda v, step: v - np.clip(v, -step, step))
    return (
        (Agent(slopes, Nonsmooth(lambda v: np.abs(v).sum(), prox)), [prox])
        if case.own_cost
        else (Agent(slopes, L1()), [])
    )


def instance(case: Case) -> Instance:
    rng = np.random.default_rng(case.seed)
    x = rng.standard_normal(case.size)
    if case.cost == "nonsmooth":
        x[::2] = 0.0
    each = _SETS_IN_A_MIXTURE if case.kind in ("average", "composition", "gradient step") else 1
    projections, normals = _sets(case, case.operators * each, x, rng)
    operators = [
        Counted(_operator(case.kind, projections[k : k + each], rng)) for k in range(0, len(projections), each)
    ]
    cost, own = _cost(case, x, normals, rng)
    agents = [cost, *(Agent(constraint=Operator(operator)) for operator in operators)]
    return Instance(Problem(agents, dim=case.size), x, operators + own)


def _nearest(target: Floats, maps: list[Map], x: Floats) -> Instance:
    operators = [Counted(function) for function in maps]
    agents = [Agent(SquaredDistance(target)), *(Agent(constraint=Operator(operator)) for operator in operators)]
    return Instance(Problem(agents), x, operators)


def ten_balls(size: int) -> Instance:
    """The nearest point of ten balls, all of which pass through it."""
    rng = np.random.default_rng(0)
    x, normals = rng.standard_normal(size), rng.standard_normal((10, size))
    balls = [ball(x - normal, float(np.linalg.norm(normal))) for normal in normals]
    return _nearest(x + rng.uniform(0.1, 1.0, 10) @ normals, balls, x)


def clip_and_hyperplane(size: int) -> Instance:
    target = np.random.default_rng(0).standard_normal(size)
    x = np.clip(target - 0.3, 0.0, 1.0)
    return _nearest(target, [box(0.0, 1.0), halfspace(np.ones(size), x.sum(), equality=True)], x)


def three_in_one(size: int) -> Instance:
    """(x + ball(box(halfspace(x)))) / 2, with all three sets active."""
    rng = np.random.default_rng(0)
    unclipped, radial, normal = rng.standard_normal((3, size))
    x = np.clip(unclipped, -1.0, 1.0)
    sets = [halfspace(normal, normal @ x), box(-1.0, 1.0), ball(x - radial, float(np.linalg.norm(radial)))]
    return _nearest(unclipped + 0.5 * radial + 0.5 * normal, [_operator("composition", sets, rng)], x)


def correlation_by_eigh(order: int) -> Instance:
    """The nearest correlation matrix. It has half the rank, and the cone's multiplier fills its null space."""
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((order, order // 2))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    null = np.linalg.svd(factor)[0][:, order // 2 :]
    target = factor @ factor.T - (null * rng.uniform(0.1, 3.0, null.shape[1])) @ null.T
    np.fill_diagonal(target, 1.0)

    def semidefinite(x: Floats) -> Floats:
        matrix = x.reshape(order, order)
        values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
        return ((vectors * np.maximum(values, 0.0)) @ vectors.T).ravel()

    def unit_diagonal(x: Floats) -> Floats:
        x[:: order + 1] = 1.0
        return x

    return _nearest(target.ravel(), [semidefinite, unit_diagonal], (factor @ factor.T).ravel())
