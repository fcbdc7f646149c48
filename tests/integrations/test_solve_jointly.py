"""`solve_jointly` in one process, against Clarabel on the whole model."""

import functools
import pickle

import cvxpy as cp
import cvxpy_agents as models
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from cvxpy_agents import assert_agrees, by_clarabel
from numpy.testing import assert_allclose
from test_cvxpy_solver import STANDARD

from mafp_fast.cvxpy_solver import solve_jointly

pytestmark = pytest.mark.filterwarnings("ignore:.*(sparse CVXPY|dimension greater|approximated)")


@pytest.mark.parametrize("model", [models.fleet, models.scenarios, models.cones])
def test_values_duals_and_prices(model):
    result = assert_agrees(model)
    assert np.count_nonzero(result.private.sizes()) >= 4


@pytest.mark.parametrize("attribute", models.ATTRIBUTES)
def test_attributes_of_own_shared_and_total_matrices(attribute):
    assert_agrees(functools.partial(models.matrices, attribute))


@pytest.mark.parametrize("name", [name for name in STANDARD if "bound_attr" not in name])
def test_cvxpys_standard_problems(name, monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", lambda self, *_, **__: (solve_jointly(self), self.value)[1])
    STANDARD[name](None)


def square(x):
    return cp.reshape(x, (2, 2), order="F")


ATOMS = {
    "huber": lambda x: cp.sum(cp.huber(x, 0.3)),
    "weighted squares": lambda x: np.arange(4) @ cp.square(x) + cp.sum(cp.square(x[::2] - 1)),
    "squares by axis": lambda x: np.array([1, 5]) @ cp.sum_squares(square(x), axis=1),
    "concave form": lambda x: -cp.quad_form(x[1:], -np.eye(3) - 0.3) + cp.quad_over_lin(x, 4),
    "nested": lambda x: cp.square(cp.pos(cp.norm(x) - 0.2)) + cp.quad_over_lin(x[:2], cp.sqrt(x[3])),
    "indexing": lambda x: cp.max(x[[3, 0]]) + cp.norm1(cp.cumsum(x)) + cp.sum(x[np.arange(4) > 1]),
    "no entries": lambda x: cp.sum(x[:0]) + cp.norm1(cp.hstack([x[4:], x])),
    "three axes": lambda x: cp.sum(cp.abs(cp.reshape(x, (2, 1, 2), order="C") - np.arange(3).reshape(1, 3, 1))),
    "concatenate": lambda x: cp.norm(cp.concatenate([x, cp.broadcast_to(x[0], (2,))])),
    "geometric mean": lambda x: -cp.geo_mean(x) - cp.geo_mean(x, [1, 2, 3, 4], approx=False),
    "powers": lambda x: cp.sum(cp.power(x, 1.5) + cp.power(x, 0) + cp.inv_pos(x)) + cp.pnorm(x, 3, approx=False),
    "logarithms": lambda x: cp.sum(cp.logistic(x) - cp.entr(x) - cp.log(x)) + cp.exp(1),
    "spectral": lambda x: cp.normNuc(square(x)) + cp.lambda_max(square(x) + square(x).T) - cp.log_det(cp.diag(x)),
    "indicator": lambda x: cp.transforms.indicator([cp.norm(x) <= 0.5, x[0] == 0.1]),
    "perspective": lambda x: cp.perspective(cp.sum_squares(x), s := cp.Variable(nonneg=True)) + s,
    "support function": lambda x: cp.suppfunc(y := cp.Variable((2, 2)), [y >> 0, cp.norm(y, "fro") <= 1])(square(x)),
    "complex": lambda x: cp.norm((1 + 2j) * x - (z := cp.Variable(4, complex=True))) + cp.sum_squares(z - 1j),
}


@pytest.mark.parametrize("name", ATOMS)
def test_atoms_on_an_own_and_on_a_shared_variable(name):
    def model():
        own, shared = cp.Variable(4), cp.Variable(4)
        costs = [ATOMS[name](x) + cp.sum_squares(x - np.array([1.0, -0.5, 0.3, 2.0])) for x in (own, shared)]
        return [cp.Problem(cp.Minimize(cost)) for cost in costs], own, shared

    (problems, own, shared), (twins, expected, _) = model(), model()
    result = solve_jointly(problems, [shared], tol=1e-8)
    assert result.objective == pytest.approx(by_clarabel(twins, {}).solution.opt_val, rel=1e-6)
    assert_allclose([own.value, shared.value], [expected.value] * 2, atol=1e-3)


def test_a_problem_inside_a_cost():
    x, y = cp.Variable(2), cp.Variable(2)
    positive_part = partial_optimize(cp.Problem(cp.Minimize(cp.norm(y)), [y >= x]), [y])
    solve_jointly(cp.Problem(cp.Minimize(positive_part + cp.sum_squares(x - np.array([2, -2])))), [x])
    assert_allclose(x.value, [1.5, -2], atol=1e-4)


def test_rare_constraints():
    def model():
        X, y = cp.Variable((2, 2, 2)), cp.Variable(3)
        stacked = cp.Problem(cp.Minimize(cp.sum_squares(X - np.arange(8).reshape(2, 2, 2) + 3)), [cp.PSD(X)])
        constraints = [cp.RelEntrConeQuad(y[0], y[1], y[2], 3, 3), y[:0] >= 1, True]
        return [stacked, cp.Problem(cp.Minimize(cp.sum_squares(y - np.array([2, 1, 0]))), constraints)], [], {}

    assert_agrees(model, duals=False)
    problems = model()[0]
    solve_jointly(problems, tol=1e-8)
    X, Z = problems[0].variables()[0].value, problems[0].constraints[0].dual_value
    assert_allclose(Z, 2 * (X - np.arange(8).reshape(2, 2, 2) + 3), atol=1e-3)


def test_complex_variables_beside_real_totals():
    def model():
        Z, z, total = cp.Variable((2, 2), hermitian=True), cp.Variable(complex=True), cp.Variable(2)
        target = np.array([[1, 2 + 1j], [2 - 1j, -1]])
        problems = [
            cp.Problem(cp.Minimize(cp.sum_squares(Z - target)), [Z >> 0]),
            cp.Problem(cp.Maximize(-cp.sum_squares(total) - cp.abs(z - 1j)), [z + total[0] == 2 + 3j]),
        ]
        return problems, [], {total: [cp.real(cp.diag(Z)), 1]}

    assert_agrees(model)


def test_a_variable_of_two_problems_is_one_variable_without_being_shared():
    def model():
        problems, _, _ = models.scenarios()
        common = problems[0].variables()[0] >= 0.25
        return [cp.Problem(own.objective, [*own.constraints, common]) for own in problems], [], {}

    assert len(assert_agrees(model).x) == 0


@pytest.mark.parametrize(
    "terms",
    [
        lambda y, x, t: [0],
        lambda y, x, t: [np.arange(3.0)],
        lambda y, x, t: [cp.Parameter(value=2.0)],
        lambda y, x, t: [cp.hstack([y[0], 0, 1])],
        lambda y, x, t: [x, t / 2, cp.cumsum(y)],
        lambda y, x, t: [y, cp.Variable(3, bounds=[-1, 0])],
        lambda y, x, t: [cp.exp(p := cp.Parameter(value=0.5)) * p * y],
    ],
)
def test_contributions_of_every_form(terms):
    def model():
        y, x, total, number = cp.Variable(3), cp.Variable(3), cp.Variable(3), cp.Variable()
        costs = [cp.sum_squares(y - 1), cp.sum_squares(x + 1), cp.sum_squares(total - 3) + number**2]
        return [cp.Problem(cp.Minimize(cost)) for cost in costs], [x], {total: terms(y, x, total), number: [y[1], 1]}

    assert_agrees(model)


def test_a_variable_that_only_contributes_gets_its_value():
    supply, total = cp.Variable(bounds=[0, 2]), cp.Variable()
    result = solve_jointly(cp.Problem(cp.Maximize(total)), shared=total, totals={total: supply + 1})
    assert_allclose([supply.value, total.value, result.objective, *result.prices], [2, 3, -3, 1], atol=1e-6)


def test_problems_without_variables():
    problems = [cp.Problem(cp.Minimize(2)), cp.Problem(cp.Maximize(3), [cp.Constant(1) <= 2])]
    assert solve_jointly(problems).objective == pytest.approx(-1)
    assert [problem.value for problem in problems] == [2, 3]


@pytest.mark.parametrize("need", [8.0, 100.0, np.inf])
def test_infeasible_as_cvxpy_reports_it(need):
    """Against the total, against a bound, and whatever the variables are."""
    a, b, total = cp.Variable(2, nonneg=True), cp.Variable(2), cp.Variable(2)
    problems = [
        cp.Problem(cp.Minimize(cp.sum(a)), [a >= need, a <= 50]),
        cp.Problem(cp.Maximize(cp.sum(b)), [b >= 0, total <= 5]),
    ]
    a.value = b.value = total.value = np.ones(2)
    assert solve_jointly(problems, totals={total: a + b}).status == "infeasible"
    assert [(own.status, own.value) for own in problems] == [("infeasible", np.inf), ("infeasible", -np.inf)]
    assert a.value is b.value is total.value is None
    least, most, _, limit = (own.dual_value for problem in problems for own in problem.constraints)
    assert need * least.sum() > 50 * most.sum() + 5 * limit.sum()


def test_unbounded_as_cvxpy_reports_it():
    a, x = cp.Variable(), cp.Variable()
    problems = [cp.Problem(cp.Minimize(a), [a >= x]), cp.Problem(cp.Maximize(x / 2), [x <= 1])]
    assert solve_jointly(problems, [x]).status == "unbounded"
    assert [(own.status, own.value) for own in problems] == [("unbounded", -np.inf), ("unbounded", np.inf)]
    assert a.value is x.value is problems[0].constraints[0].dual_value is None


def fleet_arguments():
    problems, shared, totals = models.fleet()
    return problems, shared, {total: sum(terms) for total, terms in totals.items()}


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 0}, "user_limit"),
        ({"tol": 0, "callback": lambda _: True}, "user_limit"),
        ({"tol": 0, "max_iter": 3}, "optimal_inaccurate"),
    ],
)
def test_a_solve_that_ends_early_warns_and_keeps_its_point(options, status):
    problems, shared, totals = fleet_arguments()
    with pytest.warns(UserWarning, match="inaccurate"):
        solve_jointly(problems, shared, totals, **options)
    assert {problem.status for problem in problems} == {status}
    assert np.isfinite([problem.value for problem in problems]).all()


