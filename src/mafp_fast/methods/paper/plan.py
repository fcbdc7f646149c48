"""A method's options, resolved for one problem."""

from typing import NamedTuple

from ...checks import Floats
from ...pieces.base import ConvexSet
from ...problem import Problem
from ...schedules import PowerLaw


class Plan(NamedTuple):
    """A method's options, checked against a problem and with defaults filled in."""

    problem: Problem  # over one long x, if agents have variables of their own
    laws: list[PowerLaw]  # alpha, theta, step, beta
    anchors: Floats  # one row, or one for each agent
    previous: Floats
    bounds_y: list[ConvexSet]  # none, one, or one for each agent
    bounds_w: list[ConvexSet]
    # A step is small if it is at most tol * max(step_floor, norm_weight * norm(x)).
    step_floor: float
    norm_weight: float
