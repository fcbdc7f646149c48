"""The constants of the ways to solve a Newton system."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NewtonSystemSettings:
    # A dense factorisation cannot be interrupted, and at this size takes most of a second.
    dense_limit: int = 4000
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
    sparse_flop_seconds: float = 4e-11
    step_seconds: float = 1e-4
    step_variable_seconds: float = 5e-8
