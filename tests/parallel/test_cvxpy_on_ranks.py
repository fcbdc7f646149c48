"""`solve_jointly` and the examples on ranks. The scenarios are in cvxpy_ranks.py and example_ranks.py."""

import pytest
from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi


@pytest.mark.parametrize("ranks", [2, 3])
def test_uneven_ranks_match_clarabel_on_the_whole_model(ranks):
    assert_passed(launch(ranks, script="cvxpy_ranks.py"), ranks)


def test_the_examples_match_clarabel_in_one_process_and_draw_their_pictures(tmp_path):
    assert_passed(launch(1, tmp_path, script="example_ranks.py"), 1)


def test_the_examples_run_unchanged_on_two_ranks():
    assert_passed(launch(2, script="example_ranks.py"), 2)
