"""The paper's two methods and its four baselines, as options. `halpern.py` runs them."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..batches import CONSTRAINT, NONSMOOTH, SMOOTH
from ..checks import BadType, BadValue, Floats
from ..fingerprints import fingerprint
from ..kernels import incremental, layout, measures, parallel
from ..pieces.base import ConvexSet
from ..problem import Problem
from ..schedules import ConditionWarning, PowerLaw, Schedule
from ..team import Team
from .base import Method, Setting, State

# The default first step of one agent, and of all those in an incremental round, as multiples of 1 / curvature.
_FIRST_STEP = 0.1
_FIRST_ROUND = 0.4


class Plan(NamedTuple):
    """A method's options, checked against a problem and with defaults filled in."""

    laws: list[PowerLaw]  # alpha, theta, step, beta
    anchors: Floats  # one row, or one for each agent
    previous: Floats
    bounds_y: list[ConvexSet]  # none, one, or one for each agent
    bounds_w: list[ConvexSet]
    # A step is small if it is at most tol * max(step_floor, norm_weight * norm(x)).
    step_floor: float
    norm_weight: float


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
    _is_relaxed: ClassVar[bool] = False  # whether the point received stands in for the anchor
    _lacks: ClassVar[str | None] = None

    def _load_kernels(self) -> None:
        kernel = parallel.advance_parallel if self._is_parallel else incremental.advance_incremental
        for entry in (kernel, measures.gradients, measures.measure):
            entry.load()

    def _shared_options(self) -> str:
        return fingerprint(self.schedule, self.previous, self.stop_scale)

    def _start(self, setting: Setting) -> State:
        from .halpern import IncrementalState, ParallelState

        plan = self._plan(setting.problem, setting.x0, setting.team)
        return (ParallelState if self._is_parallel else IncrementalState)(setting, plan, relaxed=self._is_relaxed)

    def _plan(self, problem: Problem, x0: Floats, team: Team) -> Plan:
        for batch in problem._assembly.batches:
            if batch.role == self._lacks:
                raise batch.refusal(0, f"{self.name} takes no {self._lacks} costs; use incremental or parallel")
        previous = x0 if self.previous is None else problem._point(self.previous, "previous")
        if self.stop_scale is None:
            floor, weight = float(max(np.linalg.norm(x0), np.linalg.norm(previous))), 1.0
        else:
            floor, weight = checks.number(self.stop_scale, "stop_scale", checks.POSITIVE), 0.0
        bounds = _bounds(self.bound_y, "bound_y", problem), _bounds(self.bound_w, "bound_w", problem)
        return Plan(self._laws(problem, x0, team), self._anchors(problem, x0), previous, *bounds, floor, weight)

    def _anchors(self, problem: Problem, x0: Floats) -> Floats:
        if self._is_relaxed and self.anchor is not None:
            raise BadValue(f"{self.name} has no anchor")
        anchors = x0 if self.anchor is None else checks.real_array(self.anchor, "anchor")
        if anchors.shape == (len(problem), problem.dim):
            checks.FINITE.enforce(anchors, "anchor")
            return anchors
        if anchors.ndim and anchors.size != problem.dim:
            shapes = f"({problem.dim},) or ({len(problem)}, {problem.dim})"
            raise BadValue(f"anchor must have shape {shapes}, but has shape {anchors.shape}")
        return problem._point(anchors, "anchor")[None]

    def _laws(self, problem: Problem, x0: Floats, team: Team) -> list[PowerLaw]:
        schedule = Schedule() if self.schedule is None else self.schedule
        if not isinstance(schedule, Schedule):
            raise BadType(f"schedule must be a Schedule; got {type(schedule).__name__}")
        # An incremental iteration adds up the agents' steps, and a parallel one averages them.
        steps = 1.0 if self._is_parallel else max(team.total(len(problem))[0], 1.0)
        first_step = 1.0
        if schedule.step is None:
            cost_steps = 1.0 if self._is_parallel else max(team.total(_agents_with_costs(problem))[0], 1.0)
            first_step = min(_FIRST_STEP, _FIRST_ROUND / cost_steps) / _curvature(problem, x0, team)
        laws = schedule._laws(first_step, steps)
        if not self._has_inertia:
            if isinstance(schedule.theta, PowerLaw) and schedule.theta.scale:
                raise BadValue(f"{self.name} has no inertia, so the schedule's theta must be 0 or left out")
            laws[1] = PowerLaw(0.0)
        if self._is_relaxed:
            laws[0] = PowerLaw(0.5) if schedule.alpha is None else laws[0]
        elif self.schedule is not None:
            (lipschitz,) = team.largest(_lipschitz(problem))
            if broken := Schedule(*laws).broken_clauses(lipschitz):
                warnings.warn(f"the schedule breaks Condition 1. {'. '.join(broken)}", ConditionWarning, stacklevel=5)
        return laws


