"""The prox of `TotalVariation`, held to its optimality conditions on signals that reach both of its algorithms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.reference._terms import prox as numpy_prox

SIGNALS = {
    "noise": lambda rng, n: rng.standard_normal(n),
    "steps": lambda rng, n: np.repeat(rng.standard_normal(n), 50)[:n] + 0.1 * rng.standard_normal(n),
    "ties": lambda rng, n: rng.integers(3, size=n).astype(float),
    # The scan rereads smooth signals, and so hands these to dynamic programming.
    "ramp": lambda rng, n: np.linspace(0.0, 1.0, n),
    "waves": lambda rng, n: np.sin(20 * np.arange(n) / n),
    "ramp, then noise": lambda rng, n: np.where(np.arange(n) < n / 2, np.arange(n) / n, rng.integers(3, size=n)),
}


def assert_is_prox(v, y, widths):
    """The running sum of y - v is the dual variable."""
    dual, jumps, slack = np.cumsum(y - v), np.diff(v), 1e-12 * len(y) * np.abs(y).max()
    widths, moving = np.broadcast_to(widths, jumps.shape), np.abs(jumps) > 1e-11
    assert abs(dual[-1]) <= slack
    assert (np.abs(dual[:-1]) <= widths + slack).all()
    assert_allclose(dual[:-1][moving], -(np.sign(jumps) * widths)[moving], rtol=0, atol=slack)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("n", [1, 2, 3, 40, 3000])
def test_the_prox_meets_its_optimality_conditions(signal, n):
    rng = np.random.default_rng(n)
    y = SIGNALS[signal](rng, n)
    for size in (0.0, 1e-3, 0.5, 1.0, 30.0, 1e6):
        uneven = size * rng.uniform(0.5, 1.0, n - 1)
        with_extremes = uneven * rng.choice([1.0, 0.0, 1e30], n - 1, p=[0.99, 0.002, 0.008])
        for weight in (size, uneven, with_extremes):
            assert_is_prox(mf.TotalVariation(weight).prox(y, 2.0), y, 2.0 * weight)


@pytest.mark.parametrize("signal", SIGNALS)
def test_the_reference_agrees(signal):
    rng = np.random.default_rng(0)
    y, piece = SIGNALS[signal](rng, 600), mf.TotalVariation(rng.uniform(0.9, 1.0, 599))
    assert_allclose(piece.prox(y, 0.7), numpy_prox(piece, 600)(y, 0.7), rtol=0, atol=1e-12)


def test_a_long_ramp_is_flattened_at_both_ends():
    """A scan alone would read this signal a hundred thousand times."""
    y = np.linspace(0.0, 1.0, 1_000_000)
    v = mf.TotalVariation(20_000.0).prox(y)
    assert_allclose(v, np.clip(y, 0.2, 0.8), rtol=0, atol=1e-6)


@pytest.mark.parametrize("signal", ["steps", "waves"])
def test_an_offset_or_a_scale_costs_no_accuracy(signal):
    y = SIGNALS[signal](np.random.default_rng(0), 3000)
    v = mf.TotalVariation().prox(y)
    assert_allclose(mf.TotalVariation().prox(y + 1e8) - 1e8, v, rtol=0, atol=1e-6)
    for scale in (1e-100, 1e100):
        assert_allclose(mf.TotalVariation(scale).prox(scale * y) / scale, v, rtol=0, atol=1e-12)
    assert_allclose(mf.TotalVariation(1e300).prox(y, 1e300), y.mean(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("signal", ["steps", "waves"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_stays_visible(signal, bad):
    y = SIGNALS[signal](np.random.default_rng(0), 3000)
    y[2900] = bad
    assert not np.isfinite(mf.TotalVariation()._mapped("nonsmooth", y)).all()


def test_one_piece_serves_the_rows_and_columns_of_an_image():
    image, places = np.random.default_rng(0).standard_normal((3, 5)), np.arange(15).reshape(3, 5)
    piece = mf.TotalVariation(0.5)
    problem = mf.Problem([mf.Agents(nonsmooth=piece, support=support) for support in (places, places.T)], 15)
    expected = 0.5 * sum(np.abs(np.diff(image, axis=axis)).sum() for axis in (0, 1))
    assert problem.objective(image.ravel()) == pytest.approx(expected)


def test_weights_fix_the_size_and_are_checked():
    assert mf.Problem(mf.Agent(nonsmooth=mf.TotalVariation([1, 2]))).dim == 3
    assert_array_equal(mf.TotalVariation([0, 1]).prox([5, 0, 4]), [5, 1, 3])
    with pytest.raises(ValueError, match="TotalVariation: weight, with an entry for each difference, is for 4 coord"):
        mf.Problem(mf.Agent(nonsmooth=mf.TotalVariation(np.ones(3))), 3)
    for weight in (-1.0, [1.0, np.nan], np.inf):
        with pytest.raises(ValueError, match="agent 0, nonsmooth: TotalVariation: weight must be finite and not neg"):
            mf.Problem(mf.Agent(nonsmooth=mf.TotalVariation(weight)), 3)
