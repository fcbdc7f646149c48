"""How a loss is declared, and row weights."""

import ctypes
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, huber, kl_div, xlogy

import mafp_fast as mf
from mafp_fast.checks import FINITE
from mafp_fast.kernels.losses.entropy import ENTROPY
from mafp_fast.kernels.losses.huber import HUBER
from mafp_fast.kernels.losses.logistic import LOGISTIC
from mafp_fast.kernels.losses.loops import LossKernels
from mafp_fast.kernels.losses.poisson import POISSON
from mafp_fast.linalg.arguments import Selection
from mafp_fast.linalg.row_matrix import RowMatrix
from mafp_fast.methods.multiplier.terms.base import Multipliers
from mafp_fast.methods.multiplier.terms.entropy import EntropyTerm
from mafp_fast.methods.multiplier.terms.smooth import LossTerm
from mafp_fast.methods.multiplier.terms.sums import DualSums, KKTSums
from mafp_fast.parallel.thread_pool import ThreadPool
from mafp_fast.pieces.losses import Loss

EVERY_LOSS = pytest.mark.parametrize("loss", [mf.LeastSquares, mf.Huber, mf.Logistic, mf.Poisson])
# The targets; a value and a slope in numpy, for a delta of 0.7; and a slope outside the conjugate's domain.
FORMULAS = {
    HUBER: ([0.5, -2.0], lambda z, t: huber(0.7, z - t), lambda z, t: np.clip(z - t, -0.7, 0.7), 0.8),
    LOGISTIC: ([1.0, -1.0], lambda z, t: np.logaddexp(0, -t * z), lambda z, t: -t * expit(-t * z), 1.1),
    POISSON: ([0.0, 3.0], lambda z, t: np.exp(z) - t * z, lambda z, t: np.exp(z) - t, -3.1),
    ENTROPY: ([0.0, -1.0], lambda z, t: xlogy(z - t, z - t), lambda z, t: 1 + np.log(z - t), None),
}


def derivatives(kernels, data, products):
    out = np.empty((2, len(products)))
    call = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(kernels.derivatives.address)
    call(len(products), *(array.ctypes.data for array in (data, products, *out)))
    return out


@pytest.mark.parametrize("kernels", FORMULAS, ids=lambda own: own.name)
def test_the_four_formulas_agree(kernels):
    (targets, value, slope, outside), rng = FORMULAS[kernels], np.random.default_rng(0)
    t, _, w = data = np.array([rng.choice(targets, 37), np.full(37, 0.7), rng.choice([0.25, 1.0, 4.0], 37)])
    z, other = rng.uniform(0.01 if kernels is ENTROPY else -3.0, 3.0, (2, 37))
    slopes, curvatures = derivatives(kernels, data, z)
    assert_allclose(slopes, w * slope(z, t), rtol=1e-13, atol=1e-14)
    assert_allclose(curvatures, w * (slope(z + 1e-6, t) - slope(z - 1e-6, t)) / 2e-6, rtol=1e-6, atol=1e-8)
    arguments = z - t * kernels.of_residual
    assert kernels.total(data, arguments) == pytest.approx(w @ value(z, t), rel=1e-13)
    # The Fenchel-Young gap of the slope at another point is the Bregman distance to that point.
    distance = w @ (value(z, t) - value(other, t) - slope(other, t) * (z - other))
    assert kernels.gap(data, arguments, w * slope(other, t)) == pytest.approx(distance, rel=1e-12)
    assert kernels.gap(data, arguments, slopes) < 1e-14
    if outside is not None:
        assert kernels.gap(data, arguments, w * outside) == np.inf


def test_the_entropy_has_no_slope_outside_its_domain():
    assert np.isnan(derivatives(ENTROPY, np.array([[0.0, 0], [0, 0], [1, 1]]), np.array([0.0, -1.0]))).all()


def test_a_loss_that_lacks_something_is_refused():
    class Undeclared(Loss):
        def __init__(self, A, b):
            self._store_rows(A, b, "b", FINITE)

    with pytest.raises(TypeError, match=r"agent 0.*Undeclared.*declares no value, slope, curvature and conjugate"):
        mf.Problem(mf.Agent(Undeclared(np.eye(2), [1.0, 2.0])))
    with pytest.raises(TypeError, match="conjugate"):
        LossKernels("partial", value=abs, slope=abs, curvature=abs, largest_curvature=1.0)
    with pytest.raises(TypeError, match="typical_curvatures"):
        LossKernels("steep", value=abs, slope=abs, curvature=abs, conjugate=abs, largest_curvature=np.inf)


def sample(loss, rows=40, columns=5):
    """With whole weights, some of them 0."""
    rng = np.random.default_rng(rows)
    A, b = rng.standard_normal((rows, columns)) / np.sqrt(columns), 2 * rng.standard_normal(rows)
    targets = np.sign(b) if loss is mf.Logistic else np.floor(np.abs(b)) if loss is mf.Poisson else b
    return A, targets, rng.integers(0, 4, rows)


def repeated(loss, A, targets, weights):
    return loss(np.repeat(A, weights, axis=0), np.repeat(targets, weights))


def assert_same_answer(result, expected):
    assert result.status == expected.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=1e-7)
    assert_allclose(result.x, expected.x, atol=1e-4)


