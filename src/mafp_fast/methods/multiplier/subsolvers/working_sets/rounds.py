"""The subsolver: what it takes, what it expects to cost, and its rounds."""

import math
from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....kernels.linalg import products
from .....kernels.multiplier import cones
from ...model.model import Model
from ...model.scaling import Scaling
from ...settings import SETTINGS
from ...termination.certificates import MultiplierStep
from ...termination.kkt import Residuals
from ...terms.base import Multipliers
from ...terms.black_box import GradientTerm
from ...terms.cones import ConeTerm
from ...terms.slabs import SlabTerm
from ...terms.smooth import LossTerm, QuadraticTerm
from ...terms.sums import unit
from ..base import Round, Stop, Subsolver, stored_vector
from ..shared.proximal_newton.penalty import Penalty, penalty_of
from ..shared.proximal_newton.settings import PROXIMAL
from ..shared.proximal_newton.steps import Accuracy, ProximalNewton
from ..shared.settings import SHARED
from ..task import SPREAD, Start, Task
from .multiplier_loop import MultiplierLoop, first_stiffness
from .pricing import Pricing
from .quasi_newton import QuasiNewtonState
from .restriction import Restriction
from .settings import WORKING_SETS
from .suitability import can_start_at, has_columns, suits

_CURVATURES = "typical curvatures"


