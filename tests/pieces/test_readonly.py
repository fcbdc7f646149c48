"""Nothing that a piece, a stack or an agent holds can be changed."""

import copy
import operator
import pickle
from collections.abc import Mapping

import catalogue
import numba
import numpy as np
import pytest
import samples
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.pieces.base import Piece
from mafp_fast.stacks import Stack

COPIES = {
    "itself": lambda value: value,
    "pickle": lambda value: pickle.loads(pickle.dumps(value)),
    "pickle 5": lambda value: pickle.loads(pickle.dumps(value, 5)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}


def assert_read_only(value):
    parts = []
    if isinstance(value, np.ndarray):
        assert not value.flags.writeable
        parts = [value.base]
    elif sp.issparse(value):
        parts = [value.data, value.indices, value.indptr]
    elif isinstance(value, list | Mapping):
        with pytest.raises(TypeError):
            value[0] = None
        parts = value.values() if isinstance(value, Mapping) else value
    elif isinstance(value, tuple):
        parts = value
    elif isinstance(value, Piece | Stack):
        parts = vars(value).values()
    elif isinstance(value, mf.Agent | mf.Agents):
        parts = [getattr(value, name, None) for kind in type(value).__mro__[:-1] for name in kind.__slots__]
    for part in parts:
        assert_read_only(part)


@pytest.mark.parametrize(("role", "name"), catalogue.EVERY_PIECE)
def test_a_used_piece_and_its_copies_are_read_only(role, name):
    for seed in range(4):  # dense and sparse
        rng = np.random.default_rng(seed)
        piece = catalogue.BY_ROLE[role][name](rng, catalogue.inner_point(rng, 4))
        mf.solve(mf.Problem(mf.Agent(**{role: piece}), 4), catalogue.incremental_for(piece), tol=0, max_iter=1)
        for make in COPIES.values():
            assert_read_only(make(piece))


@pytest.mark.parametrize("how", COPIES)
def test_stacks_supports_and_users_data_are_read_only(how):
    rows = sp.csr_array([[1.0, 0.0, 2.0], [0.0, 3.0, 0.0]])
    groups = [
        mf.Agent(constraint=[mf.Ball(), mf.Operator(np.minimum, data=[1.0, 2.0])], support=[0, 2]),
        mf.Agents(mf.LeastSquares.stack(rows, [1.0, 2.0]), constraint=mf.Halfspace.stack(rows, 1.0)),
        mf.Agents(mf.Linear.stack(rows), mf.L1.stack([1.0, 2.0]), support=rows),
        mf.Agents(constraint=mf.Box.stack(np.zeros((2, 1))), support=np.array([[0], [1]])),
    ]
    assert_read_only(COPIES[how](mf.Problem(groups, 3)).agents)
    for group in groups:
        assert_read_only(COPIES[how](group))
    assert rows.data.flags.writeable


def test_a_pickle_from_the_release_is_read_only():
    assert_read_only(pickle.loads((samples.DATA / "problem-v1.pickle").read_bytes()).agents)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize(
    "change",
    [
        lambda A: operator.imul(A.data, 10),
        lambda A: operator.imul(A, 10),
        lambda A: operator.setitem(A, (0, 1), 5.0),
        lambda A: operator.setitem(A.indices, 0, 10**6),
        lambda A: setattr(A, "indices", A.indices + 10**6),
        lambda A: A.indptr.setflags(write=True),
        lambda A: A.resize((2, 1)),
        lambda A: A.setdiag(7.0),
    ],
)
def test_a_sparse_matrix_cannot_be_changed(change, how):
    piece = COPIES[how](mf.LeastSquares(sp.csr_array([[1.0, 0.0], [0.0, 2.0]]), [1.0, 1.0]))
    with pytest.raises(ValueError, match=r"read-only|WRITEABLE"):
        change(piece.A)
    assert_array_equal(piece.grad([1.0, 1.0]), [0.0, 2.0])


def test_what_is_computed_from_a_sparse_matrix_is_an_ordinary_one():
    A = mf.Hinge(sp.csr_array([[1.0, 0.0], [0.0, 2.0]]), [1, -1]).A
    A.check_format()
    for result in (A.copy(), 2 * A, A + A, A @ A, A[[1]], abs(A), copy.deepcopy(A)):
        assert type(result) is sp.csr_array
        result.data *= 10
    assert_array_equal(A.toarray(), [[1.0, 0.0], [0.0, 2.0]])


def test_a_later_change_to_a_given_support_changes_nothing():
    listed, pattern = [0, 1], sp.csr_array([[1.0, 0.0]])
    agent, agents = mf.Agent(mf.Linear(1.0), support=listed), mf.Agents(mf.Linear(1.0), support=pattern)
    listed[0] = pattern.indices[0] = 1
    assert copy.deepcopy(mf.Problem([agent, agents])).objective([1.0, 10.0]) == 12.0


def test_a_function_compiled_for_writable_vectors_still_gets_its_data():
    cap = numba.njit("f8[::1](f8[::1], f8[::1])")(lambda x, limits: np.minimum(x, limits))
    problem = mf.Problem(mf.Agent(mf.SquaredDistance([3.0, 0.0]), constraint=mf.Operator(cap, data=[1.0, 2.0])))
    for method in ("multiplier", "incremental"):
        assert_allclose(mf.solve(problem, method, max_iter=1000).x, [1.0, 0.0], atol=1e-2)
