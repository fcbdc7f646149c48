"""The projection on a polyhedron and the hinge's prox, on degenerate rows, held to their optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls

import mafp_fast as mf

ROWS = {
    "general": lambda rng, A: A,
    "signs and zeros": lambda rng, A: np.round(A).clip(-1, 1),
    "repeated": lambda rng, A: A[rng.integers(len(A) // 3 + 1, size=len(A))] * rng.choice([1, 2, -1], (len(A), 1)),
    "dependent": lambda rng, A: A[:, :2] @ rng.standard_normal(A[:, :2].shape[1:] + A.shape[1:]),
    "opposite pairs": lambda rng, A: np.vstack([A[::2], -A[::2]]),
    "nearly parallel": lambda rng, A: A[0] + 10 ** rng.uniform(-9, -3) * A,
    "uneven rows": lambda rng, A: A * 10 ** rng.uniform(-6, 6, (len(A), 1)),
    "uneven columns": lambda rng, A: A * 10 ** rng.uniform(-3, 3, A.shape[1]),
}


def systems(kind):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A = ROWS[kind](rng, rng.standard_normal((rng.integers(1, 40), rng.integers(1, 12))))
        lengths = norm(A, axis=1)
        yield rng, A, sp.csr_array(A) if seed % 2 else A, np.where(lengths > 0, lengths, 1.0)


@pytest.mark.parametrize("kind", ROWS)
def test_projection_is_feasible_and_its_move_is_in_the_normal_cone(kind):
    for rng, A, given, lengths in systems(kind):
        vertex = rng.standard_normal(A.shape[1]) * rng.choice([0, 1, 1e3])
        b = A @ vertex + lengths * rng.random(len(A)) * (rng.random(len(A)) < rng.choice([0, 0.5, 1]))
        x = vertex + rng.standard_normal(len(vertex)) * rng.choice([1e-6, 1, 1e4])
        y, scale = mf.Polyhedron(given, b)(x), norm(x) + norm(vertex)
        excess = (A @ y - b) / lengths
        assert excess.max() <= 1e-10 * scale
        normals = (A / lengths[:, None])[excess > -1e-9 * scale]
        assert (nnls(normals.T, x - y, maxiter=10_000)[1] if len(normals) else norm(x - y)) <= 1e-8 * scale


@pytest.mark.parametrize("kind", ROWS)
def test_hinge_prox_moves_by_a_subgradient(kind):
    for rng, A, given, lengths in systems(kind):
        labels, step = rng.choice([-1, 1], len(A)), rng.choice([1e-3, 1, 1e3])
        x = rng.standard_normal(A.shape[1]) * rng.choice([0, 1, 100])
        y, rows = mf.Hinge(given, labels).prox(x, step), labels[:, None] * A
        scale, margins = 1 + norm(x) + norm(y), rows @ y - 1
        on_kink = np.abs(margins) <= 1e-9 * lengths * scale + 1e-12
        rest = y - x - step * rows[(margins < 0) & ~on_kink].sum(axis=0)
        if on_kink.any():
            directions = (rows / lengths[:, None])[on_kink].T
            rest = lsq_linear(directions, rest, (0, step * lengths[on_kink]), "bvls", tol=1e-15, max_iter=1000).fun
        assert norm(rest) <= 1e-9 * (scale + step * lengths.sum())


def test_a_point_above_a_pyramid_goes_to_its_apex():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    pyramid = mf.Polyhedron(np.column_stack([np.cos(angles), np.sin(angles), np.ones(12)]), 1.0)
    assert_allclose(pyramid([0.1, 0.2, 9.0]), [0, 0, 1], atol=1e-14)


def test_infinite_limits_leave_their_rows_out():
    assert_allclose(mf.Polyhedron(np.eye(2), [np.inf, -1.0])([5.0, 5.0]), [5.0, -1.0])


@pytest.mark.parametrize("solve", [mf.solve, mf.reference.solve])
@pytest.mark.parametrize(
    "empty",
    [
        mf.Polyhedron([[1.0], [-1.0]], [0.0, -1e-4]),
        mf.Polyhedron([[1, 0], [0, 1], [-1, -1]], [0, 0, -1]),
        mf.Affine([[1, 1], [2, 2]], [0, 1e-4]),
    ],
)
def test_an_empty_set_is_refused_before_any_iteration(empty, solve):
    with pytest.raises(ValueError, match=r"agent 1.*the set is empty"):
        solve(mf.Problem([mf.Agent(), mf.Agent(constraint=empty)]), "incremental", callback=pytest.fail)
