"""`solve_jointly` and the examples on ranks. The scenarios are in cvxpy_ranks.py and example_ranks.py."""

from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi


def test_uneven_ranks_of_which_one_is_empty_match_clarabel_on_the_whole_model():
    assert_passed(launch(3, script="cvxpy_ranks.py"), 3)


def test_the_examples_match_clarabel_in_one_process_and_draw_their_pictures(tmp_path):
    assert_passed(launch(1, tmp_path, script="example_ranks.py"), 1)


def test_the_examples_run_unchanged_on_two_ranks():
    assert_passed(launch(2, script="example_ranks.py"), 2)
