"""A `Group` as a user would write it: with `private`, or with supports in one long x."""

from typing import Any

import numpy as np

import mafp_fast as mf

from ...checks import Indices
from .groups import Group, by_agent, differs
from .projections import BoxWithTotal


def with_own_variables(group: Group, projections: list[BoxWithTotal]) -> list[Any]:
    """The Python projections that are made are added to `projections`."""
    if _stacks(group):
        support = None if group.support is None else np.tile(group.support, (group.agents, 1))
        contribution = mf.Contribution(group.adds, group.to) if group.contributes else None
        return [mf.Agents(*_stacked_pieces(group), support, private=group.private, contribution=contribution)]
    contributions = _for_each(group, mf.Contribution, group.adds, group.to) if group.contributes else _none(group)
    return [
        mf.Agent(smooth, nonsmooth, constraints, group.support, private=group.private, contribution=contribution)
        for contribution, smooth, nonsmooth, *constraints in zip(
            contributions, *_single_pieces(group, projections), strict=True
        )
    ]


def with_supports(group: Group, supports: Indices, projections: list[BoxWithTotal]) -> list[Any]:
    """`supports` has a row for each agent."""
    if _stacks(group):
        return [mf.Agents(*_stacked_pieces(group), supports)]
    return [
        mf.Agent(smooth, nonsmooth, constraints, support)
        for support, smooth, nonsmooth, *constraints in zip(supports, *_single_pieces(group, projections), strict=True)
    ]


def _stacks(group: Group) -> bool:
    """`LinearConstraints` and users' functions have no stacks, so agents that differ in them are listed singly."""
    rows_differ = any(map(differs, (group.rows, group.row_lower, group.row_upper)))
    return group.agents > 1 and not rows_differ and not group.as_projection


def _calls(group: Group) -> list[tuple[Any, ...] | None]:
    """The type and the arguments of the smooth cost, of the nonsmooth cost, and of each constraint."""
    calls: list[tuple[Any, ...] | None] = [None, None, (mf.Box, group.lower, group.upper)]
    if group.curvature is not None:
        calls[0] = mf.Quadratic, group.curvature, group.slope
    elif isinstance(group.slope, np.ndarray) or group.slope:
        calls[0] = mf.Linear, group.slope
    if group.l1 is not None:
        calls[1] = mf.L1, group.l1
    elif group.utility is not None:
        calls[1] = mf.NegLog, group.utility
    if group.rows is not None:
        calls.append((mf.LinearConstraints, group.rows, group.row_lower, group.row_upper))
    if group.total is not None:
        calls.append((mf.Hyperplane, np.ones(group.width), group.total))
    if group.radius is not None:
        calls.append((mf.Ball, 0.0, group.radius))
    return calls


def _none(group: Group) -> list[Any]:
    return [None] * group.agents


def _for_each(group: Group, kind: Any, *values: Any) -> list[Any]:
    """An object for each agent. Agents that do not differ in its arguments share one."""
    if not any(map(differs, values)):
        return [kind(*values)] * group.agents
    return list(map(kind, *(by_agent(value, group.agents) for value in values)))


def _single_pieces(group: Group, projections: list[BoxWithTotal]) -> list[list[Any]]:
    """For each of `_calls`, every agent's piece."""
    calls = _calls(group)[: 2 if group.as_projection else None]
    pieces = [_none(group) if call is None else _for_each(group, *call) for call in calls]
    if group.as_projection:
        functions = _for_each(group, BoxWithTotal, group.lower, group.upper, group.total)
        projections += functions
        pieces.append(list(map(mf.Projection, functions)))
    return pieces


def _stacked_pieces(group: Group) -> tuple[Any, Any, list[Any]]:
    def piece(kind: Any, *values: Any) -> Any:
        if not any(map(differs, values)):
            return kind(*values)
        return kind.stack(*(_stacked(value, group.agents) for value in values))

    smooth, nonsmooth, *constraints = (None if call is None else piece(*call) for call in _calls(group))
    return smooth, nonsmooth, constraints


def _stacked(value: Any, agents: int) -> Any:
    """A stack reads a vector as one number for each agent."""
    if np.ndim(value) == 1:
        return np.broadcast_to(value, (agents, len(value)))
    return value[:, 0] if np.ndim(value) == 2 and value.shape[1] == 1 else value
