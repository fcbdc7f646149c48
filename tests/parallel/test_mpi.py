"""Real ranks on this machine. The scenarios are in on_ranks.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")
SEARCH_PATH = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])])
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="mpiexec is not installed")


def launch(ranks, *arguments, **environment):
    script = Path(__file__).with_name("on_ranks.py")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, *arguments]
    # A hang ends as a failure: the launcher kills its ranks at the limit.
    environment = (
        os.environ | {"MPIEXEC_TIMEOUT": "200", "OMP_NUM_THREADS": "1", "PYTHONPATH": SEARCH_PATH} | environment
    )
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=230)


def assert_passed(run, ranks):
    assert (run.returncode, run.stdout.count("passed")) == (0, ranks), run.stderr[-3000:]


@pytest.mark.parametrize("scenario", ["paper_methods", "multiplier"])
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_match_one_process(ranks, scenario):
    assert_passed(launch(ranks, scenario), ranks)


@pytest.mark.parametrize("scenario", ["conditioning", "learning", "operators"])
def test_two_ranks_find_known_answers(scenario):
    assert_passed(launch(2, scenario), 2)


@pytest.mark.parametrize("ranks", [2, 3])
def test_trouble_on_one_rank_ends_the_solve_on_all(ranks, tmp_path):
    assert_passed(launch(ranks, "failures", tmp_path), ranks)


@pytest.mark.parametrize("method", ["incremental", "parallel", "multiplier"])
def test_killed_ranks_resume(method, tmp_path):
    scenario = "checkpointed", tmp_path / "state", method
    assert launch(2, *scenario).returncode != 0
    assert_passed(launch(2, *scenario), 2)
    if method == "parallel":
        assert "written by 2 ranks, not 1" in launch(1, *scenario).stderr


def test_ranks_that_start_on_a_cold_cache_leave_it_whole(tmp_path):
    assert_passed(launch(3, "cold_cache", NUMBA_CACHE_DIR=str(tmp_path)), 3)
    assert "hits 1" in launch(1, "cold_cache", NUMBA_CACHE_DIR=str(tmp_path)).stdout


def test_waiting_for_a_rank_that_compiles_is_off_the_clock():
    assert_passed(launch(2, "one_rank_compiles"), 2)
