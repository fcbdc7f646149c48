"""Composed, spectral and total variation pieces, against Clarabel and optimality conditions."""

import cvxpy as cp
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import mafp_fast as mf

FORMS = (np.asarray, sp.csr_array, aslinearoperator)


def assert_as_clarabel(problem, same_problem=None, **options):
    result = mf.solve(same_problem or problem, **options)
    status, _, objective = oracle.solve_with_clarabel(problem)
    assert (result.status, status) == ("optimal", "optimal"), result.message
    assert result.objective == pytest.approx(objective, rel=2e-6, abs=2e-6)
    assert result.violation <= 1e-4
    return result


@pytest.mark.parametrize("seed", range(40))
def test_random_problems(seed):
    problem = oracle.random_problem(seed, structured=True)
    status, _, objective = oracle.solve_with_clarabel(problem)
    result = mf.solve(problem)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(objective, rel=1e-5 if status == "optimal" else 1e-3, abs=1e-5)


SETS = {
    "box": lambda: mf.Box(-1.0, [1.0, np.inf, 0.5, 1.0]),
    "ball": lambda: mf.Ball(0.1, 1.0),
    "l1 ball": lambda: mf.L1Ball(1.0),
    "cone": mf.SecondOrderCone,
    "simplex": mf.Simplex,
    "halfspace": lambda: mf.Halfspace([1.0, 2.0, -1.0, 1.0], -20.0),
    "rows": lambda: mf.LinearConstraints([[1.0, 1.0, 0.0, 0.0], [0.0, 1.0, 1.0, 1.0]], -0.1, 0.1),
    "semidefinite": lambda: mf.PSDCone(2),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SETS)
def test_a_composed_sets_dual_is_its_normal_at_the_image(name, form):
    rng = np.random.default_rng(2)
    A, b, target, support = (
        rng.standard_normal((4, 6)),
        rng.standard_normal(4),
        3 * rng.standard_normal(8),
        [7, 0, 2, 3, 5, 4],
    )

    def build(matrix):
        return mf.Problem(
            [
                mf.Agent(mf.SquaredDistance(target)),
                mf.Agent(constraint=mf.Composed(SETS[name](), matrix, b), support=support),
            ]
        )

    result = assert_as_clarabel(build(A), build(form(A)))
    gradient = 2 * (result.x - target)
    assert np.abs(gradient).max() > 0.1
    gradient[support] += A.T @ result.duals[1][0]
    assert_allclose(gradient, 0.0, atol=1e-4)


def test_disjoint_ellipsoids_are_infeasible():
    A = np.array([[2.0, 1.0], [0.0, 1.0]])
    sets = [mf.Composed(mf.Ball(), A), mf.Composed(mf.Ball(), A.T, [9.0, 9.0])]
    assert mf.solve(mf.Problem(mf.Agent(mf.Linear([1.0, 1.0]), constraint=sets))).status == "infeasible"


@pytest.mark.parametrize("norm", [mf.TotalVariation(0.1), mf.NuclearNorm((30, 40), 0.1)])
def test_a_norm_that_is_too_light_leaves_the_problem_unbounded(norm):
    assert mf.solve(mf.Problem(mf.Agent(mf.Linear(np.linspace(1, 2, 1200)), norm))).status == "unbounded"


@pytest.mark.parametrize("diagonal", ["rows", "bounds", "weighted", "nonnegative"])
def test_the_nearest_correlation_matrix(diagonal):
    rng, order = np.random.default_rng(0), 12
    target, is_diagonal = rng.uniform(-1, 1, order**2), np.eye(order).ravel() > 0
    unit = mf.Box(
        np.where(is_diagonal, 1.0, 0.0 if diagonal == "nonnegative" else -np.inf), np.where(is_diagonal, 1.0, np.inf)
    )
    if diagonal == "rows":
        unit = mf.LinearConstraints(np.eye(order**2)[is_diagonal], 1.0, 1.0)
    cost = mf.SquaredDistance(target, rng.uniform(0.1, 2, order**2) if diagonal == "weighted" else 1.0)
    assert_as_clarabel(mf.Problem(mf.Agent(cost, constraint=[mf.PSDCone(order), unit])))


def test_a_semidefinite_program_finds_the_least_eigenvalue():
    C = np.random.default_rng(0).standard_normal((15, 15))
    sets = [mf.PSDCone(15), mf.Hyperplane(np.eye(15).ravel(), 1.0)]
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear(C.ravel()), constraint=sets)))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.linalg.eigvalsh(C + C.T)[0] / 2, rel=2e-6)


