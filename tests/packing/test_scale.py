"""Memory that follows the nonzeros, and refusals where it cannot."""

import tracemalloc

import numpy as np
import pytest

import mafp_fast as mf
from mafp_fast import checks

AGENTS, DIM = 100_000, 200_000  # a point for each agent would be 160 GB


@pytest.fixture(scope="module")
def wide():
    """Agent i alone sees variables 2i and 2i + 1, so the answer is each centre's projection on its halfspace."""
    centers = np.random.default_rng(0).standard_normal((AGENTS, 2))
    support = np.arange(DIM).reshape(AGENTS, 2)
    agents = mf.Agents(mf.SquaredDistance.stack(centers), None, mf.Halfspace(1.0, 0.0), support)
    return mf.Problem(agents, DIM), (centers - np.maximum(centers.sum(axis=1, keepdims=True), 0) / 2).ravel()


@pytest.mark.parametrize("method", ["parallel", mf.Incremental(schedule=mf.Schedule(theta=0)), "multiplier"])
def test_sparse_agents_need_memory_in_proportion_to_their_nonzeros(wide, method):
    problem, _ = wide
    mf.solve(problem, method, max_iter=1)
    tracemalloc.start()
    result = mf.solve(problem, method, tol=0, max_iter=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.iterations == 3
    assert peak < 150 * 8 * DIM


def test_many_stacked_agents_are_solved(wide):
    problem, answer = wide
    result = mf.solve(problem)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, answer, atol=1e-5)


def test_inertia_that_does_not_fit_is_refused_with_the_amount_and_the_way_out(wide, monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 8e9)
    with pytest.raises(MemoryError, match=r"needs 160\.0 GB, and 8\.0 GB is free.*theta=0"):
        mf.solve(wide[0], "incremental")


@pytest.mark.parametrize("method", ["parallel", "multiplier"])
def test_agents_that_all_see_every_variable_are_refused_where_that_does_not_fit(method, monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 8e9)
    problem = mf.Problem(mf.Agents(mf.SquaredDistance.stack(np.arange(AGENTS)), None, mf.Ball(0.0, 1.0)), DIM)
    with pytest.raises(ValueError, match=r"GB.*supports"):
        mf.solve(problem, method)
