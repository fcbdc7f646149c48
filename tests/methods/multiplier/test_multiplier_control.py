"""Limits, Ctrl-C, warm starts and solves side by side; and the paper's methods under the same optimality test."""

import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast.paper.examples import example2
from mafp_fast.solving import driver

both_methods = pytest.mark.parametrize("method", ["incremental", "parallel"])


def solve(problem, *method, **options):
    return mf.solve(problem, *method, **{"time_limit": 60} | options)


def regression(shift=0.0, limit=-0.2, dim=6):
    rng = np.random.default_rng(0)
    A, b, normals = rng.standard_normal((20, dim)), 3 * rng.standard_normal(20), rng.standard_normal((3, dim))
    sets = [mf.Ball(0.0, 0.5), mf.Polyhedron(normals, limit)]
    return mf.Problem([mf.Agent(mf.LeastSquares(A, b + shift), mf.L1(0.5), sets)])


def bandwidth(capacity=1.0):
    routes = np.random.default_rng(0).random((4, 6)) < 0.7
    return mf.Problem([mf.Agent(None, mf.NegLog(), mf.Polyhedron(1.0 * routes, capacity))])


both_paths = pytest.mark.parametrize("build", [regression, bandwidth])


@both_paths
@pytest.mark.parametrize(
    ("options", "status", "rounds"),
    [
        ({"max_iter": 0}, "max_iter", 0),
        ({"max_iter": 1}, "max_iter", 1),
        ({"max_iter": 15, "tol": 0}, "max_iter", 15),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda iterate: iterate.iteration == 2}, "interrupted", 2),
    ],
)
def test_a_limit_is_reported_with_the_returned_point(build, options, status, rounds):
    problem = build()
    result = solve(problem, **options)
    assert (result.status, result.iterations) == (status, rounds)
    assert (result.objective, result.violation) == (problem.objective(result.x), problem.violation(result.x))
    assert (result.duals is None) == (rounds == 0)


def test_history_has_a_row_for_each_round():
    result = solve(regression())
    assert_array_equal(result.history["iteration"], 1 + np.arange(result.iterations))
    assert result.history["optimality"][0] > 1e-6 >= result.history["optimality"][-1]
    assert result.history["objective"][-1] == result.objective


@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_round_is_cut_short(status, monkeypatch):
    def second_round(*, stop):
        """Its result and its gradient calls. A stop comes during the first of those."""
        rounds, calls = [], []

        def grad(x):
            calls.extend(rounds[:1])
            if stop and len(calls) == 1 and status == "interrupted":
                signal.raise_signal(signal.SIGINT)
            return np.sinh(x - np.arange(5))

        late = stop and status == "time_limit"
        monkeypatch.setattr(driver._Clock, "remaining", lambda _: 0.0 if late and calls else 1.0)
        problem = mf.Problem([mf.Agent(mf.Smooth(lambda x: np.cosh(x - np.arange(5)).sum(), grad, 1e9))], dim=5)
        return solve(problem, x0=20.0, max_iter=9 if stop else 2, callback=rounds.append), len(calls)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        (_, whole_round), (result, calls) = second_round(stop=False), second_round(stop=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, result.iterations) == (status, 2)
    assert calls < 0.5 * whole_round
    assert np.isfinite(result.x).all()


@both_paths
def test_a_warm_start_saves_rounds_after_a_small_change(build):
    first, changed = pickle.loads(pickle.dumps(solve(build(1.0)))), build(1.001)
    cold, warm = solve(changed), solve(changed, warm_start=first)
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations
    assert_allclose(warm.x, cold.x, atol=1e-5)


@both_paths
@pytest.mark.parametrize(
    "source", ["infeasible", "unbounded", "a limit", "no round", "parallel", "regression", "links"]
)
def test_any_earlier_result_is_a_safe_start(build, source):
    earlier = {
        "infeasible": lambda: solve(regression(limit=-9.0)),
        "unbounded": lambda: solve(mf.Problem([mf.Agent(mf.Linear(np.ones(6)))])),
        "a limit": lambda: solve(build(), max_iter=1),
        "no round": lambda: solve(build(), max_iter=0),
        "parallel": lambda: solve(build(), "parallel", max_iter=10),
        "regression": lambda: solve(regression(shift=1e4)),
        "links": lambda: solve(bandwidth(1e-3)),
    }[source]()
    result = solve(build(), warm_start=earlier)
    assert result.status == "optimal"
    assert_allclose(result.x, oracle.solve_with_clarabel(build())[1], atol=1e-4)


def test_a_warm_start_of_another_size_is_refused():
    with pytest.raises(ValueError, match="warm_start"):
        solve(regression(), warm_start=solve(regression(dim=7)))


def two_thread_solve(problem):
    return solve(problem, threads=2)


@both_paths
def test_two_threads_can_solve_one_problem_at_once(build):
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(two_thread_solve, [build()] * 4):
            assert_array_equal(result.x, two_thread_solve(build()).x)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve():
    before = two_thread_solve(regression())
    with multiprocessing.get_context("fork").Pool(1) as pool:
        after = pool.apply_async(two_thread_solve, [regression()]).get(120)
    assert_array_equal(after.x, before.x)
    assert_array_equal(after.duals.flat, before.duals.flat)


@both_methods
def test_the_papers_methods_earn_optimal_at_the_answer(method):
    result = solve(mf.Problem([mf.Agent(mf.Linear([-3.0, -4.0]), constraint=mf.Ball())]), method)
    assert result.status == "optimal"
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert result.duals[0][0] == pytest.approx(5.0, rel=1e-5)


@both_methods
@pytest.mark.parametrize("active", [False, True])
def test_the_papers_methods_do_not_earn_it_by_a_small_step(method, active):
    example = example2(active=active)
    result = solve(example.problem, method)
    assert norm(result.x - example.answer) > 1e-5
    assert (result.status, result.duals) == ("stalled", None)


@both_methods
@pytest.mark.parametrize("active", [False, True])
def test_the_default_schedule_gives_three_digits_of_example_2(method, active):
    example = example2(active=active)
    assert norm(solve(example.problem, method, tol=0, max_iter=1_000_000).x - example.answer) < 1e-3


@pytest.mark.parametrize("setting", ["S1", "S2", "prox"])
def test_the_multiplier_method_gives_eight(setting):
    example = example2(8, 20, active=True, setting=setting)
    result = solve(example.problem, tol=1e-9)
    assert result.status == "optimal"
    assert norm(result.x - example.answer) < 1e-8


@pytest.mark.parametrize("method", ["incremental", "parallel"])
@pytest.mark.parametrize(
    "constraints", [(mf.Box(upper=0.0), mf.Box(1e-4)), (mf.Halfspace(1.0, 0.0), mf.Halfspace(-1.0, -1e-4))]
)
def test_a_stall_between_conflicting_constraints_is_proved_infeasible(method, constraints):
    result = mf.solve(mf.Problem([mf.Agent(constraint=constraint) for constraint in constraints], dim=1), method)
    assert result.status == "infeasible"
    assert np.all(result.certificate.flat != 0.0)