def test_matrix_completion():
    rng = np.random.default_rng(0)
    matrix, is_seen = rng.standard_normal((8, 2)) @ rng.standard_normal((2, 11)), rng.random(88) < 0.6
    assert_as_clarabel(mf.Problem(mf.Agent(mf.SquaredDistance(matrix.ravel(), 1.0 * is_seen), mf.NuclearNorm((8, 11)))))


@pytest.mark.parametrize("size", [50, 1500])
@pytest.mark.parametrize("constraint", [None, mf.Box(-0.5, 0.5), mf.Ball(0.0, 3.0), "sum"])
def test_a_signal_under_total_variation(size, constraint):
    rng = np.random.default_rng(0)
    signal = np.repeat(rng.standard_normal(10), size // 10) + 0.3 * rng.standard_normal(size)
    constraint = mf.Hyperplane(np.ones(size), 5.0) if constraint == "sum" else constraint
    assert_as_clarabel(mf.Problem(mf.Agent(mf.SquaredDistance(signal), mf.TotalVariation(2.0), constraint)))


def denoising(side, isotropic, form=sp.csr_array):
    rng, step = np.random.default_rng(0), sp.eye_array(side, k=1) - sp.diags_array(1.0 * (np.arange(side) < side - 1))
    image = np.kron(rng.random((5, 5)), np.ones((side // 5, side // 5))) + 0.2 * rng.standard_normal((side, side))
    gradient = sp.vstack([sp.kron(step, sp.eye_array(side)), sp.kron(sp.eye_array(side), step)], format="csr")
    norm = mf.GroupL1(np.arange(2 * side**2).reshape(2, -1).T, 0.1) if isotropic else mf.L1(0.1)
    return mf.Problem(mf.Agent(mf.SquaredDistance(image.ravel(), 0.5), mf.Composed(norm, form(gradient)), mf.Box(0, 1)))


@pytest.mark.parametrize("form", FORMS[1:])
def test_an_image_under_total_variation(form):
    result = assert_as_clarabel(denoising(45, False), denoising(45, False, form))
    again = mf.solve(denoising(45, False, form), warm_start=result)
    assert (again.status, again.iterations) == ("optimal", 1)


def test_isotropic_total_variation_agrees_with_a_solve_by_newton_steps_alone():
    problem = denoising(45, True)
    loose = mf.Agent(constraint=mf.Halfspace(np.ones(45**2), 1e5))
    first, second = mf.solve(problem), mf.solve(mf.Problem([*problem, loose]))
    assert first.status == second.status == "optimal"
    assert first.objective == pytest.approx(second.objective, rel=2e-6)


@pytest.mark.parametrize("bounds", [None, mf.Box(0, 1)])
@pytest.mark.parametrize("loss", ["sparse", "operator", "huber"])
def test_a_blurred_signal_under_total_variation(loss, bounds):
    rng, size = np.random.default_rng(0), 2000
    blur = sp.diags_array([0.1, 0.2, 0.4, 0.2, 0.1], offsets=range(-2, 3), shape=(size, size), format="csr")
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    seen = blur @ np.repeat(rng.uniform(-0.1, 1.1, 100), 20) + 0.05 * rng.standard_normal(size)

    def build(matrix):
        fit = mf.Huber(matrix, seen, 0.05) if loss == "huber" else mf.LeastSquares(matrix, seen)
        return mf.Problem(mf.Agent(fit, mf.Composed(mf.L1(0.05), steps), bounds))

    assert_as_clarabel(build(blur), build(aslinearoperator(blur) if loss == "operator" else blur))


@pytest.mark.parametrize("form", ["distance", "squares", "bounded"])
def test_a_long_total_variation_beside_uneven_weights_is_solved_in_few_rounds(form):
    rng = np.random.default_rng(0)
    y, weights = np.cumsum(rng.standard_normal(1500)), 10.0 ** rng.uniform(-3, 3, 1500)
    fit = mf.SquaredDistance(y, weights)
    if form == "squares":
        fit = mf.LeastSquares(sp.eye(1500, format="csr"), y, 2.0 * weights)
    limit = np.median(y) if form == "bounded" else y.max()
    result = mf.solve(mf.Problem([mf.Agent(fit, mf.TotalVariation(1.0), mf.Box(upper=limit))]), max_iter=30)
    x = cp.Variable(1500)
    best = cp.Problem(cp.Minimize(weights @ cp.square(x - y) + cp.tv(x)), [x <= limit]).solve(cp.CLARABEL)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)
