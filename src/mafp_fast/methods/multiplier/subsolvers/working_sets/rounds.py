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
from .multiplier_loop import RestrictedLagrangian, first_stiffness, solve_restricted
from .pricing import Pricing
from .restriction import Restriction
from .settings import WORKING_SETS
from .suitability import has_columns, is_linear_model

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
        (others,) = model.comm.total(sum(not has_columns(term) for term in model.terms))
        if others or model.coordinates.has_utility or _penalty(task) is None:
            return "it needs losses or hinges on matrices, with l1 terms, disjoint groups, rows and balls"
        return None

    @classmethod
    def expected_seconds(cls, task: Task, start: Start, limit: float) -> float:
        model, penalty = task.model, _penalty(task)
        if not is_linear_model(model) or _suits_conjugate_gradients(model, penalty):
            return math.inf
        # These rounds start within the bounds, and Newton rounds need not.
        if model.coordinates.has_bounds and model.is_steep_at(np.clip(start.x, penalty.lower, penalty.upper)):
            return math.inf
        return cls.least_passes * task.size.pass_seconds

    def __init__(self, task: Task, start: Start) -> None:
        super().__init__(task, start)
        model, scaling, tol, poll, x = task.model, task.scaling, task.tol, task.poll, start.x
        self._penalty = penalty = _penalty(task)
        self._pricing, self._restriction = Pricing(model, penalty), Restriction(model)
        self._newton = ProximalNewton(model, poll, is_piecewise_quadratic=model.is_piecewise_quadratic)
        self._x = np.clip(x, penalty.lower, penalty.upper) if model.coordinates.has_bounds else x.copy()
        self._aim = max(tol, SHARED.least_residual_target)
        self._y, self._first_stiffness = _first_multipliers(model), first_stiffness(model)
        self._stiffness = {name: own.copy() for name, own in self._first_stiffness.items()}
        self._has_multipliers = model.comm.largest(any(map(len, self._stiffness.values())))[0] > 0
        slabs = model.find(SlabTerm)
        self._has_hinges = bool(model.comm.largest(slabs is not None and slabs.has_costs)[0])
        self._residual_at_drop = math.inf  # dropping needs progress since the last time, or columns could cycle
        self._norm_weights = model.norm_weights  # all ranks must ask together, and rank 0 alone chooses columns
        self._curvatures = _typical_curvatures(model, scaling)
        self._block_curvatures = self._pricing.block_curvatures(self._curvatures)
        self._smooth: dict[str, Multipliers] = {}
        self._steps: dict[str, MultiplierStep] = {}
        self._passed = False  # whether the last restricted solve reached the final accuracy
        self._needs_columns = False  # whether it could not meet the constraints
        self._sizes, self._size_share = scaling.gradient_scales, WORKING_SETS.size_at_answer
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
        start, is_cut_short, share = self._x, False, WORKING_SETS.working_set_accuracy
        self._price(exactly=not self._smooth)
        try:
            for count in range(WORKING_SETS.working_sets_per_round):
                violators, residual = self._change_columns()
                if count and not violators and (self._passed or is_cut_short):
                    break
                is_last = not violators or self._is_nearly_complete(violators)
                self._solve(0.0 if is_last else share * share * residual)
                is_cut_short = is_last and not (self._passed or self._needs_columns)
                self._price(exactly=is_last)
        except Stop:
            self._price(exactly=True)
        return Round(self._x, self._multipliers(), self._x - start, self._steps)

    def _is_nearly_complete(self, violators: int) -> bool:
        """Whether solving this set fully is cheaper than another search. With multipliers, that takes many steps."""
        is_cheap = self._restriction.share < WORKING_SETS.cheap_working_set
        are_few = violators <= WORKING_SETS.few_violators * len(self._restriction.columns)
        return (is_cheap or are_few) and not self._has_multipliers

    def _price(self, *, exactly: bool) -> None:
        """Find the gradient of the Lagrangian without the penalty, and the size of the objective.

        Done exactly, the losses are evaluated as the termination check does it, which spares it that pass.
        """
        model, x = self._model, self._x
        sums = np.zeros((1 + self._pricing.has_l1_balls, model.dim))
        gradient, levels = sums[0], sums[1:].reshape(-1)
        cost = 0.0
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
        weights, sizes = self._norm_weights, self._size_share * self._sizes[columns]
        gap = self._allowed_gap
        in_gap = np.sqrt(self._model.coordinates.quadratic[columns] * gap / max(len(self._restriction.columns), 1))
        if weights is not None:
            in_gap = np.maximum(in_gap, weights[columns] * gap / self._room)
        return 1.0 / np.maximum(np.minimum(in_gap, self._aim * unit(sizes)), SETTINGS.rounding * sizes)

    @property
    def _allowed_gap(self) -> float:
        return PROXIMAL.gap_share * self._aim * float(unit(self._objective))

    def _change_columns(self) -> tuple[int, float]:
        """Returns how many of those outside broke their condition, and the sum of their squared residuals."""
        restriction, dim = self._restriction, self._model.dim
        if restriction.is_whole or len(restriction.columns) == dim:
            if not restriction.terms and not len(restriction.columns):
                restriction.change(restriction.columns, np.arange(dim))
            return 0, 0.0
        violators, residual, change = self._model.comm.on_first(lambda _: self._choose_columns(), self._poll)
        if change is not None:
            restriction.change(*change)
            for name, stiffness in self._stiffness.items():
                np.maximum(stiffness / WORKING_SETS.stiffness_reset, self._first_stiffness[name], out=stiffness)
            self._newton.forms.keep(change[0])
        return violators, residual

    def _choose_columns(self) -> tuple[int, float, tuple[Indices, Indices] | None]:
        """With the places of the columns that stay and the columns to add, unless the set is to stay as it is."""
        old, pricing, dim = self._restriction.columns, self._pricing, self._model.dim
        excess, is_near = pricing.excess(self._gradient, self._levels)
        is_needed = pricing.is_needed | pricing.with_groups(self._x != 0.0)
        stays = is_needed[old] | is_near[old]
        support = np.count_nonzero(is_needed)
        is_needed[old] = is_near[old] = False
        candidates = np.flatnonzero(is_near & ~is_needed)
        scores = excess[candidates] / np.sqrt(self._block_curvatures[candidates])
        violators = int(np.count_nonzero(excess[candidates] * self._strictness(candidates) > 1.0))
        residual = float(np.sum(np.maximum(scores, 0.0) ** 2))
        needed = np.flatnonzero(is_needed)
        if len(old) and not (violators or len(needed)):
            return 0, residual, None
        least, most = WORKING_SETS.first_working_set
        count = max(
            least,
            min(int(WORKING_SETS.first_working_share * dim), most),
            int(WORKING_SETS.working_set_growth * support),
        )
        added = np.concatenate([needed, pricing.best(candidates, scores, count)])
        if not len(old) + len(added):  # the constraints' multipliers must grow before any column is worth adding
            added = pricing.best(np.arange(dim), excess / np.sqrt(self._block_curvatures), count)
        drops = np.count_nonzero(~stays) > WORKING_SETS.idle_columns * len(old) and residual < self._residual_at_drop
        self._residual_at_drop = SETTINGS.progress * residual if drops else self._residual_at_drop
        kept = np.flatnonzero(stays) if drops else np.arange(len(old))
        return violators, residual, (kept, added)

    def _solve(self, goal: float) -> None:
        restriction = self._restriction
        columns, y = restriction.columns, dict(self._y)
        has_cones = any(isinstance(term, ConeTerm) for term in restriction.terms)
        if has_cones:
            y[ConeTerm.name] = y[ConeTerm.name][restriction.cone_entries]
        accuracy = Accuracy(self._curvatures[columns], self._strictness(columns))
        function = RestrictedLagrangian(
            self._model, restriction, self._x[columns], y, self._stiffness, accuracy.curvatures
        )
        length = min(1.0, max(float(np.abs(function.x).max()), SETTINGS.size_floor * self._scaling.length))
        allowed = PROXIMAL.gap_share * self._aim * length, self._allowed_gap
        self._passed, steps = False, dict[str, MultiplierStep]()
        try:
            self._passed, steps = solve_restricted(
                function, self._newton, self._penalty.take(columns), accuracy, goal, allowed
            )
            self._needs_columns = function.seems_infeasible and function.lacks_columns
        finally:
            self._x, multipliers = restriction.whole(function.x), function.multipliers()
            self._smooth |= {name: own for name, own in multipliers.items() if name not in y}
            self._steps = {name: step for name, step in steps.items() if name != ConeTerm.name}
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
        return rounds_without_progress >= PROXIMAL.idle_rounds

    def start_for_successor(self, last: Round, residuals: Residuals) -> Start:
        return Start(last.x)

    def adapt(self, residuals: Residuals, rounds_without_progress: int) -> None:
        floors = SETTINGS.size_floor * self._size_share * self._sizes
        self._sizes, self._size_share = np.maximum(residuals.gradient_sizes, floors), 1.0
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


def _suits_conjugate_gradients(model: Model, penalty: Penalty) -> bool:
    """With no kink or bound for variables or rows to rest on, conjugate gradients do better than coordinate descent.

    That holds on sparse data, and on wide data with a ridge, no constraint and a loss that needs several Newton steps.
    """
    slabs, balls = model.find(SlabTerm), model.find(ConeTerm)
    has_kinks, is_sparse = model.comm.largest(
        (slabs is not None and slabs.has_costs) or (balls is not None and bool((balls.kinds == cones.L1_BALL).any())),
        any(isinstance(term, LossTerm) and not term.rows.is_dense for term in model.terms),
    )
    own = model.coordinates
    rows, constraints = model.comm.total(
        sum(term.rows.count for term in model.terms if isinstance(term, LossTerm)), len(model.split)
    )
    is_wide = rows < model.dim and not (constraints or model.is_piecewise_quadratic) and bool(own.quadratic.any())
    return (bool(is_sparse) or is_wide) and not (has_kinks or own.has_l1 or penalty.has_groups or len(own.bounded))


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
