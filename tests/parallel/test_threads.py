"""The thread pool and the BLAS limit. What could hang, or needs fresh imports, runs in a new process."""

import contextlib
import os
import subprocess
import sys
import textwrap
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from mafp_fast.parallel import blas, thread_pool
from mafp_fast.parallel.thread_pool import ThreadPool

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
PRELUDE = """
import os, sys, threading, numpy, threadpoolctl
from mafp_fast.parallel.blas import scipy_linalg, single_threaded_blas
from mafp_fast.parallel.thread_pool import ThreadPool

def counts():
    return {info["num_threads"] for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"}
"""


def printed_by(script):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.fixture(scope="module")
def default():
    (counts,) = printed_by("print(counts())")
    if counts in ("{1}", "set()"):
        pytest.skip("needs a BLAS that starts with several threads")
    return counts


class FakeBlas:
    filepath, internal_api = "fake", "openblas"

    def __init__(self, per_thread):
        self.setting = threading.local() if per_thread else types.SimpleNamespace()

    def get_num_threads(self):
        return getattr(self.setting, "count", 0) or 8

    def set_num_threads(self, count):
        previous, self.setting.count = getattr(self.setting, "count", 0), count
        return previous


@pytest.fixture
def limit_of(monkeypatch):
    def limit_of(libraries):
        limit = blas._BlasLimit()
        monkeypatch.setattr(blas, "_loaded_libraries", lambda: libraries)
        monkeypatch.setattr(thread_pool, "single_threaded_blas", limit)
        return limit

    return limit_of


@pytest.fixture
def pool():
    with contextlib.closing(ThreadPool(3, chosen=True)) as pool:
        yield pool


def refuse_to_start(_thread):
    raise RuntimeError("can't start new thread")


def test_a_thread_that_cannot_start_fails_the_solve():
    script = """
        import mafp_fast as mf
        start = threading.Thread.start
        def start_one(thread):
            if threading.active_count() > 1:
                raise RuntimeError("can't start new thread")
            start(thread)
        threading.Thread.start = start_one
        try:
            mf.solve(mf.Problem([mf.Agent(mf.Linear([1.0])) for _ in range(3)], 1), "parallel", threads=3)
        except RuntimeError as error:
            print(error, threading.active_count())
    """
    assert printed_by(script) == ["can't start new thread 1"]


def test_no_task_runs_until_every_thread_has_started(pool, monkeypatch):
    assert pool.run(str, 2) == ["0", "1"]
    ran = []
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse_to_start)
        with pytest.raises(RuntimeError, match="can't start"):
            pool.run(ran.append, 3)
    barrier = threading.Barrier(3, timeout=60)
    assert sorted(pool.run(lambda _: barrier.wait(), 3)) == [0, 1, 2]
    assert ran == []


@pytest.mark.parametrize("failing", range(3))
def test_an_error_is_raised_after_the_other_tasks_end(pool, failing):
    ended = []

    def task(index):
        if index == failing:
            raise SystemExit(index)
        ended.append(index)

    with pytest.raises(SystemExit, match=str(failing)):
        pool.run(task, 3)
    assert len(ended) == 2
    assert pool.run(str, 3) == ["0", "1", "2"]


@forks
def test_a_pool_works_in_a_forked_child():
    script = """
        pool = ThreadPool(2, chosen=True)
        pool.run(str, 2)
        if os.fork():
            os.wait()
        else:
            print(pool.run(int, 2))
        pool.close()
    """
    assert printed_by(script) == ["[0, 1]"]


def test_scipy_imported_inside_the_limit_is_held_and_restored(default):
    script = """
        with single_threaded_blas():
            print("scipy.linalg" in sys.modules)
            scipy_linalg()
            print(counts())
        print(counts())
    """
    assert printed_by(script) == ["False", "{1}", default]


def test_scipy_is_not_limited_outside_a_solve(default):
    assert printed_by("scipy_linalg(); print(counts())") == [default]


