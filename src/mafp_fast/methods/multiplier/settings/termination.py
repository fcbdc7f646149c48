"""The constants of the termination check and the certificates."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TerminationSettings:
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
    # The `tol` at which a stalled solve is tested against points of its own size.
    nearby_tol: float = 1e-4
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

    # --- Dependent columns

    # A point is examined if it is this many typical lengths away, or its terms this many times the objective. Nearer,
    # rounding can gain nothing that the test would see.
    suspect_cancellation: float = 1e9
    # The search for the direction gains a few digits in this many steps, which is all that it needs.
    dependence_steps: int = 30
    # The point exploits the direction if at least this share of it lies along that.
    dependent_share: float = 0.5
    # Columns that agree this well are the same. What they could gain is within the objective's rounding error.
    exact_dependence: float = 1e-15

    # --- Farkas certificates and recession directions

    # Entries below these shares of the largest are tried as noise, in turn.
    noise_thresholds: tuple[float, ...] = (1e-11, 1e-7, 1e-3)
    # A sum counts as 0 below this share of its terms' magnitudes. The multipliers' step is seldom more exact.
    cancellation: float = 1e-9
    # A Farkas certificate must exclude every point up to this many typical lengths away, less rounding.
    certificate_radius: float = 1e12
    # The rounding in a projection is larger, and a certificate must outweigh it up to this many.
    black_box_certificate_radius: float = 1e4
    # A candidate that excludes every point up to this many is refined, by at most `farkas_refinements` steps. Each
    # must cut the error by `farkas_progress`, and takes conjugate gradients up to this accuracy or count.
    near_certificate_radius: float = 1e4
    farkas_refinements: int = 20
    farkas_progress: float = 0.7
    farkas_accuracy: float = 1e-4
    farkas_iterations: int = 500
    # A row's multiplier that a step leaves less than this share of is noise.
    farkas_least_factor: float = 1e-2
    # A direction found by iteration leaves a constraint at this relative rate by rounding alone.
    least_recession_excess: float = 1e-12
    # One that misses a curved cone by that much can be its root, 1e-6, from any that stays in it; and the root of that
    # through two cones. So along a cone's boundary, the slope must be this share of the steepest.
    grazing_slope: float = 1e-3
    # A step is tried as a recession direction only if bounds and curvature leave this share of it.
    unblocked_share: float = 0.5
    # A slope below this share of its terms' magnitudes is level.
    level_slope: float = 1e-15

    # --- Operators that are no projections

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
