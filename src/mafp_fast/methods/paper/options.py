"""The paper's two methods and its four baselines, as options. `state.py` runs them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...checks import BadType, BadValue, Floats
from ...files.fingerprints import fingerprint
from ...packing.batches import NONSMOOTH, SMOOTH
from ...parallel.communicator import Communicator
from ...pieces.base import ConvexSet, describe_non_set
from ...pieces.composed import NO_PROX, Composed
from ...pieces.sets import Box
from ...problem import Problem
from ...schedules import ConditionWarning, PowerLaw, Schedule
from ..base import Method, SolveContext, State
from .default_step import first_step
from .plan import Plan
from .state import IncrementalState, ParallelState
from .utility_schedule import step_and_inertia


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperMethod(Method):
    schedule: Schedule | None = None
    anchor: Any = None
    previous: Any = None
    bound_y: Any = None
    bound_w: Any = None
    stop_scale: float | None = None

    _default_max_iter: ClassVar[int] = 100_000
    _is_parallel: ClassVar[bool] = False
    _has_inertia: ClassVar[bool] = True
    _is_relaxed: ClassVar[bool] = False  # whether the point received takes the anchor's place
    _lacks: ClassVar[str | None] = None  # the role that a baseline does not take

    def _shared_options(self) -> str:
        return fingerprint(self.schedule, self.previous, self.stop_scale)

    def _start(self, context: SolveContext) -> State:
        plan = self._plan(context.problem, context.x0, context.comm)
        return (ParallelState if self._is_parallel else IncrementalState)(context, plan, relaxed=self._is_relaxed)

    def _plan(self, problem: Problem, x0: Floats, comm: Communicator) -> Plan:
        for batch in problem._assembly.batches:
            if batch.role == self._lacks:
                raise batch.refusal(0, f"{self.name} takes no {self._lacks} costs; use incremental or parallel")
            if batch.role == NONSMOOTH and issubclass(batch.piece_type, Composed):
                raise batch.refusal(0, NO_PROX)
        if comm.size > 1 and comm.largest(problem._size > problem.dim)[0]:
            raise BadValue(
                f'{self.name} would send agents\' own variables between ranks; use the method "multiplier", '
                "or one process"
            )
        flat = problem._flattened() if problem._size > problem.dim else problem
        previous = x0.copy()
        if self.previous is not None:
            previous[: problem.dim] = problem._point(self.previous, "previous")
        if self.stop_scale is None:
            floor, weight = float(max(np.linalg.norm(x0), np.linalg.norm(previous))), 1.0
        else:
            floor, weight = checks.number(self.stop_scale, "stop_scale", checks.POSITIVE), 0.0
        added = len(flat) - len(problem)  # the agent that balances the totals
        bound_y, bound_w = (_bounds(getattr(self, name), name, problem, added) for name in ("bound_y", "bound_w"))
        anchors = self._anchors(problem, x0, added)
        return Plan(flat, self._laws(flat, x0, comm), anchors, previous, bound_y, bound_w, floor, weight)

    def _anchors(self, problem: Problem, x0: Floats, added: int) -> Floats:
        """The own variables' anchor is their start, and so is that of an added agent."""
        if self.anchor is None:
            return x0[None].copy()
        if self._is_relaxed:
            raise BadValue(f"{self.name} has no anchor")
        given = checks.real_array(self.anchor, "anchor")
        if given.shape == (len(problem), problem.dim):
            checks.FINITE.enforce(given, "anchor")
        elif given.ndim and given.size != problem.dim:
            shapes = f"({problem.dim},) or ({len(problem)}, {problem.dim})"
            raise BadValue(f"anchor must have shape {shapes}, but has shape {given.shape}")
        else:
            given, added = problem._point(given, "anchor")[None], 0
        if len(x0) == problem.dim:
            return given
        anchors = np.tile(x0, (len(given) + added, 1))
        anchors[: len(given), : problem.dim] = given
        return anchors

    def _laws(self, problem: Problem, x0: Floats, comm: Communicator) -> list[PowerLaw]:
        schedule = Schedule() if self.schedule is None else self.schedule
        if not isinstance(schedule, Schedule):
            raise BadType(f"schedule must be a Schedule; got {type(schedule).__name__}")
        is_default = self._has_inertia and schedule.step is None and schedule.theta is None
        if is_default and (for_utilities := step_and_inertia(problem, comm, parallel=self._is_parallel)) is not None:
            step, schedule = for_utilities[0], replace(schedule, theta=for_utilities[1])
        else:
            step = first_step(problem, x0, comm, parallel=self._is_parallel) if schedule.step is None else 1.0
        laws = schedule._laws(step, 1.0 if self._is_parallel else comm.total(len(problem))[0])
        if not self._has_inertia:
            if isinstance(schedule.theta, PowerLaw) and schedule.theta.scale:
                raise BadValue(f"{self.name} has no inertia, so the schedule's theta must be 0 or left out")
            laws[1] = PowerLaw(0.0)
        if self._is_relaxed:
            laws[0] = PowerLaw(0.5) if schedule.alpha is None else laws[0]
        elif self.schedule is not None:
            (lipschitz,) = comm.largest(_lipschitz(problem))
            if broken := Schedule(*laws).broken_clauses(lipschitz):
                warnings.warn(f"the schedule breaks Condition 1. {'. '.join(broken)}", ConditionWarning, stacklevel=5)
        return laws


