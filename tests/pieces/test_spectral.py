"""`PSDCone` and `NuclearNorm`, against planted spectra and Clarabel."""

import pickle

import cvxpy as cp
import numpy as np
import oracle
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.reference import _sets, _terms


def orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


@pytest.mark.parametrize("order", [1, 2, 7, 60])
@pytest.mark.parametrize("negative_share", [0.0, 0.2, 0.8, 1.0])
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_the_projection_drops_the_skew_part_and_the_negative_eigenvalues(order, negative_share, scale):
    rng = np.random.default_rng(order)
    basis, skew = orthonormal(rng, order, order), rng.standard_normal((order, order))
    values = rng.uniform(0.1, 2.0, order) * np.where(np.arange(order) < negative_share * order, -1, 1)
    X, expected = (basis * values) @ basis.T + skew - skew.T, (basis * np.maximum(values, 0)) @ basis.T
    cone = mf.PSDCone(order)
    once = cone._mapped("constraint", scale * X.ravel()).reshape(order, order)
    assert_array_equal(once, once.T)
    for answer in (once, cone(scale * X.ravel()), _sets.projection(cone, X.size)(scale * X.ravel())):
        assert_allclose(answer.ravel() / scale, expected.ravel(), rtol=0, atol=1e-12)
    violation = mf.Problem(mf.Agent(constraint=cone)).violation(scale * X.ravel())
    assert violation / scale == pytest.approx(norm(X - expected), abs=1e-12)
    assert mf.Indicator(cone)(cone(scale * X.ravel())) == 0.0


def test_the_cone_is_that_of_its_conic_model():
    x, y, cone = np.random.default_rng(0).standard_normal(16), cp.Variable(16), mf.PSDCone(4)
    oracle.minimise(cp.sum_squares(y - x), oracle.set_model(cone, y))
    assert_allclose(pickle.loads(pickle.dumps(cone))(x), y.value, atol=1e-5)
    assert mf.check_piece(cone, 16, scales=(1e-6, 1.0, 1e6), samples=2) == []


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (4, 7), (7, 4), (50, 50), (3, 200), (200, 30)])
@pytest.mark.parametrize("step", [1e-3, 2.0, 1e3])
def test_the_prox_shrinks_the_singular_values(shape, step):
    rng = np.random.default_rng(shape)
    left, right = (orthonormal(rng, size, min(shape)) for size in shape)
    values, piece = rng.uniform(0.0, 2.0, min(shape)), mf.NuclearNorm(shape, 0.5)
    x = ((left * values) @ right.T).ravel()
    assert piece(x) == pytest.approx(0.5 * values.sum(), rel=1e-12)
    expected = (left * np.maximum(values - 0.5 * step, 0.0)) @ right.T
    assert_allclose(piece.prox(x, step), expected.ravel(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_gives_nan(bad, capfd):
    x, cone, cost = np.r_[np.ones(8), bad], mf.PSDCone(3), mf.NuclearNorm((3, 3))
    for piece, role in ((cone, "constraint"), (cost, "nonsmooth")):
        assert np.isnan(piece._mapped(role, x)).all()
        assert np.isnan(piece._alone(role, 9).measure(x)).any()
    assert np.isnan([*_sets.projection(cone, 9)(x), *_terms.prox(cost, 9)(x, 1.0), _terms.value(cost, x)]).all()
    assert "illegal" not in "".join(capfd.readouterr())


def test_threads_that_share_a_piece_follow_the_reference():
    rng = np.random.default_rng(0)
    targets = mf.SquaredDistance.stack(rng.standard_normal((8, 900)))
    problem = mf.Problem(mf.Agents(targets, mf.NuclearNorm((20, 45), 0.3), mf.PSDCone(30)))
    options = {"tol": 0, "max_iter": 5, "threads": 2}
    compiled, plain = (solve(problem, "parallel", **options) for solve in (mf.solve, mf.reference.solve))
    assert_allclose(compiled.x, plain.x, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (mf.PSDCone(0), "order must be a whole number of at least 1"),
        (mf.PSDCone(2.5), "order must be a whole number"),
        (mf.PSDCone((2, 2)), "order must be a whole number"),
        (mf.PSDCone(10**6), "order gives 1,000,000,000,000 variables"),
        (mf.PSDCone(4), "order is for 16 coordinates, but the piece sees 4"),
        (mf.NuclearNorm(4), "shape must be the numbers of rows and columns"),
        (mf.NuclearNorm((1, 2, 2)), "shape must be the numbers of rows and columns"),
        (mf.NuclearNorm((-2, -2)), "each entry of shape must be a whole number of at least 1"),
        (mf.NuclearNorm((2, 3)), "shape is for 6 coordinates, but the piece sees 4"),
        (mf.NuclearNorm((2, 2), -1), "weight must be finite and not negative"),
        (mf.NuclearNorm((2, 2), [1, 2]), "weight must be one number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(piece, message):
    with pytest.raises((TypeError, ValueError), match=f"agent 0, .*{type(piece).__name__}: {message}"):
        mf.Problem(mf.Agent(**{piece._roles[0]: piece}), 4)
