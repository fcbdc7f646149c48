"""Sparse matrices recovered from an operator's products."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import mafp_fast as mf
from mafp_fast.linalg.linear_operator import LinearMap
from mafp_fast.linalg.probing import sparse_matrix_of


def _differences(n, order):
    return sp.csr_array(np.diff(np.eye(n), order, axis=0))


def _grid(height, width):
    down, across = sp.kron(_differences(height, 1), sp.eye(width)), sp.kron(sp.eye(height), _differences(width, 1))
    return sp.vstack([down, across]).tocsr()


def _scaled(matrix, seed):
    rng = np.random.default_rng(seed)
    rows, columns = (sp.diags_array(10.0 ** rng.uniform(-2, 2, size)) for size in matrix.shape)
    return (rows @ matrix @ columns).tocsr()


@pytest.mark.parametrize(
    "matrix",
    [
        *(_differences(150, order) for order in (1, 2, 3, 9)),
        *(_grid(9, width) for width in (12, 15, 17, 85)),
        _scaled(_differences(200, 2), 0),
        sp.eye(120, format="csr")[::-3],
        sp.csr_array((4, 120)),
    ],
)
def test_short_rows_are_recovered(matrix):
    found = sparse_matrix_of(LinearMap(aslinearoperator(matrix)))
    assert found.nnz == matrix.nnz
    assert_allclose(found.toarray(), matrix.toarray(), rtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_is_recovered_whole_or_not_at_all(seed):
    """Further entries, which may be tiny or cancel within a probe, must not be lost."""
    rng, matrix = np.random.default_rng(seed), _differences(300, 2).toarray()
    row, column = rng.integers(298), rng.integers(100)
    matrix[row, column + 5 * 17 * np.arange(3)] += 10.0 ** -rng.integers(12) * np.array([1.0, -2.0, 1.0])
    matrix[rng.integers(298)] *= 10.0 ** -rng.integers(20)
    found = sparse_matrix_of(LinearMap(aslinearoperator(matrix)))
    assert found is None or np.allclose(found.toarray(), matrix, rtol=1e-13, atol=0.0)


def test_a_dense_operator_costs_few_products():
    matrix, calls = np.random.default_rng(0).standard_normal((50, 400)), []
    operator = LinearOperator(matrix.shape, lambda x: calls.append(1) or matrix @ x, matrix.T.dot, dtype=float)
    assert sparse_matrix_of(LinearMap(operator)) is None
    assert len(calls) <= 8


def test_a_trend_filter_by_products_takes_the_steps_of_its_matrix():
    y, matrix = np.cumsum(np.random.default_rng(0).standard_normal(1000)), _differences(1000, 2)
    operator = LinearOperator(matrix.shape, lambda x: np.diff(x, 2), matrix.T.dot, dtype=float)
    by_matrix, by_products = (
        mf.solve(mf.Problem([mf.Agent(mf.SquaredDistance(y), mf.Composed(mf.L1(50.0), D))])) for D in (matrix, operator)
    )
    assert by_products.status == "optimal"
    assert by_products.iterations == by_matrix.iterations
    assert_allclose(by_products.x, by_matrix.x, atol=1e-8)
