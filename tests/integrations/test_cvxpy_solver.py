"""The cvxpy back end, against cvxpy's standard tests and Clarabel."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.cvxpy_solver import MAFP, _solves

pytestmark = pytest.mark.filterwarnings("ignore:.*dimension greater than 2")

# Clarabel passes neither: the first needs SDPA, and the second reads the data of cvxpy's interface for QP solvers.
FOR_OTHER_SOLVERS = ("test_lp_7", "test_qp_bound_attr")
KINDS = ("LPs", "QPs", "SOCPs", "SDPs", "ECPs", "PCPs", "MixedCPs", "InfeasibleProblems")
SUITES = [getattr(standard, f"StandardTest{kind}") for kind in KINDS]
STANDARD = {
    name: getattr(suite, name)
    for suite in SUITES
    for name in vars(suite)
    if name.startswith("test_") and not name.startswith("test_mi_") and name not in FOR_OTHER_SOLVERS
}


@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_standard_problems(name):
    STANDARD[name](MAFP())


def flat(dual):
    return np.concatenate([np.ravel(part) for part in (dual if isinstance(dual, list) else [dual])])


def mixed_problem(seed):
    """Strictly convex, with every kind of constraint, and feasible at 0."""
    normal = np.random.default_rng(seed).standard_normal
    x = cp.Variable(8, bounds=[-1.0, np.inf])
    constraints = [
        normal((2, 8)) @ x == 0,
        normal((3, 8)) @ x <= 1,
        cp.multiply(normal(4), x[:4]) <= 0.3,
        -2 * x[7] == 0,
        cp.SOC(1 + normal(8) @ x, normal((3, 8)) @ x),
        cp.SOC(np.ones(2), cp.reshape(x[2:6], (2, 2), order="F")),
        *(np.eye(k) + cp.reshape(normal((k * k, 8)) @ x, (k, k), order="C") / 2 >> 0 for k in (3, 1, 2)),
    ]
    root = normal((8, 8))
    cost = cp.quad_form(x, root @ root.T / 8 + np.eye(8)) if seed % 2 else cp.sum_squares(x)
    return cp.Problem(cp.Maximize(4 * normal(8) @ x - cost + 3), constraints), x


@pytest.mark.parametrize("seed", range(10))
def test_points_and_duals_agree_with_clarabel(seed):
    (ours, x), (theirs, expected) = mixed_problem(seed), mixed_problem(seed)
    ours.solve(solver=MAFP(), tol=1e-8)
    theirs.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-7)
    assert ours.solution.opt_val == pytest.approx(theirs.value, rel=1e-7)
    assert_allclose(x.value, expected.value, atol=1e-4)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert_allclose(flat(own.dual_value), flat(other.dual_value), atol=2e-3)


@pytest.mark.parametrize("kind", ["lp", "socp"])
def test_statuses_agree_with_clarabel(kind):
    seen = set()
    for seed in range(12):
        normal, x = np.random.default_rng(seed).standard_normal, cp.Variable(4)
        if kind == "lp":
            constraints = [normal((seed + 2, 4)) @ x <= normal(seed + 2) + 0.5, x[0] >= -1]
        else:
            constraints = [cp.norm(normal((2, 4)) @ x + normal(2)) <= normal(4) @ x + 1 for _ in range(seed // 2 + 1)]
        problem = cp.Problem(cp.Minimize(normal(4) @ x), constraints)
        value, status = problem.solve(solver="CLARABEL"), problem.status
        assert problem.solve(solver=MAFP()) == pytest.approx(value, rel=1e-5, abs=1e-6)
        assert problem.status == status
        seen.add(status)
    assert seen == {"optimal", "infeasible", "unbounded"}


def test_an_unbounded_semidefinite_program():
    X = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [X >> 0, X[0, 1] == 1])
    assert problem.solve(solver=MAFP()) == np.inf
    assert (problem.status, X.value, problem.constraints[0].dual_value) == ("unbounded", None, None)


def test_many_cones_are_one_stack(monkeypatch):
    problems = []
    monkeypatch.setattr(_solves, "Solver", lambda p, **options: problems.append(p) or mf.Solver(p, **options))
    points, x = np.random.default_rng(0).standard_normal((500, 2)), cp.Variable((1, 2))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.norm(points - x, axis=1))))
    assert problem.solve(solver=MAFP()) == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)
    assert sum(len(agent.constraints) for agent in problems[0]) < 10


@pytest.mark.parametrize(
    ("A", "b"),
    [
        ([[2, 0], [-3, 0]], [0, -1e-4]),  # crossed bounds
        ([[2, 0], [0, 4], [-1, -1]], [1, 1, -1]),  # bounds against a row
        ([[1, 1], [0, 0]], [1, -1e-4]),  # a row with no variable
    ],
)
def test_the_duals_of_an_infeasible_problem_are_a_farkas_certificate(A, b):
    A, b, x = np.array(A, dtype=float), np.array(b), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [A @ x <= b])
    assert problem.solve(solver=MAFP()) == np.inf
    z = problem.constraints[0].dual_value
    assert z.min() >= 0 > b @ z
    assert_allclose(A.T @ z, 0, atol=1e-8 * z.max())


@pytest.mark.parametrize(
    ("constraint", "value"),
    [
        (lambda x: x <= np.inf, 2),
        (lambda x: cp.sum(x) <= np.inf, 2),
        (lambda x: 0 * x + 0.1 + 0.2 == 0.3, 2),
        (lambda x: 0 * x == 1, np.inf),
        (lambda x: 0 * x == -1, np.inf),
        (lambda x: cp.sum(x) <= -np.inf, np.inf),
        (lambda x: x == np.inf, np.inf),
    ],
)
def test_rows_that_hold_always_or_never(constraint, value):
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1, constraint(x)]).solve(solver=MAFP()) == pytest.approx(value)


def test_problems_with_no_constraints():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + 3)).solve(solver=MAFP()) == pytest.approx(3)
    assert cp.Problem(cp.Minimize(cp.sum(x))).solve(solver=MAFP()) == -np.inf


def test_parameters_may_change_what_a_row_is():
    """It is a row, a bound, a constant and a row again, under one warm start."""
    x, a = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [a @ x <= 2])
    for a.value, value, dual in [([1, 1], 2, 2), ([2, 0], 1, 1), ([0, 0], 0, 0), ([1, 1], 2, 2)]:
        assert problem.solve(solver=MAFP(), enforce_dpp=True) == pytest.approx(value, abs=1e-5)
        assert problem.constraints[0].dual_value == pytest.approx(dual, abs=1e-4)


def test_a_new_instance_keeps_the_warm_start():
    problem, _ = mixed_problem(0)
    rounds = []
    for warm_start in (True, True, False):
        problem.solve(solver=MAFP(), warm_start=warm_start)
        assert problem.status == "optimal"
        rounds.append(problem.solver_stats.num_iters)
    assert rounds[1] < rounds[0] == rounds[2]


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 1}, {"time_limit": 0}])
def test_a_limit_gives_a_point_and_can_be_lifted(limit):
    problem, x = mixed_problem(0)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=MAFP(), **limit)
    assert problem.status == "user_limit"
    assert np.isfinite(x.value).all()
    assert np.isfinite(problem.constraints[0].dual_value).all()
    problem.solve(solver=MAFP())
    assert problem.status == "optimal"


@pytest.mark.parametrize("status", ["stalled", "numerical_error"])
def test_a_failure_raises_with_its_cause(status, monkeypatch):
    failed = mf.Result(np.zeros(8), mf.Status(status), 0.0, 0.0, message="The cause.")
    monkeypatch.setattr(mf.Solver, "solve", lambda _: failed)
    with pytest.raises(cp.SolverError, match=f"{status}.*The cause"):
        mixed_problem(0)[0].solve(solver=MAFP())


def test_an_interrupt_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(_solves, "Solver", functools.partial(mf.Solver, callback=lambda _: True))
    with pytest.raises(KeyboardInterrupt):
        mixed_problem(0)[0].solve(solver=MAFP())


def test_statistics_and_printing(capsys):
    problem, _ = mixed_problem(0)
    problem.solve(solver=MAFP(), threads=1, use_quad_obj=False)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.extra_stats.status) == ("MAFP", "optimal")
    assert (stats.num_iters, stats.solve_time) == (stats.extra_stats.iterations, stats.extra_stats.time)
    assert stats.setup_time > 0
    assert capsys.readouterr().out == ""
    problem.solve(solver=MAFP(), verbose=True, bibtex=True)
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("violation   seconds\n    1 ", "Result: optimal", "@misc{mafp_fast"))


def test_what_is_refused():
    x = cp.Variable(2)
    plain = cp.Problem(cp.Minimize(cp.norm(x)))
    with pytest.raises(TypeError, match="no option 'eps'; its options are tol, max_iter"):
        plain.solve(solver=MAFP(), eps=1e-3)
    with pytest.raises(ValueError, match="tol must be"):
        plain.solve(solver=MAFP(), tol=-1)
    for cost, message in [
        (cp.abs(cp.Variable(integer=True)), "mixed-integer"),
        (cp.quad_form(x, cp.psd_wrap(np.array([[1.0, 2.0], [2.0, 1.0]]))), "indefinite"),
    ]:
        with pytest.raises(cp.SolverError, match=message):
            cp.Problem(cp.Minimize(cost)).solve(solver=MAFP())
