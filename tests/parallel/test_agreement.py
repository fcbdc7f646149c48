"""Ranks that round differently take the same branches. The scenarios are in disturbed_ranks.py."""

from launching import assert_passed, launch, needs_mpi

pytestmark = needs_mpi

_ON_THREE_RANKS = (
    "newton_by_cholesky",
    "dual_newton",
    "primal_dual",
    "working_sets_with_groups",
    "incremental",
    "parallel",
)
_ON_TWO_RANKS = (
    *_ON_THREE_RANKS,
    "newton_by_conjugate_gradients",
    "newton_on_a_quadratic_model",
    "newton_with_dependent_columns",
    "newton_with_a_low_rank_preconditioner",
    "continuation_by_gmres",
    "proofs",
    "own_variables",
    "hinges_in_unscaled_columns",
    "working_sets_by_gradient_steps",
    "working_sets_by_conjugate_gradients",
)


def test_two_ranks_agree_when_the_second_is_disturbed():
    assert_passed(launch(2, *_ON_TWO_RANKS, script="disturbed_ranks.py"), 2)


def test_three_ranks_agree_when_the_first_is_disturbed_and_one_has_no_agents():
    assert_passed(launch(3, *_ON_THREE_RANKS, script="disturbed_ranks.py"), 3)
