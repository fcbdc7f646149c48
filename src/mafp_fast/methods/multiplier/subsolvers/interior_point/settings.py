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
    # The first proximal weights are this many times as high, since a block's equations cannot wait for the links.
    block_regularisation: float = 1.0
    # A block's work is its entries, and this many for each variable or row. The second figure repays a thread.
    item_entries: int = 4
    thread_entries: float = 3e4
    # With a larger share of the work in one block, threads gain more from sharing its factorisation.
    largest_block: float = 0.75
    # If the blocks add more entries to the Schur complement than this multiple of their work, one factor of the whole
    # is tried first. It is taken if it needs at most the second figure's flops for each of those entries.
    dense_links: float = 10.0
    whole_flops: float = 1.0

    # --- Rounds

    # A round ends in a check from Python, so it has about this much work, and between these numbers of steps.
    round_work: float = 1e10
    round_steps: tuple[int, int] = (5, 100)
    # Newton rounds go on from a stuck iterate whose error is below this. Otherwise they start afresh.
    hand_over_error: float = 1e-5
    # Their penalties then, and in a warm start, over a typical multiplier per typical length.
    warm_penalty: float = 1e5
    # The steps of a round once a point has passed, and is only being polished.
    polish_steps: int = 2
    # A step makes progress if it cuts mu and the residuals by the first factor, or the error by the second. The iterate
    # is stuck after `patience` steps without any, or at `least_error`, where rounding takes over.
    progress: float = 0.8
    error_progress: float = 0.1
    patience: int = 25
    least_error: float = 1e-14
    # Certificates are looked for once an objective exceeds by this factor what the other's iterate can account for.
    divergence: float = 1e3

    # --- The Newton system

    # The proximal weights, relative to the typical penalty. Each falls by up to `regularisation_change` a step while it
    # leaves more than `proximal_share` of a residual above `rounding`, and both rise by that after an inexact solve.
    regularisation: float = 1e-12
    least_regularisation: float = 1e-16
    most_regularisation: float = 1e-6
    regularisation_change: float = 100.0
    proximal_share: float = 0.01
    rounding: float = 1e-15
    # A free variable's pivot is its proximal weight alone, so that starts higher.
    free_regularisation: float = 1e-10
    # A solve may leave this share of the iterate's residuals, which count as at least the second share of its error.
    linear_accuracy: float = 0.1
    residual_floor: float = 1e-3
    # For the proximal weights, that floor is no higher than what changes the objective by this share of the gap.
    gap_floor: float = 1e300
    # Below this error, sides are so stiff that their multipliers are taken from their rows'.
    near_error: float = 1e-5

    # --- Steps

    # The start moves inside by this multiple of its worst violation (Mehrotra's), and this share of a typical size.
    start_shift: float = 1.1
    least_shift: float = 0.03
    # A limit this many times as far as the others does not count in that.
    start_spread: float = 1e4
    # A step goes at least this share of the way to the boundary, and leaves at least the second share.
    boundary_share: float = 0.99
    least_margin: float = 1e-4
    # A step shorter than `long_step` is stretched towards that, by up to `overshoot`, and the few slacks and
    # multipliers that it would take through 0 keep `kept_share` of their values. That leaves residuals, so it ends
    # at `overshoot_error`, and after `cautious_after` steps without progress.
    long_step: float = 0.95
    overshoot: float = 5.0
    kept_share: float = 0.15
    overshoot_error: float = 1e-4
    # The least sigma, which keeps the products positive.
    least_centring: float = 1e-8
    # A shorter predictor than this says little of the second-order term, which is then scaled down. After
    # `cautious_after` steps without progress it is scaled by the predictor's lengths, which breaks cycles.
    trusted_step: float = 0.3
    cautious_after: int = 8
    # A step gets one of Gondzio's correctors for each of these ratios that its factorisation's work has to the rest.
    correctors: tuple[float, ...] = (1.0,)
    # One aims at a step longer by `reach`, with products within this factor of their target, and must `gain` this.
    corrector_reach: float = 0.2
    centrality: float = 0.1
    corrector_gain: float = 0.05
    # After `short_steps` in a row below `short_step`, the iterate moves inside by `restart_shift` times what a full
    # step would violate. That happens up to `restarts` times, and the next `restart_grace` short steps do not count.
    short_step: float = 0.1
    short_steps: int = 3
    restart_shift: float = 10.0
    restarts: int = 4
    restart_grace: int = 0
    # Below this error there is none once a solve has been inexact.
    restart_error: float = 1e-3

    # --- Cones and smooth terms

    # The first proximal weights are this many times as high, since most variables of a cone program are free.
    cone_regularisation: float = 100.0
    # A step goes this share of the way to the boundary.
    cone_share: float = 0.99
    # In place of `residual_floor`. Rounding in the scaling can keep a solve from it, and a miss by the second factor is
    # accepted. Below the third figure's error the predictor is refined too.
    cone_floor: float = 1e-4
    cone_leeway: float = 1e3
    refined_predictor: float = 1e-3
    # Diverging iterates are tried as a certificate once the embedding's residuals have fallen by this factor.
    certificate_distance: float = 1e-12
    # The multipliers are balanced for the test at the first error; or below the second, once a step fails to halve it.
    # From there the iterate is stuck after `cone_patience` steps without progress.
    balance_error: float = 1e-8
    near_balance: float = 1e-6
    cone_patience: int = 5
    # The proximal weights of that solve, and the relative residual that it may leave in the rows.
    balance_rho: float = 1e-14
    balance_delta: float = 1.0
    balance_rows: float = 1e-6

    # --- Polishing

    # It is tried at this error, where the active set is usually plain, and again after each fall by the second factor.
    polish_error: float = 1e-6
    polish_fall: float = 0.1
    # The factorisations of one try. In a linear program, a larger violation than this shows a face too far to correct.
    polish_passes: int = 3
    polish_violation: float = 1e300
    # Refinement restarts up to this many times, and aims at this relative residual, which the gap needs.
    polish_solves: int = 3
    polish_rounding: float = 2e-15
    # The proximal weights on a face, over the barrier's curvature.
    polish_weight: float = 1e-3


INTERIOR = InteriorPointSettings()
