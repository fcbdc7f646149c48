"""`solve_jointly` on ranks. The scenarios are in cvxpy_ranks.py."""

import pytest
from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi


@pytest.mark.parametrize("ranks", [2, 3])
def test_uneven_ranks_match_clarabel_on_the_whole_model(ranks):
    assert_passed(launch(ranks, script="cvxpy_ranks.py"), ranks)
