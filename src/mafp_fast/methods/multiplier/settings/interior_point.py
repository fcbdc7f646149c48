"""The constants of interior-point rounds, and of the choice between them and Newton rounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InteriorPointSettings:
    # --- The choice

    # Smaller problems take a few milliseconds either way, and Newton rounds compile in a third of the time.
    interior_least_dim: int = 20
    # The passes over the data that Newton rounds cost at best, and the share of an interior-point solve that they may
    # cost. Variables without curvature are settled by the active set alone, which takes many steps. With a quadratic
    # that curves `curved_share` of them it takes fewer, and fewest with a loss, or with rows that number at most
    # `few_rows_share` of the variables. Dual rounds give up by themselves if they are slow.
    linear_trial: tuple[float, float] = (30_000.0, 0.25)
    curved_trial: tuple[float, float] = (1000.0, 0.7)
    easy_trial: tuple[float, float] = (100.0, 1.0)
    dual_trial: tuple[float, float] = (50.0, 2.0)
    # Where agents have blocks, or a cone program has little curvature, they go first only against a huge factor.
    last_resort_trial: tuple[float, float] = (1e6, 0.25)
    # On a few variables Newton rounds find x to more digits, so a cone program leaves them only if they crawl.
    small_cone_trial: tuple[float, float] = (0.0, 100.0)
    small_cone_entries: int = 24  # with more in its cones, each of their steps is too dear for that
    # They find more digits of a cone program with curvature too, and a few rounds cost more than their model says.
    curved_cone_trial: tuple[float, float] = (0.0, 2.0)
    # Dual rounds take utilities in closed form, whatever the range of the prices.
    utility_trial: tuple[float, float] = (0.0, 100.0)
    curved_share: float = 0.9
    few_rows_share: float = 0.02
    # After a warm start they always go first, with this share if there is curvature, and otherwise a linear trial's.
    warm_share: float = 1.0
    # Working sets model all of their time themselves, so their polls count as no passes.
    working_set_trial: tuple[float, float, float] = (0.0, 2.0, 0.0)
    # Beside a ridge they seldom crawl, while many hinges can treble the interior-point steps.
    ridge_trial: tuple[float, float, float] = (0.0, 5.0, 0.0)
    # The costs are compared each time theirs has grown by this factor.
    review_growth: float = 1.25
    # An interior-point solve: its set-up, and its factorisations.
    interior_set_up_seconds: float = 5e-4
    interior_expected_steps: int = 15
    # A step's work beside the factorisation, in flops of BLAS: for an entry, a variable or row, and an entry of L.
    interior_entry_work: float = 300.0
    interior_item_work: float = 1500.0
    interior_factor_entry_work: float = 100.0
    # A dense array with this share of nonzeros fills in wholly.
    interior_full_share: float = 0.9
    # The memory that it needs beside the factor, with a margin of 2. Less than the last figure is not checked.
    interior_entry_bytes: int = 120
    interior_item_bytes: int = 1600
    interior_unchecked_bytes: int = 2**27

    # --- Blocks

    # With fewer variables and rows, finding the blocks takes longer than they save.
    interior_least_block_items: int = 2000
    # A variable is a link if more agents read it than this multiple of the median.
    interior_link_readers: float = 2.0
    # Blocks are of no use if more than this share of the variables and rows are links.
    interior_link_share: float = 0.25
    # The first proximal weights are this many times as high, since a block's equations cannot wait for the links.
    interior_block_regularisation: float = 1000.0
    # A block's work is its entries, and this many for each variable or row. The second figure repays a thread.
    interior_item_entries: int = 4
    interior_thread_entries: float = 3e4
    # With a larger share of the work in one block, threads gain more from sharing its factorisation.
    interior_largest_block: float = 0.75
    # If the blocks add more entries to the Schur complement than this multiple of their work, one factor of the whole
    # is tried first. It is taken if it needs at most the second figure's flops for each of those entries.
    interior_dense_links: float = 10.0
    interior_whole_flops: float = 1.0

    # --- Rounds

    # A round ends in a check from Python, so it has about this much work, and between these numbers of steps.
    interior_round_work: float = 1e10
    interior_round_steps: tuple[int, int] = (5, 100)
    # Newton rounds go on from a stuck iterate whose error is below this. Otherwise they start afresh.
    interior_hand_over_error: float = 1e-5
    # Their penalties then, and in a warm start, over a typical multiplier per typical length.
    interior_warm_penalty: float = 1e5
    # The steps of a round once a point has passed, and is only being polished.
    interior_polish_steps: int = 2
    # A step makes progress if it cuts mu and the residuals by the first factor, or the error by the second. The iterate
    # is stuck after `patience` steps without any, or at `least_error`, where rounding takes over.
    interior_progress: float = 0.8
    interior_error_progress: float = 0.1
    interior_patience: int = 25
    interior_least_error: float = 1e-14
    # Certificates are looked for once an objective exceeds by this factor what the other's iterate can account for.
    interior_divergence: float = 1e3

    # --- The Newton system

    # The proximal weights, relative to the typical penalty. Each falls by up to `regularisation_change` a step while it
    # leaves more than `proximal_share` of a residual above `rounding`, and both rise by that after an inexact solve.
    interior_regularisation: float = 1e-12
    interior_least_regularisation: float = 1e-16
    interior_most_regularisation: float = 1e-6
    interior_regularisation_change: float = 100.0
    interior_proximal_share: float = 0.01
    interior_rounding: float = 1e-15
    # A free variable's pivot is its proximal weight alone, so that starts higher.
    interior_free_regularisation: float = 1e-10
    # A solve may leave this share of the iterate's residuals, which count as at least the second share of its error.
    interior_linear_accuracy: float = 0.1
    interior_residual_floor: float = 1e-3
    # For the proximal weights, that floor is no higher than what changes the objective by this share of the gap.
    interior_gap_floor: float = 0.1
    # Below this error, sides are so stiff that their multipliers are taken from their rows'.
    interior_near_error: float = 1e-5

    # --- Steps

    # The start moves inside by this multiple of its worst violation (Mehrotra's), and this share of a typical size.
    interior_start_shift: float = 1.5
    interior_least_shift: float = 0.03
    # A limit this many times as far as the others does not count in that.
    interior_start_spread: float = 1e4
    # A step goes at least this share of the way to the boundary, and leaves at least the second share.
    interior_boundary_share: float = 0.99
    interior_least_margin: float = 1e-4
    # A step shorter than `long_step` is stretched towards that, by up to `overshoot`, and the few slacks and
    # multipliers that it would take through 0 keep `kept_share` of their values. That leaves residuals, so it ends
    # at `overshoot_error`, and after `cautious_after` steps without progress.
    interior_long_step: float = 0.9
    interior_overshoot: float = 5.0
    interior_kept_share: float = 0.15
    interior_overshoot_error: float = 1e-4
    # The least sigma, which keeps the products positive.
    interior_least_centring: float = 1e-8
    # A shorter predictor than this says little of the second-order term, which is then scaled down. After
    # `cautious_after` steps without progress it is scaled by the predictor's lengths, which breaks cycles.
    interior_trusted_step: float = 0.3
    interior_cautious_after: int = 4
    # A step gets one of Gondzio's correctors for each of these ratios that its factorisation's work has to the rest.
    interior_correctors: tuple[float, ...] = (1.0, 4.0, 12.0)
    # One aims at a step longer by `reach`, with products within this factor of their target, and must `gain` this.
    interior_corrector_reach: float = 0.2
    interior_centrality: float = 0.1
    interior_corrector_gain: float = 0.05
    # After `short_steps` in a row below `short_step`, the iterate moves inside by `restart_shift` times what a full
    # step would violate. That happens up to `restarts` times, and the next `restart_grace` short steps do not count.
    interior_short_step: float = 0.1
    interior_short_steps: int = 3
    interior_restart_shift: float = 10.0
    interior_restarts: int = 4
    interior_restart_grace: int = 5
    # Below this error there is none once a solve has been inexact.
    interior_restart_error: float = 1e-3

    # --- Cones and smooth terms

    # The first proximal weights are this many times as high, since most variables of a cone program are free.
    interior_cone_regularisation: float = 100.0
    # A step goes this share of the way to the boundary.
    interior_cone_share: float = 0.99
    # In place of `residual_floor`. Rounding in the scaling can keep a solve from it, and a miss by the second factor is
    # accepted. Below the third figure's error the predictor is refined too.
    interior_cone_floor: float = 1e-4
    interior_cone_leeway: float = 1e3
    interior_refined_predictor: float = 1e-3
    # Diverging iterates are tried as a certificate once the embedding's residuals have fallen by this factor.
    interior_certificate_distance: float = 1e-12
    # The multipliers are balanced for the test at the first error; or below the second, once a step fails to halve it.
    # From there the iterate is stuck after `cone_patience` steps without progress.
    interior_balance_error: float = 1e-8
    interior_near_balance: float = 1e-6
    interior_cone_patience: int = 5
    # The proximal weights of that solve, and the relative residual that it may leave in the rows.
    interior_balance_rho: float = 1e-14
    interior_balance_delta: float = 1.0
    interior_balance_rows: float = 1e-6

    # --- Polishing

    # It is tried at this error, where the active set is usually plain, and again after each fall by the second factor.
    interior_polish_error: float = 1e-7
    interior_polish_fall: float = 0.1
    # The factorisations of one try. In a linear program, a larger violation than this shows a face too far to correct.
    interior_polish_passes: int = 3
    interior_polish_violation: float = 1e-2
    # Refinement restarts up to this many times, and aims at this relative residual, which the gap needs.
    interior_polish_solves: int = 3
    interior_polish_rounding: float = 2e-15
    # The proximal weights on a face, over the barrier's curvature.
    interior_polish_weight: float = 1e-3
