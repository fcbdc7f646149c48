"""Everyday data with nearly parallel columns, costs of very different sizes, and far origins."""

import numpy as np
import oracle
import planted
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.applications import bandwidth

EPOCH = 1.7e9


def times(count, step, origin=EPOCH):
    return np.c_[origin + step * np.arange(count), np.ones(count)]


def solved(*agents, **options):
    result = mf.solve(mf.Problem(agents), time_limit=60, **options)
    assert result.status == "optimal", result.message
    return result


@pytest.mark.parametrize("seed", range(150))
def test_a_planted_answer_survives_other_units_origins_and_bases(seed):
    assert planted.outcome(seed) == "solved"


def test_the_planted_check_sees_a_wrong_point():
    case = planted.planted(0)
    assert case.error(np.zeros(case.problem.dim)) > 1e-2


@pytest.mark.parametrize("offset", [0.0, -8 / 3, 1e9])
@pytest.mark.parametrize("A", [times(3, 1), times(3, 1e-7, 1.0), times(3, 1e-5, 1.0), times(3, 1000, 1e3 * EPOCH)])
def test_a_line_through_three_points(A, offset):
    result = solved(mf.Agent(mf.LeastSquares(A, np.array([1.0, 3.0, 4.0]) + offset)))
    assert result.objective == pytest.approx(1 / 12, rel=1e-5)
    assert result.iterations < 20


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_polynomial_in_the_year(degree):
    years = np.arange(2000.0, 2025.0)
    b = np.sin(years) + 0.01 * (years - 2010) ** 2
    (squares,) = np.linalg.lstsq(np.vander(years - 2012, degree + 1), b)[1]
    assert solved(mf.Agent(mf.LeastSquares(np.vander(years, degree + 1), b))).objective == pytest.approx(
        squares / 2, rel=1e-5
    )


def test_an_svm_on_times():
    assert solved(mf.Agent(None, mf.Hinge(times(6, 60), [-1, -1, 1, -1, 1, 1]))).objective == pytest.approx(8 / 3)


FITS = {
    "squares": lambda A, z: mf.Agent(mf.LeastSquares(A, z)),
    "huber": lambda A, z: mf.Agent(mf.Huber(A, z, 0.5)),
    "logistic": lambda A, z: mf.Agent(mf.Logistic(A, np.sign(z))),
    "hinge": lambda A, z: mf.Agent(None, mf.Hinge(A, np.sign(z))),
}
OWN = np.r_[1.0, 0.0, 1.0, 1.0, 1.0]  # all but the intercept
EXTRAS = {
    "nothing": lambda A: mf.Agent(),
    "l1": lambda A: mf.Agent(None, mf.L1(2 * OWN)),
    "ridge": lambda A: mf.Agent(mf.Quadratic(OWN)),
    "groups": lambda A: mf.Agent(None, mf.GroupL1([[2, 3], [4]], 2.0)),
    "signs": lambda A: mf.Agent(constraint=mf.Box(np.where(OWN, 0.0, -np.inf))),
    "ball": lambda A: mf.Agent(constraint=mf.Ball(0.0, 0.3), support=[0, 2, 3, 4]),
    "fitted values": lambda A: mf.Agent(constraint=mf.LinearConstraints(A[-2:], upper=-0.5)),
}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("fit", FITS)
def test_times_beside_an_intercept_fit_as_centred_ones_do(fit, extra, form):
    rng = np.random.default_rng(0)
    centred = np.c_[times(60, 10, -300.0), rng.standard_normal((60, 3))]
    z = centred @ [0.004, 0.3, 1.0, -1.0, 0.0] + rng.standard_normal(60)
    A = form(centred + EPOCH * (np.arange(5) == 0))
    _, _, objective = oracle.solve_with_clarabel(mf.Problem([FITS[fit](centred, z), EXTRAS[extra](centred)]))
    assert solved(FITS[fit](A, z), EXTRAS[extra](A)).objective == pytest.approx(objective, rel=1e-6)


def test_a_large_sparse_fit_with_times_and_dependent_columns():
    rng, count, levels = np.random.default_rng(0), 20_000, 5_000
    level, t = np.r_[np.arange(levels), rng.integers(levels, size=count - levels)], np.arange(count) // 10
    z = t / 1000 + rng.standard_normal(count)
    A = sp.hstack([np.c_[EPOCH + t, np.ones(count)], sp.csr_array((np.ones(count), (np.arange(count), level)))])
    # Removing each level's mean leaves a regression on one variable.
    t_left, z_left = (v - (np.bincount(level, v) / np.bincount(level))[level] for v in (t, z))
    squares = z_left @ z_left - (t_left @ z_left) ** 2 / (t_left @ t_left)
    assert solved(mf.Agent(mf.LeastSquares(A, z))).objective == pytest.approx(squares / 2, rel=1e-6)


