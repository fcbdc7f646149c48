"""`Composed`: its values, its operator and what it refuses."""

import pickle

import catalogue
import cvxpy as cp
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import mafp_fast as mf

A, B = np.array([[1.0, 2.0], [0.0, -3.0], [4.0, 1.0]]), np.array([0.5, -1.0, 2.0])
X = np.array([1.0, -2.0])


@pytest.mark.parametrize("name", catalogue.COMPOSED_COSTS)
def test_a_cost_has_the_value_of_its_conic_model_also_from_a_file_or_pickle(name, tmp_path):
    for size in (1, 4, 9):
        rng = np.random.default_rng(size)
        point = catalogue.inner_point(rng, size)
        piece = catalogue.COMPOSED_COSTS[name](rng, point)
        expected = pytest.approx(oracle.term_model(piece, cp.Constant(point))[0].value, rel=1e-12, abs=1e-12)
        problem = mf.Problem(mf.Agent(nonsmooth=piece))
        mf.save(problem, tmp_path / "problem.npz")
        assert piece(point) == expected
        for candidate in (problem, mf.load(tmp_path / "problem.npz"), pickle.loads(pickle.dumps(problem))):
            assert (candidate.objective(point), candidate.violation(point)) == (expected, 0.0)
    assert mf.check_piece(piece, size, around=point, samples=1) == []


@pytest.mark.parametrize("name", catalogue.COMPOSED_COSTS)
def test_the_multiplier_method_solves_a_cost_as_clarabel_does(name):
    rng = np.random.default_rng(0)
    piece = catalogue.COMPOSED_COSTS[name](rng, catalogue.inner_point(rng, 5))
    pull = mf.Agent(mf.SquaredDistance(3 * rng.standard_normal(7)))
    problem = mf.Problem([pull, mf.Agent(nonsmooth=piece, support=[6, 0, 3, 2, 5])])
    result = mf.solve(problem, tol=1e-8)
    assert result.status == "optimal"
    assert_allclose(result.x, oracle.solve_with_clarabel(problem)[1], atol=2e-4)


def test_a_domain_counts_in_the_violation():
    v = A @ X + B
    users = mf.Nonsmooth(lambda v: 0.0 if (v >= 0).all() else np.inf, lambda v, step: np.maximum(v, 0.0))
    for cost in (mf.Indicator(mf.Box(0.0)), mf.NegLog(0.0), users):
        piece = mf.Composed(cost, A, B)
        problem = mf.Problem(mf.Agent(nonsmooth=piece))
        assert (piece(X), problem.objective(X), problem.violation(X)) == (np.inf, 0.0, norm(np.minimum(v, 0.0)))


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("box", [mf.Box(-1.0, 1.0), Bounds(-1.0, 1.0)])
def test_a_set_is_the_gradient_projection_operator(box, form):
    piece, v = mf.Composed(box, form(A), B), A @ X + B
    excess = v - np.clip(v, -1.0, 1.0)
    assert_allclose(piece(X), X - A.T @ excess / norm(A, 2) ** 2)
    assert mf.Problem(mf.Agent(constraint=piece)).violation(X) == pytest.approx(norm(excess))


def test_a_zero_or_empty_matrix_moves_nothing():
    for matrix, distance in ((np.zeros((4, 2)), 3.0), (np.zeros((0, 2)), 0.0)):
        piece = mf.Composed(mf.Ball(), matrix, 2.0)
        for solve in (mf.solve, mf.reference.solve):
            result = solve(mf.Problem(mf.Agent(constraint=piece)), "incremental", x0=X, tol=0, max_iter=2)
            assert_allclose([*result.x, result.violation], [*X, distance])


@pytest.mark.parametrize("method", ["incremental", "parallel"])
def test_shared_and_mixed_sets_follow_the_reference(method):
    rng = np.random.default_rng(0)
    tall = rng.standard_normal((300, 2))
    # The polyhedron's projection needs more scratch space than the problem's own pieces.
    polyhedron = mf.Polyhedron(rng.standard_normal((20, 300)), 0.1)
    shared = mf.Agents(constraint=mf.Composed(mf.Ball(), A, B / 9), support=np.array([[0, 1], [3, 2], [1, 3]]))
    others = [mf.Agent(constraint=mf.Composed(inner, tall), support=[2, 0]) for inner in (polyhedron, mf.L1Ball())]
    problems = [mf.Problem([mf.Agent(mf.SquaredDistance([3, 1, -2, 5])), shared, *others])]
    without = *catalogue.COMPOSED_COSTS, "Poisson"  # they have no prox, and no default step
    problems += [oracle.random_problem(seed, structured=True, without=without) for seed in range(8)]
    for problem in problems:
        ours, plain = (solve(problem, method, x0=1.0, tol=0, max_iter=5) for solve in (mf.solve, mf.reference.solve))
        assert_allclose(
            [*ours.x, ours.objective, ours.violation], [*plain.x, plain.objective, plain.violation], atol=1e-9
        )


