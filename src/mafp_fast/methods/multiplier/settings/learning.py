"""The constants of working sets, dual ascent, proximal Newton steps and coordinate descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LearningSettings:
    # --- When they are used

    # A Newton step lowers an exponential by a factor of e at best. A start at which a row's curvature is this many
    # times its typical one would cost more steps than a start from 0, and is dropped.
    steep_start: float = 1e4
    # With fewer entries and variables any subsolver is fast, and these kernels would lengthen the first compilation.
    working_set_entries: int = 1000
    # Coordinate descent copes with a few penalised constraints. Many make it slow.
    working_set_constraints: int = 500
    # Fewer are allowed in up to so many variables, where Newton steps in all of them are cheap.
    narrow_working_set_constraints: tuple[int, int] = (10, 300)
    # A general subsolver takes over after this many rounds without progress.
    working_set_patience: int = 2
    # It also does once the work so far would have paid for this many of its steps, which a hard solve takes.
    general_steps: float = 150.0
    # Once the set has this share of the columns, such a step is taken to cost at most so many conjugate gradients.
    wide_working_set: float = 0.5
    general_step_iterations: int = 30
    # On tall data, Newton steps in the columns win once a multiplier needs more updates than this to cross its range.
    dual_ascent_updates: float = 20.0
    # They win sooner in up to so many columns, where their Gram matrix costs a few passes.
    narrow_dual_ascent_updates: tuple[float, int] = (2.0, 300)

    # --- Working sets

    # The set can triple each time, so this many reach any size.
    working_sets_per_round: int = 20
    # The first set has this share of the columns, within these limits. Later ones add this many times the support.
    first_working_share: float = 0.15
    first_working_set: tuple[int, int] = (20, 100)
    working_set_growth: float = 2.0
    # A column within this share of its threshold is likely to be needed, so it enters or stays.
    near_threshold: float = 0.1
    # Dropping columns is worth its copies once this share is idle.
    idle_columns: float = 0.3
    # A set is solved until its residual is this share of that outside it.
    working_set_accuracy: float = 0.03
    # It is solved fully if it has less than this share of the entries, or gained less than this share of columns.
    # That costs less than another pass over the data.
    cheap_working_set: float = 0.02
    few_violators: float = 0.02
    # Until the first check measures them, the gradient's terms are taken to fall to this share of their first size.
    size_at_answer: float = 0.1
    # The share of the tolerance that a round aims at, and the factor on it after a check that still failed.
    gap_share: float = 0.3
    aim_fall: float = 0.03
    # All columns are used if their Gram matrix takes at most this long an entry, plus the second figure.
    whole_gram_entry_seconds: float = 4e-9
    whole_gram_seconds: float = 3e-4
    # One that never changes may take this many times as long.
    constant_gram_gain: float = 2.0

    # --- Multipliers on a working set

    # An equation has no kink to overshoot, so it starts stiffer than an inequality. Hinges have very many kinks.
    first_stiffness: float = 100.0
    first_equality_stiffness: float = 3000.0
    first_cost_stiffness: float = 1.0
    # It grows by this factor when an update cuts the residual by less than `restricted_fall`.
    stiffness_growth: float = 5.0
    restricted_fall: float = 0.04
    # An update that leaves more than this share of a violation shows that the working set cannot meet the constraints.
    standing_violation: float = 0.99
    # New columns move x far, which stiff penalties make slow. So it then falls by this factor.
    stiffness_reset: float = 25.0
    # Beyond this, rounding hides the losses' curvature.
    stiffness_limit: float = 1e10
    # Updates between two searches for columns, and the share of an update's length to which its problem is solved.
    restricted_rounds: int = 30
    restricted_accuracy: float = 0.1
    # The proximal term beside hinges, over a typical curvature. Its size matters little between 1e-3 and 1e-1.
    hinge_regularisation: float = 1e-2
    # A secant's curvature decays by these factors after a short step and a whole one, until it is this share of rho.
    secant_decay: tuple[float, float] = (0.7, 0.2)
    least_secant_share: float = 1e-3
    # In dual ascent, the rows are solved to this share of a ball's error. Its multiplier grows by at most this factor
    # beyond what a plain ridge would need.
    ball_accuracy: float = 0.03
    ball_growth: float = 4.0

    # --- Proximal Newton steps

    proximal_newton_steps: int = 50
    # A subproblem cuts its residual by the factor that the last step achieved, within this range.
    forcing_range: tuple[float, float] = (0.01, 0.2)
    # Near the answer, with a Gram matrix, it may go this low: sweeps then cost far less than another step's passes.
    least_forcing: float = 1e-5
    # A whole step is usually right, so the search is rough.
    proximal_line_accuracy: float = 0.3
    # The least damping keeps a column without curvature from dividing by 0. It falls tenfold after a whole step.
    least_damping: float = 1e-14
    damping_fall: float = 10.0
    # A step shorter than this raises it to a share of the curvature that was missing. More makes steps zigzag.
    short_step: float = 0.5
    damping_share: float = 0.03

    # --- The Hessian's form

    # A row is corrected in a Gram matrix once its weight has drifted by this share. The steps hardly feel less.
    gram_drift: float = 0.15
    # With a Gram matrix that is formed anew near the answer, about this many steps remain.
    steps_with_new_gram: float = 2.5
    # A loss's row with less than this share of the mean weight counts as having that much.
    light_row: float = 0.01
    # A piecewise quadratic's Gram matrix serves about this many steps, and a step takes at least this many passes.
    gram_reuses: float = 2.0
    least_passes: float = 8.0
    # A sweep over a Gram matrix may cost this many over the columns, since it skips the coordinates at rest.
    gram_sweep_premium: float = 2.0

    # --- Coordinate descent

    # Rounding has stopped it if this many full sweeps set no record.
    most_sweeps: int = 100_000
    idle_sweeps: int = 500
    # The squared residual falls by at least this factor, or to this share of what the final test allows.
    least_sweep_fall: float = 0.1
    subproblem_error: float = 0.3
    # Coordinates at rest by this many times the largest move are skipped, for this many full sweeps' work.
    shrinking_margin: float = 1.0
    shrunk_work: float = 5.0
    # Threads meet at each coordinate, which takes as long as a few hundred rows. Each needs this many rows, and a
    # sweep this many entries to repay waking them.
    sweep_thread_rows: int = 1000
    sweep_thread_entries: int = 500_000
    # Its rate is measured over this many sweeps.
    sweeps_for_rate: int = 3
    # No subspace step is tried if fewer sweeps remain, and no conjugate gradients if each sweep has this rate.
    few_sweeps: float = 8.0
    fast_sweep_rate: float = 0.5
    # Across ranks, a gradient step's scale falls by at most the first factor, and may be too low by the second.
    step_scale_fall: float = 2.0
    step_scale_excess: float = 1.5

    # --- Subspace steps

    # A dense factor of this order takes about a second, and 200 MB.
    subspace_limit: int = 5000
    # A factorisation is taken at once if it costs less than this many runs of conjugate gradients; otherwise only
    # after other work has cost this share of it.
    direct_premium: float = 2.0
    iteration_before_direct: float = 0.3
    # Steps in the rows need a diagonal of at least this share of the curvature.
    definite_share: float = 1e-8
    # Relative shifts of the diagonal, tried in turn until the factorisation succeeds.
    subspace_shifts: tuple[float, ...] = (1e-13, 1e-10, 1e-6, 1e-3)
    # A projected step's damping, and the factor by which it follows whether steps are whole.
    first_subspace_damping: float = 1e-5
    subspace_damping_factor: float = 10.0
    # With more damping than this, steps in the rows make little headway, and count as that much dearer.
    harmless_subspace_damping: float = 1e-5
    # Conjugate gradients get more iterations after a whole step and fewer after a cut one, within this range.
    first_subspace_iterations: int = 20
    subspace_iteration_range: tuple[int, int] = (8, 400)
    subspace_accuracy: float = 0.3
    # Armijo's rule along the projected direction.
    projected_steps: int = 10
    projected_backtracking: float = 0.4
    sufficient_decrease: float = 0.01
    # About a tenth of a second.
    entries_between_polls: int = 100_000_000

    # --- Measured seconds, for the choices above. Only their ratios matter.

    dense_entry_seconds: float = 1.5e-10
    sparse_column_entry_seconds: float = 6e-10
    coordinate_seconds: float = 1e-8
    gram_entry_seconds: float = 4e-9
    subspace_cube_seconds: float = 7e-12
    newton_entry_seconds: float = 1e-9  # a Newton step's two passes over the data
    # Python's own, for each sweep, product, subspace step, step in the rows, and Newton step.
    sweep_seconds: float = 5e-6
    subspace_product_seconds: float = 2e-5
    subspace_seconds: float = 1.5e-4
    row_step_seconds: float = 3e-4
    newton_step_seconds: float = 2e-4
