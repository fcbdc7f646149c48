"""The driver, through the paper's methods: limits, statuses, what watches a solve, and solves side by side."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mafp_fast as mf
from mafp_fast import reference

PROBLEM = mf.Problem(
    [
        mf.Agent(mf.SquaredDistance([3.0, 1.0]), mf.L1(0.5), mf.Halfspace([1.0, 1.0], 1.0)),
        mf.Agent(mf.SquaredDistance([1.0, -2.0]), mf.Quadratic([[2.0, 1.0], [1.0, 2.0]]), mf.Ball(0.0, 1.0)),
    ]
)
both_methods = pytest.mark.parametrize("method", ["incremental", "parallel"])
both_solvers = pytest.mark.parametrize("solve", [mf.solve, reference.solve], ids=["compiled", "numpy"])
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, terminals and fork")


@both_methods
@both_solvers
@pytest.mark.parametrize("max_iter", [0, 1, 37])
def test_tol_zero_runs_exactly_max_iter_and_reports_the_returned_point(solve, method, max_iter):
    result = solve(PROBLEM, method, x0=[5.0, 5.0], tol=0, max_iter=max_iter)
    assert (result.status, result.iterations, result.optimality) == ("max_iter", max_iter, np.inf)
    assert result.objective == pytest.approx(PROBLEM.objective(result.x))
    assert result.violation == pytest.approx(PROBLEM.violation(result.x))


@both_methods
@both_solvers
@pytest.mark.parametrize("seconds", [0, 0.02])
def test_time_limit(solve, method, seconds):
    result = solve(PROBLEM, method, tol=0, max_iter=10**12, time_limit=seconds)
    assert result.status == "time_limit"
    assert result.time >= seconds


@both_methods
def test_a_small_step_far_from_the_answer_is_stalled(method):
    kind = {"incremental": mf.Incremental, "parallel": mf.Parallel}[method]
    timid = kind(schedule=mf.Schedule(step=mf.PowerLaw(1e-9, 1, 0.499)))
    for solve in (mf.solve, reference.solve):
        result = solve(PROBLEM, timid, x0=[-0.5, 0.5])
        assert (result.status, result.iterations, result.duals) == ("stalled", 1, None)


@both_methods
def test_both_solvers_stall_at_the_same_iteration(method):
    compiled, plain = (solve(PROBLEM, method, tol=1e-4) for solve in (mf.solve, reference.solve))
    assert compiled.iterations == plain.iterations > 10
    assert plain.status == "stalled"


@both_methods
def test_conflicting_constraints_are_never_optimal(method):
    agents = [mf.Agent(constraint=mf.Halfspace(1.0, 0.0)), mf.Agent(constraint=mf.Halfspace(-1.0, -1e-4))]
    result = mf.solve(mf.Problem(agents, 1), method)
    assert result.status in ("stalled", "infeasible")
    assert result.violation > 4e-5


@both_solvers
@pytest.mark.parametrize("kind", [mf.Incremental, mf.Parallel])
def test_a_blow_up_is_a_numerical_error_at_the_last_finite_point(solve, kind):
    problem = mf.Problem([mf.Agent(mf.SquaredDistance([1.0, 2.0]))] * 2)
    method = kind(schedule=mf.Schedule(step=1e3))
    with pytest.warns(mf.ConditionWarning):
        result = solve(problem, method, threads=2)
        before = solve(problem, method, threads=2, max_iter=result.iterations)
    assert (result.status, before.status) == ("numerical_error", "max_iter")
    assert np.isfinite(result.x).all()
    assert_array_equal(result.x, before.x)


@both_methods
@both_solvers
def test_the_callback_sees_copies_and_can_stop(solve, method):
    seen = []

    def watch(iterate):
        seen.append((iterate.iteration, iterate.x.copy()))
        iterate.x[:] = np.nan
        return iterate.iteration == 9

    result = solve(PROBLEM, method, tol=0, callback=watch, callback_every=3)
    assert (result.status, result.iterations) == ("interrupted", 9)
    assert [iteration for iteration, _ in seen] == [3, 6, 9]
    for iteration, x in seen:
        assert_array_equal(x, solve(PROBLEM, method, tol=0, max_iter=iteration).x)


def test_a_callbacks_exception_reaches_the_caller_and_ctrl_c_is_handed_back():
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(ZeroDivisionError):
        mf.solve(PROBLEM, "parallel", threads=2, callback=lambda _: 1 / 0)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(("history", "rows"), [(True, [1, 2, 4, 8, 10]), (4, [4, 8, 10]), (5, [5, 10]), (False, [])])
def test_history_rows(history, rows):
    table = mf.solve(PROBLEM, "incremental", tol=0, max_iter=10, history=history).history
    assert table["iteration"].tolist() == rows
    expected = [mf.solve(PROBLEM, "incremental", tol=0, max_iter=row).objective for row in rows]
    assert_allclose(table["objective"], expected)


@both_solvers
@pytest.mark.parametrize(
    "bad",
    [
        *({"x0": value} for value in ([1.0], [np.nan, 0.0], "zero")),
        *({"tol": value} for value in (-1, np.nan, None)),
        *({"max_iter": value} for value in (-1, 2.5, True, np.inf)),
        *({"time_limit": value} for value in (-1, np.nan)),
        *({name: 0} for name in ("threads", "callback", "callback_every", "history", "comm", "warm_start")),
        {"method": "newton"},
        {"method": mf.Parallel},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(solve, bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        solve(PROBLEM, **{"method": "incremental"} | bad)


@both_solvers
@pytest.mark.parametrize(
    "bad",
    [
        *({"anchor": value} for value in (np.zeros((3, 2)), [np.inf, 0], np.full((2, 2), np.nan))),
        *({"bound_y": value} for value in ([mf.Ball()], mf.Ball([0, 0, 0]), mf.L1())),
        *({"bound_w": value} for value in (mf.Ball(0, -1), mf.Polyhedron([[1, 0], [-1, 0]], -1))),
        {"previous": [1, 2, 3]},
        {"stop_scale": 0},
    ],
)
def test_a_bad_option_of_a_method_is_refused_by_name(solve, bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        solve(PROBLEM, mf.Incremental(**bad))


def two_thread_solve(problem):
    return mf.solve(problem, "parallel", tol=0, max_iter=300, threads=2)


def test_problems_and_results_survive_pickle():
    result = two_thread_solve(PROBLEM)
    again = pickle.loads(pickle.dumps(two_thread_solve(pickle.loads(pickle.dumps(PROBLEM)))))
    assert_array_equal(again.x, result.x)
    assert (again.status, again.objective) == (result.status, result.objective)


def test_threads_can_solve_one_fresh_problem_at_once():
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(two_thread_solve, [pickle.loads(pickle.dumps(PROBLEM))] * 3))
    for result in results:
        assert_array_equal(result.x, two_thread_solve(PROBLEM).x)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve():
    before = two_thread_solve(PROBLEM)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(two_thread_solve, [PROBLEM]).get(120).x, before.x)


def test_progress_goes_to_standard_error_and_only_when_asked_for_off_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("mafp_fast.solving.monitors._QUIET_SECONDS", 0.0)
    mf.solve(PROBLEM, "parallel", tol=0, max_iter=5)
    assert capsys.readouterr() == ("", "")
    mf.solve(PROBLEM, "parallel", tol=0, max_iter=5, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "5/5" in err


ENDLESS_SOLVE = """
import signal
import numpy as np
import mafp_fast as mf

signal.signal(signal.SIGINT, signal.default_int_handler)
problem = mf.Problem([mf.Agent(mf.SquaredDistance([1.0, 2.0]))] * 2)
options = {"method": "parallel", "tol": 0, "threads": 2, "history": False}
result = mf.solve(problem, max_iter=10**15, time_limit=60, **options)
# How far it came depends on the machine: loading the kernels may use up the time before the bar appears.
counted = mf.solve(problem, max_iter=result.iterations, progress=False, **options)
print(result.status, result.iterations > 0 and np.array_equal(result.x, counted.x))
"""


@posix_only
def test_a_long_solve_on_a_terminal_draws_a_bar_and_ctrl_c_returns_the_iterate():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 120))
    with subprocess.Popen([sys.executable, "-c", ENDLESS_SOLVE], stdout=subprocess.PIPE, stderr=terminal) as child:
        os.close(terminal)
        drawn = b""
        while b"step" not in drawn:
            drawn += (more := os.read(screen, 1024))
            assert more, drawn
        child.send_signal(signal.SIGINT)
        assert child.stdout.read().split() == [b"interrupted", b"True"]
    os.close(screen)
    assert b"parallel" in drawn and child.returncode == 0