def test_its_data_is_copied_and_b_is_a_vector():
    given = A.copy()
    piece = mf.Composed(mf.NuclearNorm((1, 3)), given)
    given[:] = 0.0
    assert_array_equal(piece.A, A)
    assert_array_equal(piece.b, np.zeros(3))
    assert not (piece.A.flags.writeable or piece.b.flags.writeable)
    assert repr(piece) == "Composed(piece=NuclearNorm(shape=(1, 3), weight=1.0), A=<3 x 2>, b=[0.0, 0.0, 0.0])"


def test_what_needs_a_prox_refuses_a_cost():
    piece = mf.Composed(mf.L1(), A)
    problem, way_out = mf.Problem(mf.Agent(nonsmooth=piece)), 'has no prox; .* the method "multiplier"'
    for solve in (mf.solve, mf.reference.solve):
        for method in ("incremental", "parallel", "prox-mann"):
            with pytest.raises(ValueError, match=f"agent 0, nonsmooth Composed: .*{way_out}"):
                solve(problem, method)
    for call in (lambda: piece.prox(X), lambda: mf.Problem(mf.Agent(constraint=mf.Prox(piece)))):
        with pytest.raises(TypeError, match=way_out):
            call()


def test_what_needs_a_projection_refuses_a_set():
    piece = mf.Composed(mf.Ball(), A)
    for call in (
        lambda: mf.Problem(mf.Agent(nonsmooth=mf.Indicator(piece))),
        lambda: mf.Problem(mf.Agent(constraint=mf.Compromise(mf.Box(), [piece]))),
        lambda: mf.solve(mf.Problem(mf.Agent(mf.Linear(X))), mf.Incremental(bound_w=piece)),
    ):
        with pytest.raises(TypeError, match=r"exact projection.* make it an agent's constraint"):
            call()


@pytest.mark.parametrize(
    ("role", "piece", "message"),
    [
        ("constraint", mf.Composed(mf.L1(), A), "cannot serve as constraint; pass it as nonsmooth"),
        ("nonsmooth", mf.Composed(mf.Ball(), A), "cannot serve as nonsmooth; pass it as constraint"),
        ("smooth", mf.Composed(mf.Quadratic(1.0), A), "cannot serve as smooth; pass it as nonsmooth"),
        ("smooth", mf.Composed(mf.SquaredDistance(0.0), A), "is a smooth cost; put A into the data of LeastSquares"),
        ("constraint", mf.Composed(mf.Operator(abs), A), "Operator is an operator; pass the set"),
        ("constraint", mf.Composed(mf.Prox(mf.L1()), A), "Prox is an operator; pass the set"),
        ("constraint", mf.Composed(mf.Ball.stack(A), A), "cannot be a stack"),
        ("nonsmooth", mf.Composed(mf.Indicator(mf.Ball.stack(A)), A), "cannot be a stack"),
        ("nonsmooth", mf.Composed(mf.Composed(mf.L1(), A.T), A), r"write Composed\(g, C @ A, C @ b \+ d\)"),
        ("nonsmooth", mf.Composed(mf.L1, A), "got L1 uncalled"),
        ("nonsmooth", mf.Composed(A, mf.L1()), "piece must be a nonsmooth cost or a set, .* got ndarray"),
        ("nonsmooth", mf.Composed(mf.L1(), A * np.nan), "A must be finite"),
        ("nonsmooth", mf.Composed(mf.L1(), A, X), "b has 2 entries, but 3 are needed"),
        ("nonsmooth", mf.Composed(mf.L1(), A.T), "A is for 3 coordinates, but the piece sees 2"),
        (
            "nonsmooth",
            mf.Composed(mf.L1([1, 1]), A),
            "rows of A: L1: weight is for 2 coordinates, but the piece sees 3",
        ),
        ("nonsmooth", mf.Composed(mf.L1(-1), A), "L1: weight must be finite and not negative"),
        ("constraint", mf.Composed(mf.PSDCone(2), A), "PSDCone: order is for 4 coordinates, but the piece sees 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_agent(role, piece, message):
    sound = mf.Agent(nonsmooth=mf.Composed(mf.L1(), A), constraint=mf.Composed(mf.Ball(), A))
    with pytest.raises((TypeError, ValueError), match=f"agent 1, {role}.*{message}"):
        mf.Problem([sound, mf.Agent(**{role: piece})])


def test_an_empty_set_inside_names_its_agent():
    sets = [mf.Ball(), mf.Affine(np.ones((2, 3)), [0, 1])]
    problem = mf.Problem([mf.Agent(constraint=mf.Composed(inner, A)) for inner in sets])
    with pytest.raises(ValueError, match=r"^agent 1, constraint Composed, .*Affine: Ax = b has no solution"):
        mf.solve(problem, "incremental")
