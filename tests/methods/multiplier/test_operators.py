"""Constraints and costs that can only be called, against planted answers and closed forms."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks import operator_problems as problems
from mafp_fast.benchmarks.operator_problems import ball, box, halfspace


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
    assert_solved(build(size), 2000)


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
