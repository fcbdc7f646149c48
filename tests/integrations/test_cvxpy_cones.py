"""The cvxpy back end on exponential and power cones, on many cones at once, and on small hard problems."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.benchmarks.cones import libraries
from mafp_fast.cvxpy_solver import MAFP, _solves

pytestmark = pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")


def every_cone(seed):
    """Strictly convex, and feasible at 0. The semidefinite cones' orders are out of order, and repeat."""
    normal, x = np.random.default_rng(seed).standard_normal, cp.Variable(30)

    def near(values):
        return values + cp.reshape(normal((np.size(values), 30)) @ x, np.shape(values), order="C")

    constraints = [
        cp.PowCone3D(near(np.ones(3)), near(np.ones(3)), near(np.zeros(3)), np.array([0.2, 0.5, 0.9])),
        *(near(np.eye(order)) >> 0 for order in (2, 3, 2)),
        cp.ExpCone(near(-np.ones(2)), near(np.ones(2)), near(np.ones(2))),
        cp.PowConeND(near(np.ones((3, 2))), near(np.zeros(2)), np.array([[0.2, 0.5], [0.3, 0.1], [0.5, 0.4]])),
        cp.SOC(near(np.ones(1)), near(np.zeros(3))),
        near(np.zeros(2)) == 0,
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - normal(30))), constraints), x


def flat(dual):
    return np.concatenate([np.ravel(part) for part in (dual if isinstance(dual, list) else [dual])])


@pytest.mark.parametrize("seed", range(3))
def test_points_and_duals_agree_with_clarabel(seed):
    (ours, x), (theirs, expected) = every_cone(seed), every_cone(seed)
    assert ours.solve(solver=MAFP(), tol=1e-8) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
    assert ours.status == "optimal"
    assert_allclose(x.value, expected.value, atol=1e-3)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert_allclose(flat(own.dual_value), flat(other.dual_value), atol=2e-3)


def test_proportional_fairness_and_its_prices():
    x = cp.Variable(3)
    links = np.array([[1, 1, 0], [0, 1, 1]]) @ x <= 1
    assert cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [links]).solve(solver=MAFP()) == pytest.approx(np.log(4 / 27))
    assert_allclose(links.dual_value, 1.5, rtol=1e-2)


def test_the_cones_of_a_kind_are_one_piece(monkeypatch):
    problems = []
    monkeypatch.setattr(_solves, "Solver", lambda p, **options: problems.append(p) or mf.Solver(p, **options))
    t, u, v = cp.Variable(12), cp.Variable(12), cp.Variable(12)
    constraints = [cp.bmat([[v[k], 1], [1, t[k]]]) >> 0 for k in range(12)]
    constraints += [cp.exp(u) <= v, cp.PowCone3D(t, np.ones(12), np.ones(12), np.linspace(0.1, 0.9, 12))]
    assert cp.Problem(cp.Minimize(cp.sum(t + v - 2 * u)), constraints).solve(solver=MAFP()) == pytest.approx(
        12 * (3 - 2 * np.log(2)), rel=1e-5
    )
    assert sum(isinstance(piece, mf.Composed) for agent in problems[0] for piece in agent.constraints) == 3


def test_an_unbounded_problem_with_an_exponential_cone():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.log_sum_exp(x))).solve(solver=MAFP()) == -np.inf


def test_least_squares_with_large_data():
    A, b, x = 1e4 * np.array([[-7, 6], [3, -3]]), 1e4 * np.array([1, 7]), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))
    assert problem.solve(solver=MAFP()) == pytest.approx(0, abs=1e-6)
    assert problem.status == "optimal"
    assert_allclose(x.value, [-15, -52 / 3])


def test_a_large_square():
    x, t = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [cp.square(x) <= t, x >= 1000])
    assert problem.solve(solver=MAFP()) == pytest.approx(1e6, rel=1e-6)
    assert problem.status == "optimal"


def lyapunov(A):
    P = cp.Variable(A.shape, symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [P >> np.eye(len(A)), A.T @ P + P @ A << 0])
    problem.solve(solver=MAFP())
    return problem.status


def test_an_unstable_system_has_no_lyapunov_function():
    assert lyapunov(np.array([[0, 1], [2, -1]])) == "infeasible"


@pytest.mark.parametrize("order", [2, 3, 7])
@pytest.mark.parametrize(("growth", "status"), [(0.5, "infeasible"), (-0.5, "optimal"), (-1e-3, "optimal")])
def test_the_fastest_mode_decides_whether_there_is_a_lyapunov_function(order, growth, status):
    """With few unstable modes, every certificate has low rank."""
    A = np.random.default_rng(order).standard_normal((order, order))
    assert lyapunov(A + (growth - np.linalg.eigvals(A).real.max()) * np.eye(order)) == status


@pytest.mark.parametrize("name", ["hinf1", "hinf9"])
def test_matrix_inequalities_with_no_interior_mostly_keep_their_published_values(shared_data, name):
    """Rounding decides each solve, so several multiples of the cost are tried."""
    instance = next(own for own in libraries.instances(shared_data / "sdplib") if own.name == name)
    stated, values = instance.problem(), []
    for factor in np.linspace(1.0, 1.9, 8):
        problem = cp.Problem(cp.Minimize(factor * stated.objective.expr), stated.constraints)
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(solver=MAFP(), max_iter=60)
        values += [problem.value / factor] if problem.status in ("optimal", "optimal_inaccurate") else []
    assert len(values) >= 2
    assert_allclose(values, instance.answer.value, rtol=2e-4)


def test_an_objective_that_falls_ever_more_slowly_is_not_called_nearly_optimal():
    x, y = cp.Variable(), cp.Variable()
    for problem in (
        cp.Problem(cp.Maximize(x), [cp.bmat([[1, x], [x, y]]) >> 0]),
        cp.Problem(cp.Maximize(cp.log_det(cp.Variable((3, 3), PSD=True)))),
        cp.Problem(cp.Minimize(1e6 * y - cp.log(x)), [y >= 1]),
    ):
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(solver=MAFP())
        assert problem.status in (None, "unbounded", "user_limit")


def test_a_large_sum_of_squares_in_a_constraint_needs_no_newton_rounds():
    """The cone's sides are 2 and 2 t, which differ by seven digits."""
    target, x, t = 1e3 + np.random.default_rng(0).standard_normal(40), cp.Variable(40), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [cp.sum_squares(x - target) <= t, x <= 500])
    assert problem.solve(solver=MAFP()) == pytest.approx(np.sum((target - 500) ** 2), rel=1e-7)
    assert (problem.status, problem.solver_stats.extra_stats.subsolver) == ("optimal", "interior-point")
