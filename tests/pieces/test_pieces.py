"""Every built-in piece, held against a conic solver and against what the methods assume of it."""

import pickle

import catalogue
import cvxpy as cp
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.pieces.base import ConvexSet
from mafp_fast.reference._sets import projection


def hold_to_its_model(piece, role, size, rng):
    """The one test of any piece: its value and its map are those of its cvxpy model."""
    x, step = 2 * rng.standard_normal(size), 10 ** rng.uniform(-1, 0.5)
    if role == "smooth":
        assert_value(piece, x)
        differences = [(piece(x + move) - piece(x - move)) / 2e-6 for move in 1e-6 * np.eye(size)]
        assert_allclose(piece.grad(x), differences, atol=1e-5)
    elif role == "nonsmooth":
        answer, y = piece.prox(x, step), cp.Variable(size)
        cost, domain = oracle.term_model(piece, y)
        assert_minimises(answer, step * piece(answer), x, step * cost, domain, y)
        assert_value(piece, answer)
    else:
        y = cp.Variable(size)
        if isinstance(piece, ConvexSet):
            assert_minimises(piece(x), 0.0, x, 0.0, oracle.set_model(piece, y), y)
        else:
            oracle.minimise(cp.sum_squares(y - x), oracle.set_model(piece, y))
            assert_allclose(piece(y.value), y.value, atol=1e-6)
            assert (norm(piece(x) - x) > 1e-6) == (norm(y.value - x) > 1e-4)
    largest = 10.0 if isinstance(piece, mf.Poisson) else 1e6  # exp overflows
    assert mf.check_piece(piece, size, scales=(1e-6, 1.0, largest), samples=1, seed=size) == []


def assert_value(piece, x):
    assert piece(x) == pytest.approx(oracle.term_model(piece, cp.Constant(x))[0].value, rel=1e-12, abs=1e-12)


def assert_minimises(answer, cost_of_answer, x, cost, constraints, y):
    status, least = oracle.minimise(cost + cp.sum_squares(y - x) / 2, constraints)
    assert status == "optimal"
    assert_allclose(answer, y.value, atol=1e-3)
    assert cost_of_answer + norm(answer - x) ** 2 / 2 == pytest.approx(least, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_piece_agrees_with_its_conic_model(role, name):
    for size in (1, 2, 7, 35):
        rng = np.random.default_rng([size, *name.encode()])
        hold_to_its_model(catalogue.BY_ROLE[role][name](rng, catalogue.inner_point(rng, size)), role, size, rng)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("shape", [(1, 6), (3, 41), (23, 2)])
def test_wide_and_tall_matrices(shape, form):
    rng = np.random.default_rng(shape)
    A = form(rng.standard_normal(shape) * (rng.random(shape) < 0.7))
    labels, inside = rng.choice([-1, 1], shape[0]), rng.standard_normal(shape[1])
    hold_to_its_model(mf.Hinge(A, labels), "nonsmooth", shape[1], rng)
    hold_to_its_model(mf.Quadratic(A.T @ A, 1.0), "nonsmooth", shape[1], rng)
    hold_to_its_model(mf.Affine(A, A @ inside), "constraint", shape[1], rng)
    hold_to_its_model(mf.Polyhedron(A, A @ inside + 0.1), "constraint", shape[1], rng)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("shape", [(1, 1), (601, 3), (270, 210), (5, 1101)])
def test_losses_across_tiles(shape, form):
    rng = np.random.default_rng(shape)
    A, x, y = rng.standard_normal(shape), rng.standard_normal(shape[1]) / 9, rng.choice([-1, 1], shape[0])
    slopes = {
        mf.LeastSquares: A @ x - y,
        mf.Huber: np.clip(A @ x - y, -1, 1),
        mf.Logistic: -y / (1 + np.exp(y * (A @ x))),
    }
    for loss, slope in slopes.items():
        piece = loss(form(A), y)
        assert_value(piece, x)
        assert_allclose(piece.grad(x), A.T @ slope, atol=1e-11)
        assert piece.lipschitz == pytest.approx(norm(A, 2) ** 2 / (4 if loss is mf.Logistic else 1), rel=1e-6)


def path_laplacian(size):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))


@pytest.mark.parametrize("step", [1e-6, 1.0, 1e4])
def test_large_sparse_quadratic_prox_solves_its_system(step):
    rng = np.random.default_rng(0)
    Q, (x, q) = path_laplacian(601), rng.standard_normal((2, 601))
    expected = np.linalg.solve(np.eye(601) + step * Q.toarray(), x - step * q)
    assert norm(mf.Quadratic(Q, q).prox(x, step) - expected) <= 1e-10 * norm(expected)


def test_lipschitz_constant_of_a_crowded_spectrum_is_a_close_upper_bound():
    assert 4.0 - 1e-6 <= mf.Quadratic(path_laplacian(5000)).lipschitz <= 4.01


@pytest.mark.parametrize("alpha", [0.01, 0.5, 1.0, 2.0, 10.0])
@pytest.mark.parametrize("weight", [1e-9, 1.0, 1e6])
def test_utility_prox_recovers_a_planted_answer(alpha, weight):
    answers = 10.0 ** np.arange(-4, 5)
    assert_allclose(mf.AlphaFair(alpha, weight).prox(answers - weight * answers**-alpha), answers, rtol=1e-9)


def test_a_rounding_error_at_the_edge_of_a_utility_is_a_violation():
    utility, x = mf.NegLog([1.0, 0.0]), [np.e, -1e-12]
    problem = mf.Problem(mf.Agent(nonsmooth=utility))
    assert (problem.objective(x), problem.violation(x)) == pytest.approx((-1.0, 1e-12), abs=0)
    assert utility(x) == problem.objective([-1.0, 0.0]) == np.inf


