"""Newton rounds on ranks whose agents have variables of their own. The scenarios are in spread_ranks.py."""

from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi

_ON_THREE_RANKS = ("duals_and_prices", "other_forms", "without_factors", "proofs", "other_subsolvers")
_ON_TWO_RANKS = (
    *_ON_THREE_RANKS,
    "built_in_pieces",
    "users_pieces",
    "messages_do_not_grow_with_the_agents",
    "trouble_on_one_rank",
)


def test_two_uneven_ranks_match_one_process_and_clarabel(tmp_path):
    assert_passed(launch(2, tmp_path, *_ON_TWO_RANKS, script="spread_ranks.py"), 2)


def test_one_of_three_ranks_may_have_no_agents(tmp_path):
    assert_passed(launch(3, tmp_path, *_ON_THREE_RANKS, script="spread_ranks.py"), 3)
