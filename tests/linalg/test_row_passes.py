"""The compiled passes behind the scales and the termination check, against numpy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from mafp_fast.kernels.linalg import products
from mafp_fast.kernels.multiplier import equilibration, magnitudes
from mafp_fast.kernels.runtime.memory import address
from mafp_fast.linalg.row_matrix import RowMatrix
from mafp_fast.parallel.thread_pool import ThreadPool


@pytest.fixture(params=[(seed, threads) for seed in range(3) for threads in (1, 2)], ids=str)
def matrix(request):
    """A dense block above a sparse one with empty rows, the same as an array, and a generator."""
    seed, threads = request.param
    rng, pool = np.random.default_rng(seed), ThreadPool(threads, chosen=True)
    dim = int(rng.integers(1, 20))
    A = rng.standard_normal((30, dim)) * 10.0 ** rng.integers(-3, 4, dim)
    A[11:] *= rng.random((19, dim)) < 0.3
    yield RowMatrix([A[:11], sp.csr_array(A[11:])], dim, pool), A, rng
    pool.close()


def test_products_and_sums_over_rows(matrix):
    rows, A, rng = matrix
    x = rng.standard_normal(rows.dim)
    values, sizes = rows.multiply_with_sizes(x)
    assert np.all(np.abs(values - A @ x) <= 1e-14 * sizes)
    assert_allclose(sizes, np.abs(A) @ np.abs(x))
    assert_allclose(rows.fold_rows(products.MAGNITUDES, np.abs(x)), sizes)
    assert_allclose(rows.fold_rows(products.SQUARES, x**2), A**2 @ x**2)


def test_equilibration_brings_the_largest_entry_of_each_row_and_column_to_1(matrix):
    rows, A, _ = matrix
    scales, columns, inverses = np.ones(rows.count), np.ones(rows.dim), np.ones(rows.dim)
    for _ in range(60):
        rows.equilibrate(scales, inverses, largest := np.zeros(rows.dim))
        equilibration.scale_columns(largest, columns, inverses)
    scaled = np.abs(scales[:, None] * A / columns)
    assert_allclose(scaled.max(axis=0), 1.0, rtol=1e-6)
    assert_allclose(scaled.max(axis=1), A.any(axis=1), rtol=1e-6)


@pytest.mark.parametrize("lanes", [1, magnitudes.LANES])
@pytest.mark.parametrize("seed", range(3))
def test_medians_are_right_to_a_power_of_2_and_leave_out_zeros_and_infinities(seed, lanes):
    rng = np.random.default_rng(seed)
    values, factors = 10.0 ** rng.uniform(-9, 9, (2, 101))
    padded, padded_factors = np.r_[values, [0.0, np.inf] * 99], np.r_[factors, np.ones(198)]
    counts = np.zeros((2, lanes, magnitudes.EXPONENTS))
    extremes = magnitudes.count_distances(-padded[None], np.zeros(0), padded_factors, 0.0, 1e19, counts)
    assert extremes == (values.min(), values.max())
    magnitudes.count_ratios(padded, padded_factors, 1, 1e19, ratios := np.zeros_like(counts[0]))
    expected = np.median([values, values * factors, values / factors], axis=1)
    assert np.all(np.abs(np.log2([*map(magnitudes.median, [*counts, ratios])] / expected)) <= 0.5)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [(1, 1.4, True), (0, 0, True), (-np.inf, -np.inf, True), (1, 1.6, False), (1, -1, False), (0, 1e-300, False)],
)
def test_nearness_needs_one_sign(first, second, expected):
    vectors = np.array([[5.0, first], [5.0, second]])
    assert magnitudes.are_within_factor(*vectors, 1.5) == magnitudes.are_within_factor(*vectors[::-1], 1.5) == expected


def test_the_largest_magnitude_does_not_pass_over_nan():
    assert magnitudes.largest_magnitude(np.array([1.0, -3.0, 2.0])) == 3.0
    assert np.isnan(magnitudes.largest_magnitude(np.array([np.inf, -np.nan, 2.0])))


def test_addresses_are_numpys():
    block = np.zeros((4, 6))
    for array in (block, block[1:], block[:, 3], block[::-1], block.view(np.recarray), np.frombuffer(bytes(8))):
        assert address(array) == array.ctypes.data
