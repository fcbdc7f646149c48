"""Constraints and costs that can only be called, against planted answers and closed forms."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks.operators import problems
from mafp_fast.benchmarks.operators.problems import ball, box, halfspace


def assert_solved(instance, most_calls):
    result = mf.solve(instance.problem)
    assert result.status == "optimal", result.message
    assert norm(result.x - instance.x) <= 1e-4 * norm(instance.x)
    assert max(function.calls for function in instance.functions) <= most_calls
    return result


def nearest(target, *operators, **options):
    agents = [mf.Agent(constraint=mf.Operator(operator)) for operator in operators]
    return mf.solve(mf.Problem([mf.Agent(mf.SquaredDistance(target)), *agents]), **options)


@pytest.mark.parametrize(
    "case", [*problems.family(10), *problems.family(60)], ids=lambda case: "-".join(map(str, case))
)
def test_the_family(case):
    assert_solved(problems.instance(case._replace(operators=min(case.operators, 3))), 8000)


@pytest.mark.parametrize("size", [100, 10_000])
@pytest.mark.parametrize("build", [problems.ten_balls, problems.clip_and_hyperplane, problems.three_in_one])
def test_the_calls_do_not_grow_with_the_dimension(build, size):
    assert_solved(build(size), 4000)


def test_a_correlation_matrix_through_eigh():
    assert_solved(problems.correlation_by_eigh(30), 2000)


@pytest.mark.parametrize("cost", problems.COSTS)
def test_own_costs_in_many_variables(cost):
    assert_solved(problems.instance(problems.Case(5000, 1, "projection", "curved", cost, own_cost=True)), 2000)


@pytest.mark.parametrize("share", [1.0, 0.3, 1e-3])
def test_the_dual_is_the_normal_however_slow_the_operator(share):
    target, project = np.linspace(1.0, 2.0, 50), ball(np.zeros(50), 1.0)
    result = nearest(target, lambda x: x + share * (project(x) - x))
    assert result.status == "optimal"
    assert_allclose(result.x, project(target), atol=1e-5)
    assert_allclose(result.duals[1][0], 2 * (target - project(target)), rtol=1e-4)


def test_an_operator_that_turns_has_its_axis_for_fixed_points():
    turn = np.eye(3)
    turn[:2, :2] = [[0.0, -1.0], [1.0, 0.0]]
    result = nearest([1.0, 2.0, 3.0], lambda x: (x + turn @ x) / 2)
    assert result.status == "optimal"
    assert_allclose(result.x, [0.0, 0.0, 3.0], atol=1e-5)


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("size", [3, 500])
@pytest.mark.parametrize("gap", [1.0, 1e-2])
def test_conflicting_operators_never_pass(gap, size, share):
    ones = np.ones(size)
    for first, second in [
        (ball(0 * ones, size**0.5), ball((2 + gap) * ones, size**0.5)),
        (box(0.0, 1.0), halfspace(ones, size * (1 + gap), equality=True)),
    ]:
        relaxed = [lambda x, p=p: x + share * (p(x) - x) for p in (first, second)]
        result = nearest(np.linspace(-1, 1, size), *relaxed, max_iter=30)
        assert result.status in (("infeasible",) if share == 1.0 else ("infeasible", "stalled", "max_iter"))


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("condition", [10, 100, 1e3, 1e4])
def test_a_fast_direction_does_not_hide_a_slow_one(condition, tol):
    rates = 0.5 * np.array([1.0, condition**-2, 0.0])
    result = nearest(np.full(3, 3.0), lambda x: x - rates * (x - 1), tol=tol, max_iter=40)
    assert result.status == "optimal" or condition > 100
    assert result.status != "optimal" or result.objective == pytest.approx(8.0, rel=3 * tol)


def test_a_conflict_along_a_slow_direction_does_not_pass():
    A = np.array([[1, 1], [1e-3, -1e-3]]) / 2
    point = mf.Operator(lambda x: x - A.T @ (A @ (x - 1)))
    agent = mf.Agent(mf.SquaredDistance([3.0, 1.0]), constraint=[point, mf.Halfspace([-1, 1], -0.2)])
    assert mf.solve(mf.Problem(agent), max_iter=40).status in ("infeasible", "stalled", "max_iter")


@pytest.mark.parametrize("scale", [1e2, 3e8, 3e10])
@pytest.mark.parametrize("size", [3, 100])
def test_a_prox_whose_move_is_lost_in_rounding_is_not_at_a_minimum(size, scale):
    center = scale * np.random.default_rng(0).standard_normal(size)
    cost = mf.Nonsmooth(lambda x: np.abs(x - center).sum(), lambda x, step: x - np.clip(x - center, -step, step))
    result = mf.solve(mf.Problem(mf.Agent(nonsmooth=cost), size), max_iter=40)
    assert_allclose(result.x, center, rtol=1e-9)


@pytest.mark.parametrize(("size", "angle"), [(40, 1e-6), (2, 1e-8)])
def test_a_thin_wedge_is_not_infeasible(size, angle):
    along, across = np.eye(size)[:2]
    sides = [halfspace(sign * across - angle * along, -1.0) for sign in (1, -1)]
    assert nearest(np.zeros(size), *sides, max_iter=60).status in ("optimal", "stalled", "max_iter")
