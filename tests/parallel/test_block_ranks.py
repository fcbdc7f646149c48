"""The interior point on uneven ranks. The scenarios are in block_ranks.py."""

import pytest
from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi

# Ranks that outnumber the cores wait for each other's turns, so two ranks take most of the solves.
SCENARIOS = {
    2: "kinds cones_and_smooth_terms mixtures dense_rows two_threads_on_each_rank checkpoints message_lengths",
    3: "a_few_of_each utilities_stay_on_their_ranks proofs warm_starts_and_updates time_limit refusals",
    7: "a_few_of_each",
}


@pytest.mark.parametrize("ranks", SCENARIOS)
def test_ranks_match_one_process(ranks, tmp_path):
    # Without this setting, MPICH's waiting ranks keep their cores.
    run = launch(ranks, tmp_path, *SCENARIOS[ranks].split(), script="block_ranks.py", MPIR_CVAR_ENABLE_HEAVY_YIELD="1")
    assert_passed(run, ranks)
