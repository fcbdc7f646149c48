"""Data that miss by rounding, columns that are dependent to rounding, and small limits inside cones."""

import numpy as np
import planted
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mafp_fast as mf

ZERO = 0.1 + 0.2 - 0.3
FIRST, SUM = np.array([1.0, 0.0, 0.0]), np.array([0.0, 1.0, 1.0])
# Ways to say lower <= x[0] <= upper.
LIMITS = {
    "a box": lambda lower, upper: [mf.Box([lower, -np.inf, -np.inf], [upper, np.inf, np.inf])],
    "two boxes": lambda lower, upper: [mf.Box(lower=[lower, -np.inf, -np.inf]), mf.Box(upper=[upper, np.inf, np.inf])],
    "a row": lambda lower, upper: [mf.LinearConstraints([FIRST], lower, upper)],
    "two rows": lambda lower, upper: [mf.Polyhedron([FIRST, -FIRST], [upper, -lower])],
    "halfspaces": lambda lower, upper: [mf.Halfspace(FIRST, upper), mf.Halfspace(-FIRST, -lower)],
    "hyperplanes": lambda lower, upper: [mf.Hyperplane(FIRST, upper), mf.Hyperplane(FIRST, lower)],
    "equations": lambda lower, upper: [mf.Affine([FIRST, FIRST], [lower, upper])],
    "a bound and a row": lambda lower, upper: [mf.Box([lower, -np.inf, -np.inf]), mf.Halfspace(FIRST, upper)],
}


def nearest_to_ones(limits):
    return mf.Problem(mf.Agent(mf.SquaredDistance(1.0), constraint=[*limits, mf.Halfspace(SUM, 1.0)]))


@pytest.mark.parametrize("kind", [kind for kind in planted.KINDS if kind != "restated"])
def test_planted_answers_survive_rounding(kind):
    """Opposed rows in very different units can stall."""
    outcomes = [planted.outcome(seed, kind) for seed in range(60)]
    assert "wrong" not in outcomes
    assert outcomes.count("solved") >= (56 if kind == "limits" else 60)


@pytest.mark.parametrize("subsolver", [None, "newton", "interior-point", "active-set"])
@pytest.mark.parametrize(("lower", "upper"), [(ZERO, 0.0), (0.0, -ZERO), (0.1 + 0.2, 0.3), (1e8 * (1 + 4e-16), 1e8)])
@pytest.mark.parametrize("form", LIMITS)
def test_limits_that_miss_by_rounding_agree(form, lower, upper, subsolver):
    result = mf.solve(nearest_to_ones(LIMITS[form](lower, upper)), mf.Multiplier(subsolver))
    assert (result.status, result.objective) == ("optimal", pytest.approx((upper - 1) ** 2 + 0.5))


@pytest.mark.parametrize("form", LIMITS)
def test_limits_that_miss_by_rounding_agree_with_no_other_data(form):
    result = mf.solve(mf.Problem(mf.Agent(constraint=LIMITS[form](ZERO, 0.0))))
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(0.0, abs=1e-15))


def test_other_rounded_zeros_give_the_problem_no_size():
    limits = [mf.LinearConstraints([FIRST], ZERO, 0.0), mf.Box(upper=9 * ZERO)]
    assert mf.solve(mf.Problem(mf.Agent(constraint=limits))).status == "optimal"


@pytest.mark.parametrize(("lower", "upper"), [(1e-4, 0.0), (1.0001, 1.0), (1e8 + 1, 1e8)])
@pytest.mark.parametrize("form", LIMITS)
def test_limits_that_miss_by_more_conflict(form, lower, upper):
    if form in ("a box", "a row"):
        with pytest.raises(ValueError, match="lower is above upper"):
            nearest_to_ones(LIMITS[form](lower, upper))
    else:
        assert mf.solve(nearest_to_ones(LIMITS[form](lower, upper))).status == "infeasible"


@pytest.mark.parametrize(
    "constraint",
    [
        lambda b: mf.Halfspace(np.zeros(3), -b),
        lambda b: mf.Hyperplane(np.zeros(3), b),
        lambda b: mf.Polyhedron(np.zeros((1, 3)), [-b]),
        lambda b: mf.LinearConstraints(sp.csr_array((1, 3)), lower=b),
    ],
)
def test_a_row_of_zeros_may_miss_by_rounding_alone(constraint):
    assert mf.solve(nearest_to_ones([constraint(ZERO)])).objective == pytest.approx(0.5)
    with pytest.raises(ValueError, match="the set is empty"):
        nearest_to_ones([constraint(1e-4)])


def test_shares_whose_bounds_sum_to_the_total_by_rounding():
    shares = np.full(10, 0.1) + np.spacing(0.1)
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear(np.arange(10.0)), constraint=[mf.Box(shares), mf.Simplex()])))
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.5))


