"""The constants of the interior-point method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InteriorPointSettings:
    # --- The choice

    # An interior-point solve: its set-up, and its factorisations.
    set_up_seconds: float = 2e-3
    expected_steps: int = 15
    # On a tiny model the set-up counts as this long, so that Newton rounds give way only if they crawl.
    tiny_set_up_seconds: float = 0.05
    # A step's work beside the factorisation, in flops of BLAS: for an entry, a variable or row, and an entry of L.
    entry_work: float = 300.0
    item_work: float = 1500.0
    factor_entry_work: float = 100.0
    # A dense array with this share of nonzeros fills in wholly.
    full_share: float = 0.9
    # The memory that it needs beside the factor, with a margin of 2. Less than the last figure is not checked.
    entry_bytes: int = 120
    item_bytes: int = 1600
    unchecked_bytes: int = 2**27

    # --- Blocks

    # With fewer variables and rows, finding the blocks takes longer than they save.
    least_block_items: int = 2000
    # A variable is a link if more agents read it than this multiple of the median.
    link_readers: float = 2.0
    # Blocks are of no use if more than this share of the variables and rows are links.
    link_share: float = 0.25
    # A block's work is counted as its entries, and this many more for each variable or row.
    item_entries: int = 4
    # The work that repays a thread.
    thread_entries: float = 3e4
    # With a larger share of the work in one block, threads gain more from sharing its factorisation.
    largest_block: float = 0.75
    # If the blocks add more entries to the Schur complement than this multiple of their work, one factor of the whole
    # is tried first. It is taken if it needs fewer flops than those entries number.
    dense_links: float = 10.0

    # --- Rounds

    # A round ends in a check from Python, so it has about this much work, and between these numbers of steps.
    round_work: float = 1e10
    round_steps: tuple[int, int] = (5, 100)
    # Newton rounds go on from a stuck iterate whose error is below this. Otherwise they start afresh.
    hand_over_error: float = 1e-5
    # Their penalties then, and in a warm start, as a multiple of the typical penalty.
    warm_penalty: float = 1e5
    # The steps of a round once a point has passed the optimality test, and is only being improved.
    polish_steps: int = 2
    # A step makes progress if mu and the residuals fall below the first share of their last low, or the error below the
    # second share of its own.
    progress: float = 0.8
    error_progress: float = 0.1
    # The iterate is stuck after this many steps without progress, or at this error, where rounding takes over.
    patience: int = 25
    least_error: float = 1e-14
    # A certificate is looked for once the primal or dual objective is this many times what the other side could match.
    divergence: float = 1e3

    # --- The Newton system

    # The first proximal weights, as a share of the typical penalty, and the range in which they stay.
    regularisation: float = 1e-12
    least_regularisation: float = 1e-16
    most_regularisation: float = 1e-6
    # A free variable's pivot is its proximal weight alone, so that starts higher.
    free_regularisation: float = 1e-10
    # The weights rise by this factor after an inexact solve, and fall by at most this factor in a step.
    regularisation_change: float = 100.0
    # A weight falls while its term, the weight times the step, exceeds this share of the residual.
    proximal_share: float = 0.01
    # A solve is refined until it leaves at most this share of the iterate's residuals.
    linear_accuracy: float = 0.1
    # In both of those rules, a relative residual counts as at least this share of the iterate's error.
    residual_floor: float = 1e-3
    # For the weights, that floor is lowered until such a residual moves the objective by at most this share of the gap.
    # It never goes below `rounding`.
    gap_floor: float = 0.1
    rounding: float = 1e-15
    # Below this error, an active side's own formula for its multiplier loses digits, and its row's multiplier is used.
    near_error: float = 1e-5

    # --- Steps

    # The start moves inside by this multiple of its worst violation (Mehrotra's), and this share of a typical size.
    start_shift: float = 1.5
    least_shift: float = 0.03
    # A limit more than this many shifts away, such as one that stands for infinity, does not count in the start.
    start_spread: float = 1e4
    # A step goes 1 - sigma of the way to the boundary, but at least the first share, and leaves at least the second.
    boundary_share: float = 0.99
    least_margin: float = 1e-4
    # A step shorter than `long_step` is stretched towards that, by a factor of up to `overshoot`. The few slacks and
    # multipliers that it would take through 0 keep `kept_share` of their values.
    long_step: float = 0.95
    overshoot: float = 5.0
    kept_share: float = 0.15
    # Stretching leaves residuals, so it ends below this error.
    overshoot_error: float = 1e-4
    # The least sigma, which keeps the products positive.
    least_centring: float = 1e-8
    # After a predictor shorter than this, the corrector's second-order term is scaled down in proportion.
    trusted_step: float = 0.3
    # After this many steps without progress, stretching ends, and that term is scaled by both of the predictor's
    # lengths. This breaks cycles.
    cautious_after: int = 4
    # Gondzio's corrector is tried where the factorisation is over half of a step's work. It aims at a step that is
    # longer by `corrector_reach`, with every product within the factor `centrality` of its target.
    corrector_reach: float = 0.2
    centrality: float = 0.1
    # After `short_steps` in a row below `short_step`, the iterate moves inside by `restart_shift` times what a full
    # step would violate. That happens up to `restarts` times.
    short_step: float = 0.1
    short_steps: int = 3
    restart_shift: float = 10.0
    restarts: int = 4
    # If the error is below this and some solve has been inexact, short steps come from rounding, and cause no restart.
    restart_error: float = 1e-3
    # Nor is there one once the error has been below this. Newton rounds finish such a point, and a restart may lose it.
    converged_error: float = 1e-9

    # --- Cones and smooth terms

    # A step goes this share of the way to the boundary.
    cone_share: float = 0.99
    # The first proximal weights. The factor is stable while their product is about the rounding unit.
    cone_regularisation: float = 1e-8
    # A solve may leave this share of the residuals, and a proximal term the second share of that.
    cone_accuracy: float = 1e-2
    cone_proximal_share: float = 1e-2
    # In both, a residual counts as at least this share of the error, unless that much would change the gap.
    cone_floor: float = 1e-4
    # A step that misses that accuracy by more than this factor is refused. Less is mostly rounding in the scaling.
    cone_leeway: float = 1e3
    # A slack absorbs an error that is over this share of the residuals, and under this share of its room in the cone.
    absorbed_share: float = 0.1
    # The iterate is stuck after `cone_patience` steps that do not cut the embedding's residuals by this factor; or,
    # below an error of `near_balance`, after `near_patience` steps that do not cut the error by it.
    cone_progress: float = 0.8
    cone_patience: int = 25
    near_balance: float = 1e-6
    near_patience: int = 5
    # The point is tested once its error is this share of tol, and its gap the second share of what the test allows.
    # It is tested again after each fall of the error by `balance_fall`.
    balance_error: float = 1e-2
    tested_gap: float = 0.4
    balance_fall: float = 0.1
    # The proximal weights of the solve that balances its multipliers, and the relative residual left in the rows.
    balance_rho: float = 1e-14
    balance_delta: float = 1.0
    balance_rows: float = 1e-6
    # A diverging iterate is a certificate to about tau. It is tried at this tau, or sooner if tau stops falling; and
    # again after each fall by the second factor, down to `least_tau`.
    certificate_tau: float = 1e-15
    certificate_fall: float = 1e-4
    least_tau: float = 1e-26

    # --- Polishing

    # It is tried at this error, where the active set is usually plain, and again after each fall by the second factor.
    polish_error: float = 1e-6
    polish_fall: float = 0.1
    # The most faces, each with a factorisation, in one try.
    polish_passes: int = 3
    # Refinement restarts up to this many times, and aims at this relative residual, which the gap needs.
    polish_solves: int = 3
    polish_rounding: float = 2e-15
    # The proximal weights on a face, as a share of the barrier's curvature.
    polish_weight: float = 1e-3


INTERIOR = InteriorPointSettings()
