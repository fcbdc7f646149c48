"""A `Group` as a user would write it: with `private`, or with supports in one long x."""

from typing import Any

import numpy as np

import mafp_fast as mf

from ...checks import Indices
from .groups import Group, of_agent
from .projections import BoxWithTotal


def with_own_variables(group: Group, projections: list[BoxWithTotal]) -> list[Any]:
    """The Python projections that are made are added to `projections`."""
    if _stacks(group):
        support = None if group.support is None else np.tile(group.support, (group.agents, 1))
        contribution = mf.Contribution(group.adds, group.to) if group.contributes else None
        return [
            mf.Agents(*_pieces(group, None, projections), support, private=group.private, contribution=contribution)
        ]
    has_own_coordinates = group.to is not None and group.to.ndim == 2
    common = mf.Contribution(group.adds, group.to) if group.contributes and not has_own_coordinates else None
    return [
        mf.Agent(
            *_pieces(group, agent, projections),
            group.support,
            private=group.private,
            contribution=mf.Contribution(group.adds, of_agent(group.to, agent)) if has_own_coordinates else common,
        )
        for agent in range(group.agents)
    ]


def with_supports(group: Group, supports: Indices, projections: list[BoxWithTotal]) -> list[Any]:
    """`supports` has a row for each agent."""
    if _stacks(group):
        return [mf.Agents(*_pieces(group, None, projections), supports)]
    return [mf.Agent(*_pieces(group, agent, projections), support) for agent, support in enumerate(supports)]


def _stacks(group: Group) -> bool:
    """`LinearConstraints` and users' functions have no stacks, so agents that differ in them are listed singly."""
    rows_differ = isinstance(group.rows, list) or np.ndim(group.row_lower) == 2 or np.ndim(group.row_upper) == 2
    return group.agents > 1 and not rows_differ and not group.as_projection


def _pieces(group: Group, agent: int | None, projections: list[BoxWithTotal]) -> tuple[Any, Any, list[Any]]:
    """One agent's smooth cost, nonsmooth cost and constraints, or with None, those of the whole group."""

    def piece(kind: Any, *values: Any) -> Any:
        if agent is not None:
            return kind(*[of_agent(value, agent) for value in values])
        if all(np.ndim(value) < 2 for value in values):
            return kind(*values)
        return kind.stack(*(_stacked(value, group.agents) for value in values))

    smooth = nonsmooth = None
    if group.curvature is not None:
        smooth = piece(mf.Quadratic, group.curvature, group.slope)
    elif isinstance(group.slope, np.ndarray) or group.slope:
        smooth = piece(mf.Linear, group.slope)
    if group.l1 is not None:
        nonsmooth = piece(mf.L1, group.l1)
    elif group.utility is not None:
        nonsmooth = piece(mf.NegLog, group.utility)
    if group.as_projection:
        projections.append(piece(BoxWithTotal, group.lower, group.upper, group.total))
        return smooth, nonsmooth, [mf.Projection(projections[-1])]
    constraints = [piece(mf.Box, group.lower, group.upper)]
    if group.rows is not None:
        constraints.append(piece(mf.LinearConstraints, group.rows, group.row_lower, group.row_upper))
    if group.total is not None:
        constraints.append(piece(mf.Hyperplane, np.ones(group.width), group.total))
    if group.radius is not None:
        constraints.append(piece(mf.Ball, 0.0, group.radius))
    return smooth, nonsmooth, constraints


def _stacked(value: Any, agents: int) -> Any:
    """A stack reads a vector as one number for each agent."""
    if np.ndim(value) == 1:
        return np.broadcast_to(value, (agents, len(value)))
    return value[:, 0] if np.ndim(value) == 2 and value.shape[1] == 1 else value
