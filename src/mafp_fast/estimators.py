"""`applications.regression` and `classification` as scikit-learn estimators."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, log_expit

from . import checks, extras
from .agents import Agent
from .applications import classification, regression
from .checks import NONNEGATIVE, BadType, BadValue, Floats
from .linalg.dependent_columns import Dependence, find_dependence
from .problem import Problem
from .result import Status
from .solving.driver import solve

extras.require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["Classifier", "Regressor"]

_SPARSE_FORMATS = ("csr", "csc", "coo")
# `Result.message` advises options of `solve`, which an estimator does not have.
_CAUSES = {Status.INFEASIBLE: "No coefficients meet all the constraints."}
_ADVICE = "Try scaling the features, or a larger l2."
_NOT_LEAST_NORM = "the features may be dependent, and the fit of least norm was not found. " + _ADVICE


class _LinearModel(BaseEstimator):
    """A loss of X @ coef + intercept, with a penalty and constraints on coef alone."""

    l1: Any
    l2: Any
    constraint: Any
    fit_intercept: bool

    def _solve(
        self, build: Callable[..., Problem], X: Any, y: Any, weights: Floats | None, **options: Any
    ) -> tuple[Floats, float]:
        """The coefficients and the intercept. Sets `status_`.

        The weights are positive, so they do not change which features are dependent.
        """
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise BadType(f"fit_intercept must be True or False; got {self.fit_intercept!r}")
        features, has_intercept = X.shape[1], bool(self.fit_intercept)
        l1, l2 = (checks.vector(getattr(self, name), name, features, NONNEGATIVE) for name in ("l1", "l2"))
        free = np.flatnonzero(l1 + l2 == 0.0)
        dependence = find_dependence(X, free, has_intercept=has_intercept) if len(free) else None
        A, centers = _with_ones(X, weights) if has_intercept else (X, np.zeros(features))
        is_constrained = not (
            self.constraint is None or (isinstance(self.constraint, list | tuple) and not self.constraint)
        )
        data = A if dependence is None else _without_rounding(A, dependence, is_constrained)
        shard = data, y, 1.0 if weights is None else weights
        result = solve(self._problem(build, shard, l1, l2, **options), progress=False)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        self.status_ = result.status
        if result.status != Status.OPTIMAL:
            warnings.warn(
                f"{type(self).__name__}: the fit ended with the status '{result.status}', so coef_ is not optimal. "
                + _CAUSES.get(result.status, _ADVICE),
                ConvergenceWarning,
                stacklevel=3,
            )
        x = result.x
        if dependence is not None and not is_constrained:
            x = x.copy()
            if (shortest := dependence.least_norm(x[dependence.columns])) is None:
                warnings.warn(f"{type(self).__name__}: {_NOT_LEAST_NORM}", ConvergenceWarning, stacklevel=3)
            else:
                x[dependence.columns] = shortest
            if has_intercept:  # the columns may have been dependent only up to a constant
                x[features] += np.average(data @ result.x - A @ x, weights=weights)
        return x[:features], float(x[features] - centers @ x[:features]) if has_intercept else 0.0

    def _problem(self, build: Callable[..., Problem], shard: Any, l1: Any, l2: Any, **options: Any) -> Problem:
        """The intercept is a last variable with no penalty."""
        if not self.fit_intercept:
            return build([shard], l1=l1, l2=l2, constraint=self.constraint, **options)
        problem = build([shard], l1=np.append(l1, 0.0), l2=np.append(l2, 0.0), **options)
        if self.constraint is not None:
            problem = Problem([*problem.agents, Agent(constraint=self.constraint, support=np.arange(len(l1)))])
        return problem

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=_SPARSE_FORMATS, reset=False)
        return X @ self.coef_.ravel() + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _weighted_samples(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Floats | None]:
    """The samples that have any weight, and their weights."""
    if sample_weight is None:
        return X, y, None
    weights = checks.vector(sample_weight, "sample_weight", len(y), NONNEGATIVE)
    if len(used := np.flatnonzero(weights)) == len(y):
        return X, y, weights
    if not len(used):
        raise BadValue("sample_weight is zero for every sample")
    return (X.tocsr() if sp.issparse(X) else X)[used], y[used], weights[used]


def _with_ones(X: Any, weights: Floats | None) -> tuple[Any, Floats]:
    """X - centers beside a column of ones, and those centers.

    A free intercept absorbs any shift, and centred features are orthogonal to it. Sparse ones would fill in.
    """
    samples, features = X.shape
    if sp.issparse(X):
        return sp.hstack([X.tocsr(), sp.csr_array(np.ones((samples, 1)))], format="csr"), np.zeros(features)
    # A constant feature becomes exactly 0, where rounding in its mean would leave a column to fit.
    means = X.mean(axis=0, dtype=np.float64) if weights is None else weights / weights.sum() @ X
    centers = np.where(np.abs(means - X[0]) <= samples * np.spacing(np.abs(means)), X[0], means)
    A = np.empty((samples, features + 1))
    np.subtract(X, centers, out=A[:, :features])
    A[:, features] = 1.0
    return A, centers


def _without_rounding(A: Any, dependence: Dependence, is_constrained: bool) -> Any:
    """The data with nothing in the redundant columns that a fit could exploit.

    They become 0, unless a constraint may need their coefficients. Dense ones then become exact combinations.
    """
    if not len(dependence.redundant) or (is_constrained and sp.issparse(A)):
        return A
    if sp.issparse(A):
        return A @ sp.diags_array(np.isin(np.arange(A.shape[1]), dependence.redundant, invert=True).astype(float))
    A = A.astype(float)
    A[:, dependence.redundant] = A[:, dependence.basic] @ dependence.weights if is_constrained else 0.0
    return A


class Regressor(RegressorMixin, _LinearModel):
    """Minimise norm(X w + intercept - y)^2 / 2 + l1 * sum(abs(w)) + l2 * norm(w)^2 / 2.

    l1, l2: a number, or one for each feature. The loss is summed over the samples, not averaged.
    huber: if given, residuals beyond this size count linearly.
    constraint: a piece or a list of pieces that w must meet.
    fit_intercept: whether to fit an intercept, which is neither penalised nor constrained.

    Where features with no penalty are dependent, and there is no constraint, w is the fit of least norm.

    `fit` sets `coef_`, `intercept_` and `status_`, and gives a `ConvergenceWarning` unless that is `optimal`.
    """

    def __init__(
        self, l1: Any = 0, l2: Any = 0, huber: float | None = None, constraint: Any = None, fit_intercept: bool = True
    ) -> None:
        self.l1 = l1
        self.l2 = l2
        self.huber = huber
        self.constraint = constraint
        self.fit_intercept = fit_intercept

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse features X, and one target for each sample. `sample_weight` multiplies its loss."""
        X, y = validate_data(self, X, y, accept_sparse=_SPARSE_FORMATS, y_numeric=True)
        X, y, weights = _weighted_samples(X, y, sample_weight)
        self.coef_, self.intercept_ = self._solve(regression, X, y, weights, huber=self.huber)
        return self

    def predict(self, X: Any) -> Floats:
        """X @ coef_ + intercept_."""
        return self._scores(X)


