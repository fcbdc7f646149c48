"""The records of the interior-point method.

Variables and rows are numbered together as items, with the `variables` first. A `point` holds x and then the rows'
multipliers y. A variable's `weight` is that of its l1 term, and its `curvature` is on the diagonal of P.
"""

from ..runtime.structs import Struct

# The program as stated. Its matrix has a row for each item: P's rows, and then A's. Presolve tightens the limits in
# place, and gives each item its `place` in the reduced program, or REMOVED.
# Entry k of the log says that `log_row[k]`, through its entry `log_entry[k]`, gave the variable `log_variable[k]` the
# bound `log_bound[k]`; `log_side[k]` is 1 for an upper bound and -1 for a lower.
# A row that stands for its duplicates has its limits from `lower_source` and `upper_source`. A duplicate is `ratio`
# times that row. The row `conflict`, unless that is 0, cannot meet its limit on `conflict_side` within the bounds.
# `length` is a typical one, up to 1. `origin` is the inverse of `place`.
# An item lies in a `block`, at a `slot` there, or is a LINK. `holder` is the agent that stated a row, if known.
# A row of a cone, or of a smooth term, is stated as an equation with its kind in `cone`. A cone's first row has its
# `cone_size`.
STATED = Struct(
    integers="variables size log_length kept_variables kept entries sides capped table_size conflict conflict_side "
    "first_link stop_link first_cone",
    reals="length",
    longs="starts",
    ints="columns place locks log_row log_variable log_side lower_source upper_source table origin "
    "block slot holder cone cone_size",
    doubles="values linear curvature lower upper weight column_scales log_entry log_bound ratio digest point gradient",
)
stated_at = STATED.at
REMOVED = LINK = -1

# The reduced program and the iterate. `values` holds the diagonal of the Newton system, and then its strict lower
# triangle by rows. A stated point is `scales` times a reduced one.
# A side is one limit of an item's value v:  sign (v - limit) + slack - excess = 0.  The first `capped` sides may be
# exceeded, at the price `cap`. The others have no excess. `slack` and `dual` hold the complementary pairs: each side's
# slack with its multiplier, and then each excess with what the multiplier leaves of the cap.
# Sides with one sign, of consecutive variables or rows, make a run, which starts at its entry of `runs`. A row whose
# columns are consecutive has the first of them in `dense_start`, and any other row has -1.
# The links are the items from `first_link` to `stop_link`. Their costs and limits are with the team's leader. On other
# workers they are free variables and equations with nothing on the diagonal, and with a product of 0.
# The items from `first_cone` on belong to the `families` of cones. Their entries of the Newton system follow the others
# in `values`, and may use more `nodes` behind the items. `stride` is the length of a vector for a solve.
# `all_pairs` is the sum over the workers of the pairs' weights and the cones' degrees. `distance` is the share of the
# embedding's first residuals that is left, and `shrinking` the share that the last step left. `tau` is the embedding's,
# from 1 at the start, and the last step divided it by `growth`. A certificate was last tried at `tried_tau`.
PROGRAM = Struct(
    integers="address variables size sides capped pairs run_count is_quadratic settings factor factorise solve "
    "team first_link stop_link first_cone family_count nodes stride has_cones "
    "phase is_factorising iterations last_iteration iteration_work idle short_steps restarts "
    "inexact_solves has_diverged has_corrector polish_passes changes tests",
    reals="tol length penalty objective_floor blocks all_pairs "
    "primal_regularisation free_regularisation dual_regularisation "
    "mu primal_residual dual_residual primal_size dual_size primal_norm dual_norm "
    "error least_error best_error polish_error merit first_mu first_primal first_dual primal_step dual_step "
    "residual_share reach shrinking distance growth tau tried_tau kappa next_kappa objective",
    longs="starts families",
    ints="rows columns item is_pinned runs dense_start",
    doubles="values diagonal signs scales linear curvature lower upper weight importance sign limit cap pair_weight "
    "point slack dual product value residual side_residual stiffness wanted pulls target remainder tolerances "
    "krylov reduced move slack_move dual_move other_move other_slack_move other_dual_move best polished level sizes",
)
program_at = PROGRAM.at

# `krylov` has room for a direction and its image for this many steps.
KRYLOV_STEPS = 8
# `reduced` has room for this many numbers that the workers add up.
REDUCED = 16
# PROGRAM.phase: what the next factorisation is for.
STARTING, RESUMING, STEPPING, POLISHING, BALANCING = range(5)
# Why `iterate` returned.
RUNNING, PAUSED, ROUND_ENDED, POLISHED, DIVERGING, STUCK = range(6)

TINY = 1e-300  # keeps a divisor positive

# The constants that the kernels read. The subsolver's `settings.py` has their values and reasons.
SETTINGS = Struct(
    reals="least_regularisation most_regularisation regularisation_change proximal_share rounding "
    "linear_accuracy residual_floor gap_floor near_error start_shift least_shift start_spread boundary_share "
    "least_margin least_centring trusted_step cautious_after corrector_reach centrality "
    "short_step short_steps restart_error converged_error restarts restart_shift "
    "progress error_progress patience least_error divergence "
    "long_step overshoot kept_share overshoot_error "
    "cone_share cone_accuracy cone_floor cone_proximal_share "
    "cone_leeway cone_progress cone_patience near_patience "
    "near_balance balance_fall tested_gap large_objective balance_rho balance_delta balance_rows "
    "absorbed_share certificate_tau certificate_fall least_tau "
    "polish_fall polish_passes polish_solves polish_weight polish_rounding"
)
settings_at = SETTINGS.at
