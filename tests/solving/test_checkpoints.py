import errno
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import samples
from oracle import random_problem

import mafp_fast as mf
from mafp_fast.files import archives

KILLED = """
import os, pickle, signal, sys
import mafp_fast as mf
problem, method, options = pickle.load(sys.stdin.buffer)
replace, saves = os.replace, []
def die_in_the_fourth_save(*paths):
    saves.append(paths)
    if len(saves) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(*paths)
mf.solve(problem, method, max_iter=0)
os.replace = die_in_the_fourth_save
mf.solve(problem, method, checkpoint_every=0, **options)
"""


def example(seed=3):
    return random_problem(seed, dim=8, agents=6, strongly_convex=True)


def killed_and_resumed(method, path, **options):
    job = pickle.dumps((example(), method, options | {"checkpoint": path}))
    assert subprocess.run([sys.executable, "-c", KILLED], input=job, timeout=200).returncode == -signal.SIGKILL
    seen = []
    resumed = mf.solve(
        example(), method, checkpoint=path, callback=lambda state: seen.append(state.iteration), **options
    )
    assert seen[0] > 1
    return resumed, mf.solve(example(), method, **options)


@pytest.mark.parametrize(("method", "threads"), [("incremental", 1), ("parallel", 2)])
def test_a_killed_paper_method_resumes_to_the_same_bits(method, threads, tmp_path):
    resumed, unbroken = killed_and_resumed(method, tmp_path / "state", tol=0, max_iter=300, threads=threads)
    assert resumed.x.tobytes() == unbroken.x.tobytes()
    assert resumed.iterations == 300
    np.testing.assert_array_equal(resumed.history["objective"], unbroken.history["objective"])


def test_a_killed_multiplier_method_resumes_to_the_same_answer(tmp_path):
    resumed, unbroken = killed_and_resumed("multiplier", tmp_path / "state", tol=1e-9)
    assert resumed.status == unbroken.status == "optimal"
    np.testing.assert_allclose(resumed.x, unbroken.x, atol=1e-7)


@pytest.mark.parametrize("method", [mf.Incremental, mf.Parallel])
@pytest.mark.parametrize("theta", [None, 0])
def test_a_limit_saves_and_a_higher_one_continues(method, theta, tmp_path):
    method = method(schedule=mf.Schedule(theta=theta), previous=0.3)
    for limit in (0, 7, 8, 50):
        resumed = mf.solve(example(), method, tol=0, max_iter=limit, checkpoint=tmp_path / "state")
        assert resumed.x.tobytes() == mf.solve(example(), method, tol=0, max_iter=limit).x.tobytes()


def test_prices_resume(tmp_path):
    routes = np.random.default_rng(0).random((10, 40)) < 0.4
    problem = mf.Problem([mf.Agent(None, mf.NegLog(), mf.LinearConstraints(routes, upper=5.0))])
    assert mf.solve(problem, max_iter=2, checkpoint=tmp_path / "state").status == "max_iter"
    resumed = mf.solve(problem, checkpoint=tmp_path / "state")
    assert resumed.status == "optimal"
    assert resumed.history["iteration"].tolist() == list(range(1, resumed.iterations + 1))
    np.testing.assert_allclose(resumed.x, mf.solve(problem).x, rtol=1e-5)


@pytest.fixture
def saved(tmp_path):
    mf.solve(example(), "incremental", tol=0, max_iter=5, checkpoint=tmp_path / "state")
    return tmp_path / "state"


def assert_refused(path, cause, problem=None, method="incremental", **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        mf.solve(problem or example(), method, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_checkpoint_of_another_solve_is_refused(saved):
    assert_refused(saved, "another problem", example(4))
    assert_refused(saved, "belongs to the method incremental", method="parallel")
    assert_refused(saved, "another start point", x0=1.0)
    assert_refused(saved, "other method options", method=mf.Incremental(anchor=1.0))


def test_a_change_in_the_last_bit_makes_another_problem(tmp_path):
    def problem(limit):
        return mf.Problem(mf.Agents(mf.SquaredDistance(1.0), None, mf.Halfspace.stack(np.eye(3), [1.0, 1.0, limit])))

    mf.solve(problem(1.0), "incremental", max_iter=5, checkpoint=tmp_path / "state")
    assert_refused(tmp_path / "state", "another problem", problem(np.nextafter(1.0, 2.0)))


def test_a_damaged_or_foreign_file_is_refused(saved):
    whole = saved.read_bytes()
    for kept in (0, 10, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:kept])
        assert_refused(saved, "cut short")
    saved.unlink()
    mf.save(example(), saved)
    assert_refused(saved, "holds a problem, not a checkpoint")


def test_a_failed_write_leaves_the_last_checkpoint_whole(saved, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        mf.solve(example(), "incremental", tol=0, max_iter=50, checkpoint=saved, checkpoint_every=0)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("build", [samples.fitting, samples.sharing])
def test_a_resumed_solve_that_takes_no_round_keeps_the_multipliers(build, tmp_path):
    path = tmp_path / "state"
    mf.solve(build(), max_iter=2, checkpoint=path)
    before = archives.read(path)[1]
    assert mf.solve(build(), time_limit=0, checkpoint=path).iterations == 2
    after = archives.read(path)[1]
    names = [name for name in before if name.endswith("multipliers")]
    assert before["slabs.multipliers"].any()
    np.testing.assert_equal([after[name] for name in names], [before[name] for name in names])
