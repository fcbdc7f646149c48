"""The constants of proximal Newton steps and coordinate descent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProximalNewtonSettings:
    # --- Rounds

    # A round aims at this share of each error that the termination check allows.
    tolerance_share: float = 0.3
    # A general subsolver takes over after this many rounds without progress.
    idle_rounds: int = 2
    # The most updates of the constraints' multipliers on one working set, or in one round of dual ascent.
    multiplier_updates: int = 30

    # --- Proximal Newton steps

    # The most steps between two such updates.
    proximal_newton_steps: int = 50
    # Quasi-Newton steps gain less each, so they get this many times as many, and as many more without progress.
    quasi_newton_steps: int = 10
    # A subproblem cuts its residual by the factor that the last step achieved, within this range.
    forcing_range: tuple[float, float] = (0.01, 0.2)
    # With a Gram matrix the factor may be this small, since its sweeps cost far less than another step's passes.
    least_forcing: float = 1e-5
    # A line search ends at this share of the first slope. The second figure is for users' functions, where each
    # evaluation is a call, and the next step makes up for a poor length.
    proximal_line_accuracy: float = 0.3
    quasi_newton_line_accuracy: float = 0.85
    # The least damping keeps a column without curvature from dividing by 0.
    least_damping: float = 1e-14
    # A damping falls by this factor after a whole step. That of subspace steps rises by it after a shorter one.
    damping_factor: float = 10.0
    # A step shorter than this raises the damping to a share of the curvature that the model lacked.
    short_step: float = 0.5
    damping_share: float = 0.03

    # --- The Hessian's form

    # A Gram matrix is formed if that costs at most this many passes over the columns, which a typical subproblem takes.
    gram_passes: float = 20.0
    # A sweep over it may cost this many over the columns, since it skips the coordinates at rest.
    gram_sweep_premium: float = 2.0

    # --- Coordinate descent

    most_sweeps: int = 100_000
    # Rounding has stopped it if this many full sweeps do not lower the residual.
    idle_sweeps: int = 500
    # The squared residual falls by at least this factor.
    least_sweep_fall: float = 0.1
    # Coordinates that are firmly at rest are skipped until the other sweeps have cost this many full ones.
    shrunk_work: float = 5.0
    # Threads meet at each coordinate, which takes as long as a few hundred rows. Each needs this many rows, and a
    # sweep this many entries to repay waking them.
    sweep_thread_rows: int = 1000
    sweep_thread_entries: int = 500_000
    # Its rate is measured over this many sweeps. No subspace step is tried while each cuts the squared residual to
    # less than `fast_sweep_rate` of the last's.
    sweeps_for_rate: int = 3
    fast_sweep_rate: float = 0.5
    # Across ranks, a gradient step may be too long by this factor, and the next may be this much longer.
    step_scale_slack: float = 1.7

    # --- Subspace steps

    # A dense factor of this order takes about a second, and 200 MB.
    subspace_limit: int = 5000
    # A factorisation is taken at once if it costs less than this many runs of conjugate gradients; otherwise only
    # after other work has cost the second share of it.
    direct_premium: float = 2.0
    iteration_before_direct: float = 0.3
    # Conjugate gradients start with the first limit. It doubles after a whole step that reached it, up to the second,
    # and halves after a step that was cut short.
    subspace_iterations: tuple[int, int] = (10, 400)
    # Relative shifts of the diagonal, tried in turn until the factorisation succeeds.
    subspace_shifts: tuple[float, ...] = (1e-13, 1e-10, 1e-6, 1e-3)
    # The first damping of a step with groups, relative to the Hessian's diagonal.
    first_subspace_damping: float = 1e-5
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
    # Python's own, for each sweep or product, and for each subspace step or Newton step.
    call_seconds: float = 1e-5
    python_step_seconds: float = 2e-4


PROXIMAL = ProximalNewtonSettings()