@EVERY_LOSS
@pytest.mark.parametrize("shape", [(40, 5), (600, 30)])
def test_a_weight_is_as_many_copies_of_the_row(loss, shape, tmp_path):
    (A, targets, weights), penalty = sample(loss, *shape), mf.Agent(nonsmooth=mf.L1(0.5), constraint=mf.Box(-0.3))
    copies, x = repeated(loss, A, targets, weights), np.linspace(-1, 1, shape[1])
    expected = mf.solve(mf.Problem([mf.Agent(copies), penalty]))
    pieces = [loss(form(A), targets, weight=weights) for form in (np.array, sp.csr_array)]
    for piece in pieces:
        assert (piece(x), piece.lipschitz) == pytest.approx((copies(x), copies.lipschitz), rel=1e-9)
        assert_allclose(piece.grad(x), copies.grad(x), atol=1e-10)
    for agents in (*map(mf.Agent, pieces), mf.Agents(loss.stack(A, targets, weight=weights))):
        mf.save(mf.Problem([agents, penalty]), tmp_path / "problem.npz")
        problem = pickle.loads(pickle.dumps(mf.load(tmp_path / "problem.npz")))
        assert_same_answer(mf.solve(problem), expected)
        assert problem.objective(expected.x) == pytest.approx(expected.objective, rel=1e-12)


@pytest.mark.parametrize("subsolver", ["newton", "working-sets", "interior-point"])
def test_subsolvers_take_weighted_huber_rows(subsolver):
    A, b, weights = sample(mf.Huber)
    problems = [
        mf.Problem(mf.Agent(piece, mf.L1(0.5), mf.Halfspace(np.ones(5), -1.0)))
        for piece in (mf.Huber(A, b, weight=weights), repeated(mf.Huber, A, b, weights))
    ]
    assert_same_answer(mf.solve(problems[0], mf.Multiplier(subsolver=subsolver)), mf.solve(problems[1]))


def test_a_linear_operator_takes_weights():
    A, b, weights = sample(mf.LeastSquares)
    piece, copies = mf.LeastSquares(aslinearoperator(A), b, weights), repeated(mf.LeastSquares, A, b, weights)
    assert_same_answer(mf.solve(mf.Problem(mf.Agent(piece))), mf.solve(mf.Problem(mf.Agent(copies))))
    assert piece.lipschitz == pytest.approx(copies.lipschitz, rel=0.05)


@EVERY_LOSS
def test_a_solver_updates_weights(loss):
    A, targets, weights = sample(loss, 300, 8)
    solver = mf.Solver(mf.Problem(mf.Agent(piece := loss(A, targets), mf.L1(0.5))))
    solver.solve()
    for new in (weights, weights[::-1], weights + 1, 2 * weights + 1, 3):
        solver.update(piece, weight=new)
        expected = mf.solve(mf.Problem(mf.Agent(repeated(loss, A, targets, new), mf.L1(0.5))))
        assert_same_answer(solver.solve(), expected)


@EVERY_LOSS
def test_rows_without_weight_count_for_nothing(loss):
    piece = loss([[1e3], [1.0]], [1.0, 1.0], weight=[0.0, 2.0])  # exp overflows in the first
    assert piece([1.0]) == pytest.approx(2 * loss([[1.0]], [1.0])([1.0]))
    assert_allclose(piece.grad([1.0]), 2 * loss([[1.0]], [1.0]).grad([1.0]))
    assert loss([[1e3]], [1.0], weight=0.0)([1.0]) == 0.0
    problem = mf.Problem(mf.Agent(loss([[1.0]], [1.0], weight=0.0), mf.Linear(1.0)))
    assert mf.solve(problem).status == "unbounded"


@EVERY_LOSS
@pytest.mark.parametrize("weight", [-1.0, np.nan, np.inf, [1.0, -1.0], [1.0, 1.0, 1.0], np.ones((2, 2))], ids=str)
def test_bad_weights_are_refused(loss, weight):
    with pytest.raises(ValueError, match=rf"agent 0.*{loss.__name__}.*weight"):
        mf.Problem(mf.Agent(loss(np.eye(2), [1.0, 1.0], weight=weight)))
    with pytest.raises(ValueError, match="weight"):
        mf.Problem(mf.Agents(loss.stack(np.eye(2), [1.0, 1.0], weight=weight)))


def test_terms_price_multipliers_that_are_no_slope_at_a_known_point():
    x, y, pool = np.array([0.5, 2.0]), np.array([1.0, -1.0]), ThreadPool(1, chosen=True)
    poisson, dual = LossTerm(POISSON, RowMatrix([np.eye(2)], 2, pool), (1.0, np.inf, 2.0), "poisson"), DualSums(2)
    poisson.add_dual(x, {"poisson": Multipliers(y)}, dual)
    assert dual.gap == pytest.approx(2 * kl_div(1 + y / 2, np.exp(x)).sum())
    assert_allclose(dual.gradient, y - 2 * (np.exp(x) - 1))
    entropy, kkt = (
        EntropyTerm("e", mf.Entropy(2.0), Selection(np.arange(2), 2), 1.0),
        KKTSums(1.0, 0 * x, 1e-6, {}, 0.0),
    )
    entropy.add_kkt(x, {"e": Multipliers(y)}, kkt)
    assert kkt.gap == pytest.approx(2 * kl_div(x + 1, np.exp(y / 2 - 1)).sum())
    assert kkt.objective == pytest.approx(2 * xlogy(x + 1, x + 1).sum())
    assert_allclose(derivatives(entropy, entropy.data, x), [2 + 2 * np.log(x + 1), 2 / (x + 1)])
