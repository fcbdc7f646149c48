"""Every tuning constant of the multiplier method, with its reason.

Penalties and the proximal regularisation are stated for the equilibrated problem, as multiples of a base penalty.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # --- The outer loop

    # A round makes progress if it cuts the best residual so far by this factor.
    progress: float = 0.5
    # Certificates cost passes, so they are looked for only after this many rounds without progress.
    rounds_before_certificates: int = 2
    # A violation below this share of tol is not worth a search for a Farkas certificate.
    negligible_violation: float = 1e-3
    # Rounds with a standing violation before the costs are dropped: the multipliers alone have not shown a conflict.
    rounds_before_feasibility_search: int = 20
    # Sets that can only be called give no other certificate, so they wait less.
    projection_rounds_before_search: int = 8
    # The regularisation of that search reaches its floor in 20 rounds.
    feasibility_search_rounds: int = 40
    # Degenerate programs can take well over 100 rounds between two gains.
    rounds_before_stall: int = 200
    # Fewer will do if rounding limited them. This many lower the regularisation by more than 1e20.
    rounds_at_rounding: int = 25
    # With a factorisation, a point that passes is polished until its rows hold to this share of tol, absolutely.
    polish_share: float = 1e-3
    # For a point where one of the paper's methods stalled: rounds to find its multipliers, the least number of passes
    # allowed for that, and the share of tol that they aim at, so that their error leaves room for the point's.
    stalled_point_rounds: int = 20
    stalled_point_passes: int = 1000
    stalled_point_accuracy: float = 0.1

    # --- The termination check

    # A sum of floats is trusted to this share of the sum of its terms' magnitudes.
    rounding: float = 1e-14
    # The same for a row's product with x. It is tighter, about 10 ulps, as it loosens the objective to first order.
    value_rounding: float = 2e-15
    # The same for a user's gradient, whose inner terms are only estimated.
    black_box_rounding: float = 1e-11
    # The rounding in a prox is measured, within these shares of its largest argument. The larger is assumed where it
    # changes the multiplier by less than `negligible_rounding`.
    prox_rounding: tuple[float, float] = (1e-15, 1e-13)
    negligible_rounding: float = 1e-10
    # A multiplier that should be 0 carries this share of the largest as rounding.
    multiplier_noise: float = 1e-16
    # The gap covers points up to this many typical lengths away. Unix times beside an intercept need 1e9.
    gap_radius: float = 1e9
    # The gap costs passes, so it is measured only once the other residuals are within this multiple of tol.
    near_answer: float = 1e3
    # The allowance for rounding, a worst case, may be this many times tol. Beyond that, float64 cannot decide.
    rounding_allowance: float = 100.0
    # Where all the gradient's terms vanish at the answer, they count as this share of their typical size.
    vanishing_terms: float = 1e-6
    # Above 1 / this size, a residual is held to this share of the relative test.
    large_size_share: float = 1e-3
    # Sizes count as at least this share of a typical one, so that an answer of 0 can pass.
    size_floor: float = 1e-3

    # --- Farkas certificates and recession directions

    # Entries below these shares of the largest are tried as noise, in turn.
    noise_thresholds: tuple[float, ...] = (1e-11, 1e-7, 1e-3)
    # A sum counts as 0 below this share of its terms' magnitudes. The multipliers' step is seldom more exact.
    cancellation: float = 1e-9
    # A Farkas certificate must exclude every point up to this many typical lengths away, less rounding.
    certificate_radius: float = 1e12
    # The rounding in a projection is larger, and a certificate must outweigh it up to this many.
    black_box_certificate_radius: float = 1e4
    # Constraints that miss each other by a smaller share than this may differ by rounding alone.
    least_conflict: float = 1e-11
    # A direction found by iteration leaves a constraint at this relative rate by rounding alone.
    least_recession_excess: float = 1e-12
    # A step is tried as a recession direction only if bounds and curvature leave this share of it.
    unblocked_share: float = 0.5
    # A slope below this share of its terms' magnitudes is level.
    level_slope: float = 1e-15

    # --- Equilibration

    # Ruiz's iteration halves the logarithm of the imbalance each time.
    equilibration_rounds: int = 4
    # Larger limits stand for infinity in many files, and say nothing of a problem's scale.
    infinite_size: float = 1e19
    # A distance below this share of the longest, taken as at most `longest_reference`, is a rounded zero.
    rounded_zero: float = 1e-13
    longest_reference: float = 1e3
    # With no objective there is no gradient scale. This one makes the floors of the test 1.
    gradient_scale_without_costs: float = 1e3
    # A prox with this step moves a point by the step times a subgradient, and stays clear of rounding.
    subgradient_step: float = 1e-6

    # --- Lowering

    # With this step a prox is the projection on its cost's domain, to rounding.
    domain_step: float = 1e-30
    # The total variation of a shorter sequence is stated as rows, which factorise well. A longer one keeps its prox.
    long_sequence: int = 1000
    # Smaller dense blocks are copied into one matrix, to save calls. Larger ones are used where they lie.
    large_block_entries: int = 50_000
    # The gaps of a `Compromise` become data of the main solve, so they need more digits than it does.
    compromise_tol: float = 1e-10
    compromise_rounds: int = 200
    # If they do not reach that, this share of the main solve's tol will do.
    compromise_least_accuracy: float = 1e-2
    # A shorter gap than this share of the point and the other gaps is 0.
    compromise_noise: float = 1e-7

    # --- Primal rounds: the start

    # The base penalty, over a typical multiplier per typical length. Larger ones make the first rounds hard.
    base_penalty: float = 10.0
    first_regularisation: float = 1e-3
    # A round ends when its gradient is this share of the change that it makes (Rockafellar's criterion B).
    inner_accuracy: float = 0.1
    # Near the answer a round can be nearly exact, and often is the only one.
    warm_inner_accuracy: float = 1e-4
    warm_regularisation: float = 1e-10
    # Stored penalties are cut back to this, or a sweep of warm starts would raise them for ever.
    warm_penalty_limit: float = 1e7

    # --- Primal rounds: updates

    # Residuals are driven to this share of tol, so that their sum passes; but not below rounding.
    residual_target: float = 0.1
    least_residual_target: float = 1e-13
    # A residual this many times the regularisation's share of it comes from clipping x to its bounds.
    clipping_evidence: float = 10.0
    # A block's penalty grows unless its residual fell by this factor in the last round.
    fast_residual_fall: float = 0.05
    # The growth for the worst block. It is gentler after a round of `many_newton_steps`, which was hard enough.
    penalty_growth: float = 30.0
    gentle_penalty_growth: float = 5.5
    many_newton_steps: int = 30
    # A residual can move along a chain of constraints. So if the largest falls by less than `slow_residual_fall`,
    # all penalties grow by `joint_penalty_growth`.
    slow_residual_fall: float = 0.25
    joint_penalty_growth: float = 4.0
    # The regularisation falls by the first factor, or by the second after a round of `few_newton_steps`.
    regularisation_fall: float = 10.0
    fast_regularisation_fall: float = 100.0
    few_newton_steps: int = 2
    # Products with A and A' resolve no smaller curvature.
    least_regularisation: float = 1e-32
    # Steps that shrink by this factor a round are converging without a lower regularisation.
    shrinking_step: float = 0.1
    # Steps that grow by this factor may be following a nearly flat valley. It is one if the costs' curvature along it
    # is below the first share of what it would be without cancellation; below the second, it is rounding.
    growing_step: float = 3.0
    valley_curvature: float = 1e-4
    least_valley_curvature: float = 1e-28
    # A primal residual that outlasts this penalty suggests a valley among the constraints.
    stiff_penalty: float = 1e10
    # The largest penalty over the regularisation bounds the Newton systems' condition number. That bound shrinks after
    # a round that was not solved, and grows back to `usual_condition` after one that was. A nearly flat valley needs
    # more, which is granted after rounds of at most `easy_newton_steps`.
    usual_condition: float = 1e14
    easy_newton_steps: int = 8
    least_condition: float = 1e8
    condition_shrink: float = 10.0
    condition_growth: float = 2.0
    # Beyond these, rounding spoils an envelope's gradient. Rows and bounds keep their offsets exact, a cone adds its
    # offset to the centre, and a prox that can only be called is also differenced.
    penalty_limit: float = 1e16
    cone_penalty_limit: float = 1e5
    prox_penalty_limit: float = 1e4
    # A utility's penalty follows this multiple of its curvature, so that the envelope resembles the utility.
    utility_penalty: float = 10.0

    # --- Primal rounds with terms that can only be called

    # Without curvature, rounds meet many kinks and each costs calls. So they start gently, and are solved well.
    black_box_first_regularisation: float = 0.1
    black_box_inner_accuracy: float = 0.02
    # A norm's first penalty, over its typical slope per typical length.
    norm_penalty: float = 3.0
    # Where a product with the Jacobian is a call, the penalty grows by this factor, and only while the residual falls
    # by less than the second.
    matrix_free_penalty_growth: float = 3.0
    matrix_free_residual_fall: float = 0.2
    # Its systems are solved more roughly, too.
    matrix_free_forcing_term: float = 0.25
    # An operator that is no projection needs a penalty of about 1 / tol. It grows by this factor, which extrapolation
    # can follow, towards this share of tol; but not while the other residuals are `operator_lead` times as large.
    operator_penalty_growth: float = 10.0
    operator_target: float = 0.7
    operator_lead: float = 10.0
    # An operator with bounded moves cannot hold x until its penalty is large enough. A round is taken again if it ends
    # this share of x from the fixed points, and this many of the operator's moves.
    escape_distance: float = 0.05
    escape_moves: float = 10.0
    # A point that passes is polished, for up to this many rounds, until its estimated error is this many times tol.
    operator_polish_rounds: int = 3
    operator_bias: float = 20.0
    # Along a line, a derivative within this share of its prediction has met no kink. Otherwise the second derivative
    # is a difference over the second share of the step, or a secant to an earlier point within the third.
    linear_share: float = 0.01
    line_difference: float = 1e-3
    near_secant: float = 0.3
    # Beyond this, the multiplier's rounding alone fails the test.
    operator_penalty_limit: float = 1e11
    # An operator's move below this share of the point has no direction that rounding leaves intact.
    least_operator_move: float = 1e-13
    # Probes along that move double their distance up to this many times, while this share of it adds to the bound.
    operator_probes: int = 60
    probe_deepening: float = 0.05
    # Within this many times tol of the fixed points, this many Anderson steps look for slower directions. They are
    # probed each time the move has fallen to this share.
    near_fixed_points: float = 3.0
    anderson_steps: int = 8
    anderson_fall: float = 0.3
    # A nearer operator than this share of tol is a projection with rounding, and needs no second penalty to compare.
    negligible_operator_error: float = 1e-3
    # A cost's penalty is at most this many times its slope over its argument, or the prox's move is lost in rounding.
    prox_penalty_over_slope: float = 1e9

    # --- The search for a feasible point

    # A Farkas certificate needs every digit, so rounds are solved to rounding and the regularisation falls fast.
    feasibility_inner_accuracy: float = 1e-15
    feasibility_regularisation_fall: float = 30.0

    # --- Semismooth Newton steps

    # A step can add as little as one constraint to the active set.
    newton_steps: int = 200
    # Systems are solved to this relative residual, times the smaller of this and the root of the gradient's fall.
    forcing_term: float = 0.1
    # A round has reached rounding level after this many full or vanishing steps without progress.
    idle_newton_steps: int = 5
    # After this many, steps near the answer are damped by this share of the largest penalty. That cuts the steps that
    # rounding causes to 1e-5 of a typical length, and leaves the others nearly whole.
    idle_steps_before_damping: int = 2
    damping: float = 1e-11
    # Jacobians from differences are far less exact, and need more.
    black_box_damping: float = 1e-4
    # A step that lowers nothing counts as this much of an idle one, since degenerate vertices cause some.
    flat_step_weight: float = 0.25
    # A loss's arguments are computed afresh once x has travelled this many times its length, for their rounding.
    stale_travel: float = 3.0
    # A step length this close to 1 is a full step.
    full_step: float = 0.1
    # A step vanishes below these shares of the round's offset, or of x.
    step_lost_in_offset: float = 1e-13
    step_lost_in_x: float = 1e-15
    # Where the Jacobian is differenced, a direction below this share of x that gains nothing is its noise.
    step_lost_in_calls: float = 1e-7
    # A loss is replaced by its quadratic model where a pass costs this many times more. A call from Python costs as
    # much as `call_entries` entries of a matrix.
    quadratic_model_gain: int = 4
    call_entries: int = 10_000
    # The model is minimised until its gradient falls to this share. More would outrun its accuracy.
    quadratic_model_accuracy: float = 0.05
    quadratic_model_steps: int = 30
    # A logistic Hessian is formed again only after its weights change by this share, as it costs many passes.
    hessian_drift: float = 0.1
    # In between, a step corrects it if the gradient changed by this share of its terms, well above their rounding.
    least_secant: float = 1e-11

    # Where evaluations are calls, a line search starts from at most this many times the last one's length.
    line_restart: float = 3.0
    # --- Line searches

    # A search ends at this share of the first slope. It is nearly exact for Newton steps, where a kink ends the step,
    # and loose where an evaluation costs a pass and the full step is usually right.
    line_accuracy: float = 0.05
    loose_line_accuracy: float = 0.3
    # Enough to bisect to rounding.
    line_evaluations: int = 60
    # The most by which one evaluation extends the step, since the second derivative may be 0.
    line_extension: float = 1e3
    # A bracket from 0 is bisected as if from this share of its end.
    line_shortest_share: float = 1e-8
    # A search bisects if this many evaluations have not halved its bracket, or found the length to a factor of 2.
    line_evaluations_per_halving: int = 6

    # --- Newton systems

    # A dense factorisation cannot be interrupted, and at this size takes most of a second.
    dense_limit: int = 4000
    # Bounds on the memory of a sparse factorisation, and on its work: about ten seconds.
    sparse_entry_limit: int = 5_000_000
    sparse_flop_limit: float = 2e10
    # A dense factorisation is used at once if it costs no more than this many iterations, which few systems beat.
    dense_at_once_iterations: int = 12
    # Otherwise conjugate gradients get this many iterations, or twice the factorisation's cost if that is less.
    trial_iterations: int = 100
    # Where nothing can be factorised they get this many. A factorisation may cost `factorisation_premium` times as
    # much, because its exact steps save Newton steps too.
    last_resort_iterations: int = 2000
    factorisation_premium: float = 5.0
    # GMRES keeps two vectors for each iteration.
    gmres_iterations: int = 150
    # Relative shifts of the diagonal, tried in turn: for rounding, and for a Q that is indefinite by rounding.
    cholesky_shifts: tuple[float, ...] = (1e-15, 1e-13, 1e-10, 1e-6, 1e-3)
    # A pivot below this share of its diagonal entry has lost most of its digits.
    least_pivot: float = 1e-12
    # Such a factor, and any sparse one, preconditions a few iterations: about one for each pivot that was lost.
    refinement_accuracy: float = 1e-4
    refinement_iterations: int = 30
    # Measured seconds, by which the ways are compared.
    iteration_seconds: float = 3e-5
    iteration_entry_seconds: float = 7e-10
    iteration_variable_seconds: float = 5e-9
    cholesky_cube_seconds: float = 1.5e-11
    cholesky_square_seconds: float = 1e-8
    sparse_entry_seconds: float = 2e-8
    sparse_flop_seconds: float = 6e-10

    # --- Dual rounds

    # With fewer variables and no utility, a dense primal Newton step is cheaper.
    dual_least_quadratic_dim: int = 300
    # The proximal step, over the inverse curvature. A utility's curvature changes fast, so it starts with short ones.
    dual_first_step: float = 100.0
    dual_first_utility_step: float = 1.0
    dual_warm_step: float = 1e3
    dual_step_limit: float = 1e10
    # (Newton steps, growth of the proximal step): the easier the round was, the more it grows.
    dual_step_growth: tuple[tuple[int, float], ...] = ((4, 10.0), (12, 3.0))
    dual_newton_steps: int = 30
    # A round cuts its gradient to this over the root of the proximal step, and no further than the second figure.
    dual_inner_accuracy: float = 0.3
    dual_best_inner_accuracy: float = 1e-3
    # The active set changes with each step, so its system is solved roughly.
    dual_forcing_term: float = 0.15
    dual_iterations: int = 300
    # A projected direction that does not descend is shortened by this factor, up to this many times.
    dual_backtracking: float = 0.25
    dual_backtracks: int = 30
    # Primal rounds, which can factorise, take over after this many unsolved systems or rounds without progress.
    dual_failures: int = 3
    dual_patience: int = 15
    # A prox is recovered only beside rows and bounds on up to this share of the variables. More tend to be degenerate.
    dual_prox_row_share: float = 0.25
    # Its curvature does not change, so the first step can be long.
    dual_first_prox_step: float = 1e4

    # --- Primal-dual rounds

    # Below this many variables a factorisation is cheap.
    primal_dual_least_dim: int = 2000
    # Difference stencils have no more entries in a row than this.
    short_row: int = 5
    # This many power iterations come within a few percent of the largest eigenvalue, from below.
    power_iterations: int = 30
    power_margin: float = 1.1
    # A termination check costs about ten steps.
    primal_dual_steps: int = 100
    # Primal rounds take over after this many rounds without progress.
    primal_dual_patience: int = 8


SETTINGS = Settings()