def test_statistics_and_printing(capsys):
    arguments = fleet_arguments()
    result = solve_jointly(*arguments)
    assert capsys.readouterr().out == ""
    assert arguments[0][0].solver_stats.extra_stats is result
    solve_jointly(*arguments, verbose=True)
    assert "Result: optimal" in capsys.readouterr().out


def test_what_is_refused():
    x, total = cp.Variable(2, name="x"), cp.Variable(2, name="total")
    plain = cp.Problem(cp.Minimize(cp.norm(x - total)))
    for arguments, error, message in [
        ({"problems": [plain, cp.Problem(cp.Maximize(cp.norm(x)))]}, cp.error.DCPError, "problem 1 is not convex"),
        ({"problems": cp.Problem(cp.Minimize(cp.Variable(boolean=True)))}, cp.SolverError, "no integer or boolean"),
        ({"problems": cp.Problem(cp.Minimize(0), [cp.FiniteSet(x, [1, 2])])}, cp.SolverError, "no FiniteSet"),
        ({"shared": [cp.Variable(2, integer=True)]}, cp.SolverError, "no integer"),
        ({"problems": []}, ValueError, "no problems"),
        ({"problems": [plain, x >= 0]}, TypeError, "problems must hold cvxpy Problems; got Inequality"),
        ({"problems": [plain, pickle.loads(pickle.dumps(plain))]}, ValueError, "have one cvxpy id"),
        ({"problems": cp.Problem(cp.Minimize(cp.Parameter(name="p")))}, cp.error.ParameterError, "p has no value"),
        ({"problems": cp.Problem(cp.Minimize(0), [cp.sum(x) <= np.nan])}, cp.SolverError, "NaN"),
        ({"shared": [x[0]]}, TypeError, "shared must hold cvxpy Variables"),
        ({"shared": [x, x]}, ValueError, "twice"),
        ({"shared": [cp.Variable(complex=True)]}, ValueError, "must be real"),
        ({"totals": [total]}, TypeError, "totals must map"),
        ({"totals": {total[0]: 1}}, TypeError, "keys of totals"),
        ({"totals": {total: [x, x]}}, TypeError, "pass their sum"),
        ({"totals": {total: None}}, TypeError, "must be a cvxpy expression"),
        ({"totals": {total: cp.abs(x)}}, cp.error.DCPError, "contribution to total is not affine"),
        ({"totals": {total: x[0]}}, ValueError, r"shape \(\), but that total has shape \(2,\)"),
        ({"eps": 1e-3}, TypeError, "no option 'eps'"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"comm": 2}, TypeError, "mpi4py"),
    ]:
        with pytest.raises(error, match=message):
            solve_jointly(**{"problems": [plain]} | arguments)
