"""Rounding in the data, small limits in cones and nearly solved points, through cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mafp_fast.cvxpy_solver import MAFP

ZERO = 0.1 + 0.2 - 0.3
# Ways to say lower <= x[0] <= upper, given that x[1] + x[2] = 1 at the answer.
LIMITS = {
    "bounds": lambda x, lower, upper: [x[0] <= upper, x[0] >= lower],
    "scaled": lambda x, lower, upper: [7 * x[0] <= 7 * upper, x[0] / 3 >= lower / 3],
    "equations": lambda x, lower, upper: [x[0] == upper, x[0] == lower],
    "rows": lambda x, lower, upper: [x[0] + x[1] - x[2] <= upper, x[0] + x[1] - x[2] >= lower, x[1] == x[2]],
    "an absolute value": lambda x, lower, upper: [cp.abs(x[0] - upper) <= upper - lower],
    "a norm": lambda x, lower, upper: [cp.norm(cp.hstack([x[0] - upper, x[1] - x[2]])) <= upper - lower],
    "no variable": lambda x, lower, upper: [x[0] == upper, 0 * x[0] + lower <= upper],
}


def solved(objective, constraints=(), **options):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver=MAFP(), **options)
    return problem


@pytest.mark.parametrize("form", LIMITS)
@pytest.mark.parametrize(("lower", "upper"), [(ZERO, 0.0), (0.1 + 0.2, 0.3), (1000 + 1e-12, 1000.0)])
def test_limits_that_miss_by_rounding_agree(form, lower, upper):
    x = cp.Variable(3)
    problem = solved(cp.sum_squares(x - 1), [*LIMITS[form](x, lower, upper), x[1] + x[2] <= 1])
    assert (problem.status, problem.value) == ("optimal", pytest.approx((upper - 1) ** 2 + 0.5, rel=1e-5))


@pytest.mark.parametrize("form", LIMITS)
def test_limits_that_miss_by_more_conflict(form):
    x = cp.Variable(3)
    assert solved(cp.sum_squares(x - 1), [*LIMITS[form](x, 1e-4, 0.0), x[1] + x[2] <= 1]).status == "infeasible"


def test_a_variables_own_bound_may_miss_by_rounding():
    x = cp.Variable(nonneg=True)
    assert solved(x, [x <= -ZERO]).status == "optimal"
    assert solved(x, [x <= -1e-4]).status == "infeasible"


@pytest.mark.parametrize("Q", [np.diag([1, -1e-17]), np.array([[1, 1e-17], [1e-17, -1e-17]])])
def test_a_curvature_that_is_negative_by_rounding_is_convex(Q):
    x = cp.Variable(2)
    assert solved(cp.quad_form(x, Q) + x[1], [x >= 1]).value == pytest.approx(2.0)


SQUARES = {
    "square": lambda x, limit: cp.square(x) <= limit,
    "sum of squares": lambda x, limit: cp.sum_squares(x) <= limit,
    "quadratic form": lambda x, limit: cp.quad_form(x, np.eye(1)) <= limit,
    "quotient": lambda x, limit: cp.quad_over_lin(x, limit) <= 1,
    "scaled": lambda x, limit: cp.square(x) / limit <= 1,
    "norm": lambda x, limit: cp.norm(cp.hstack([x, x])) <= (2 * limit) ** 0.5,
    "root": lambda x, limit: cp.abs(x) <= cp.sqrt(cp.Constant(limit)),
    "matrix fraction": lambda x, limit: cp.matrix_frac(x, np.eye(1) + cp.Variable((1, 1), bounds=[0, 0])) <= limit,
    "matrix": lambda x, limit: cp.bmat([[limit, x[0]], [x[0], 1.0]]) >> 0,
}


@pytest.mark.parametrize("form", SQUARES)
@pytest.mark.parametrize("limit", [1e-10, 1e-8, 1e-4, 1e4])
def test_a_limit_on_a_square_is_held_to_its_own_size(form, limit):
    x, radius = cp.Variable(1), limit**0.5
    assert solved(0, [SQUARES[form](x, limit), x >= 5 * radius]).status == "infeasible"
    assert solved(0, [SQUARES[form](x, limit), x >= 0.5 * radius]).status == "optimal"
    assert 0.4999 <= x.value[0] / radius <= 1.0001
    problem = solved(-x[0] / radius, [SQUARES[form](x, limit)])
    assert (problem.status, problem.value) == ("optimal", pytest.approx(-1.0, rel=1e-4))


@pytest.mark.parametrize("limit", [1e-10, 1e-8, 1e-6, 1e-4])
def test_a_tracking_error_and_its_price(limit):
    """Within the budget, the best tilt is a multiple of P mu, for P the inverse of the covariance on that plane."""
    rng = np.random.default_rng(0)
    F, mu, w = 0.1 * rng.standard_normal((30, 8)), 0.1 * rng.standard_normal(8), cp.Variable(8)
    inverse = np.linalg.inv(F.T @ F)
    P = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    gain, error = (limit * mu @ P @ mu) ** 0.5, cp.sum_squares(F @ (w - 1 / 8))
    problem = solved(-mu @ w, [bound := error <= limit, cp.sum(w) == 1, w >= 0])
    assert (problem.status, error.value) == ("optimal", pytest.approx(limit, rel=1e-2))
    assert error.value <= limit * (1 + 1e-4)
    assert -problem.value - mu.mean() == pytest.approx(gain, rel=1e-2)
    assert bound.dual_value == pytest.approx(gain / (2 * limit), rel=1e-2)


def test_an_exact_fit_of_large_data():
    x = cp.Variable(2)
    assert solved(cp.sum_squares(1e4 * np.array([[-7, 6], [3, -3]]) @ x - 1e4 * np.array([1, 7]))).status == "optimal"
    assert x.value == pytest.approx([-15, -52 / 3])


def test_a_large_square():
    x, t = cp.Variable(), cp.Variable()
    assert solved(t, [cp.square(x) <= t, x >= 1000]).value == pytest.approx(1e6)


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm, cp.norm1, cp.norm_inf])
@pytest.mark.parametrize("shift", [273.15, 2000.0])
@pytest.mark.parametrize("is_centred", [False, True])
def test_one_quantity_in_two_units_fits_as_it_does_alone(loss, shift, is_centred):
    c, y, w = np.array([0.1, 0.2, 0.4, 0.7]), np.array([1.0, 3.0, 2.0, 4.0]), cp.Variable(3)
    alone = cp.Problem(cp.Minimize(loss(c * w[0] + w[2] - y))).solve(solver=cp.CLARABEL)
    other = c + shift - is_centred * np.mean(c + shift)
    try:
        problem = solved(loss(np.c_[c, other, np.ones(4)] @ w - y), max_iter=100)
    except cp.SolverError:
        assert is_centred
    else:
        assert problem.value == pytest.approx(alone, rel=1e-5)


def test_a_point_next_to_the_answer_is_kept_as_inaccurate():
    """No float64 point passes the test at this tolerance."""
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((20, 5)), rng.standard_normal(20), cp.Variable(5)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem = solved(cp.norm(A @ x - b), [bound := cp.norm(x) <= 0.1], tol=1e-20)
    ours, price = problem.value, bound.dual_value
    assert (problem.status, problem.solver_stats.extra_stats.status) == ("optimal_inaccurate", "stalled")
    assert ours == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)
    assert price == pytest.approx(bound.dual_value, rel=1e-3)


@pytest.mark.parametrize("size", [1e6, 1e8, 1e9, 1e12])
def test_the_inverse_of_a_huge_number_is_not_lost_in_its_cone(size):
    x = cp.Variable()
    problem = solved(size * cp.inv_pos(x), [x <= size])
    assert (problem.status, problem.value) == ("optimal", pytest.approx(1.0, rel=1e-5))


@pytest.mark.parametrize("size", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("inverse", [cp.inv_pos, lambda x: cp.matrix_frac(np.ones(1), cp.reshape(x, (1, 1), "F"))])
def test_a_huge_budget_is_shared_rightly_or_no_claim_is_made(inverse, size):
    weights, x = np.array([0.7, 1.9, 2.6]), cp.Variable(3)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem = solved(
                size * sum(w * inverse(x[k]) for k, w in enumerate(weights)), [cp.sum(x) <= size], max_iter=60
            )
    except cp.SolverError:
        return
    assert problem.status == "user_limit" or problem.value == pytest.approx(np.sqrt(weights).sum() ** 2, rel=2e-4)


@pytest.mark.parametrize("budget", [1e-6, 1e-7])
def test_a_tiny_budget_is_shared_fairly(budget):
    weights, x = np.array([0.7, 1.9, 2.6]), cp.Variable(3)
    problem = solved(-weights @ cp.log(x), [cp.sum(x) <= budget])
    assert problem.status == "optimal"
    assert_allclose(x.value, budget * weights / weights.sum(), rtol=1e-2)
