"""The dense active-set subsolver, against Clarabel."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.methods.multiplier.subsolvers.shared.settings import SHARED


def program(seed):
    """Of any rank, with equations, repeated rows and fixed variables. Integer data make vertices degenerate."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(1, 25)), int(rng.integers(0, 40))
    root, A, x = (np.round(rng.standard_normal(shape), seed % 2) for shape in ((n, rng.integers(n + 1)), (m, n), n))
    A = np.r_[A, A[: m // 4]]
    below, above = rng.choice([0.0, 1.0, np.inf], (2, len(A)), p=[0.3, 0.4, 0.3])
    box = mf.Box(x - rng.choice([0.0, 2.0], n, p=[0.2, 0.8]), x + rng.choice([0.0, 2.0], n, p=[0.2, 0.8]))
    rows = mf.LinearConstraints(A, A @ x - below, A @ x + above)
    return mf.Problem(mf.Agent(mf.Quadratic(root @ root.T, 3 * rng.standard_normal(n)), constraint=[rows, box]), n)


@pytest.mark.parametrize("seed", range(40))
def test_one_round_gives_the_answer_and_its_duals(seed):
    problem = program(seed)
    result, (agent,) = mf.solve(problem), problem.agents
    assert (result.status, result.subsolver, result.iterations) == ("optimal", "active-set", 1)
    assert result.objective == pytest.approx(oracle.solve_with_clarabel(problem)[2], abs=1e-6, rel=1e-7)
    on_rows, on_box = result.duals[0]
    assert_allclose(agent.smooth.grad(result.x) + agent.constraint[0].A.T @ on_rows + on_box, 0.0, atol=1e-9)
    assert result.violation < 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_kept_factors_follow_new_costs_and_limits(seed):
    problem, rng = program(seed), np.random.default_rng(seed)
    solver, (agent,) = mf.Solver(problem), problem.agents
    rows = agent.constraint[0]
    for _ in range(3):
        solver.update(agent.smooth, q=3 * rng.standard_normal(problem.dim))
        solver.solve()
        solver.update(rows, upper=rows.upper + rng.choice([0.0, 0.5, np.inf], len(rows.upper)))
        result = solver.solve()
        assert (result.status, result.subsolver) == ("optimal", "active-set")
        assert result.objective == pytest.approx(oracle.solve_with_clarabel(solver.problem)[2], abs=1e-6, rel=1e-7)


@pytest.mark.parametrize(("lower", "status"), [(2.0, "infeasible"), (-np.inf, "unbounded")])
def test_what_it_cannot_solve_is_handed_over(lower, status):
    rows = mf.LinearConstraints([[1.0, 1.0], [2.0, 2.0]], [lower, -np.inf], [np.inf, 1.0])
    result = mf.solve(mf.Problem(mf.Agent(mf.Linear([1.0, 1.0]), constraint=rows)))
    assert result.status == status


@pytest.mark.parametrize("seed", range(8))
def test_pauses_do_not_change_the_answer(seed, monkeypatch):
    expected = mf.solve(program(seed)).objective
    monkeypatch.setitem(vars(SHARED), "entries_between_polls", 1)
    result = mf.solve(program(seed))
    assert (result.subsolver, result.objective) == ("active-set", pytest.approx(expected, abs=1e-9))