def test_sorted_data_with_few_values():
    """The rounding errors of a plain sum over these rows all point one way."""
    b = np.repeat([0.1, 0.7], [200_000, 100_000])
    assert solved(mf.Agent(mf.LeastSquares(np.ones((len(b), 1)), b))).x[0] == pytest.approx(0.3)


def test_a_margin_on_times_is_not_called_infeasible():
    labels = np.array([-1.0, -1.0, 1.0, 1.0])
    rows = mf.LinearConstraints(labels[:, None] * times(4, 1), lower=1.0)
    assert solved(mf.Agent(mf.Quadratic([1.0, 0.0]), constraint=rows), max_iter=100).x[0] == pytest.approx(
        2.0, rel=1e-5
    )


@pytest.mark.parametrize("step", [1, 60])
def test_a_line_through_two_times_is_found_with_no_objective(step):
    assert solved(mf.Agent(constraint=mf.Affine(times(2, step), [0.0, 2.0]))).x[0] == pytest.approx(2 / step, rel=1e-5)


def test_a_users_cost_on_times_makes_no_wrong_claim():
    loss = mf.LeastSquares(times(3, 1), [1.0, 3.0, 4.0])
    result = mf.solve(mf.Problem(mf.Agent(mf.Smooth(loss, loss.grad, loss.lipschitz)), 2), max_iter=50)
    assert result.status != "optimal" or result.objective == pytest.approx(1 / 12, rel=1e-5)


def test_a_faint_l1_term_picks_the_sparse_exact_fit():
    A = np.random.default_rng(0).standard_normal((10, 20))
    assert_allclose(
        solved(mf.Agent(mf.LeastSquares(A, A[:, 0] + A[:, 1]), mf.L1(1e-8))).x, np.arange(20) < 2, atol=1e-6
    )


@pytest.mark.parametrize("weight", [1e-6, 1e-12, 1e-14])
def test_a_faint_l1_term_decides_between_exact_fits(weight):
    assert_allclose(solved(mf.Agent(mf.LeastSquares([[1.0, 2.0]], [2.0]), mf.L1(weight))).x, [0.0, 1.0], atol=1e-6)


@pytest.mark.parametrize("origin", [0.0, 1e4, 1e7])
@pytest.mark.parametrize("seed", range(8))
def test_a_vertex_is_exact_wherever_the_origin_is(seed, origin):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((50, 20)), rng.standard_normal(20) + origin
    y = rng.uniform(0.5, 2.0, 50) * (np.arange(50) < 20)
    rows = mf.Polyhedron(A, A @ x + (y == 0) * rng.uniform(0.1, 1.0, 50))
    assert_allclose(solved(mf.Agent(mf.Linear(-A.T @ y), constraint=rows)).x, x, rtol=1e-11, atol=1e-7)


@pytest.mark.parametrize("limit", [0.0, 3.0])
def test_the_domain_of_a_users_cost_counts_before_a_descent_ray(limit):
    indicator = mf.Nonsmooth(lambda x: 0.0 if 1.0 <= x[0] <= 2.0 else np.inf, lambda x, step: np.clip(x, 1.0, 2.0))
    agents = [
        mf.Agent(mf.Linear([0.0, 1.0]), None, mf.Halfspace([1.0, 0.0], limit)),
        mf.Agent(None, indicator, support=[0]),
    ]
    result = mf.solve(mf.Problem(agents))
    assert result.status == ("unbounded" if limit else "infeasible")
    assert not limit or 1.0 - 1e-6 <= result.x[0] <= 2.0 + 1e-6


def test_where_float64_cannot_decide_the_solve_stops_soon():
    result = mf.solve(mf.Problem(mf.Agent(None, mf.Hinge(times(6, 1, 1e12), [-1, -1, 1, -1, 1, 1]))))
    assert result.status == "stalled"
    assert result.iterations < 60
    assert result.objective <= 6.0
    assert "centre the columns" in result.message


@pytest.mark.parametrize(("origin", "delay"), [(EPOCH, 1.0), (1e3 * EPOCH, 1e3)])
def test_a_cost_of_zero_does_not_excuse_a_broken_row(origin, delay):
    deadline = mf.Halfspace([1, -1], origin)
    result = solved(mf.Agent(mf.Linear([0, 1]), constraint=[deadline, mf.Box([origin + delay, 0])]))
    assert result.objective == pytest.approx(delay, rel=1e-6)


@pytest.mark.parametrize("cost", [None, mf.Linear([1.0, 2.0])])
def test_a_small_conflict_far_from_the_origin_is_found(cost):
    limits = [mf.Halfspace([1, 1], EPOCH), mf.Halfspace([-1, -1], -EPOCH - 1), mf.Box(0)]
    assert mf.solve(mf.Problem([mf.Agent(cost, constraint=limits)])).status == "infeasible"


