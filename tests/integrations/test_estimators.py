"""`Regressor` and `Classifier`, against scikit-learn's own solvers and Clarabel."""

import functools
import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import mafp_fast as mf
from mafp_fast import estimators
from mafp_fast.estimators import Classifier, Regressor

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
BOTH = pytest.mark.parametrize("estimator", [Regressor, Classifier])


def data(estimator=Regressor, seed=0, samples=60, features=4):
    """The features are not centred, and the intercept is not 0."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1.0, 2.0, (samples, features)) * (rng.random((samples, features)) < 0.7)
    y = X @ rng.standard_normal(features) + 2.0 * rng.standard_normal(samples) + 5.0
    return X, y if estimator is Regressor else (y > np.quantile(y, 0.4)).astype(int)


def assert_same_model(ours, theirs, atol=1e-5):
    assert_allclose(ours.coef_, theirs.coef_, atol=atol, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=atol)


@parametrize_with_checks([Regressor(), Classifier(), Regressor(l1=0.1, huber=1.0, constraint=[mf.Box(-100, 100)])])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@BOTH
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(estimator.__name__, estimator())


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_elastic_net_agrees_with_scikit_learn(seed, fit_intercept, form):
    X, y = data(seed=seed, samples=30, features=[4, 50][seed % 2])
    l1, l2 = 10.0, [0.0, 3.0][seed // 2]
    theirs = ElasticNet((l1 + l2) / len(y), l1_ratio=l1 / (l1 + l2), fit_intercept=fit_intercept, tol=1e-12)
    ours = Regressor(l1, l2, fit_intercept=fit_intercept).fit(form(X), y)
    assert_same_model(ours, theirs.set_params(max_iter=100_000).fit(X, y), atol=1e-4)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("l2", [1.0, 20.0])
def test_the_classifier_agrees_with_scikit_learn(l2, fit_intercept, form):
    X, y = data(Classifier)
    theirs = LogisticRegression(C=1 / l2, fit_intercept=fit_intercept, solver="newton-cholesky", tol=1e-12).fit(X, y)
    ours = Classifier(l2=l2, fit_intercept=fit_intercept).fit(form(X), y)
    assert_same_model(ours, theirs, atol=1e-4)
    for method in ("decision_function", "predict_proba", "predict_log_proba", "predict"):
        assert_allclose(getattr(ours, method)(form(X)), getattr(theirs, method)(X), atol=1e-3, strict=True)


CONSTRAINTS = {
    "box": (mf.Box(0), lambda w: [w >= 0]),
    "simplex": (mf.Simplex(), lambda w: [w >= 0, cp.sum(w) == 1]),
    "list": ([mf.Ball(0, 0.3), mf.Hyperplane(np.ones(4), 0.2)], lambda w: [cp.norm(w) <= 0.3, cp.sum(w) == 0.2]),
    "composed": (mf.Composed(mf.Box(0), np.diff(np.eye(4), axis=0)), lambda w: [cp.diff(w) >= 0]),
    "scipy": (Bounds(-0.1, 0.1), lambda w: [cp.abs(w) <= 0.1]),
    "own": (mf.Projection(np.zeros_like), lambda w: [w == 0]),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
def test_constraints_bind_the_coefficients_alone(loss, fit_intercept, name):
    estimator = Classifier if loss == "logistic" else Regressor
    (X, y), (piece, stated), l1 = data(estimator), CONSTRAINTS[name], np.array([0.0, 1.0, 2.0, 0.5])
    options = {"huber": 1.5} if loss == "huber" else {}
    model = estimator(l1=l1, l2=0.5, constraint=piece, fit_intercept=fit_intercept, **options)
    model = pickle.loads(pickle.dumps(clone(model))).fit(X, y)

    w, intercept = cp.Variable(4), cp.Variable()
    scores = X @ w + fit_intercept * intercept
    losses = {
        "squared": cp.square(scores - y) / 2,
        "huber": cp.huber(scores - y, 1.5) / 2,
        "logistic": cp.logistic(cp.multiply(1 - 2 * y, scores)),
    }
    objective = cp.sum(losses[loss]) + l1 @ cp.abs(w) + 0.25 * cp.sum_squares(w)
    cp.Problem(cp.Minimize(objective), stated(w)).solve("CLARABEL")
    assert model.status_ == "optimal"
    assert_allclose(model.coef_.ravel(), w.value, atol=5e-4)
    assert_allclose(model.intercept_, fit_intercept * intercept.value, atol=5e-4)


def test_a_grid_search_chooses_among_constraints():
    X, _ = data()
    grid = {"regressor__constraint": [mf.Box(upper=0), [mf.Box(0), mf.Ball(0, 100)], mf.L1Ball(0.1)]}
    search = GridSearchCV(make_pipeline(StandardScaler(), Regressor()), grid, cv=3, error_score="raise")
    search = pickle.loads(pickle.dumps(search.fit(X, X.sum(axis=1))))
    assert search.best_index_ == 1
    assert_allclose(search.predict(X), X.sum(axis=1), atol=1e-5)


FORMS = [np.asfortranarray, np.float32, np.int8, np.ndarray.tolist, pd.DataFrame]
FORMS += [sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array]


@BOTH
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_input_gives_the_same_model(estimator, form):
    X, y = data(estimator)
    X = np.round(10 * X)
    given = form(X.copy())
    assert_same_model(estimator(l1=1).fit(given, pd.Series(y)), estimator(l1=1).fit(X, y), atol=1e-4)
    assert_array_equal(given.toarray() if sp.issparse(given) else given, X)


def test_sparse_features_stay_sparse():
    rng, size = np.random.default_rng(0), 20_000
    X, y = sp.diags_array(rng.uniform(1, 2, size), format="csr"), rng.standard_normal(size)
    Regressor(l2=1).fit(X[:50, :50], y[:50])  # compiles outside the measurement
    tracemalloc.start()
    try:
        model = Regressor(l2=1).fit(X, y)
        residuals = model.predict(X) - y
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * size**2 / 20
    assert_allclose(X.T @ residuals + model.coef_, 0, atol=1e-5)


def test_far_off_and_constant_features():
    X, y = data()
    far = np.column_stack([X + 1.7e9, np.full(len(y), 0.1)])
    model, theirs = Regressor().fit(far, y), LinearRegression().fit(X, y)
    assert_allclose(model.coef_, [*theirs.coef_, 0.0], atol=1e-5)
    assert_allclose(model.predict(far), theirs.predict(X), atol=1e-4)


@pytest.mark.parametrize("labels", [("no", "yes"), (False, True), (-1, 1), (1, 2), (0.5, 1.5)])
def test_any_two_labels(labels):
    X, y = data(Classifier)
    model, plain = Classifier().fit(X, np.array(labels)[y]), Classifier().fit(X, y)
    assert_array_equal(model.classes_, labels)
    assert_array_equal(model.predict(X), np.array(labels)[plain.predict(X)], strict=True)


def test_probabilities_at_huge_margins():
    X, y = data(Classifier)
    model = Classifier().fit(X, y)
    assert_allclose(model.predict_proba(1e6 * X).sum(axis=1), 1)
    assert_allclose(model.predict_log_proba(1e6 * X) @ [-1, 1], model.decision_function(1e6 * X))


def test_more_classes_need_a_wrapper():
    X, y = data()
    labels = np.digitize(y, np.quantile(y, [0.3, 0.7]))
    with pytest.raises(ValueError, match=r"3 classes.*OneVsRestClassifier"):
        Classifier().fit(X, labels)
    ours, theirs = (OneVsRestClassifier(e).fit(X, labels) for e in (Classifier(), LogisticRegression(tol=1e-10)))
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)


@BOTH
def test_conflicting_constraints_warn(estimator):
    with pytest.warns(ConvergenceWarning, match="infeasible.*No coefficients") as caught:
        model = estimator(constraint=[mf.Box(1), mf.Ball(0, 1)]).fit(*data(estimator))
    assert model.status_ == "infeasible"
    assert caught[0].filename == __file__


def test_a_limit_warns(monkeypatch):
    monkeypatch.setattr(estimators, "solve", functools.partial(mf.solve, max_iter=0))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        Regressor().fit(*data())


def test_an_interrupt_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(estimators, "solve", functools.partial(mf.solve, tol=0, callback=lambda _: True))
    with pytest.raises(KeyboardInterrupt):
        Regressor().fit(*data())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"l1": -1}, ValueError, "l1 must be finite and not negative"),
        ({"l2": np.ones(5)}, ValueError, "l2 has 5 entries, but 4 are needed"),
        ({"huber": 0}, ValueError, "huber must be finite and positive"),
        ({"fit_intercept": "no"}, TypeError, "fit_intercept must be True or False"),
        ({"constraint": mf.Box(np.zeros(5))}, ValueError, "lower is for 5 coordinates, but the piece sees 4"),
        ({"constraint": mf.L1()}, TypeError, "L1 cannot serve as constraint"),
        ({"constraint": "positive"}, TypeError, "got str, which is not a piece"),
    ],
)
def test_bad_parameters_are_refused_by_fit(options, error, message):
    model = Regressor(**options)
    with pytest.raises(error, match=message):
        model.fit(*data())


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.coo_array])
def test_sample_weights_give_scikit_learns_fits(form):
    (X, y), labels = data(), data(Classifier)[1]
    weights = np.random.default_rng(1).exponential(size=60) * (np.arange(60) % 4 > 0)
    net = ElasticNet(3.0 / weights.sum(), l1_ratio=2 / 3, tol=1e-12).fit(X, y, sample_weight=weights)
    assert_same_model(Regressor(l1=2.0, l2=1.0).fit(form(X), y, sample_weight=weights), net)
    logistic = LogisticRegression(C=2.0, tol=1e-12).fit(X, labels, sample_weight=weights)
    assert_same_model(Classifier(l2=0.5).fit(form(X), labels, sample_weight=weights), logistic)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_features_that_differ_only_in_samples_without_weight_get_the_least_norm(form):
    X, y = data()
    weights = np.random.default_rng(1).exponential(size=60) * (np.arange(60) >= 5)
    X = np.c_[X, np.where(weights > 0, 2 * X[:, 0] + 7, -50.0), np.where(weights > 0, 0.1, 3.0)]
    centred = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights))
    expected = np.linalg.lstsq(centred, np.sqrt(weights) * y, rcond=1e-10)[0]
    model = Regressor().fit(form(X), y, sample_weight=weights)
    assert_allclose(model.coef_, expected, atol=1e-6)
    assert np.average(model.predict(X) - y, weights=weights) == pytest.approx(0.0, abs=1e-6)


@BOTH
@pytest.mark.parametrize("weights", [-1.0, np.nan, 0.0, np.ones(59), np.ones((60, 2))])
def test_bad_sample_weights_are_refused(estimator, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        estimator().fit(*data(estimator), sample_weight=weights)
