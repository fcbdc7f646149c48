"""The constants of proximal Newton steps and coordinate descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProximalNewtonSettings:
    # --- When they are used

    # A general subsolver takes over after this many rounds without progress.
    idle_rounds: int = 2

    # --- Working sets

    # The share of the tolerance that a round aims at, and the factor on it after a check that still failed.
    gap_share: float = 0.3

    # --- Multipliers on a working set

    # Updates between two searches for columns, and the share of an update's length to which its problem is solved.
    restricted_rounds: int = 30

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


PROXIMAL = ProximalNewtonSettings()
