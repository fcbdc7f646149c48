"""The sparse LDL' factorisation and its ordering, against dense linear algebra."""

import contextlib

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from mafp_fast.linalg import sparse_ldl
from mafp_fast.linalg.sparse_ldl import SparseLDL
from mafp_fast.parallel.thread_pool import ThreadPool


def quasi_definite(seed, size, density):
    """A matrix that has an LDL' factor in any order, and its pivots' signs."""
    rng = np.random.default_rng(seed)
    half = sp.random_array((size, size), density=density, rng=rng, data_sampler=rng.standard_normal)
    off_diagonal = sp.tril(half, -1) + sp.tril(half, -1).T
    signs = rng.choice([-1.0, 1.0], size)
    return off_diagonal + sp.diags_array(signs * (1.0 + abs(off_diagonal).sum(axis=1))), signs


def grid(side):
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def arrow(size):
    matrix = sp.lil_array(sp.eye_array(size) * size)
    matrix[0, 1:] = matrix[1:, 0] = 1.0
    return sp.csr_array(matrix)


def analysed(matrix, flop_limit=1e12, poll=lambda: None, **options):
    lower = sp.coo_array(sp.tril(matrix))
    factor = SparseLDL(matrix.shape[0], lower.row, lower.col, **options)
    factor.analyse(flop_limit, poll)
    return factor, lower.data


@pytest.mark.parametrize(("size", "density"), [(1, 1.0), (2, 1.0), (30, 0.0), (40, 1.0), (60, 0.1), (400, 0.01)])
def test_solves_match_dense_ones_also_after_new_values(size, density):
    matrix, signs = quasi_definite(size, size, density)
    factor, values = analysed(matrix)
    target = np.random.default_rng(0).standard_normal(size)
    for scale in (1.0, 1e-6, 1e6):
        assert factor.factorize(scale * values, signs) == 0
        assert_allclose(scale * factor.solve(target), np.linalg.solve(matrix.toarray(), target), atol=1e-12)


def test_entries_may_repeat_and_come_in_any_order_from_either_triangle():
    matrix, signs = quasi_definite(0, 50, 0.1)
    lower, rng = sp.coo_array(sp.tril(matrix)), np.random.default_rng(1)
    order = rng.permutation(2 * lower.nnz)
    rows, columns = np.r_[lower.row, lower.col][order], np.r_[lower.col, lower.row][order]
    factor = SparseLDL(50, rows, columns)
    assert factor.analyse(1e12)
    factor.factorize(np.r_[0.25 * lower.data, 0.75 * lower.data][order], signs)
    assert_allclose(matrix @ factor.solve(np.ones(50)), 1.0)


def test_a_short_vector_is_padded_and_its_answer_cut():
    matrix, signs = quasi_definite(2, 30, 0.2)
    factor, values = analysed(matrix)
    factor.factorize(values, signs)
    assert_allclose(factor.solve(np.ones(10)), np.linalg.inv(matrix.toarray())[:10, :10].sum(axis=1))


def test_a_pivot_of_the_wrong_sign_is_counted_and_replaced():
    factor, values = analysed(sp.diags_array([2.0, -1.0, 4.0]))
    assert factor.factorize(values, np.ones(3)) == 1
    solution = factor.solve(np.ones(3))
    assert_allclose(solution[[0, 2]], [0.5, 0.25])
    assert 0.0 <= solution[1] < np.inf


@pytest.mark.parametrize("size", [20, 3000], ids=["by degree", "as a dense row"])
def test_an_arrow_has_no_fill(size):
    factor, values = analysed(arrow(size))
    assert factor.entries == size - 1
    factor.factorize(values, np.ones(size))
    assert_allclose(arrow(size) @ factor.solve(np.ones(size)), 1.0)


def test_a_shuffled_tree_has_no_fill():
    rng = np.random.default_rng(0)
    names, children = rng.permutation(500), np.arange(1, 500)
    factor = SparseLDL(500, names[children], names[rng.integers(children)])
    assert factor.analyse(1e12) and factor.entries == 499


def test_a_grid_fills_far_less_than_its_band_and_as_dense_cholesky_does():
    matrix = grid(30)
    factor, _ = analysed(matrix)
    order = factor.record["order"][:-1]
    assert factor.entries == np.count_nonzero(np.tril(np.linalg.cholesky(matrix.toarray()[order][:, order]), -1))
    assert factor.entries < 0.5 * 30**3


def test_analysis_gives_up_past_the_flop_limit():
    needed = analysed(grid(30))[0].flops
    assert analysed(grid(30), 2 * needed)[0].flops == needed
    assert analysed(grid(30), 0.1 * needed)[0].flops > 0.1 * needed


def test_work_is_done_in_slices_that_a_poll_can_abandon(monkeypatch):
    matrix, polls = grid(60), []
    entries = analysed(matrix)[0].entries
    monkeypatch.setattr(sparse_ldl, "_ENTRIES_BETWEEN_POLLS", 1000)
    monkeypatch.setattr(sparse_ldl, "WORK_BETWEEN_POLLS", 1)
    factor, values = analysed(matrix, poll=lambda: polls.append(None))
    assert len(polls) > 5 and factor.entries == entries

    def stop():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        factor.factorize(values, np.ones(3600), stop)
    factor.factorize(values, np.ones(3600))
    assert_allclose(matrix @ factor.solve(np.ones(3600)), 1.0)


def coupled_blocks(blocks, size, couplings):
    """Dense blocks, and rows that read every variable."""
    rng = np.random.default_rng(0)
    own = sp.block_diag([half @ half.T + np.eye(size) for half in rng.standard_normal((blocks, size, size))])
    rows = rng.standard_normal((couplings, blocks * size))
    signs = np.repeat([1.0, -1.0], [blocks * size, couplings])
    return sp.block_array([[own, rows.T], [rows, -np.eye(couplings)]], format="csr"), signs


def test_coupling_rows_cause_no_fill_between_blocks():
    matrix, signs = coupled_blocks(30, 12, 5)
    factor, values = analysed(matrix)
    assert factor.entries == sp.tril(matrix, -1).nnz + 5 * 4 // 2
    assert factor.factorize(values, signs) == 0
    assert_allclose(matrix @ factor.solve(np.ones(len(signs))), 1.0)


@pytest.mark.parametrize("case", ["grid", "blocks", "wide"])
def test_threads_give_the_same_bits(case):
    if case == "grid":
        matrix, signs = grid(90), np.ones(8100)
    else:
        matrix, signs = coupled_blocks(12, 90, 10) if case == "blocks" else coupled_blocks(1, 400, 150)
    solutions = []
    for threads in (1, 3):
        with contextlib.closing(ThreadPool(threads, chosen=True)) as pool:
            factor, values = analysed(matrix, pool=pool)
            factor.factorize(2.0 * values, signs)
            assert factor.factorize(values, signs) == 0 and factor.threads == threads
            solutions.append(factor.solve(np.ones(len(signs))))
    assert_allclose(matrix @ solutions[0], 1.0)
    assert_array_equal(*solutions)


def test_a_waiting_node_is_not_pivoted_on_its_zero_diagonal():
    path = sp.csr_array(sp.diags_array([1.0, np.tile([0.0, 2.0], 5), 1.0], offsets=[-1, 0, 1], shape=(10, 10)))
    signs = np.tile([-1.0, 1.0], 5)
    factor, values = analysed(path, waits=signs < 0)
    assert factor.factorize(values, signs) == 0
    assert_allclose(path @ factor.solve(np.ones(10)), 1.0)
