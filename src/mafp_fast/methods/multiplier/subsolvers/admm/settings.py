"""The constants of ADMM."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdmmSettings:
    # --- Which models

    # In one long x, this many disjoint supports with users' pieces count as agents. Newton rounds cope with fewer.
    least_supports: int = 8
    # The most flops of a factorisation, a few seconds; and under MPI, the largest order of the dense Schur complement.
    flops: float = 1e11
    largest_border: int = 5000

    # --- Iterations

    # Over-relaxation. Without it, linear costs take about a tenth more calls.
    relaxation: float = 1.6
    # Anderson acceleration stores twice this many vectors. Linear costs take fewer calls with more.
    memory: int = 30
    # It keeps an extrapolation finite where the residual is constant.
    regularisation: float = 1e-10

    # --- Rounds

    # The optimality test takes about as long as three iterations, so a round has up to this many.
    round_iterations: int = 50
    # A round ends early at the residual that should leave this share of tol.
    aim: float = 0.3
    # Newton rounds take over after this many rounds without progress. With many agents they need far more calls.
    idle_rounds: int = 15

    # --- Penalties

    # Multiples of the usual one: for equalities, which then hold at every step, and for a variable with no kink.
    equality_penalty: float = 1e8
    free_penalty: float = 1e-3
    # A change restarts the acceleration, so the intervals between changes double from the first to the second.
    intervals: tuple[int, int] = (3, 36)
    # The largest factor of one change.
    largest_change: float = 10.0
    # z and y / rho stay within this ratio, as their sum must hold the digits of both.
    largest_imbalance: float = 1e4

    # --- The point for the optimality test

    # Active rows' penalties are raised and the others' lowered by this factor, and so many steps then reach rounding.
    polish_factor: float = 1e5
    polish_steps: int = 3
    # A polish that moves the iterate by this many residuals had the wrong active set.
    polish_distance: float = 30.0
    # A call from this many lengths away gains as many digits in a multiplier, and so many calls reach rounding.
    far: float = 1e5
    far_calls: int = 3

    # --- Operators that are no projections

    # The most halfspaces that one projection adds, and the share of its last step that it may be off by.
    cuts: int = 10
    cut_accuracy: float = 0.1
    # The share of the way to the fixed points at which a second call is made, as one among them gives no halfspace.
    cut_depth: float = 0.95
    # Halfspaces that do not bind are kept up to this many for each variable. With 2, curved sets lose them too soon.
    kept_cuts: int = 6
    # The agents' errors add up in the objective. So each is held to the first share of tol, and aims at the second.
    operator_share: float = 0.1
    operator_accuracy: float = 1e-2


ADMM = AdmmSettings()