class WorkingSets(Subsolver):
    name = "working-sets"
    least_passes = WORKING_SETS.passes
    passes_each_poll = 0.0

    @classmethod
    def obstacle(cls, task: Task) -> str | None:
        model = task.model
        if model.space.is_spread:
            return SPREAD
        (others,) = model.comm.total(
            sum(not (has_columns(term) or isinstance(term, GradientTerm)) for term in model.terms)
        )
        if others or model.coordinates.has_utility or _penalty(task) is None:
            return "it needs smooth costs or hinges on matrices, with l1 terms, disjoint groups, rows and balls"
        return None

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model, penalty = task.model, _penalty(task)
        if not suits(model, penalty):
            return math.inf
        # These rounds start within the bounds, and Newton rounds need not.
        if model.coordinates.has_bounds and not can_start_at(model, np.clip(start.x, penalty.lower, penalty.upper)):
            return math.inf
        return cls.least_passes * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, scaling, tol, poll, x = task.model, task.scaling, task.tol, task.poll, start.x
        self._penalty = penalty = _penalty(task)
        self._pricing, self._restriction = Pricing(model, penalty), Restriction(model)
        self._newton = ProximalNewton(
            model,
            poll,
            sum(term.rows is not None for term in model.terms),
            is_quadratic=not model.comm.largest(not all(map(_is_quadratic, model.terms)))[0],
        )
        self._x = np.clip(x, penalty.lower, penalty.upper) if model.coordinates.has_bounds else x.copy()
        # Users' smooth costs, which can only be called.
        self._called = QuasiNewtonState(model) if model.has_gradients else None
        self._aim = max(tol, SHARED.least_residual_target)
        self._y, self._stiffness = _first_multipliers(model), first_stiffness(model)
        slabs = model.find(SlabTerm)
        self._has_hinges = bool(model.comm.largest(slabs is not None and slabs.has_costs)[0])
        self._norm_weights = model.norm_weights  # all ranks must ask together, and rank 0 alone chooses columns
        self._curvatures = _typical_curvatures(model, scaling)
        self._block_curvatures = self._pricing.block_curvatures(self._curvatures)
        self._smooth: dict[str, Multipliers] = {}
        self._steps: dict[str, MultiplierStep] = {}
        self._passed = False  # whether the last restricted solve reached the final accuracy
        self._needs_columns = False  # whether it could not meet the constraints
        self._sizes = scaling.gradient_scales  # of the gradient's terms
        if model.kept is not None:
            restriction, forms = model.kept.get(self.name, (None, None))
            if restriction is not None and self._restriction.take_over(restriction):
                self._newton.forms = forms
            model.kept[self.name] = self._restriction, self._newton.forms

    @property
    def patience(self) -> float:
        return WORKING_SETS.hinge_patience if self._has_hinges else WORKING_SETS.patience

    @property
    def polish_target(self) -> float:
        return self._tol

    @property
    def step_seconds(self) -> float:
        return self._newton.seconds

    def solve_round(self, last: Residuals | None) -> Round:
        start, is_cut_short = self._x, False
        self._price(exactly=not self._smooth)
        try:
            for count in range(WORKING_SETS.sets_per_round):
                violators, residual = self._add_columns()
                if count and not violators and (self._passed or is_cut_short):
                    break
                self._solve(WORKING_SETS.set_accuracy**2 * residual if violators else 0.0)
                is_cut_short = not (violators or self._passed or self._needs_columns)
                self._price(exactly=not violators)
        except Stop:
            self._price(exactly=True)
        return Round(self._x, self._multipliers(), self._x - start, self._steps)

    def _price(self, *, exactly: bool) -> None:
        """Find the gradient of the Lagrangian without the penalty, and the size of the objective.

        Done exactly, the losses are evaluated as the termination check does it, which spares it that pass.
        """
        model, x = self._model, self._x
        sums = np.zeros((1 + self._pricing.has_l1_balls, model.dim))
        gradient, levels = sums[0], sums[1:].reshape(-1)
        cost = 0.0
        if self._called is not None:
            if exactly:
                self._called.measure(x)
            self._smooth |= self._called.multipliers_by_term
            gradient += self._called.gradient
            cost += self._called.cost
        for term in model.terms:
            if isinstance(term, LossTerm):
                if exactly:
                    here = term.evaluate(x)
                    gradient += here.gradient
                    self._smooth.setdefault(term.name, Multipliers(here.slopes, here.arguments))
                else:
                    term.rows.add_transposed(self._smooth[term.name].y, gradient)
                cost += term.cost(self._smooth[term.name].at)
            elif isinstance(term, QuadraticTerm):
                self._smooth[term.name] = Multipliers(own := term.rows.multiply(x), x)
                gradient, cost = np.add(gradient, own, out=gradient), cost + 0.5 * float(own @ x)
            elif isinstance(term, SlabTerm):
                y = self._y[term.name]
                if not y.any() and term.has_costs:  # before the first solve, a subgradient stands in
                    y = term.cost_subgradient(x)
                term.rows.add_transposed(y, gradient)
                cost += term.limit_size * float(np.abs(y) @ term.is_cost_row)
            elif isinstance(term, ConeTerm) and not term.is_norm.all():
                y = self._y[term.name]
                term.argument.add_transposed(y, gradient)
                if self._pricing.has_l1_balls:
                    term.argument.add_transposed(term.by_entry(_l1_ball_levels(term, y)), sums[1])
        model.comm.sum(sums)
        if model.coordinates.has_smooth_cost:
            gradient += model.coordinates.smooth_gradient(x)
        self._gradient, self._levels = gradient, levels
        used = self._restriction.columns
        shared = self._penalty.take(used).value(x[used]) + 0.5 * float(model.coordinates.quadratic[used] @ x[used] ** 2)
        (cost,) = model.comm.total(cost if model.comm.rank else cost + shared)
        floor = SETTINGS.size_floor * SETTINGS.size_floor
        self._objective: float = max(abs(cost), floor)
        self._room: float = max(cost - model.least_loss, floor)  # the most that the objective can fall

    def _strictness(self, columns: Indices) -> Floats:
        """1 over the least subgradient that the termination check allows in each coordinate, roughly."""
        weights, sizes = self._norm_weights, self._sizes[columns]
        gap = self._allowed_gap
        in_gap = np.sqrt(self._model.coordinates.quadratic[columns] * gap / max(len(self._restriction.columns), 1))
        if weights is not None:
            in_gap = np.maximum(in_gap, weights[columns] * gap / self._room)
        rounding = SETTINGS.rounding * sizes
        if self._called is not None:
            rounding += PROXIMAL.tolerance_share * self._called.rounding[columns]
        return 1.0 / np.maximum(np.minimum(in_gap, self._aim * unit(sizes)), rounding)

    @property
    def _allowed_gap(self) -> float:
        return PROXIMAL.tolerance_share * self._aim * float(unit(self._objective))

    def _add_columns(self) -> tuple[int, float]:
        """Returns how many of those outside broke their condition, and the sum of their squared residuals."""
        restriction, dim = self._restriction, self._model.dim
        if len(restriction.columns) == dim:
            return 0, 0.0
        violators, residual, added = 0, 0.0, np.arange(dim)
        if not restriction.is_whole:
            violators, residual, added = self._model.comm.on_first(lambda _: self._choose_columns(), self._poll)
        if len(added):
            restriction.add(added)
        return violators, residual

    def _choose_columns(self) -> tuple[int, float, Indices]:
        """As `_add_columns`, with the columns to add."""
        old, pricing = self._restriction.columns, self._pricing
        excess = pricing.excess(self._gradient, self._levels)
        is_needed, is_candidate = pricing.is_needed | pricing.with_groups(self._x != 0.0), excess > 0.0
        count = max(WORKING_SETS.least_added, WORKING_SETS.growth * int(np.count_nonzero(is_needed)))
        is_needed[old] = is_candidate[old] = False
        needed, candidates = np.flatnonzero(is_needed), np.flatnonzero(is_candidate & ~is_needed)
        scores = excess[candidates] / np.sqrt(self._block_curvatures[candidates])
        violators = int(np.count_nonzero(excess[candidates] * self._strictness(candidates) > 1.0))
        added = np.concatenate([needed, pricing.best(candidates, scores, count)]) if violators else needed
        if not len(old) + len(added):  # the constraints' multipliers must grow before any column is worth adding
            added = pricing.best(np.arange(len(excess)), excess / np.sqrt(self._block_curvatures), count)
        return violators, float(scores @ scores), added

    def _solve(self, goal: float) -> None:
        restriction = self._restriction
        columns, y = restriction.columns, dict(self._y)
        has_cones = any(isinstance(term, ConeTerm) for term in restriction.terms)
        if has_cones:
            y[ConeTerm.name] = y[ConeTerm.name][restriction.cone_entries]
        accuracy = Accuracy(self._curvatures[columns], self._strictness(columns))
        if self._called is not None:
            self._called.widen(columns)
        loop, x = MultiplierLoop(self._model, restriction, self._called, y, self._stiffness, accuracy), self._x[columns]
        length = min(1.0, max(float(np.abs(x).max()), SETTINGS.size_floor * self._scaling.length))
        allowed = PROXIMAL.tolerance_share * self._aim * length, self._allowed_gap
        self._passed, self._newton.x = False, x
        try:
            self._passed = loop.solve(self._newton, x, self._penalty.take(columns), goal, allowed)
            self._needs_columns = loop.needs_columns
        finally:
            self._x, multipliers = restriction.whole(self._newton.x), loop.multipliers()
            self._smooth |= {name: own for name, own in multipliers.items() if name not in y}
            self._steps = {name: step for name, step in loop.steps.items() if name != ConeTerm.name}
            if SlabTerm.name in y:
                self._y[SlabTerm.name] = multipliers[SlabTerm.name].y
            if has_cones:
                self._y[ConeTerm.name] = np.zeros(len(restriction.cone_entries))
                self._y[ConeTerm.name][restriction.cone_entries] = multipliers[ConeTerm.name].y

    def _multipliers(self) -> dict[str, Multipliers]:
        """Where x is 0, the l1 balls and the norms get the subgradients that best cancel the gradient."""
        multipliers = self._smooth | {name: Multipliers(y) for name, y in self._y.items()}
        if (term := self._restriction.cones) is None:
            return multipliers
        y, gradient, penalty = self._y[term.name].copy(), self._gradient, self._penalty
        if self._pricing.has_l1_balls:
            limits = self._levels + penalty.l1
            shares = np.clip(-gradient / np.where(limits > 0.0, limits, np.inf), -1.0, 1.0)
            shares[self._restriction.columns] = 0.0
            y += shares[term.columns] * term.by_entry(_l1_ball_levels(term, y))
            gradient = gradient + shares * self._levels
        if penalty.has_groups:
            directions = penalty.least_subgradients(self._x, gradient)[1] / penalty.spread(penalty.weights, 1.0)
            y += directions[term.columns] * term.by_entry(np.where(term.is_norm, term.weights, 0.0))
        return multipliers | {term.name: Multipliers(y)}

    def has_failed(self, residuals: Residuals, rounds_without_progress: int) -> bool:
        return rounds_without_progress >= PROXIMAL.idle_rounds or (self._called is not None and self._called.is_slow)

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(last.x)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        floors = SETTINGS.size_floor * self._sizes
        self._sizes = np.maximum(residuals.gradient_sizes, floors)
        if self._passed:
            self._aim = max(WORKING_SETS.aim_fall * self._aim, SHARED.least_residual_target)

    def snapshot(self) -> dict[str, Any]:
        return {f"{name}.multipliers": y.copy() for name, y in self._y.items()}

    def restore(self, arrays: dict[str, Any]) -> None:
        for name, y in self._y.items():
            if (stored := stored_vector(arrays, f"{name}.multipliers", len(y))) is not None:
                y[:] = stored
        if (term := self._restriction.cones) is not None:
            self._y[term.name][term.by_entry(term.is_norm)] = 0.0


