"""The door: untidy input gives the clean input's result, and bad input is refused with its place."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import mafp_fast as mf

A = np.array([[2.0, 0, 1], [0, 3, -1], [1, 1, 0], [0, 0, 4]])
B, LABELS, V = np.array([1.0, 2, 0, 3]), np.array([1.0, -1, -1, 1]), np.array([1.0, 2, 3])


def run(agents, dim=None, method="incremental", **options):
    return mf.solve(mf.Problem(agents, dim), method, tol=0, max_iter=10, **options)


def every_argument(vector, matrix):
    a, b, y, v = matrix(A), vector(B), vector(LABELS), vector(V)
    agents = [
        mf.Agent(mf.LeastSquares(a, b), mf.L1(v), [mf.Halfspace(v, 1), mf.Ball(v, 4), mf.Box(vector(-V), v)]),
        mf.Agent(mf.Logistic(a, y), mf.Hinge(a, y), mf.Polyhedron(a, b)),
        mf.Agent(mf.Huber(a, b), mf.Quadratic(matrix(A.T @ A), v), mf.LinearConstraints(a, vector(-B), b)),
        mf.Agent(mf.SquaredDistance(v, v), mf.ElasticNet(v, v), mf.Affine(matrix(A[:2]), vector(B[:2]))),
        mf.Agent(mf.Quadratic(v, v), mf.L2Norm(v), mf.Hyperplane(v, 1), support=vector(np.array([2.0, 0, 1]))),
        mf.Agents(mf.Logistic.stack(a, y), mf.Linear.stack(a), mf.Halfspace.stack(a, b)),
    ]
    return run(agents, method=mf.Incremental(anchor=v, previous=v), x0=v).x


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def as_pandas(array, dtype=None):
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, index=np.arange(len(array))[::-1], dtype=dtype)


DENSE_FORMS = {
    "int8": lambda array: array.astype(np.int8),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "object": lambda array: array.astype(object),
    "read-only": read_only,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "Fortran": np.asfortranarray,
    "list": np.ndarray.tolist,
    "pandas": as_pandas,
    "nullable pandas": lambda array: as_pandas(array, "Int64"),
    "column": lambda array: array.reshape(len(array), -1).copy(),
}


@pytest.mark.parametrize("form", DENSE_FORMS)
def test_dense_forms_give_the_clean_result_and_are_not_changed(form):
    given = []

    def convert(array):
        converted = DENSE_FORMS[form](array)
        given.append((converted, copy.deepcopy(converted)))
        return converted

    assert_array_equal(every_argument(convert, convert), every_argument(np.array, np.array))
    for converted, before in given:
        assert_array_equal(converted, before)
        assert not isinstance(converted, np.ndarray) or converted.flags.writeable == (form != "read-only")


def unsorted_with_repeats(matrix):
    rows = sp.csr_array(matrix[:, ::-1])
    columns = matrix.shape[1] - 1 - rows.indices
    return sp.csr_array((np.repeat(rows.data / 2, 2), np.repeat(columns, 2), 2 * rows.indptr), shape=matrix.shape)


def wide_indices(matrix):
    rows = sp.csr_array(matrix)
    rows.indices, rows.indptr = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    return rows


@pytest.mark.parametrize(
    "form",
    [
        *(sp.csr_array, sp.csr_matrix, sp.csc_array, sp.coo_matrix, sp.lil_array, sp.dok_array),
        *(unsorted_with_repeats, wide_indices, lambda matrix: sp.csc_array(matrix.astype(np.int32))),
    ],
)
def test_sparse_forms_give_the_dense_result(form):
    assert_allclose(every_argument(np.array, form), every_argument(np.array, np.array), atol=1e-12)


def test_a_sparse_matrix_is_not_tidied_in_place():
    matrix = unsorted_with_repeats(A)
    run([mf.Agent(mf.LeastSquares(matrix, B)), mf.Agents(mf.Linear.stack(matrix))])
    assert_array_equal(matrix.indices, unsorted_with_repeats(A).indices)


def test_later_changes_to_the_users_arrays_do_not_reach_the_problem():
    matrix, support = A.copy(), np.arange(3)
    problem = mf.Problem(mf.Agent(mf.LeastSquares(matrix, B), support=support), 3)
    matrix[:], support[:] = np.nan, 10**9
    assert problem.objective(V) == pytest.approx(np.sum((A @ V - B) ** 2) / 2)


def test_scipys_constraints_are_ours():
    theirs = [LinearConstraint(A, -B, B), Bounds(0, V), Bounds(-1, 1), LinearConstraint(V, ub=1)]
    ours = [mf.LinearConstraints(A, -B, B), mf.Box(0, V), mf.Box(-1, 1), mf.LinearConstraints(V, upper=1)]
    assert_array_equal(*(run([mf.Agent(constraint=piece) for piece in form], x0=-5 * V).x for form in (theirs, ours)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["incremental", "parallel"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("shape", [(2, 3), (0, 3), (2, 0), (0, 0)])
def test_zero_and_empty_data_leave_the_start_alone(shape, form, method):
    zero, ones = form(np.zeros(shape)), np.ones(shape[0])
    sets = [mf.Affine(zero, 0), mf.Polyhedron(zero, 0), mf.LinearConstraints(zero, -1, 0), mf.Halfspace(0.0, 0)]
    agents = [
        mf.Agent(mf.LeastSquares(zero, ones), mf.Hinge(zero, ones), sets, support=range(shape[1])),
        mf.Agent(mf.Logistic(zero, ones), mf.Quadratic(zero.T @ zero), support=range(shape[1])),
        mf.Agent(mf.Linear(0), mf.L2Norm(0), mf.Hyperplane(np.zeros(3), 0)),
        mf.Agent(nonsmooth=mf.GroupL1([[], [1]], 0), constraint=[]),
        mf.Agent(),
    ]
    result = run(agents, method=method, x0=V)
    assert_allclose(result.x, V)
    assert (result.status, result.violation) == ("max_iter", 0)


def spoiled(array, value):
    array = array.astype(type(value))
    array.flat[-1] = value
    return array


ARGUMENTS = [
    ("smooth", mf.Quadratic, {"Q": A.T @ A, "q": V}),
    ("nonsmooth", mf.Quadratic, {"Q": V, "q": V}),
    ("smooth", mf.Linear, {"c": V}),
    ("smooth", mf.SquaredDistance, {"center": V, "weight": V}),
    ("smooth", mf.LeastSquares, {"A": A, "b": B}),
    ("smooth", mf.Logistic, {"A": A, "y": LABELS}),
    ("smooth", mf.Huber, {"A": A, "b": B, "delta": 1}),
    ("nonsmooth", mf.L1, {"weight": V}),
    ("nonsmooth", mf.L2Norm, {"weight": V}),
    ("nonsmooth", mf.ElasticNet, {"l1": V, "l2": V}),
    ("nonsmooth", mf.GroupL1, {"groups": np.array([[0], [2]]), "weight": V[:2]}),
    ("nonsmooth", mf.Hinge, {"A": A, "y": LABELS, "weight": 1}),
    ("nonsmooth", mf.DeadZone, {"width": V}),
    ("nonsmooth", mf.NegLog, {"weight": V}),
    ("nonsmooth", mf.AlphaFair, {"alpha": 2, "weight": V}),
    ("constraint", mf.Halfspace, {"a": V, "b": 1}),
    ("constraint", mf.Hyperplane, {"a": V, "b": 1}),
    ("constraint", mf.Ball, {"center": V, "radius": 1}),
    ("constraint", mf.Box, {"lower": -V, "upper": V}),
    ("constraint", mf.Simplex, {"total": 1}),
    ("constraint", mf.L1Ball, {"radius": 1}),
    ("constraint", mf.Affine, {"A": A[:2], "b": B[:2]}),
    ("constraint", mf.Polyhedron, {"A": A, "b": B}),
    ("constraint", mf.LinearConstraints, {"A": A, "lower": -B, "upper": B}),
]
NOT_NEGATIVE = {"weight", "l1", "l2", "width", "radius", "total", "delta", "alpha", "groups"}


@pytest.mark.parametrize(("role", "kind", "good"), ARGUMENTS, ids=[kind.__name__ for _, kind, _ in ARGUMENTS])
def test_each_bad_argument_is_refused_by_agent_piece_and_name(role, kind, good):
    for name, value in good.items():
        value = np.array(value)
        bad = [spoiled(value, entry) for entry in (np.nan, np.inf if name == "lower" else -np.inf, 1j)]
        bad += [spoiled(value, -1.0)] * (name in NOT_NEGATIVE) + [None, "1", 10**400, np.ones((2, 2, 2))]
        bad += [np.ones((*value.shape[:-1], 5))] * (name != "groups")
        bad += [sp.csr_array(array) for array in bad[:3] if array.ndim == 2 and name != "groups"]
        for argument in bad:
            agents = [mf.Agent(**{role: kind(**good)}), mf.Agent(**{role: kind(**good | {name: argument})})]
            with pytest.raises((ValueError, TypeError), match=rf"agent 1, {role}.* {kind.__name__}: .*\b{name}\b"):
                mf.Problem(agents, 3)


def out_of_range_columns():
    matrix = sp.csr_array(A)
    matrix.indices[0] = 99
    return matrix


REFUSED = [
    ({"constraint": mf.Halfspace(np.zeros(3), -1e-9)}, "empty"),
    ({"constraint": mf.Hyperplane(0.0, 1)}, "empty"),
    ({"constraint": mf.LinearConstraints(np.zeros((1, 3)), lower=1)}, "empty"),
    ({"constraint": mf.Simplex(), "support": []}, "empty"),
    ({"constraint": mf.Box([0, 2, 0], 1)}, "lower is above upper"),
    ({"constraint": mf.LinearConstraints(A, 2, B)}, "lower is above upper in row 0"),
    ({"constraint": mf.Halfspace(1e-155 * V, 0)}, "too small to square"),
    ({"constraint": mf.Halfspace(1e160 * V, 0)}, "too large"),
    ({"constraint": mf.Polyhedron(1e-170 * A, 0)}, "too small to square"),
    ({"constraint": mf.LinearConstraints(sp.csr_array(1e160 * A), 0)}, "too large"),
    ({"constraint": mf.Compromise(mf.Box(), [mf.Ball(0, -1)])}, "radius"),
    ({"constraint": mf.Compromise(mf.Box(V), [mf.Ball(B)])}, "center is for 4"),
    ({"constraint": mf.Compromise(mf.Box(), [mf.Ball()], 0)}, "weights"),
    ({"constraint": mf.Compromise(mf.LinearConstraints(A), [mf.Ball()])}, "exact projection"),
    ({"constraint": mf.Prox(mf.NegLog())}, "no minimiser"),
    ({"constraint": mf.L1()}, "wrap a term in Prox"),
    ({"constraint": mf.Ball}, "uncalled"),
    ({"constraint": NonlinearConstraint(sum, 0, 1)}, "LinearConstraint and Bounds"),
    ({"constraint": mf.Ball.stack(A)}, "belongs in Agents"),
    ({"nonsmooth": mf.Ball()}, "wrap a set in Indicator"),
    ({"nonsmooth": mf.Indicator(mf.Ball(B))}, "center is for 4"),
    ({"nonsmooth": mf.GroupL1([[0, 1], [1, 2]])}, "must not share"),
    ({"nonsmooth": mf.GroupL1([[0, 3]])}, "out of range"),
    ({"nonsmooth": mf.Hinge(A, [0, 1, 1, 0])}, "2 * y - 1"),
    ({"smooth": mf.Logistic(A, [0, 1, 1, 0])}, "2 * y - 1"),
    ({"smooth": mf.L1()}, "cannot serve as smooth"),
    ({"smooth": mf.Quadratic([1, -1, 1])}, "indefinite"),
    ({"smooth": mf.Quadratic([[1, 2, 0], [2, 1, 0], [0, 0, 1e9]])}, "indefinite"),
    ({"smooth": mf.Quadratic(sp.csr_array(np.ones((3, 3)) - np.eye(3)))}, "indefinite"),
    ({"smooth": mf.LeastSquares(out_of_range_columns(), B)}, "not a valid sparse matrix"),
    ({"smooth": mf.LeastSquares([[1, 2, 3], [1]], [1, 2])}, "unequal length"),
    ({"smooth": mf.Linear(np.ma.array(V, mask=[0, 1, 0]))}, "masked"),
    ({"smooth": mf.Linear(V), "support": [0, 1]}, "the piece sees 2"),
    ({"support": [0, 2, 0]}, "repeats"),
    ({"support": [0, 3]}, "out of range"),
    ({"support": [-1]}, "indices from 0"),
    ({"support": [0.5]}, "indices from 0"),
    ({"support": [True, False]}, "mask"),
    ({"support": [[True], [False]]}, "mask"),
    ({"support": pd.Series([True, False], dtype="boolean")}, "mask"),
    ({"support": sp.csr_array([[1, 0, 2]])}, "sparse"),
]


@pytest.mark.parametrize(("parts", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusal_names_the_agent_and_the_cause(parts, cause):
    with pytest.raises((ValueError, TypeError), match=f"agent 4.*{re.escape(cause)}"):
        mf.Problem([mf.Agents(mf.Linear.stack(A)), mf.Agent(**parts)], 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mf.Agents(mf.Linear.stack(spoiled(A, np.nan))), "agent 3, smooth Linear: c must be finite"),
        (lambda: mf.Agents(mf.Linear.stack(sp.csr_array(spoiled(A, np.nan)))), "agent 3, smooth Linear: c"),
        (lambda: mf.Agents(constraint=mf.Ball.stack(A, 2 - B)), "agent 3, constraint Ball: radius"),
        (lambda: mf.Agents(mf.Logistic.stack(A, B)), "agent 1.*labels"),
        (lambda: mf.Agents(mf.LeastSquares.stack(B, B)), "a row for each agent"),
        (lambda: mf.Agents(mf.Linear.stack(A), mf.L1.stack(V)), "different lengths"),
        (lambda: mf.Agents(mf.Linear.stack(1.0)), "no argument has an entry for each agent"),
        (lambda: mf.Agents(mf.Linear(V)), "number of agents"),
        (lambda: mf.Agents(mf.Linear.stack(sp.csr_array(A)), mf.L1()), "pass support="),
        (lambda: mf.Agents(mf.Linear.stack(sp.csr_array(A)), support=[[0]] * 4), "outside the support"),
        (lambda: mf.Agents(mf.Linear.stack(sp.csr_array(A.T))), "4. columns"),
        (lambda: mf.Agents(support=[[0, 1], [2, 2]]), "row 1 of support repeats"),
        (lambda: mf.Agents(support=[[0, 1], [2, 3]]), "agent 1: support index 3"),
        (lambda: mf.Agents(support=[[True, False], [False, True]]), "mask"),
        (lambda: mf.Agents(constraint=mf.Polyhedron.stack(A, B)), "cannot be stacked"),
    ],
)
def test_bad_stacks_are_refused(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mf.Problem(build(), 3)


def test_dim_comes_from_the_data_or_is_asked_for():
    assert mf.Problem([mf.Agent(mf.Linear([1, 2]), support=[0, 1]), mf.Agent(constraint=mf.Ball(V))]).dim == 3
    with pytest.raises(ValueError, match="pass dim"):
        mf.Problem([mf.Agent(mf.Linear([1, 2]), support=[0, 1]), mf.Agent(nonsmooth=mf.L1())])


def test_a_piece_cannot_be_changed_after_its_checks():
    ball = mf.Ball(V, 1.0)
    with pytest.raises(AttributeError, match="cannot be changed"):
        ball.radius = -1.0
    with pytest.raises(ValueError, match="read-only"):
        ball.center[0] = np.nan


def test_constant_and_maximize_enter_the_objective():
    assert mf.Problem(mf.Agent(mf.Linear(V)), constant=1.0, maximize=True).objective(1.0) == -7.0
    with pytest.raises(TypeError, match="maximize"):
        mf.Problem(mf.Agent(mf.Linear(V)), maximize="no")


@pytest.mark.parametrize(
    ("pieces", "advice"),
    [
        ({"smooth": mf.L1()}, "pass it as nonsmooth"),
        ({"smooth": mf.Ball()}, "pass it as constraint"),
        ({"nonsmooth": mf.LeastSquares(A, B)}, "pass it as smooth"),
        ({"constraint": mf.Logistic(A, LABELS)}, "pass it as smooth"),
        ({"constraint": mf.Simplex}, "write Simplex(...)"),
        ({"smooth": [mf.Linear(V), mf.Linear(V)]}, "for a second cost of one kind, add an agent"),
        ({"smooth": np.sum}, "wrap a function in Smooth"),
        ({"nonsmooth": np.sum}, "wrap a function in Nonsmooth"),
    ],
)
def test_the_advice_fits_the_mistake(pieces, advice):
    with pytest.raises(TypeError, match=re.escape(f"; {advice}") + "$"):
        mf.Problem([mf.Agent(**pieces)], dim=3)


def test_duals_name_a_missing_agent():
    duals = mf.solve(mf.Problem([mf.Agent(mf.Linear(V), constraint=mf.Ball())])).duals
    assert list(duals) == [duals[-1]]
    with pytest.raises(IndexError, match="no agent 1 "):
        duals[1]


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia"])
def test_a_sparse_matrix_that_is_passed_again_is_read_as_it_is_now(form, index_type):
    arrays = np.array([1.0, 2.0, 3.0]), np.array([0, 1, 1], index_type), np.array([0, 2, 3], index_type)
    A = sp.csr_array(arrays, shape=(2, 3)).asformat(form)
    first, shared = mf.LinearConstraints(A), mf.Contribution(A)
    mf.Hinge(A, [1, -1])  # it changes signs in its own copy
    assert mf.Contribution(A.copy()).A is shared.A
    assert mf.LinearConstraints(A).A.toarray().tolist() == shared.A.toarray().tolist() == [[1, 2, 0], [0, 3, 0]]
    A.data *= 2
    doubled = mf.LinearConstraints(A)
    moved = mf.LinearConstraints(sp.csr_array([[2.0, 0.0, 4.0], [0.0, 6.0, 0.0]]).asformat(form))
    assert first.A.toarray().tolist() == [[1, 2, 0], [0, 3, 0]]
    assert doubled.A.toarray().tolist() == [[2, 4, 0], [0, 6, 0]]
    assert moved.A.toarray().tolist() == [[2, 0, 4], [0, 6, 0]]
    assert not doubled.A.data.flags.writeable and A.data.flags.writeable
    mf.LinearConstraints(A)
    A.data[A.data == 4.0] = np.nan
    with pytest.raises(ValueError, match="must be finite"):
        mf.Problem(mf.Agent(constraint=mf.LinearConstraints(A)))


def test_a_fault_is_found_in_a_later_piece_of_an_accepted_type():
    agents = [mf.Agent(constraint=mf.LinearConstraints(A), support=np.array([0])) for A in ([1.0], [1.0], [np.nan])]
    with pytest.raises(ValueError, match=r"^agent 2.*must be finite"):
        mf.Problem(agents, 1)