class Classifier(ClassifierMixin, _LinearModel):
    """Minimise the sum of log(1 + exp(-s (x.w + intercept))) + l1 * sum(abs(w)) + l2 * norm(w)^2 / 2.

    The sign s is -1 for a sample of `classes_[0]`, and +1 for one of `classes_[1]`. The parameters are those of
    `Regressor`. As in scikit-learn's linear classifiers, `coef_` has shape (1, features) and `intercept_` shape (1,).
    """

    def __init__(self, l1: Any = 0, l2: Any = 1, constraint: Any = None, fit_intercept: bool = True) -> None:
        self.l1 = l1
        self.l2 = l2
        self.constraint = constraint
        self.fit_intercept = fit_intercept

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse features X, and labels y of two classes. `sample_weight` multiplies each loss."""
        X, y = validate_data(self, X, y, accept_sparse=_SPARSE_FORMATS)
        X, y, weights = _weighted_samples(X, y, sample_weight)
        classes, indices = _two_classes(y)
        coef, intercept = self._solve(classification, X, 2.0 * indices - 1.0, weights)
        self.classes_, self.coef_, self.intercept_ = classes, coef[None, :], np.array([intercept])
        return self

    def decision_function(self, X: Any) -> Floats:
        """Each sample's log-odds of `classes_[1]`."""
        return self._scores(X)

    def predict(self, X: Any) -> Any:
        """Each sample's more probable class."""
        is_second = self._scores(X) > 0.0
        return self.classes_[is_second.astype(np.intp)]

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities, with a row for each sample and a column for each of `classes_`."""
        return expit(np.outer(self._scores(X), [-1.0, 1.0]))

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithms of `predict_proba`, finite also where that underflows."""
        return log_expit(np.outer(self._scores(X), [-1.0, 1.0]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _two_classes(y: Any) -> tuple[Any, Any]:
    """The sorted labels, and each sample's index among them."""
    classes, indices = np.unique(y, return_inverse=True)
    if len(classes) == 1:
        raise BadValue(f"y must have two classes, but has only one class, {classes[0]}")
    if len(classes) > 2:
        check_classification_targets(y)  # names continuous targets as the cause
        # scikit-learn's checks ask for the first sentence.
        raise BadValue(
            f"Only binary classification is supported. y has {len(classes)} classes; "
            "wrap the estimator in sklearn.multiclass.OneVsRestClassifier"
        )
    return classes, indices
