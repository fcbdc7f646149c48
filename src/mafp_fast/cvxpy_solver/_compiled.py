"""One rank's problems as one cone program: x, and then a block of columns for each problem."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.error import DCPError
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.eval_params import EvalParams, replace_params_with_consts
from cvxpy.reductions.solution import Solution
from cvxpy.utilities.debug_tools import build_non_disciplined_error_msg

from ..checks import Floats, Indices
from ._coefficients import Coefficients, value_of
from ._cone_data import ConeData, Cones, ParametricData, Terms, stacked
from ._conic_form import ConicForm, HasComplexLeaf
from ._variables import Columns, cones, ties

_CONSTANT = -2  # the column of the constants, until the number of columns is known


class Compiled:
    """`contributions` belong to the last of the `linked` variables. This rank states the structure of those `stated`.

    It refers to no problem, so that it can be kept for as long as they live.
    """

    def __init__(self, problems: list[Any], linked: list[Any], contributions: list[Any], stated: list[bool]) -> None:
        for number, problem in enumerate(problems):
            _require_convex(problem, number)
        self._to_complex: tuple[Any, Any] | None = None
        try:
            self._state(problems, linked, contributions, stated)
        except HasComplexLeaf:
            whole, contributions = _as_one_problem(problems, contributions)
            for parameter in (parameters := whole.parameters()):
                value_of(parameter)
            whole, inverse = (reduction := Complex2Real()).apply(EvalParams().apply(whole)[0])
            self._state([whole], linked, contributions, stated)
            self._to_complex = reduction, inverse
            self._coefficients.holds_values |= bool(parameters)
        self._arrange(len(linked), sum(total.size for total in linked[len(linked) - len(contributions) :]))

    @property
    def is_reusable(self) -> bool:
        """Whether it serves other values of the parameters."""
        return not self._coefficients.holds_values

    def _state(self, problems: list[Any], linked: list[Any], contributions: list[Any], stated: list[bool]) -> None:
        coefficients = self._coefficients = Coefficients()
        form = self._form = ConicForm(coefficients)
        self._added: dict[int, Any] = {}
        self._costs: list[tuple[int, float]] = []  # a row of the coefficients, and its sign
        for variable in linked:
            coefficients.number(variable)
        for coefficients.owner, problem in enumerate(problems):
            self._state_problem(problem)
        form.start_problem()
        coefficients.owner = len(problems)
        affine = [form.affine(self._in_present_values(own)) for own in contributions]
        self._first_contribution = coefficients.add(affine)[0]
        if not coefficients.width:  # the solver needs a variable
            coefficients.number(cp.Variable(bounds=[0.0, 0.0]))
        for number, variable in enumerate(list(coefficients.variables)):
            if variable._has_dim_reducing_attr and (number >= len(linked) or stated[number]):
                for constraint in cones(variable) + (ties(variable) if number < len(linked) else []):
                    form.add(constraint)

    def _state_problem(self, problem: Any) -> None:
        coefficients, form = self._coefficients, self._form
        form.start_problem()
        for variable in problem.variables():
            coefficients.number(variable)
        for parameter in problem.parameters():
            value_of(parameter)
        keys = [constraint.id for constraint in problem.constraints]
        if problem.parameters() and not problem.is_dcp(dpp=True):
            problem, coefficients.holds_values = EvalParams().apply(problem)[0], True
        row = coefficients.add([form.affine(problem.objective.expr, in_objective=True)])[0]
        self._costs.append((row, -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0))
        for key, constraint in zip(keys, problem.constraints, strict=True):
            self._added[key] = form.add(constraint)

    def _in_present_values(self, contribution: Any) -> Any:
        """Unless it is affine in its parameters too."""
        if not contribution.parameters() or cp.Zero(contribution).is_dcp(dpp=True):
            return contribution
        self._coefficients.holds_values = True
        return replace_params_with_consts(contribution)

    def _arrange(self, linked: int, totals: int) -> None:
        coefficients, (own_cones, targets, factors) = self._coefficients, self._form.arrange()
        terms, signs = coefficients.terms(), np.zeros(coefficients.height)
        for row, sign in self._costs:
            signs[row] = sign
        cost = terms.chosen(signs[terms.rows] != 0.0)
        cost = cost._replace(values=cost.values * signs[cost.rows])
        slacks = terms.chosen(targets[terms.rows] >= 0)
        slacks = slacks._replace(rows=targets[slacks.rows], values=slacks.values * factors[slacks.rows])
        places = terms.rows - self._first_contribution
        added = terms._replace(rows=places).chosen((places >= 0) & (places < totals))

        columns = self._columns = Columns(
            coefficients.variables, linked, _blocks(coefficients, linked, own_cones, slacks)
        )
        quadratic, of_entries = coefficients.quadratic_terms(cost), np.append(columns.of_entries, _CONSTANT)
        quadratic = quadratic._replace(rows=of_entries[quadratic.rows])
        cost, quadratic, slacks, added = (_in_columns(own, of_entries) for own in (cost, quadratic, slacks, added))
        one = coefficients.parameter_count
        rest, added, self._extra = _split_contributions(added, columns, totals, one)
        # The equations for the rest come first, and the duals skip them.
        slacks = Terms.joined([rest, slacks._replace(rows=slacks.rows + self._extra)])
        self._size = size = columns.count + self._extra
        cost, slacks = (t._replace(columns=np.where(t.columns == _CONSTANT, size, t.columns)) for t in (cost, slacks))
        self.blocks = np.append(columns.sizes, self._extra) if self._extra else columns.sizes
        own_cones = own_cones._replace(zero=own_cones.zero + self._extra)
        self._data = ParametricData(size, one, own_cones, cost, quadratic, slacks, added, columns.dim)

    def data(self) -> ConeData:
        """At the parameters' present values."""
        exponents = stacked([own.value for own in self._form.exponents])
        return self._data.at(self._coefficients.parameter_values(), exponents, *self._columns.bounds(self._size))

    def values(self, status: str, point: Floats, z: Floats | None) -> tuple[dict[int, Any], dict[int, Any]]:
        """The variables' values and the constraints' duals, by their ids."""
        primal = self._columns.values(point) if status in settings.SOLUTION_PRESENT else {}
        duals = {} if z is None else self._form.duals(z[self._extra :], self._added)
        if self._to_complex is None:
            return primal, duals
        reduction, inverse = self._to_complex
        solution = reduction.invert(Solution(status, None, primal, duals, {}), inverse)
        return primal | solution.primal_vars, solution.dual_vars


