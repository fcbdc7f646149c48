"""Bad scaling, degenerate data, and problems on which a careless test would call a wrong point optimal."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf


def solve(*agents, dim=None, constant=0.0, **options):
    return mf.solve(mf.Problem(agents, dim, constant=constant), time_limit=60, **options)


def one_entry(index, value, size):
    return np.where(np.arange(size) == index, value, 1.0)


def planted_error(seed, *, linear, x_scale=1.0, cost=1.0, rows=1.0, offset=0.0, far=None, constant=0.0):
    """Solve a unit-sized program in other units. Returns the status, and the error in the first units."""
    rng = np.random.default_rng(seed)
    x, A = rng.standard_normal(8), rng.standard_normal((10, 8))
    y = np.where(np.arange(10) < (6 if linear else 4), rng.uniform(0.5, 2.0, 10), 0.0)
    b, pressed = A @ x + (y == 0) * rng.uniform(0.1, 1.0, 10), np.arange(8) < 2
    root = rng.standard_normal((8, 8))
    Q = np.zeros((8, 8)) if linear else root @ root.T / 8 + 0.1 * np.eye(8)
    q = pressed - Q @ x - A.T @ y
    units, shift, rows = np.full(8, x_scale), np.full(8, offset), np.full(10, rows)
    Q, A, x_new = cost * Q / np.outer(units, units), rows[:, None] * A / units, x * units + shift
    q, room = cost * q / units - Q @ shift, far or 3 * units
    limits = [mf.LinearConstraints(A, upper=rows * b + A @ shift), mf.Box(x_new - room * ~pressed, x_new + room)]
    result = solve(mf.Agent(mf.Linear(q) if linear else mf.Quadratic(Q, q), constraint=limits), constant=constant)
    return result.status, np.abs((result.x - x_new) / units).max()


UNITS = {
    **{f"x times {factor:g}": {"x_scale": factor} for factor in (1e-6, 1e6)},
    **{f"cost times {factor:g}": {"cost": factor} for factor in (1e-6, 1e6)},
    **{f"one row times {factor:g}": {"rows": one_entry(0, factor, 10)} for factor in (1e-6, 1e6)},
    **{f"one variable times {factor:g}": {"x_scale": one_entry(3, factor, 8)} for factor in (1e-6, 1e6)},
    "a large constant": {"constant": 1e9},
    "far bounds": {"far": 1e9},
    "small x, far bounds": {"x_scale": 1e-6, "far": 1e9},
    "small x, far bounds, a large constant": {"x_scale": 1e-6, "far": 1e9, "constant": 1e9},
    "a far offset": {"offset": 1e6},
}


@pytest.mark.parametrize("name", UNITS)
def test_other_units_give_the_same_answer(name):
    for linear in (True, False):
        for seed in range(5):
            status, error = planted_error(seed, linear=linear, **UNITS[name])
            assert status == "optimal"
            assert error < 5e-3


def test_a_small_slope_counts_beside_a_large_one():
    result = solve(mf.Agent(mf.Linear([1e6, -1e-6]), constraint=mf.Box(0.0, [1e-6, 1e6])))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1.0))


UNBOUNDED = {
    "slopes 1e6 and 1e-6": [mf.Agent(mf.Linear([1e6, -1e-6]), constraint=mf.Box(0.0))],
    "slopes 1 and 1e-9": [mf.Agent(mf.Linear([1.0, -1e-9]), constraint=mf.Box(0.0))],
    "a logarithm": [mf.Agent(None, mf.NegLog(), mf.Halfspace([1.0, -1.0], 1.0))],
    "a square root": [mf.Agent(None, mf.AlphaFair(0.5))],
    "two alphas": [mf.Agent(None, mf.AlphaFair(2.0)), mf.Agent(None, mf.NegLog())],
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_slow_descent_is_unbounded(name):
    assert solve(*UNBOUNDED[name], dim=2).status == "unbounded"


def test_a_logarithm_that_runs_away_where_slopes_cancel_is_not_optimal():
    agent = mf.Agent(mf.Linear([1.0, -1.0]), mf.NegLog(), mf.Hyperplane([1.0, -1.0], 0.0))
    assert solve(agent, max_iter=100).status in ("unbounded", "stalled", "max_iter")


INFEASIBLE = {
    "rows 1e-4 apart": [mf.Halfspace([1.0], 0.0), mf.Halfspace([-1.0], -1e-4)],
    "bounds 1e-4 apart": [mf.Box(upper=[0.0]), mf.Box(lower=[1e-4])],
    "a big-M row": [mf.Halfspace([1.0, -1e9], 0.0), mf.Box([0.5, 0.0], [np.inf, 0.0])],
    "small rows in a wide box": [mf.Halfspace(np.ones(3), 0.0), mf.Halfspace(-np.ones(3), -1e-6), mf.Box(-1e6, 1e6)],
    "a far ball": [mf.Ball(1e6, 1.0), mf.Halfspace([1.0, 0.0], 1e6 - 1.5)],
    "an operator and a row": [mf.Operator(lambda x: np.minimum(x, 0.0)), mf.Halfspace([-1.0, -1.0], -1.0)],
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_a_small_conflict_is_infeasible(name):
    assert solve(mf.Agent(constraint=INFEASIBLE[name])).status == "infeasible"


def test_a_conflict_outranks_a_descent_ray():
    rows = [mf.Halfspace([1.0, -1.0], 0.0), mf.Halfspace([-1.0, 1.0], -1e-4)]
    assert solve(mf.Agent(mf.Linear([-1.0, -1.0]), constraint=rows)).status == "infeasible"


def test_a_far_feasible_set_is_not_infeasible():
    wedge = [mf.Halfspace([1.0, 0.0], 0.0), mf.Halfspace([-1.0, -1e-8], -1.0)]
    result = solve(mf.Agent(mf.SquaredDistance(0.0), constraint=wedge))
    assert (result.status, result.x[1]) == ("optimal", pytest.approx(1e8, rel=1e-5))


@pytest.mark.parametrize("slope", [1e-1, 1e-2, 1e-3])
def test_a_far_minimum_on_a_parabola(slope):
    parabola = [mf.SecondOrderCone(), mf.Hyperplane([1.0, -1.0, 0.0], 1.0)]  # x[2]^2 <= x[0] + x[1]
    result = solve(mf.Agent(mf.Linear([slope, slope, -1.0]), constraint=parabola))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.25 / slope, rel=1e-5))


def test_a_square_root_utility_may_be_held_at_zero():
    result = solve(mf.Agent(None, mf.AlphaFair(0.5), mf.Box(0.0, [0.0, 1.0])))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2.0))


@pytest.mark.parametrize("capacity", [1e-6, 1e6])
def test_two_alphas_on_a_coordinate_at_any_scale(capacity):
    link = mf.Halfspace([1.0, 1.0], 3 * capacity)
    fair = mf.AlphaFair(2.0, [capacity, 4 * capacity])
    result = solve(mf.Agent(None, mf.NegLog([1.0, 2.0]), link), mf.Agent(None, fair), max_iter=100)
    assert result.status == "optimal"
    assert_allclose(result.x, [capacity, 2 * capacity], rtol=1e-5)


def test_a_logarithm_held_at_zero_has_no_optimum():
    assert solve(mf.Agent(None, mf.NegLog(), mf.Halfspace([1.0, 1.0], 0.0)), max_iter=50).status != "optimal"


@pytest.mark.parametrize(
    ("agent", "answer"),
    [
        (mf.Agent(), [3.0, 4.0]),
        (mf.Agent(None, mf.L2Norm(), mf.Ball(), support=[]), [3.0, 4.0]),
        (mf.Agent(mf.LeastSquares([[0.0, 0.0], [0.0, 1.0]], [5.0, 0.0])), [3.0, 2.0]),
        (mf.Agent(constraint=mf.Halfspace([0.0, 0.0], 0.0)), [3.0, 4.0]),
        (mf.Agent(constraint=mf.LinearConstraints(sp.csr_array([[0.0, 0.0], [0.0, 1.0]]), upper=1.0)), [3.0, 1.0]),
        (mf.Agent(constraint=mf.Affine([[1.0, 1.0], [2.0, 2.0]], [1.0, 2.0])), [0.0, 1.0]),
        (mf.Agent(constraint=mf.Ball(1.0, 0.0)), [1.0, 1.0]),
        (mf.Agent(constraint=mf.L1Ball(0.0)), [0.0, 0.0]),
        (mf.Agent(constraint=mf.Simplex(0.0)), [0.0, 0.0]),
        (mf.Agent(constraint=mf.Ball(0.0, 5.0)), [3.0, 4.0]),
        (mf.Agent(constraint=mf.Compromise(mf.Box(), [mf.Ball(0.0), mf.Ball([3.0, 0.0])])), [1.5, 0.0]),
        (mf.Agent(mf.Logistic([[1e4, 0.0], [0.0, 1e4]], [1.0, 1.0])), [3.0, 4.0]),
    ],
)
def test_degenerate_data(agent, answer):
    result = solve(mf.Agent(mf.SquaredDistance([3.0, 4.0], 0.5)), agent)
    assert result.status == "optimal"
    assert_allclose(result.x, answer, atol=2e-5)


def test_a_zero_objective_gives_a_feasible_point():
    result = solve(mf.Agent(constraint=[mf.Ball([5.0, 5.0, 0.0], 1.0), mf.Hyperplane([1.0, -1.0, 0.0], 1.0)]))
    assert (result.status, result.objective) == ("optimal", 0.0)
    assert result.violation < 1e-6


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.asfortranarray, lambda A: A.astype(np.float32), sp.csr_array, sp.csc_matrix, sp.coo_array],
)
def test_the_form_of_a_matrix_does_not_matter(convert):
    A = np.random.default_rng(0).integers(-3, 4, (6, 4))
    given = A.copy()
    clean, other = (
        solve(mf.Agent(mf.LeastSquares(matrix, 5.0), constraint=mf.Polyhedron(matrix, 1.0)), tol=1e-9)
        for matrix in (A.astype(float), convert(given))
    )
    assert_allclose(other.x, clean.x, atol=1e-7)
    assert_array_equal(given, A)


def with_function(role, function):
    return {
        "smooth": mf.Agent(mf.Smooth(lambda x: 0.0, function, 1.0)),
        "nonsmooth": mf.Agent(None, mf.Nonsmooth(lambda x: 0.0, lambda x, step: function(x))),
        "constraint": mf.Agent(constraint=mf.Operator(function)),
    }[role]


@pytest.mark.parametrize("role", ["smooth", "nonsmooth", "constraint"])
def test_a_users_exception_or_wrong_shape_reaches_the_caller(role):
    pull = mf.Agent(mf.SquaredDistance([1.0, 2.0]))
    with pytest.raises(ZeroDivisionError):
        solve(pull, with_function(role, lambda x: 1 // 0 if x.any() else x))
    with pytest.raises(ValueError, match="shape"):
        solve(pull, with_function(role, lambda x: np.zeros(3)))


@pytest.mark.parametrize("role", ["smooth", "nonsmooth", "constraint"])
def test_a_users_nan_is_a_numerical_error(role):
    result = solve(mf.Agent(mf.SquaredDistance([1.0, 2.0])), with_function(role, lambda x: x * np.nan))
    assert result.status == "numerical_error"
    assert np.isfinite(result.x).all()
