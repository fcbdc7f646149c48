"""The estimators on dependent features, against `lstsq` and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mafp_fast as mf
from mafp_fast.estimators import Classifier, Regressor
from mafp_fast.linalg import dependent_columns

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
FORMS = pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
C, Y, LABELS = np.array([0.1, 0.2, 0.4, 0.7]), np.array([1.0, 3.0, 2.0, 4.0]), [0, 1, 0, 1]
SLOPE = np.polyfit(C, Y, 1)[0]


def least_norm(X, y, fit_intercept=True):
    return np.linalg.lstsq(X - fit_intercept * X.mean(axis=0), y - fit_intercept * y.mean(), rcond=1e-10)[0]


def logistic(X, labels):
    return LogisticRegression(C=1e300, solver="newton-cholesky", tol=1e-12).fit(X, labels)


@FORMS
@pytest.mark.parametrize("shift", [0.0, 273.15, 2000.0, 1e6, 1.7e9])
def test_one_quantity_in_two_units_shares_its_coefficient(shift, form):
    X, close = form(np.c_[C, C + shift]), 1e-6 + 1e-14 * shift
    model = Regressor().fit(X, Y)
    assert_allclose(model.coef_, [1.9047619, 1.9047619], rtol=close)
    assert np.sum((model.predict(X) - Y) ** 2) == pytest.approx(1.952381, rel=close)
    ours, theirs = Classifier(l2=0).fit(X, LABELS), logistic(C[:, None], LABELS)
    assert_allclose(ours.coef_, theirs.coef_.repeat(2, axis=1) / 2, rtol=10 * close)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(C[:, None]), rtol=10 * close)


def test_scaling_the_features_first_does_not_hide_their_dependence():
    model = make_pipeline(StandardScaler(), Regressor()).fit(np.c_[C, 1.8 * C + 2000], Y)
    assert_allclose(model[-1].coef_, SLOPE * C.std() / 2, rtol=1e-6)


@FORMS
def test_one_sample(form):
    assert_allclose(Regressor(fit_intercept=False).fit(form([[1.0, 10.0]]), [101]).coef_, [1.0, 10.0])
    model = Regressor().fit(form([[1.0, 10.0]]), [101])
    assert (*model.coef_, model.intercept_) == pytest.approx((0.0, 0.0, 101.0))


@FORMS
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("samples", "features", "rank"), [(20, 60, 20), (20, 60, 5), (300, 90, 70), (30, 30, 30)])
def test_the_fit_is_that_of_lstsq(samples, features, rank, fit_intercept, form):
    rng = np.random.default_rng(0)
    X = (
        rng.standard_normal((samples, rank))
        @ rng.standard_normal((rank, features))
        * 10 ** rng.uniform(-2, 2, features)
    )
    y = rng.standard_normal(samples)
    model, expected = Regressor(fit_intercept=fit_intercept).fit(form(X), y), least_norm(X, y, fit_intercept)
    assert_allclose(model.coef_, expected, atol=1e-6 * np.abs(expected).max())
    assert model.intercept_ == pytest.approx(fit_intercept * np.mean(y - X @ expected), abs=1e-6)


def categories(samples=3000, levels=(500, 30)):
    rng = np.random.default_rng(0)
    ones, rows, c = np.ones(samples), np.arange(samples), rng.standard_normal(samples)
    blocks = [sp.csr_array((ones, (rows, rng.integers(count, size=samples))), (samples, count)) for count in levels]
    return sp.hstack([*blocks, np.c_[c, c + 273.15]], format="csr"), c + rng.standard_normal(samples)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_many_sparse_categories(fit_intercept):
    X, y = categories()
    model = Regressor(fit_intercept=fit_intercept).fit(X, y)
    assert_allclose(model.coef_, least_norm(X.toarray(), y, fit_intercept), atol=1e-5)


def test_a_fit_that_may_not_be_the_shortest_warns_and_still_predicts(monkeypatch):
    X, y = categories()
    expected = Regressor().fit(X, y).predict(X)
    monkeypatch.setattr(dependent_columns, "_MOST_STEPS", 2)
    with pytest.warns(ConvergenceWarning, match="least norm"):
        assert_allclose(Regressor().fit(X, y).predict(X), expected, atol=1e-5)


@FORMS
def test_a_wide_classifier_stays_in_the_span_of_its_samples(form):
    rng = np.random.default_rng(0)
    X, labels = rng.standard_normal((10, 30)) * 10 ** rng.uniform(-1, 1, 30), np.arange(10) % 2
    model = Classifier(l2=0).fit(form(X), labels)
    assert_allclose(model.coef_[0], least_norm(X, X @ model.coef_[0]), atol=1e-8)
    assert list(model.predict(X)) == list(labels)


@FORMS
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("origin", "step"), [(1.7e9, 1.0), (1.7e9, 3600.0), (1.7e12, 1000.0), (1.7e18, 1e9)])
def test_times_are_not_taken_for_the_intercept(origin, step, fit_intercept, form):
    t = origin + step * np.arange(3.0)
    X = form(t[:, None] if fit_intercept else np.c_[t, np.ones(3)])
    assert Regressor(fit_intercept=fit_intercept).fit(X, [1, 3, 4]).coef_[0] * step == pytest.approx(1.5, rel=1e-5)


@FORMS
def test_a_feature_that_is_constant_to_rounding_gets_no_coefficient(form):
    model = Regressor().fit(form(np.c_[C, [0.3, 0.1 + 0.2, 0.3, 0.1 + 0.2]]), Y)
    assert_allclose(model.coef_, [SLOPE, 0.0], atol=1e-6)


def test_a_feature_in_tiny_units_keeps_its_coefficient_to_itself():
    rng = np.random.default_rng(0)
    c, z, noise = rng.standard_normal((3, 50))
    slopes = least_norm(np.c_[c, z], y := c + z + noise)
    model = Regressor().fit(np.c_[c, c + 2000, 1e-9 * z], y)
    assert_allclose(model.coef_, [slopes[0] / 2, slopes[0] / 2, 1e9 * slopes[1]], rtol=1e-6)


@FORMS
@pytest.mark.parametrize("shift", [2000.0, 1e6])
@pytest.mark.parametrize(
    "options", [{"constraint": mf.Box([5.0, -np.inf])}, {"constraint": []}, {"huber": 100.0}, {"l2": [0.0, 1.0]}]
)
def test_constraints_and_other_losses_do_not_fit_the_rounding(options, shift, form):
    model = Regressor(**options).fit(form(np.c_[C, C + shift]), Y)
    assert model.coef_.sum() == pytest.approx(SLOPE, rel=1e-5)
    assert np.abs(model.coef_).max() < 100


def test_only_the_features_with_no_penalty_are_shortened():
    rng = np.random.default_rng(0)
    c, z, noise = rng.standard_normal((3, 50))
    y = c + z + noise
    first, second = Regressor(l1=[0.0, 5.0]).fit(np.c_[c, z], y).coef_
    model = Regressor(l1=[0.0, 0.0, 5.0]).fit(np.c_[c, 2 * c + 1e5, z], y)
    assert_allclose(model.coef_, [first / 5, 2 * first / 5, second], rtol=1e-5)


def test_limits_on_coefficients_may_miss_by_rounding_alone():
    model = Regressor(constraint=[mf.Box(upper=0.0), mf.Box(lower=0.1 + 0.2 - 0.3)]).fit(C[:, None], Y)
    assert (model.coef_[0], model.intercept_) == pytest.approx((0.0, 2.5))
    with pytest.warns(ConvergenceWarning, match="infeasible"):
        Regressor(constraint=[mf.Box(upper=0.0), mf.Box(lower=1e-4)]).fit(C[:, None], Y)