def test_points_from_the_pitfalls():
    assert_array_equal(mf.L1Ball(1)([0.1, -0.2, 0.1]), [0.1, -0.2, 0.1])
    assert_allclose(mf.Simplex()([0.5, 0, 0]), [2 / 3, 1 / 6, 1 / 6])


def first_iterate(convex_set, x):
    """One projection alone, where calling a set projects twice."""
    plain = mf.ProxMann(schedule=mf.Schedule(alpha=0.0, step=1.0))
    return mf.solve(mf.Problem(mf.Agent(constraint=convex_set), len(x)), plain, x0=x, tol=0, max_iter=1).x


@pytest.mark.parametrize(
    ("convex_set", "x", "expected"),
    [
        (mf.Simplex(), [1e16, 0], [1, 0]),
        (mf.Simplex(), [-1e100, -1e100], [0.5, 0.5]),
        (mf.Simplex(3), [1e16, 1e16 + 2, 1e16 - 8], [0.5, 2.5, 0]),
        (mf.Simplex(1e-20), [1, 0.5], [1e-20, 0]),
        (mf.Simplex(), [0] * 40 + [1e16], [0] * 40 + [1]),
        (mf.L1Ball(), [0, -1e16], [0, -1]),
        (mf.L1Ball(3), [1e16, -1e16 - 2, 5], [0.5, -2.5, 0]),
        (mf.L1Ball(), [1] * 40 + [1e100], [0] * 40 + [1]),
    ],
)
def test_a_small_total_is_not_lost_beside_huge_entries(convex_set, x, expected):
    assert_array_equal(convex_set(x), expected)
    assert_array_equal(first_iterate(convex_set, x), expected)
    assert_array_equal(projection(convex_set, len(x))(np.array(x, dtype=float)), expected)


def test_the_dual_of_a_wrapped_halfspace_is_a_vector():
    halfspace, cost = mf.Halfspace([1.0, 1.0], 0.0), mf.SquaredDistance([1.0, 1.0])
    plain, wrapped = (
        mf.solve(mf.Problem(mf.Agent(cost, constraint=piece))).duals[0][0]
        for piece in (halfspace, mf.Prox(mf.Indicator(halfspace)))
    )
    assert (np.shape(plain), np.shape(wrapped)) == ((), (2,))
    assert_allclose([plain, *wrapped], 2.0, atol=1e-5)


@pytest.mark.parametrize("name", catalogue.SETS)
def test_a_projected_point_is_inside(name):
    rng = np.random.default_rng(1)
    for scale in (1e-6, 1.0, 1e6):
        convex_set = catalogue.SETS[name](rng, scale * catalogue.inner_point(rng, 6))
        indicator = mf.Indicator(convex_set)
        for x in 1e7 * rng.standard_normal((10, 6)):
            assert indicator(convex_set(x)) == indicator(indicator.prox(x)) == 0.0
            assert (indicator(x) == np.inf) == (norm(convex_set(x) - x) > 1e-3)


def test_a_point_projected_on_a_ball_with_a_far_center_is_inside():
    rng = np.random.default_rng(0)
    for center in 1e7 * rng.standard_normal((30, 5)):
        ball = mf.Ball(center, norm(center) - 3)
        assert mf.Indicator(ball)(ball(rng.standard_normal(5))) == 0.0


def test_logistic_is_accurate_at_every_margin():
    for margin in (-1e4, -700.0, -30.0, -1e-9, 0.0, 0.3, 30.0, 500.0, 1e4):
        piece = mf.Logistic([[1.0]], [1])
        assert piece([margin]) == pytest.approx(np.logaddexp(0, -margin), rel=1e-14, abs=0)
        assert piece.grad([margin])[0] == pytest.approx(-np.exp(-np.logaddexp(0, margin)), rel=1e-13, abs=0)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaling_a_sets_rows_changes_nothing(scale):
    rng = np.random.default_rng(2)
    A, b, x = rng.standard_normal((3, 5)), rng.standard_normal(3), 5 * rng.standard_normal(5)
    for make in (mf.Affine, mf.Polyhedron, mf.LinearConstraints, lambda A, b: mf.Hyperplane(A[0], b[0])):
        assert_allclose(make(scale * A, scale * b)(x), make(A, b)(x), atol=1e-12)


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_a_used_piece_survives_pickle(role, name):
    rng = np.random.default_rng(3)
    point = catalogue.inner_point(rng, 4)
    piece = catalogue.BY_ROLE[role][name](rng, point)
    before = piece(2 * point)
    assert_array_equal(pickle.loads(pickle.dumps(piece))(2 * point), before)


def test_prox_of_a_tall_hinge_is_measured_before_any_solve():
    """Its active set needs far more scratch space than a measurement otherwise has."""
    rng = np.random.default_rng(0)
    hinge, x = mf.Hinge(rng.standard_normal((3000, 4)), np.ones(3000), 1e-3), np.ones(4)
    assert mf.Problem(mf.Agent(constraint=mf.Prox(hinge))).violation(x) == pytest.approx(norm(hinge.prox(x) - x))


def test_the_oracle_finds_what_the_problem_measures():
    for seed in range(12):
        problem = oracle.random_problem(seed)
        status, x, objective = oracle.solve_with_clarabel(problem)
        assert status == "optimal"
        assert problem.violation(x) < 1e-7
        assert problem.objective(x) == pytest.approx(objective, rel=1e-6, abs=1e-6)