def test_a_blas_that_a_callback_imports_is_held_and_restored(default):
    script = """
        import mafp_fast as mf
        def callback(_):
            print("scipy.linalg" in sys.modules, counts())
            import scipy.special
        problem = mf.Problem(mf.Agent(mf.Linear([1.0])), 1)
        mf.solve(problem, "parallel", tol=0, max_iter=2, callback=callback, callback_every=1)
        print(counts())
    """
    assert printed_by(script) == ["False {1}", "False {1}", default]


@pytest.mark.parametrize(("per_thread", "between", "after"), [(True, [3, 1], [3, 5]), (False, [1, 1], [5, 5])])
def test_overlapping_solves_are_each_limited_and_restored(limit_of, per_thread, between, after):
    library = FakeBlas(per_thread)
    limit = limit_of([library])
    with ThreadPoolExecutor(1) as other:

        def counts():
            return [library.get_num_threads(), other.submit(library.get_num_threads).result()]

        library.set_num_threads(3)
        other.submit(library.set_num_threads, 5).result()
        later = limit()
        with limit():
            other.submit(later.__enter__).result()
            with limit():
                pass
            assert counts() == [1, 1]
        assert counts() == between
        other.submit(later.__exit__, None, None, None).result()
        assert counts() == after


def test_the_real_blas_is_restored_by_a_thread_that_did_not_limit_it():
    def counts():
        return {info["num_threads"] for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before, later = counts(), blas.single_threaded_blas()
        with blas.single_threaded_blas():
            other.submit(later.__enter__).result()
        assert other.submit(counts).result() <= {1}
        other.submit(later.__exit__, None, None, None).result()
        assert counts() == before


def test_workers_are_limited_also_in_a_library_loaded_later(limit_of, pool, monkeypatch):
    first, second = FakeBlas(per_thread=True), FakeBlas(per_thread=True)
    second.filepath = "second"
    libraries = [first]
    with limit_of(libraries)():
        assert pool.run(lambda _: first.get_num_threads(), 3) == [1, 1, 1]
        libraries.append(second)
        monkeypatch.setitem(sys.modules, "brings_another_blas", types.ModuleType("brings_another_blas"))
        assert pool.run(lambda _: second.get_num_threads(), 3)[1:] == [1, 1]
    assert (first.get_num_threads(), second.get_num_threads()) == (8, 8)


def test_a_thread_that_followed_mkls_global_setting_follows_it_again(limit_of):
    library = FakeBlas(per_thread=True)
    library.internal_api = "mkl"
    with limit_of([library])():
        assert library.setting.count == 1
    assert library.setting.count == 0


@pytest.mark.parametrize("per_thread", [True, False])
def test_the_limit_works_where_no_thread_can_start(limit_of, monkeypatch, per_thread):
    library = FakeBlas(per_thread)
    monkeypatch.setattr(threading.Thread, "start", refuse_to_start)
    with limit_of([library])():
        assert library.get_num_threads() == 1
    assert library.get_num_threads() == 8


def test_libraries_are_not_searched_for_again_without_an_import(limit_of, monkeypatch):
    limit, searches = limit_of([]), []
    monkeypatch.setattr(blas, "_loaded_libraries", lambda: searches.append(1) or [])
    for _ in range(3):
        with limit():
            limit.refresh()
    assert searches == [1]


@forks
def test_a_child_forked_during_solves_is_not_limited(default):
    script = """
        inside, done = threading.Event(), threading.Event()
        def solve():
            with single_threaded_blas():
                print(counts(), flush=True)
                inside.set()
                done.wait()
        threading.Thread(target=solve).start()
        inside.wait()
        with single_threaded_blas():
            if child := os.fork():
                os.wait()
            print(counts(), flush=True)
        done.set()
        if not child:
            thread = threading.Thread(target=solve)  # would wait for ever on a lock left held
            thread.start()
            thread.join()
            print(counts(), flush=True)
            os._exit(0)
    """
    assert printed_by(script) == ["{1}", default, "{1}", default, "{1}"]
