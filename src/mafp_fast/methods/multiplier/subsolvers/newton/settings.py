"""The constants of semismooth Newton rounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NewtonSettings:
    # --- The passes of a solve

    # After a warm start, on a tiny model, or with a curved cost and cones.
    few_passes: float = 60.0
    # With a curved cost, and a loss or rows that number at most `few_rows_share` of the variables; and with more rows.
    easy_passes: float = 100.0
    few_rows_share: float = 0.02
    curved_passes: float = 1000.0
    # Where the cost curves less than `curved_share` of the variables, or more than a few rows are hinges or l1 terms.
    linear_passes: float = 30_000.0
    curved_share: float = 0.9
    # The same with cones; and with `Entropy`, or agents' own variables.
    most_passes: float = 1e6
    # They may cost this many interior-point solves.
    patience: float = 1.0

    # --- Newton systems

    # Bounds on the memory of a sparse factorisation, and on its work: about ten seconds.
    sparse_entry_limit: int = 5_000_000
    sparse_flop_limit: float = 2e11
    # A dense factorisation is used at once if it costs no more than this many iterations, which few systems beat.
    dense_at_once_iterations: int = 12
    # Otherwise conjugate gradients get this many iterations, or twice the factorisation's cost if that is less.
    trial_iterations: int = 100
    # After each failure they get this many times more, up to `last_resort_iterations`.
    iteration_growth: int = 5
    last_resort_iterations: int = 2000
    # A factorisation's exact steps save Newton steps too. So a sparse one may cost this many times the iterations that
    # failed, and a dense one this many times the last resort.
    sparse_premium: float = 2.0
    dense_premium: float = 5.0
    # GMRES keeps two vectors for each iteration.
    gmres_iterations: int = 150
    # Where ranks hold own variables, a user's function of at most this many enters the factor by a call for each.
    # Conjugate gradients would take about as many calls without it.
    probed_columns: int = 100
    # Relative shifts of the diagonal, tried in turn: for rounding, and for a Q that is indefinite by rounding.
    cholesky_shifts: tuple[float, ...] = (1e-15, 1e-13, 1e-10, 1e-6, 1e-3)
    # A pivot below this share of its diagonal entry has lost most of its digits.
    least_pivot: float = 1e-12
    # Measured seconds, by which the ways are compared.
    cholesky_cube_seconds: float = 1.5e-11
    cholesky_square_seconds: float = 1e-8
    sparse_entry_seconds: float = 2e-8
    step_seconds: float = 1e-4
    step_variable_seconds: float = 5e-8

    # --- The first round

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

    # --- Updates between rounds

    # Residuals are driven to this share of tol, so that their sum passes.
    residual_target: float = 0.1
    # The growth of the penalty of the block with the largest residual.
    penalty_growth: float = 30.0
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

    # --- Terms that can only be called

    # Without curvature, rounds meet many kinks and each costs calls. So they start gently, and are solved well.
    black_box_first_regularisation: float = 0.1
    black_box_inner_accuracy: float = 0.02
    # An operator that is no projection needs a penalty of about 1 / tol. It grows by this factor, which extrapolation
    # can follow, towards this share of tol.
    operator_penalty_growth: float = 10.0
    operator_target: float = 0.7
    # A point that passes is polished, for up to this many rounds, until its estimated error is this many times tol.
    operator_polish_rounds: int = 3
    operator_bias: float = 20.0
    # Beyond this, the multiplier's rounding alone fails the test.
    operator_penalty_limit: float = 1e11
    # A nearer operator than this share of tol is a projection with rounding, and needs no second penalty to compare.
    negligible_operator_error: float = 1e-3

    # --- The search for a feasible point

    # A Farkas certificate needs every digit, so rounds are solved to rounding and the regularisation falls fast.
    feasibility_inner_accuracy: float = 1e-15
    feasibility_regularisation_fall: float = 30.0

    # --- Semismooth Newton steps

    # A step can add as little as one constraint to the active set.
    newton_steps: int = 200
    # Systems are solved to this relative residual, times the smaller of this and the root of the gradient's fall.
    forcing_term: float = 0.1
    # After this many, steps near the answer are damped by this share of the largest penalty. That cuts the steps that
    # rounding causes to 1e-5 of a typical length, and leaves the others nearly whole.
    idle_steps_before_damping: int = 2
    damping: float = 1e-11
    # Jacobians from differences are far less exact, and need more.
    black_box_damping: float = 1e-4
    # A step length this close to 1 is a full step.
    full_step: float = 0.1
    # A step vanishes below these shares of the round's offset, or of x.
    step_lost_in_offset: float = 1e-13
    step_lost_in_x: float = 1e-15
    # The model is minimised until its gradient falls to this share. More would outrun its accuracy.
    quadratic_model_accuracy: float = 0.05
    quadratic_model_steps: int = 30
    # Where evaluations are calls, a line search starts from at most this many times the last one's length.
    line_restart: float = 3.0
    # A line search ends at this share of the first slope. It is nearly exact, since a kink ends most steps.
    line_accuracy: float = 0.05


NEWTON = NewtonSettings()