@pytest.mark.parametrize("agents", [1, 3])
def test_squared_distances_far_from_the_origin_keep_their_digits(agents):
    origin = 1e3 * EPOCH
    offsets = np.random.default_rng(0).integers(-8, 8, (agents, 6)) * 3.0
    costs = [mf.Agent(mf.SquaredDistance(origin + own)) for own in offsets]
    result = solved(*costs, mf.Agent(constraint=mf.Box(origin, origin + 9)))
    assert result.objective == pytest.approx(np.sum((offsets - offsets.mean(axis=0).clip(0, 9)) ** 2), rel=1e-6)


@pytest.mark.parametrize("stiffness", [1e6, 1e10, 1e14, 1e15])
def test_a_slope_lost_beside_a_stiff_quadratic_does_not_pass(stiffness):
    cost = mf.Quadratic(stiffness * np.array([[1, -1], [-1, 1]]), [1, -2])
    result = mf.solve(mf.Problem([mf.Agent(cost, constraint=mf.Box(0, 10))]))
    assert result.status == "optimal" or (result.status == "stalled" and stiffness > 1e6)
    assert result.status == "stalled" or result.objective == pytest.approx(-10, rel=1e-5)


def test_prices_that_span_thirty_orders_of_magnitude():
    rng = np.random.default_rng(0)
    routes = (rng.random((200, 500)) < 0.0015) | np.tile(np.eye(100, dtype=bool), (2, 5))
    capacities = rng.choice([1e7, 1e9, 1e10], 200)
    result = mf.solve(bandwidth(sp.csr_array(routes * 1.0), capacities, alpha=10))
    assert result.status == "optimal"
    load = routes @ result.x / capacities
    assert_allclose((routes * load[:, None]).max(axis=0), 1.0, rtol=1e-6)  # each flow crosses a full link


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e20])
@pytest.mark.parametrize("as_quadratic", [False, True])
def test_a_start_far_along_a_flat_direction_is_given_up(distance, as_quadratic):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((12, 3)), rng.standard_normal(12)
    B = np.c_[A, -A[:, 0]]
    cost, constant = (mf.Quadratic(B.T @ B, -B.T @ b), b @ b / 2) if as_quadratic else (mf.LeastSquares(B, b), 0.0)
    result = mf.solve(mf.Problem(mf.Agent(cost), constant=constant), x0=[distance, 0.0, 0.0, distance])
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-6))


def test_a_start_at_the_answer_is_kept_when_rounding_is_not_its_fault():
    center = np.array([1e5, 2e5])
    agent = mf.Agent(mf.Quadratic(np.eye(2), -center), constraint=mf.Box(1.0, 1e6))
    result = mf.solve(mf.Problem(agent, constant=center @ center / 2), x0=center, max_iter=1)
    assert (result.status, result.x) == ("optimal", pytest.approx(center))
    target = np.random.default_rng(0).standard_normal(20)
    answer = target / np.linalg.norm(target)
    problem = mf.Problem(mf.Agent(mf.SquaredDistance(target), constraint=mf.Ball()))
    assert mf.solve(problem, x0=answer, tol=1e-15, max_iter=2).objective <= problem.objective(answer) * (1 + 1e-9)


def test_a_limit_just_after_a_far_start_is_given_up_returns_the_point_reached():
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((12, 3)), rng.standard_normal(12)
    problem, start = mf.Problem(mf.Agent(mf.LeastSquares(np.c_[A, -A[:, 0]], b))), [1e12, 0.0, 0.0, 1e12]
    result = mf.solve(problem, x0=start, max_iter=1)
    assert (result.status, result.objective) == ("max_iter", pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-2))


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_cannot_be_separated_do_not_hide_those_that_can(seed):
    """Each row of zeros costs log 2 whatever x is, and the others tend to 0."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((24, 12)) * (rng.random((24, 12)) < 0.25)
    A[:2] = 0.0
    labels = np.where(A @ rng.standard_normal(12) < 0.0, -1.0, 1.0)
    result = mf.solve(mf.Problem(mf.Agent(mf.Logistic(A, labels))), max_iter=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.log(2) * np.sum(~A.any(axis=1)), rel=1e-6))


@pytest.mark.parametrize("seed", range(12))
def test_the_gap_closes_on_a_large_l1_ball(seed):
    """The linear term makes a chosen point on the ball optimal, with a multiplier of 0.01."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((42, 80)), 100.0 * rng.standard_normal(80) * (rng.random(80) < 0.5)
    linear = -0.01 * np.where(x, np.sign(x), rng.uniform(-0.9, 0.9, 80))
    agent = mf.Agent(mf.LeastSquares(A, A @ x), mf.Linear(linear), mf.L1Ball(radius=np.abs(x).sum()))
    result = mf.solve(problem := mf.Problem(agent), mf.Multiplier("newton"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(problem.objective(x), rel=1e-6))
