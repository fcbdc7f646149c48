"""What a solve returns when it does not reach `optimal`."""

import numpy as np
import oracle
import pytest
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast.linalg.hessians import MatrixPart, RowsPart
from mafp_fast.linalg.row_matrix import RowMatrix
from mafp_fast.methods.multiplier.subsolvers.newton.systems import NewtonSystems
from mafp_fast.parallel.communicator import Communicator
from mafp_fast.parallel.space import Space
from mafp_fast.parallel.thread_pool import ThreadPool

PULL = mf.Agent(mf.SquaredDistance([30.0, 0.0, 0.0]))


@pytest.mark.parametrize("rounds", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("step", [1, 60])
def test_an_unconstrained_solve_returns_the_lowest_point_that_it_saw(step, rounds):
    A = np.c_[1.7e9 + step * np.arange(6), np.ones(6)]
    problem, seen = mf.Problem(mf.Agent(None, mf.Hinge(A, [-1, -1, 1, -1, 1, 1]))), [np.zeros(2)]
    result = mf.solve(problem, max_iter=rounds, callback=lambda iterate: seen.append(iterate.x))
    assert result.objective <= min(map(problem.objective, seen)) + 1e-5


@pytest.mark.parametrize("seed", range(10))
def test_no_point_seen_is_better_in_both_objective_and_violation(seed):
    problem, seen = oracle.random_problem(seed), []
    result = mf.solve(problem, max_iter=3, callback=lambda iterate: seen.append(iterate.x))
    for x in seen:
        assert problem.objective(x) > result.objective - 1e-4 or problem.violation(x) > result.violation


@pytest.mark.parametrize(
    ("agents", "place"),
    [
        (
            [mf.Agent(), mf.Agent(constraint=mf.Polyhedron(np.eye(3)[::-1], 1.0))],
            "agent 2, constraint Polyhedron, row 2",
        ),
        ([mf.Agents(constraint=mf.Halfspace.stack(np.eye(3)[::-1], 1.0))], "agent 3, constraint Halfspace"),
        ([mf.Agent(constraint=[mf.Ball(0.0, 99.0), mf.L1Ball(1.0)])], "agent 1, constraint L1Ball"),
        ([mf.Agent(None, mf.Indicator(mf.Ball()))], "agent 1, nonsmooth Indicator(Ball)"),
        ([mf.Agent(constraint=mf.Operator(lambda x: np.minimum(x, 1.0)))], "agent 1, constraint Operator"),
    ],
)
def test_the_message_names_the_piece(agents, place):
    result = mf.solve(mf.Problem([PULL, *agents]), mf.Multiplier("newton"), x0=30.0, max_iter=1)
    assert result.status == "max_iter"
    assert f"at {place};" in result.message
    assert "raise max_iter" in result.message
    assert result.message in str(result)


def test_the_message_names_the_column():
    result = mf.solve(mf.Problem(mf.Agent(mf.LeastSquares(np.eye(3), [0.0, 50.0, 0.0]))), max_iter=1)
    assert "the Lagrangian's gradient" in result.message
    assert "at column 1;" in result.message


@pytest.mark.parametrize(
    ("agent", "options", "words"),
    [
        (mf.Agent(constraint=[mf.Box(2.0), mf.Ball()]), {}, "conflict"),
        (mf.Agent(constraint=mf.Ball()), {"time_limit": 0}, "raise time_limit"),
        (mf.Agent(constraint=mf.Ball()), {"method": "parallel", "max_iter": 5}, "raise max_iter"),
        (mf.Agent(constraint=mf.Ball()), {"method": "parallel", "tol": 1e-3}, 'use the method "multiplier"'),
        (mf.Agent(constraint=mf.Operator(lambda x: x * np.nan)), {}, "check_piece"),
    ],
)
def test_every_other_ending_has_a_message_that_a_file_keeps(agent, options, words, tmp_path):
    result = mf.solve(mf.Problem([PULL, agent]), **options)
    assert words in result.message
    mf.save(result, tmp_path / "result.npz")
    assert mf.load(tmp_path / "result.npz").message == result.message


def test_an_optimal_result_has_no_message():
    result = mf.solve(mf.Problem(PULL))
    assert (result.message, "message" in str(result)) == ("", False)


def newton_step(part, target):
    systems = NewtonSystems(Space(Communicator(), len(target), len(target)), lambda: None, fixed_pattern=False)
    return systems.solve(np.zeros(len(target)), [part], target, 1e-8), systems.is_accurate


def test_a_factor_that_lost_a_pivot_is_refined():
    A, x = np.c_[1e8 + np.arange(3.0), np.ones(3)], np.array([1.0, -1e8])
    step, is_accurate = newton_step(
        RowsPart(RowMatrix([A], 2, ThreadPool(1, chosen=True)), np.ones(3)), A.T @ (A @ x - 1)
    )
    assert is_accurate
    np.testing.assert_allclose(A @ step, A @ x - 1, atol=1e-5)


@pytest.mark.parametrize(
    "matrix",
    [
        np.array([[1.0, 3.0], [3.0, 1.0]]),
        sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(9000, 9000), format="csr"),
    ],
)
def test_a_failed_factorisation_or_iteration_is_reported(matrix):
    target = np.cos(np.pi * np.arange(matrix.shape[0])) + (matrix.shape[0] > 2)
    assert not newton_step(MatrixPart(matrix, RowMatrix([matrix], len(target), ThreadPool(1, chosen=True))), target)[1]


def is_proved_unbounded(seed):
    """Integer data, so that the planted direction is exactly flat, and runs exactly along some rows."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 30))
    m, planted = int(rng.integers(1, 2 * n)), np.r_[1.0, rng.integers(-2, 3, n - 1)]
    B, A = (rng.integers(-3, 4, (rows, n)).astype(float) for rows in (rng.integers(0, n), m))
    q, units = rng.standard_normal(n), 2.0 ** rng.integers(-4, 5, n)
    B[:, 0] -= B @ planted
    A[:, 0] -= A @ planted + rng.integers(0, 2, m) * rng.integers(0, 2)
    q[0] -= q @ planted + 10.0 ** rng.uniform(-3, 0)
    rows = mf.LinearConstraints(A * units, upper=A @ rng.standard_normal(n) + rng.random(m))
    result = mf.solve(mf.Problem(mf.Agent(mf.Quadratic((B * units).T @ (B * units), q * units), constraint=rows)))
    if result.status != "unbounded":
        assert result.status not in ("optimal", "infeasible")
        return False
    direction = result.certificate * units / np.abs(result.certificate * units).max()
    assert np.abs(B @ direction).max(initial=0.0) < 1e-7 and (A @ direction).max() < 1e-9 and q @ direction < 0.0
    return True


def test_small_unbounded_programs_are_proved_so_where_newton_rounds_stall():
    """About one in 200 has no direction that passes to rounding; Newton rounds alone leave one in 13."""
    assert sum(map(is_proved_unbounded, range(200))) >= 194
