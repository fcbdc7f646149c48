"""The learning family: penalised linear models on generated data, stated for us and in numpy as the judge."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import scipy.sparse as sp
import scipy.special

import mafp_fast as mf

from ...checks import Floats
from ...extras import require
from ..shared import datasets

LOSSES = ("squares", "huber", "logistic", "hinge")
PENALTIES = ("l1", "elastic net", "groups")
CONSTRAINTS = ("signs", "simplex", "sum", "halfspaces", "ball")
GROUP_SIZE = 5
# Of the losses' and penalties' pairs, those that a specialist states come twice. A hinge with l2 is the usual SVM.
MODELS = (
    *itertools.product(LOSSES, PENALTIES),
    *itertools.product(LOSSES[:3], PENALTIES[:2]),
    *[("hinge", "l2")] * 2,
)
_ROWS, _COLUMNS, _ROW_ENTRIES, _SHARES = (100, 200_000), (10, 200_000), (5, 100), (0.001, 0.5)
_MOST_DENSE_ENTRIES, _MOST_SPARSE_ENTRIES = 10_000_000, 3_000_000
_HALFSPACES = 8
_TALL = 10  # with this many rows for each column, a Poisson fit has a minimiser without a penalty
_LARGEST_LOG_MEAN = 5.0  # sparse signals have long tails, which would give a few absurd counts


class Case(NamedTuple):
    """`share` is the penalty's weight over the least that makes x zero. `row_entries` is 0 for dense data."""

    seed: int
    loss: str
    penalty: str
    rows: int
    columns: int
    row_entries: int = 0
    is_correlated: bool = False
    is_unscaled: bool = False
    share: float = 0.1
    shards: int = 1

    def __str__(self) -> str:
        kinds = ["sparse"] * bool(self.row_entries) + ["correlated"] * self.is_correlated
        kinds += ["unscaled"] * self.is_unscaled
        shape = f"{self.rows:,} x {self.columns:,}"
        return ", ".join([self.loss, self.penalty, shape, *kinds, f"share {self.share:.2g}", f"{self.shards} shards"])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw(seed: int, shrink: int = 1) -> Case:
    """Sizes are uniform in their logarithms. `shrink` divides the limits on the number of entries."""
    rng = np.random.default_rng([0, seed])
    is_sparse = seed // len(MODELS) % 2 != seed % 2
    while True:
        rows, groups = int(_between(rng, *_ROWS)), int(_between(rng, *_COLUMNS)) // GROUP_SIZE
        columns, entries = groups * GROUP_SIZE, int(_between(rng, *_ROW_ENTRIES)) * is_sparse
        if is_sparse and 4 * entries <= columns and shrink * max(rows * entries, columns) <= _MOST_SPARSE_ENTRIES:
            break
        if not is_sparse and shrink * rows * columns <= _MOST_DENSE_ENTRIES:
            break
    (is_correlated, is_unscaled), share = (rng.random(2) < 0.4).tolist(), _between(rng, *_SHARES)
    loss, penalty = MODELS[seed % len(MODELS)]
    shards = 2 ** int(rng.integers(7))
    return Case(seed, loss, penalty, rows, columns, entries, is_correlated, is_unscaled, share, shards)


def family(first_seed: int, count: int, shrink: int = 1) -> Iterator[Case]:
    return (draw(seed, shrink) for seed in range(first_seed, first_seed + count))