def _require_convex(problem: Any, number: int) -> None:
    if not problem.is_dcp():
        cause = build_non_disciplined_error_msg(problem, "DCP")
        raise DCPError(f"problem {number} is not convex by the DCP rules. Specifically:\n{cause}")


def _as_one_problem(problems: list[Any], contributions: list[Any]) -> tuple[Any, list[Any]]:
    """With a real variable in place of each contribution."""
    costs = [-own.objective.expr if isinstance(own.objective, cp.Maximize) else own.objective.expr for own in problems]
    constraints = list({id(own): own for problem in problems for own in problem.constraints}.values())
    stand_ins = [cp.Variable(own.shape) for own in contributions]
    constraints += [new == old for new, old in zip(stand_ins, contributions, strict=True)]
    return cp.Problem(cp.Minimize(cp.sum(costs)), constraints), stand_ins


def _blocks(coefficients: Coefficients, linked: int, own_cones: Cones, slacks: Terms) -> Indices:
    """For each variable outside x, its first problem. Problems that a row or a cone joins count as one."""
    owners, firsts = np.array(coefficients.owners, dtype=np.int64), coefficients.first_columns
    of_entries = np.append(owners, -1).repeat(np.diff([*firsts, coefficients.width, coefficients.width + 1]))
    of_entries[: [*firsts, coefficients.width][linked]] = -1
    own = slacks.chosen(of_entries[slacks.columns] >= 0)
    sizes = own_cones.sizes()
    cone, owner = np.arange(len(sizes)).repeat(sizes)[own.rows], of_entries[own.columns]
    some_owner = np.zeros(len(sizes), np.int64)
    some_owner[cone] = owner
    if np.count_nonzero(joins := some_owner[cone] != owner):
        from scipy.sparse.csgraph import connected_components

        edges = np.ones(np.count_nonzero(joins)), (owner[joins], some_owner[cone[joins]])
        graph = sp.coo_array(edges, shape=(coefficients.owner + 1,) * 2)
        owners = connected_components(graph, directed=False)[1][owners]
    return np.where(np.isin(firsts, coefficients.stand_ins()), -1, owners)[linked:]


def _in_columns(terms: Terms, of_entries: Indices) -> Terms:
    columns = of_entries[terms.columns]
    return terms._replace(columns=columns).chosen((columns != -1) & (terms.rows >= 0))


def _split_contributions(added: Terms, columns: Columns, totals: int, one: int) -> tuple[Terms, Terms, int]:
    """An agent can contribute its own variables alone. So one more agent has a variable that equals the rest.

    It also has one where this rank adds nothing, so that every coordinate is a total. Returns the terms of those
    equations, those of all the contributions, and the number of new variables.
    """
    is_own = added.columns >= columns.dim
    own, rest = added.chosen(is_own), added.chosen(~is_own)
    needed = (np.bincount(own.rows, minlength=totals) == 0) | (np.bincount(rest.rows, minlength=totals) > 0)
    count, coordinates = int(np.count_nonzero(needed)), np.flatnonzero(needed)
    new = Terms(np.arange(count), columns.count + np.arange(count), np.full(count, one), np.ones(count))
    equations = Terms.joined([rest._replace(rows=np.searchsorted(coordinates, rest.rows), values=-rest.values), new])
    added = Terms.joined([own, new._replace(rows=coordinates)])
    return equations, added._replace(rows=added.rows + columns.dim - totals), count
