"""The suite `user-pieces`: a squared distance, an l1 term and a halfspace, written as a user would."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

import mafp_fast as mf

from ..checks import Floats
from .shared.report import Options, Row, Table
from .shared.timing import seconds_per_iteration
from .shared.workloads import L1_WEIGHT, Distances, distances, iterations_of, relative_difference

IN_PLACE, _, PYTHON = FORMS = ("compiled, in place", "compiled, returning", "plain Python")


def _distance(x: Floats, center: Floats) -> float:
    return float(np.sum((x - center) ** 2))


def _gradient(x: Floats, center: Floats) -> Floats:
    return 2.0 * (x - center)


def _gradient_in_place(x: Floats, out: Floats, center: Floats) -> None:
    for j in range(len(x)):
        out[j] = 2.0 * (x[j] - center[j])


def _l1(x: Floats) -> float:
    return L1_WEIGHT * float(np.abs(x).sum())


def _prox(x: Floats, step: float) -> Floats:
    return x - np.minimum(np.maximum(x, -step * L1_WEIGHT), step * L1_WEIGHT)


def _prox_in_place(x: Floats, step: float, out: Floats) -> None:
    for j in range(len(x)):
        out[j] = x[j] - min(max(x[j], -step * L1_WEIGHT), step * L1_WEIGHT)


def _projection(x: Floats, halfspace: Floats) -> Floats:
    """`halfspace` is a unit normal followed by the offset."""
    normal = halfspace[:-1]
    return x - max(normal @ x - halfspace[-1], 0.0) * normal


def _projection_in_place(x: Floats, out: Floats, halfspace: Floats) -> None:
    excess = -halfspace[-1]
    for j in range(len(x)):
        excess += halfspace[j] * x[j]
    for j in range(len(x)):
        out[j] = x[j] - max(excess, 0.0) * halfspace[j]


_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "Smooth": (_gradient, _gradient_in_place),
    "Nonsmooth": (_prox, _prox_in_place),
    "Operator": (_projection, _projection_in_place),
}
KINDS = tuple(_FUNCTIONS)


@functools.cache
def _function(kind: str, form: str) -> Callable[..., Any]:
    function = _FUNCTIONS[kind][form == IN_PLACE]
    return function if form == PYTHON else numba.njit(fastmath={"reassoc", "contract"})(function)


def with_user_piece(data: Distances, kind: str, form: str) -> mf.Problem:
    """The problem of `data.build()`, with each agent's piece of one kind replaced."""
    function, inplace = _function(kind, form), form == IN_PLACE
    agents = []
    for agent, center, normal, offset in zip(data.build(), data.centers, data.normals, data.offsets, strict=True):
        smooth, nonsmooth, constraint = agent.smooth, agent.nonsmooth, agent.constraint
        if kind == "Smooth":
            smooth = mf.Smooth(_distance, function, 2.0, inplace=inplace, data=center)
        elif kind == "Nonsmooth":
            nonsmooth = mf.Nonsmooth(_l1, function, inplace=inplace)
        else:
            constraint = mf.Operator(function, inplace=inplace, data=np.append(normal, offset) / np.linalg.norm(normal))
        agents.append(mf.Agent(smooth, nonsmooth, constraint))
    return mf.Problem(agents, data.dim)


def _rows(quick: bool) -> Iterator[Row]:
    forms = (IN_PLACE, PYTHON) if quick else FORMS  # array expressions take seconds to compile
    for agents, dim in [(8, 20)] if quick else [(256, 100), (256, 1_000)]:
        data = distances(agents, dim)
        for kind in KINDS:
            problems = {"built in": data.build()} | {form: with_user_piece(data, kind, form) for form in forms}
            runners = {name: iterations_of(problem, "incremental", threads=1) for name, problem in problems.items()}
            seconds = seconds_per_iteration(runners, quick)
            for form in forms:
                difference = relative_difference(runners[form](5).x, runners["built in"](5).x)
                details = {
                    "us": 1e6 * seconds[form],
                    "built-in us": 1e6 * seconds["built in"],
                    "difference": difference,
                }
                ratio = seconds[form] / seconds["built in"] if difference <= 1e-10 else None
                yield Row(
                    f"{kind}, {agents} x {dim:,}, {form}", ratio, details, at_most=2 if form == IN_PLACE else None
                )


def user_pieces_suite(options: Options) -> Iterator[Table]:
    method = (
        "Time per iteration of the incremental method on agents with a squared distance, an l1 term and a halfspace, "
        "one of which is the user's. The built-in three run as one fused loop. The iterates must agree to 1e-10."
    )
    yield Table("Your own pieces", "time over built-in", method, _rows(options.quick))
