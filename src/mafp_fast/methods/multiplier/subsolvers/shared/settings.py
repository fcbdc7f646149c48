"""The constants of envelopes, line searches and cost models, which several subsolvers use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SharedSettings:
    # --- Work

    # Variables whose recovery repays waking a thread.
    recovery_thread_variables: int = 50_000
    # Matrix entries read between two looks at the clock: about a tenth of a second.
    entries_between_polls: int = 100_000_000

    # --- Newton systems

    # A dense factorisation cannot be interrupted, and at this size takes most of a second.
    dense_limit: int = 4000
    # Such a factor, and any sparse one, preconditions a few iterations: about one for each pivot that was lost.
    refinement_accuracy: float = 1e-4
    refinement_iterations: int = 30

    # --- Penalties

    # No residual is driven below this, which is rounding.
    least_residual_target: float = 1e-13
    # A block's penalty grows unless its residual fell by this factor in the last round.
    fast_residual_fall: float = 0.05
    # Beyond these, rounding spoils an envelope's gradient. Rows and bounds keep their offsets exact, a cone adds its
    # offset to the centre, and a prox that can only be called is also differenced.
    penalty_limit: float = 1e16
    cone_penalty_limit: float = 1e5
    prox_penalty_limit: float = 1e4

    # --- Terms that can only be called

    # A norm's first penalty, over its typical slope per typical length.
    norm_penalty: float = 3.0
    # Where a product with the Jacobian is a call, the penalty grows by this factor, and only while the residual falls
    # by less than the second.
    matrix_free_penalty_growth: float = 3.0
    matrix_free_residual_fall: float = 0.2
    # Along a line, a derivative within this share of its prediction has met no kink. Otherwise the second derivative
    # is a difference over the second share of the step.
    linear_share: float = 0.01
    line_difference: float = 1e-3
    # A cost's penalty is at most this many times its slope over its argument, or the prox's move is lost in rounding.
    prox_penalty_over_slope: float = 1e9

    # --- Semismooth Newton steps

    # A round has reached rounding level after this many full or vanishing steps without progress.
    idle_newton_steps: int = 5
    # A loss is replaced by its quadratic model where a pass costs this many times more. A call from Python costs as
    # much as `call_entries` entries of a matrix.
    quadratic_model_gain: int = 4
    call_entries: int = 10_000
    # A curved loss's Hessian is formed again only after its weights change by this share, as it costs many passes.
    hessian_drift: float = 0.1
    # In between, a step corrects it if the gradient changed by this share of its terms, well above their rounding.
    least_secant: float = 1e-11

    # --- Line searches

    # A search ends at this share of the first slope if an evaluation costs a pass. The full step is usually right.
    loose_line_accuracy: float = 0.3
    # Enough to bisect to rounding.
    line_evaluations: int = 60
    # The most by which one evaluation extends the step, since the second derivative may be 0.
    line_extension: float = 1e3
    # A bracket from 0 is bisected as if from this share of its end.
    line_shortest_share: float = 1e-8
    # A search bisects if this many evaluations have not halved its bracket, or found the length to a factor of 2.
    line_evaluations_per_halving: int = 6

    # --- Polishing

    # With a factorisation, a point that passes is polished until its rows hold to this share of tol, absolutely.
    polish_share: float = 1e-3


SHARED = SharedSettings()