def _curvature(problem: Problem, x0: Floats, team: Team) -> float:
    """A typical curvature of the most curved cost; where none has any, a slope over the distance to be covered."""
    costs = [b for b in problem._assembly.batches if b.role != CONSTRAINT and CONSTRAINT not in b.piece_type._roles]
    # A logistic loss has its full curvature only at margin 0, far from any useful answer.
    shares = [_FIRST_STEP if batch.piece_type._kind == layout.LOGISTIC_LOSS else 1.0 for batch in costs]
    curvatures = [share * batch.piece_type._curvature(batch) for share, batch in zip(shares, costs, strict=True)]
    (curvature,) = team.largest(max(curvatures, default=0.0))
    if curvature > 0.0:
        return curvature
    length = _length(problem, x0, team)
    powers = [1.0 + (b.numbers["alpha"].max() if b.piece_type._kind == layout.UTILITY else 0.0) for b in costs]
    slopes = [batch.piece_type._slope(batch) / length**power for power, batch in zip(powers, costs, strict=True)]
    return _FIRST_STEP * (team.largest(max(slopes, default=0.0))[0] or 1.0 / length)


def _length(problem: Problem, x0: Floats, team: Team) -> float:
    """A typical size of a variable, from x0 and from where the slabs and balls end."""
    assembly, pieces = problem._assembly, problem._packing.pieces
    sizes = np.repeat(np.maximum(assembly.sizes, 1), np.diff(assembly.first_slots))
    is_slab, has_radius = (
        pieces["kind"] == layout.SLAB,
        np.isin(pieces["kind"], (layout.BALL, layout.SIMPLEX, layout.L1_BALL)),
    )
    with np.errstate(invalid="ignore"):
        reaches = np.where(is_slab, np.abs(pieces["q"]) * np.sqrt(pieces["second_scale"]), pieces["p"] * has_radius)
    logs = np.log((reaches / np.sqrt(sizes))[(reaches > 0.0) & np.isfinite(reaches)])
    count, total = team.total(len(logs), logs.sum())
    (distance,) = team.largest(np.nan_to_num(problem.violation(x0), posinf=0.0) / np.sqrt(problem.dim))
    return float(max(np.exp(total / count) if count else 0.0, distance, np.abs(x0).max())) or 1.0


def _agents_with_costs(problem: Problem) -> int:
    kinds, first = problem._packing.pieces["kind"], problem._assembly.first_slots[:-1]
    return int(np.count_nonzero((kinds[first] != layout.NONE) | (kinds[first + 1] != layout.NONE)))


def _lipschitz(problem: Problem) -> float:
    return max((b.piece_type._curvature(b) for b in problem._assembly.batches if b.role == SMOOTH), default=0.0)


def _bounds(given: Any, name: str, problem: Problem) -> list[ConvexSet]:
    if given is None:
        return []
    if isinstance(given, list | tuple) and len(given) != len(problem):
        raise BadValue(f"{name} must be one set, or one for each of {len(problem)} agents; got {len(given)}")
    sets = list(given) if isinstance(given, list | tuple) else [given]
    for candidate in sets:
        if not isinstance(candidate, ConvexSet):
            raise BadType(f"{name} needs sets with an exact projection; got {type(candidate).__name__}")
    return sets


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