def _lipschitz(problem: Problem) -> float:
    """The largest of those that exist. A loss with none leaves the step's range to the user."""
    constants = (b.piece_type._curvature(b) for b in problem._assembly.batches if b.role == SMOOTH)
    return max(filter(np.isfinite, constants), default=0.0)


def _bounds(given: Any, name: str, problem: Problem, added: int) -> list[ConvexSet]:
    if given is None:
        return []
    if isinstance(given, list | tuple) and len(given) != len(problem):
        raise BadValue(f"{name} must be one set, or one for each of {len(problem)} agents; got {len(given)}")
    sets = list(given) if isinstance(given, list | tuple) else [given]
    for candidate in sets:
        if not isinstance(candidate, ConvexSet):
            raise BadType(f"{name} needs sets with an exact projection; got {describe_non_set(candidate)}")
    return sets + [Box()] * added if isinstance(given, list | tuple) else sets


class Incremental(PaperMethod):
    """Algorithm 1: the point travels round the agents.

    schedule: a `Schedule`; by default one scaled to the problem.
    anchor: u, one vector or a row for each agent; by default x0.
    previous: the point before x0; by default x0.
    bound_y, bound_w: the sets X_i of equations 4 and 5; one set, or a list with one for each agent.
    stop_scale: the solve has stalled once a step is at most tol * stop_scale. By default the scale is the largest
        norm of x0, previous and the iterate.
    """

    name = "incremental"


class Parallel(PaperMethod):
    """Algorithm 2: all agents step from one point, and their results are averaged. Options are as for `Incremental`."""

    name = "parallel"
    _is_parallel = True


class CGIncremental(PaperMethod):
    """The baseline CGALG 3.1: incremental, with no inertia and no nonsmooth costs."""

    name = "cg-incremental"
    _has_inertia = False
    _lacks = NONSMOOTH


class CGParallel(PaperMethod):
    """The baseline CGALG 4.1: parallel, with no inertia and no nonsmooth costs."""

    name = "cg-parallel"
    _is_parallel = True
    _has_inertia = False
    _lacks = NONSMOOTH


class ProxHalpern(PaperMethod):
    """The baseline PROXALG 3.1: incremental, with no inertia and no smooth costs."""

    name = "prox-halpern"
    _has_inertia = False
    _lacks = SMOOTH


class ProxMann(PaperMethod):
    """The baseline PROXALG 4.1: w = alpha v + (1 - alpha) T(prox(v)) for the v received; alpha defaults to 1/2."""

    name = "prox-mann"
    _has_inertia = False
    _is_relaxed = True
    _lacks = SMOOTH