def _penalty(task: Task) -> Any:
    if Penalty not in task.found:
        task.found[Penalty] = penalty_of(task.model)
    return task.found[Penalty]


def _is_quadratic(term: Any) -> bool:
    """Whether its share of the smooth function is. The groups' norms are in the penalty."""
    if isinstance(term, SlabTerm):
        return bool(np.all((term.lower == term.upper) & ~term.is_cost_row))
    if isinstance(term, ConeTerm):
        return bool(term.is_norm.all())
    return isinstance(term, QuadraticTerm) or (isinstance(term, LossTerm) and term.is_squares)


def _first_multipliers(model: Model) -> dict[str, Floats]:
    slabs, cones = model.find(SlabTerm), model.find(ConeTerm)
    of_slabs = {} if slabs is None else {slabs.name: np.zeros(slabs.rows.count)}
    return of_slabs | ({} if cones is None else {cones.name: np.zeros(cones.argument.size)})


def _typical_curvatures(model: Model, scaling: Scaling) -> Floats:
    """The Hessian's diagonal, with hinges at a stiffness of 1. It is never 0."""
    if model.kept is not None and model.kept.get(_CURVATURES, [None])[0] is scaling:
        return model.kept[_CURVATURES][1]
    curvatures, slabs = np.zeros(model.dim), model.find(SlabTerm)
    if slabs is not None and slabs.has_costs:
        penalties = np.where(slabs.is_cost_row, slabs.weights, 0.0) / slabs.limit_size
        slabs.rows.fold_columns(products.SQUARES, penalties, curvatures)
    curvatures = model.comm.sum(curvatures) + scaling.hessian_diagonal
    curvatures[~(curvatures > 0.0)] = model.comm.agreed(float(curvatures.mean()))[0] or 1.0
    if model.kept is not None:
        model.kept[_CURVATURES] = scaling, curvatures
    return curvatures


def _l1_ball_levels(term: ConeTerm, y: Floats) -> Floats:
    return term.largest(y) * (term.kinds == cones.L1_BALL)
