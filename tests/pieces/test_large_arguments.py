"""The short cuts by which large arguments are checked and kept."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mafp_fast as mf


@pytest.mark.parametrize("place", [0, 2**15 - 1, 2**15, 99_999])
def test_a_nan_is_found_in_any_slice(place):
    A = np.ones((100, 1_000))
    A.flat[place] = np.nan
    with pytest.raises(ValueError, match="A must be finite"):
        mf.Problem(mf.Agent(mf.LeastSquares(A, 0.0)))


def _rows(indices, indptr):
    matrix = sp.csr_array(np.ones((2, 3)))
    assert matrix.has_canonical_format  # scipy now remembers this
    matrix.data, matrix.indices, matrix.indptr = np.arange(1.0, 5.0), np.int32(indices), np.int32(indptr)
    return matrix


@pytest.mark.parametrize(
    ("indices", "dense"),
    [
        ([0, 2, 0, 1], [[1, 0, 2], [3, 4, 0]]),
        ([2, 0, 0, 1], [[2, 0, 1], [3, 4, 0]]),
        ([0, 2, 1, 1], [[1, 0, 2], [0, 7, 0]]),
    ],
)
def test_sparse_rows_are_sorted_summed_and_copied(indices, dense):
    given = _rows(indices, [0, 2, 4])
    piece = mf.LeastSquares(given, 0.0)
    given.data[:], given.indices[:] = 0.0, 0
    assert_array_equal(piece.A.toarray(), dense)
    assert piece.A.nnz == np.count_nonzero(dense)
    assert piece([1.0, 1.0, 1.0]) == (3**2 + 7**2) / 2


@pytest.mark.parametrize(
    ("indices", "indptr"), [([0, 3, 0, 1], [0, 2, 4]), ([-1, 2, 0, 1], [0, 2, 4]), ([0, 1, 2, 0], [0, 5, 4])]
)
def test_damaged_sparse_rows_are_refused(indices, indptr):
    with pytest.raises(ValueError, match="not a valid sparse matrix"):
        mf.Problem(mf.Agent(mf.LeastSquares(_rows(indices, indptr), 0.0)))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_hinge_gives_back_its_matrix_and_leaves_the_users_alone(form):
    entries = [[1.0, -2.0], [0.0, 3.0]]
    piece = mf.Hinge(given := form(entries), [1, -1])
    for matrix in (piece.A, given):
        assert_array_equal(sp.csr_array(matrix).toarray(), entries)


@pytest.mark.parametrize("groups", [np.array([[3, 0], [1, 2]]), [[3, 0], [1, 2]], [np.array([3.0, 0.0]), range(1, 3)]])
def test_groups_may_be_rows_or_lists(groups):
    piece = mf.GroupL1(groups, [1.0, 2.0])
    assert [group.tolist() for group in piece.groups] == [[3, 0], [1, 2]]
    assert piece([3.0, 5.0, 12.0, 4.0]) == pytest.approx(5.0 + 2 * 13.0)
