"""ADMM on three uneven ranks, of which one has no agents. The scenarios are in admm_ranks.py."""

from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi


def test_three_ranks_match_the_built_in_pieces_in_one_process(tmp_path):
    assert_passed(launch(3, tmp_path, script="admm_ranks.py"), 3)
