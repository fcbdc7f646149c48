"""A linear operator for A gives what its matrix gives."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import mafp_fast as mf

A = np.random.default_rng(0).standard_normal((7, 4))
B = np.arange(7.0)


class Untidy:
    """It overwrites its argument, and returns a column of one buffer that it uses again."""

    shape = A.shape

    def __init__(self):
        self.buffer = np.zeros((7, 1))

    def matvec(self, x):
        self.buffer[:, 0], x[:] = A @ x, np.nan
        return self.buffer

    def rmatvec(self, y):
        self.buffer[:4, 0], y[:] = A.T @ y, np.nan
        return self.buffer[:4]


FORMS = {
    "scipy": lambda: aslinearoperator(A),
    "untidy": Untidy,
    "PyLops": lambda: pytest.importorskip("pylops").MatrixMult(A),
}


def problem_with(A):
    fit = mf.Agents(mf.LeastSquares(A, B), support=np.array([[0, 1, 2, 3], [4, 2, 1, 0]]))
    sets = [mf.Composed(mf.Ball(0.0, 1.5), A, 0.1), mf.Composed(mf.LinearConstraints(np.eye(7), -1, 0.5), A)]
    return mf.Problem([fit, *(mf.Agent(constraint=piece, support=[1, 2, 3, 4]) for piece in sets)], 5)


@pytest.mark.parametrize("form", FORMS)
def test_pieces_are_called_as_with_the_matrix(form):
    operator, x = FORMS[form](), np.array([1.0, -2.0, 0.5, 3.0])
    fit = mf.LeastSquares(operator, B)
    assert fit.A is operator
    assert repr(fit) == "LeastSquares(A=<7 x 4 operator>, b=<7>)"
    assert_allclose([fit(x), *fit.grad(x)], [norm(A @ x - B) ** 2 / 2, *A.T @ (A @ x - B)])
    assert fit.lipschitz == pytest.approx(norm(A, 2) ** 2, rel=1e-6)
    assert mf.Composed(mf.L1(), operator, B)(x) == pytest.approx(norm(A @ x + B, 1))
    assert_allclose(mf.Composed(mf.Ball(), operator)(x), mf.Composed(mf.Ball(), A)(x), rtol=1e-6)
    assert mf.check_piece(fit, 4, samples=1) == []


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["incremental", "parallel"])
@pytest.mark.parametrize("solve", [mf.solve, mf.reference.solve])
def test_the_papers_methods_take_the_matrixs_steps(solve, method, form):
    free, plain = (solve(problem_with(M), method, x0=1.0, tol=0, max_iter=6) for M in (FORMS[form](), A))
    assert_allclose([*free.x, free.objective, free.violation], [*plain.x, plain.objective, plain.violation], rtol=1e-6)


def test_the_multiplier_method_finds_the_matrixs_answer():
    free, plain = (mf.solve(problem_with(M), tol=1e-8) for M in (aslinearoperator(A), A))
    assert free.status == plain.status == "optimal"
    assert_allclose(free.x, plain.x, atol=1e-5)


def test_the_norm_of_a_large_operator_is_a_close_upper_bound():
    differences = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(4999, 5000))
    assert 4.0 - 1e-6 <= mf.LeastSquares(aslinearoperator(differences), 0.0).lipschitz <= 4.01


def custom(matvec=lambda x: A @ x, rmatvec=lambda y: A.T @ y):
    return SimpleNamespace(shape=A.shape, matvec=matvec, rmatvec=rmatvec)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (aslinearoperator(A * 1j), "A must be real"),
        (custom(matvec=lambda x: A @ x + 0j), "A.matvec must be real"),
        (LinearOperator(A.shape, lambda x: A @ x), "A has no adjoint"),
        (custom(rmatvec=None), "A has no adjoint"),
        (custom(rmatvec=lambda y: 1.000001 * A.T @ y), "not the adjoint"),
        (custom(matvec=lambda x: A @ x + 1.0), "not the adjoint"),
        (custom(matvec=lambda x: x), r"A.matvec has shape \(4,\), but A's shape calls for 7"),
        (custom(rmatvec=lambda y: np.nan * A.T @ y), "A.rmatvec must be finite"),
        (SimpleNamespace(matvec=abs), "A must have a shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_operator_is_refused_when_the_problem_is_built(operator, message):
    for agent in (mf.Agent(mf.LeastSquares(operator, B)), mf.Agent(nonsmooth=mf.Composed(mf.L1(), operator))):
        with pytest.raises((TypeError, ValueError), match=f"agent 0, .*{message}"):
            mf.Problem(agent)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_dot_test_passes_rounding_and_sees_a_wrong_boundary(dtype):
    def operator(last):
        def adjoint(y):
            y = y.astype(dtype)
            return np.append(y[1:], last * y[0]) - dtype(0.7) * y

        return LinearOperator((10**5,) * 2, lambda x: (np.roll(x, 1) - 0.7 * x).astype(dtype), adjoint, dtype=dtype)

    assert mf.Problem(mf.Agent(mf.LeastSquares(operator(dtype(1)), 0.0))).dim == 10**5
    with pytest.raises(ValueError, match="not the adjoint"):
        mf.Problem(mf.Agent(mf.LeastSquares(operator(dtype(0)), 0.0)))


@pytest.mark.parametrize(
    "make",
    [
        lambda M: mf.Huber(M, 0.0),
        lambda M: mf.Logistic(M, 1.0),
        lambda M: mf.Hinge(M, 1.0),
        lambda M: mf.Quadratic(aslinearoperator(A.T @ A)),
        lambda M: mf.Affine(M, 0.0),
        lambda M: mf.Polyhedron(M, 0.0),
        mf.LinearConstraints,
        lambda M: mf.LeastSquares.stack(M, 0.0),
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_other_pieces_refuse_an_operator(make, form):
    with pytest.raises(TypeError, match=r"is a linear operator, which only LeastSquares\(A, b\) and Composed"):
        make(FORMS[form]())(np.ones(4))


@pytest.mark.parametrize("failing", ["smooth", "constraint"])
def test_its_exception_reaches_the_caller(failing):
    def fussy(y):
        if np.abs(y).max() > 1e3:
            raise KeyError("mine")
        return A.T @ y

    operator = custom(rmatvec=fussy)
    piece = mf.LeastSquares(operator, B) if failing == "smooth" else mf.Composed(mf.Ball(), operator)
    problem = mf.Problem(mf.Agent(**{failing: piece}))
    for call in (lambda: mf.solve(problem, "parallel", x0=1e6), lambda: getattr(piece, "grad", piece)([1e6] * 4)):
        with pytest.raises(KeyError, match="mine"):
            call()


@pytest.mark.filterwarnings("ignore")
def test_iterates_that_blow_up_are_a_numerical_error():
    method = mf.Incremental(schedule=mf.Schedule(step=1e100))
    assert mf.solve(problem_with(aslinearoperator(A)), method).status == "numerical_error"


def test_it_can_be_pickled_and_not_saved(tmp_path):
    problem = problem_with(aslinearoperator(A))
    assert pickle.loads(pickle.dumps(problem)).objective(np.ones(5)) == problem.objective(np.ones(5))
    with pytest.raises(TypeError, match=r"agent 0: LeastSquares holds a linear operator.* the operator's matrix"):
        mf.save(problem, tmp_path / "problem.npz")


def test_a_checkpoint_resumes_with_the_same_operator_alone(tmp_path):
    def solve(matrix, iterations, **options):
        return mf.solve(problem_with(aslinearoperator(matrix)), "incremental", tol=0, max_iter=iterations, **options)

    path = tmp_path / "checkpoint.npz"
    solve(A, 3, checkpoint=path)
    assert_array_equal(solve(A, 6, checkpoint=path).x, solve(A, 6).x)
    with pytest.raises(ValueError, match="problem"):
        solve(2 * A, 6, checkpoint=path)


def test_the_package_does_not_import_scipys_linear_algebra():
    code = "import sys, scipy.sparse; before = set(sys.modules); import mafp_fast as mf; mf.Composed; "
    code += "print({'scipy.sparse.linalg', 'scipy.linalg'} & set(sys.modules) - before)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
