"""The interior point on uneven ranks. The scenarios are in block_ranks.py."""

import pytest
from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi

SCENARIOS = {
    2: ["two_threads_on_each_rank", "mixtures", "messages_do_not_grow_with_the_agents", "refusals"],
    3: ["kinds", "cones_and_smooth_terms", "proofs", "checkpoints", "warm_starts_and_updates", "time_limit", "refusals"],
    7: ["more_ranks_than_some_have_agents"],
}


@pytest.mark.parametrize("ranks", SCENARIOS)
def test_ranks_match_one_process(ranks, tmp_path):
    assert_passed(launch(ranks, tmp_path, *SCENARIOS[ranks], script="block_ranks.py"), ranks)
