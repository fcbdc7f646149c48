"""The constants of primal rounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PrimalSettings:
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
    # A curved loss's Hessian is formed again only after its weights change by this share, as it costs many passes.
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