@pytest.mark.parametrize("form", [np.asarray, np.diag, sp.diags_array])
def test_a_curvature_may_be_negative_by_rounding_alone(form):
    def problem(curvature):
        return mf.Problem(mf.Agent(mf.Quadratic(form([2.0, curvature]), [0.0, 1.0]), constraint=mf.Box(1.0)))

    result = mf.solve(problem(-2e-17))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.0))
    with pytest.raises(ValueError, match="indefinite"):
        problem(-1e-3)


FITS = {
    "squares": lambda A, z: mf.Agent(mf.LeastSquares(A, z)),
    "huber": lambda A, z: mf.Agent(mf.Huber(A, z, 0.5)),
    "logistic": lambda A, z: mf.Agent(mf.Logistic(A, np.sign(z))),
    "hinge": lambda A, z: mf.Agent(None, mf.Hinge(A, np.sign(z))),
    "norm": lambda A, z: mf.Agent(None, mf.Composed(mf.L2Norm(), A, -z)),
}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("is_centred", [False, True])
@pytest.mark.parametrize("shift", [273.15, 2000.0, 1e4])
@pytest.mark.parametrize("fit", FITS)
def test_one_quantity_in_two_units_fits_as_it_does_alone(fit, shift, is_centred, form):
    """Centring leaves the shifted column's rounding beside small values, where a solve can find it."""
    rng = np.random.default_rng(0)
    c, ones = rng.standard_normal(40), np.ones(40)
    z, other = 0.5 * c + rng.standard_normal(40), c + shift
    alone = mf.solve(mf.Problem(FITS[fit](np.c_[c, ones], z)))
    result = mf.solve(mf.Problem(FITS[fit](form(np.c_[c, other - is_centred * other.mean(), ones]), z)), max_iter=100)
    assert result.status == "optimal" or (is_centred and result.status == "stalled")
    if result.status == "optimal":
        assert result.objective == pytest.approx(alone.objective, rel=1e-6)
        assert np.abs(result.x).max() < 1e6


def test_a_point_that_fits_the_rounding_is_named_as_such():
    c = np.array([0.1, 0.2, 0.4, 0.7])
    X = np.c_[c, c + 2000]
    result = mf.solve(mf.Problem(mf.Agent(mf.LeastSquares(np.c_[X - X.mean(axis=0), np.ones(4)], [1, 3, 2, 4]))))
    assert result.status == "stalled"
    assert "dependent to rounding" in result.message


@pytest.mark.parametrize("seed", [303, 1303])
def test_a_far_answer_along_repeated_times_is_not_taken_for_rounding(seed):
    assert planted.outcome(seed) == "solved"


def test_a_far_answer_that_bounds_or_rows_call_for_is_not_taken_for_rounding():
    gap = mf.Agent(mf.LeastSquares([[1.0, -1.0], [1.0, -1.0]], [4.0, 6.0]))
    for far in (mf.Box(1e10, 2e10), mf.Hyperplane([1.0, 1.0], 3e10)):
        result = mf.solve(mf.Problem([gap, mf.Agent(constraint=far)]))
        assert (result.status, result.objective) == ("optimal", pytest.approx(1.0))


def squares_at_most(limit, size):
    """As cvxpy writes norm(x)^2 <= limit."""
    A = np.r_[np.zeros((2, size)), 2 * np.eye(size)]
    return mf.Composed(mf.SecondOrderCone(), A, np.r_[1 + limit, 1 - limit, np.zeros(size)])


@pytest.mark.parametrize("limit", [1e-10, 1e-8, 1e-4, 1.0, 1e6, 1e10])
@pytest.mark.parametrize("inside", [squares_at_most, lambda limit, size: mf.Ball(0.0, limit**0.5)])
def test_a_limit_in_a_cone_is_held_to_its_own_size(inside, limit):
    radius = limit**0.5
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear([-3.0, -4.0]), constraint=inside(limit, 2))))
    assert result.status == "optimal"
    assert_allclose(result.x / radius, [0.6, 0.8], atol=2e-3)
    assert np.linalg.norm(result.x) / radius == pytest.approx(1.0, abs=1e-4)
    beyond = mf.Problem(mf.Agent(constraint=[inside(limit, 2), mf.Box([1.5 * radius, -np.inf])]))
    assert mf.solve(beyond).status == "infeasible"


@pytest.mark.parametrize("inside", [squares_at_most, lambda limit, size: mf.Ball(0.0, limit**0.5)])
def test_an_ordinary_row_that_just_misses_a_tiny_cone_conflicts(inside):
    """The miss is a tenth of the radius, and within the row's own tolerance."""
    tiny = mf.Agent(constraint=inside(1e-11, 2), support=[0, 1])
    row = mf.Halfspace([-1.0, 0.0, -1.0], -1.0 - 1.1 * 1e-11**0.5)
    rest = mf.Agent(constraint=[row, mf.Box(upper=[np.inf, np.inf, 1.0])])
    assert mf.solve(mf.Problem([tiny, rest])).status == "infeasible"
