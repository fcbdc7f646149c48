"""Real ranks on this machine. The scenarios are in on_ranks.py."""

import pytest
from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi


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