def poisson_family(first_seed: int, count: int, shrink: int = 1) -> Iterator[Case]:
    """The family's shapes with counts. Half have l1; the others a ridge, or if they are tall and dense, no penalty."""
    for case in family(first_seed, count, shrink):
        is_tall = not case.row_entries and case.rows >= _TALL * case.columns
        yield case._replace(loss="poisson", penalty="l1" if case.seed // 2 % 2 else "none" if is_tall else "l2")


def large_cases(quick: bool) -> list[Case]:
    """A million columns, and ten million entries."""
    shape = (300, 3_000, 20) if quick else (100_000, 1_000_000, 100)
    return [Case(0, loss, "l1", *shape, share=0.02, shards=8) for loss in ("squares", "logistic")]


def long_cases(quick: bool) -> list[Case]:
    """Two dense ones that take one thread seconds, and a sparse one."""
    shrink = 50 if quick else 1
    return [
        Case(0, "logistic", "l1", 100_000 // shrink, 500 // shrink, share=0.001, shards=16),
        Case(0, "squares", "l1", 4_000 // shrink, 25_000 // shrink, is_correlated=True, share=0.005, shards=16),
        Case(28, "logistic", "groups", 200_000 // shrink, 200_000 // shrink, 7, share=0.005, shards=16),
    ]


def _dense_features(case: Case, rng: np.random.Generator) -> Floats:
    A = rng.standard_normal((case.rows, case.columns))
    if not case.is_correlated:
        return A
    neighbours = rng.uniform(0.5, 0.95)
    A = scipy.signal.lfilter([math.sqrt(1.0 - neighbours**2)], [1.0, -neighbours], A)
    return np.ascontiguousarray(A + 0.5 * rng.standard_normal((case.rows, 1)))


def _sparse_features(case: Case, rng: np.random.Generator) -> Any:
    """Like words in texts: positive, in columns whose frequencies follow a power law. Correlated ones come in pairs."""
    frequencies = rng.permutation(1.0 / np.arange(10, case.columns + 10))
    columns = rng.choice(case.columns, (case.rows, case.row_entries), p=frequencies / frequencies.sum())
    if case.is_correlated:
        seconds = columns[:, 1::2]
        paired = (columns[:, ::2][:, : seconds.shape[1]] + 1) % case.columns
        seconds[:] = np.where(rng.random(seconds.shape) < 0.9, paired, seconds)
    values = np.ones(columns.size) if rng.random() < 0.5 else rng.uniform(0.2, 1.8, columns.size)
    starts = np.arange(0, columns.size + 1, case.row_entries, dtype=np.int32)
    A = sp.csr_array((values, columns.ravel().astype(np.int32), starts), shape=(case.rows, case.columns))
    A.sum_duplicates()
    return A


class Instance:
    """Minimise the losses of the rows of A against b, plus l1 sum(abs(x)) + l2 norm(x)^2 / 2 + the groups' norms."""

    def __init__(self, case: Case, data: tuple[Any, Floats] | None = None) -> None:
        self.case, self._rng = case, np.random.default_rng([1, case.seed])
        self.A, self.b = data or self._generated()
        self.delta = float(np.median(np.abs(self.b))) or 1.0  # Huber's
        slopes = np.clip(self.b, -self.delta, self.delta) if case.loss == "huber" else self.b
        slopes = slopes - 1.0 if case.loss == "poisson" else slopes
        gradient = self.A.T @ slopes * (0.5 if case.loss == "logistic" else 1.0)
        mean_square = float((self.A**2).sum()) / case.columns
        self.l1 = self.l2 = self.group_weight = 0.0
        if case.penalty == "groups":
            self.group_weight = case.share * float(np.linalg.norm(gradient.reshape(-1, GROUP_SIZE), axis=1).max())
        elif case.penalty == "l2":  # an SVM's C is 0.2 to 100 over a row's squared norm
            self.l2 = case.share * mean_square * case.columns / case.rows * 10.0
        elif case.penalty != "none":
            self.l1 = case.share * float(np.abs(gradient).max())
            self.l2 = 0.0 if case.penalty == "l1" else _between(self._rng, 0.1, 10.0) * case.share * mean_square
        limits = np.linspace(0, case.rows, case.shards + 1).astype(int)
        self._shards = [(self.A[a:b], self.b[a:b]) for a, b in itertools.pairwise(limits)]
        self.groups = np.arange(case.columns).reshape(-1, GROUP_SIZE) if self.group_weight else None

    def _generated(self) -> tuple[Any, Floats]:
        case, rng = self.case, self._rng
        A: Any = (_sparse_features if case.row_entries else _dense_features)(case, rng)
        # Frequent columns are likelier to matter, or few rows would have any signal.
        chances = np.sqrt(np.bincount(A.indices, minlength=case.columns) + 1e-9) if case.row_entries else None
        count = int(_between(rng, 3, max(min(case.rows // 10, case.columns // 3), 3)))
        used = rng.choice(case.columns, count, replace=False, p=None if chances is None else chances / chances.sum())
        truth = np.zeros(case.columns)
        truth[used // GROUP_SIZE * GROUP_SIZE + rng.integers(GROUP_SIZE, size=count)] = 0.5
        truth[used] = rng.standard_normal(count)
        signal = A @ truth
        noise = rng.standard_t(3, case.rows) if case.loss == "huber" else rng.standard_normal(case.rows)
        b = signal / (signal.std() or 1.0) + 0.3 * noise
        if case.loss == "poisson":
            b = rng.poisson(np.exp(np.minimum(signal / (signal.std() or 1.0), _LARGEST_LOG_MEAN))).astype(float)
        if case.is_unscaled:
            scales = 10.0 ** rng.uniform(-1.5, 1.5, case.columns)
            A = sp.csr_array(A @ sp.diags_array(scales)).sorted_indices() if case.row_entries else A * scales
        return A, np.where(b > 0.0, 1.0, -1.0) if case.loss in ("logistic", "hinge") else b

    def agents(self, constraint: Any = None) -> list[mf.Agent]:
        """One for each shard, and a last with the penalty and the constraint."""
        loss = self.case.loss
        if loss == "hinge":
            agents = [mf.Agent(nonsmooth=mf.Hinge(*shard)) for shard in self._shards]
        elif loss == "huber":
            agents = [mf.Agent(mf.Huber(*shard, self.delta)) for shard in self._shards]
        else:
            piece = {"logistic": mf.Logistic, "poisson": mf.Poisson, "squares": mf.LeastSquares}[loss]
            agents = [mf.Agent(piece(*shard)) for shard in self._shards]
        penalty = mf.GroupL1(self.groups, self.group_weight) if self.group_weight else mf.ElasticNet(self.l1, self.l2)
        return [*agents, mf.Agent(nonsmooth=penalty, constraint=constraint)]

    def objective(self, x: Floats) -> float:
        products = self.A @ x
        if self.case.loss == "logistic":
            losses = -scipy.special.log_expit(self.b * products)
        elif self.case.loss == "poisson":
            losses = np.exp(products) - self.b * products
        elif self.case.loss == "hinge":
            losses = np.maximum(1.0 - self.b * products, 0.0)
        elif self.case.loss == "huber":
            losses = scipy.special.huber(self.delta, products - self.b)
        else:
            losses = 0.5 * (products - self.b) ** 2
        norms = 0.0 if self.groups is None else np.linalg.norm(x[self.groups], axis=1).sum()
        return float(losses.sum() + self.l1 * np.abs(x).sum() + 0.5 * self.l2 * x @ x + self.group_weight * norms)

    def constraint(self, kind: str, free: Floats) -> Any:
        """One that cuts off `free`, the answer without it."""
        size = float(np.linalg.norm(free)) or 1.0
        if kind == "signs":
            return mf.Box(0.0)
        if kind == "simplex":
            return mf.Simplex(0.5 * float(np.abs(free).sum()) or 1.0)
        if kind == "sum":
            return mf.Hyperplane(np.ones(len(free)), 0.0)
        if kind == "ball":
            return mf.Ball(0.0, 0.5 * size)
        normals = np.random.default_rng([2, self.case.seed]).standard_normal((_HALFSPACES, len(free)))
        return mf.LinearConstraints(normals, upper=normals @ free - 0.3 * size)


def named(data: Path | None, quick: bool) -> Iterator[tuple[str, Instance]]:
    """Real data, and the plainest wide problems. a9a needs the data folder."""
    datasets_module, preprocessing = (
        require(f"sklearn.{name}", "specialists") for name in ("datasets", "preprocessing")
    )
    features, targets = datasets_module.load_diabetes(return_X_y=True)
    monomials = preprocessing.PolynomialFeatures(2 if quick else 5, include_bias=False)
    A = np.ascontiguousarray(preprocessing.scale(monomials.fit_transform(preprocessing.scale(features))))
    for share in (0.05, 0.005):
        case = Case(0, "squares", "l1", len(A), A.shape[1], share=share)
        yield f"lasso, diabetes monomials, share {share:g}", Instance(case, (A, preprocessing.scale(targets)))
    if quick:
        return
    for case in (
        Case(0, "squares", "l1", 500, 20_000),
        Case(0, "squares", "l1", 500, 20_000, share=0.01),
        Case(0, "logistic", "l1", 500, 20_000),
        Case(0, "squares", "groups", 300, 5_000),
        Case(0, "logistic", "l1", 20_000, 100_000, 70, share=0.02),
    ):
        yield str(case), Instance(case)
    if data is not None:
        rows, labels = datasets.a9a(data / "libsvm")
        rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)  # as liblinear needs
        yield (
            "l1 logistic, a9a",
            Instance(Case(0, "logistic", "l1", len(labels), rows.shape[1], 14, share=0.001), (rows, labels)),
        )
        svm = Instance(Case(0, "hinge", "l2", len(labels), rows.shape[1], 14), (rows, labels))
        svm.l2 = 10.0
        yield "SVM, a9a, C = 0.1", svm
